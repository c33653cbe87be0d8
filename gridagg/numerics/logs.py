"""Elementary functions in logarithms, for arguments that would overflow or cancel. Call them `quietly`."""

import math

import numpy as np

from gridagg.numerics.arrays import FloatArray

_NEGLIGIBLE = -37.0  # Below this, 1 + exp(x) is 1 in floats.
_LOG_HALF = math.log(0.5)


def log_one_plus_exp(x: FloatArray) -> FloatArray:
    """log(1 + exp(x))."""
    return np.where(x > -_NEGLIGIBLE, x, np.log1p(np.exp(x)))


def log_one_minus_exp(x: FloatArray) -> FloatArray:
    """log(1 - exp(x)), for x <= 0."""
    return np.where(x > _LOG_HALF, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_abs_expm1(x: FloatArray | float) -> FloatArray:
    """log|exp(x) - 1|."""
    return np.maximum(x, 0) + log_one_minus_exp(-np.abs(np.asarray(x)))


def log_exponential_cdf(s: FloatArray) -> FloatArray:
    """log(1 - exp(-t)) from s = log t."""
    return np.where(s < _NEGLIGIBLE, s, log_one_minus_exp(-np.exp(s)))


def log_exponential_ppf(log_q: FloatArray) -> FloatArray:
    """log(-log(1 - q)) from log q: the inverse of `log_exponential_cdf`."""
    return np.where(log_q < _NEGLIGIBLE, log_q, np.log(-log_one_minus_exp(log_q)))


def log_sum(logs: FloatArray, axis: int = -1) -> FloatArray:
    """log(sum(exp(logs))) along `axis`, infinities included."""
    return np.logaddexp.reduce(logs, axis=axis)


def log_polynomial(log_coefficients: FloatArray, log_x: FloatArray) -> FloatArray:
    """The log of a polynomial with no negative coefficient, lowest first, at x >= 0."""
    total = np.full(np.shape(log_x), log_coefficients[-1])
    for coefficient in log_coefficients[-2::-1]:
        total = np.logaddexp(np.where(total == -np.inf, total, total + log_x), coefficient)
    return total
