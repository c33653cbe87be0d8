"""Totals by scrambled Sobol points that are steered into the tail, for copulas that no other method serves."""
