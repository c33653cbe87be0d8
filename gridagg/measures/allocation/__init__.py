"""Euler shares of ES and VaR: E[X | the tail of S], and E[X | S = VaR]."""
