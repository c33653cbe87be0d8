"""From data to a grid, a copula, a margin or a tree."""
