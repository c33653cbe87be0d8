"""Worst and best VaR and ES over a family of grids, by linear programming, with certificates."""
