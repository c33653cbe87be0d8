"""Exact numbers, piecewise polynomials and real roots. Knows nothing of risk."""
