"""Users' numbers as checked arrays of floats, and their seeds as generators."""

import numbers
from decimal import Decimal

import numpy as np
import sympy
from flint import fmpq

from gridagg.algebra.rationals import is_long_float, is_symbolic, rational, shorten, to_float
from gridagg.errors import InputError
from gridagg.inputs.aliases import Seed, ValueOrArray
from gridagg.numerics.arrays import FloatArray, Floats

_NEAR_ONE = 0.999
"""Above this, rounding a probability costs its complement three digits or more."""


def unmasked(values: object) -> object:
    """Masked entries as NaN, which is refused. numpy would use the numbers hidden behind them."""
    return np.ma.filled(values.astype(float), np.nan) if isinstance(values, np.ma.MaskedArray) else values


def float_array(values: object, what: str) -> FloatArray:
    """`values` as an array of floats, with no NaN in it."""
    try:
        raw = np.asarray(unmasked(values))
        if raw.dtype.kind in "UO":
            items = [to_float(rational(v, what)) if isinstance(v, str) else float(v) for v in raw.flat]
            raw = np.array(items).reshape(raw.shape)
        array = raw.astype(float, copy=False, casting="same_kind")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be a number or an array of numbers: {shorten(repr(values))}.") from error
    if np.isnan(array.min(initial=0)):
        raise InputError(f"{what} is or holds NaN; give numbers only.")
    return array


def unit_array(values: object, what: str) -> FloatArray:
    """`values` as an array of floats in [0, 1]."""
    array = float_array(values, what)
    outside = (array < 0) | (array > 1)
    if outside.any():
        raise InputError(f"{what} must lie in [0, 1], but {array[outside].flat[0]} does not.")
    return array


def exact_complements(values: object, rounded: FloatArray) -> FloatArray:
    """1 less each exact entry of `values` that is near 1, taken before it was `rounded`. NaN for the others."""
    near, rest = np.asarray(rounded > _NEAR_ONE), np.full(rounded.shape, np.nan)
    if near.any() and np.asarray(values).dtype.kind in "UO":
        chosen = np.asarray(values, dtype=object)[near]
        rest[near] = list(map(_complement, chosen))
    if (rest < 0).any():
        raise InputError(f"A probability must lie in [0, 1], but one exceeds 1 by {-np.nanmin(rest):.3g}.")
    return rest


def _complement(value: object) -> float:
    if isinstance(value, numbers.Rational | str | Decimal | fmpq) or is_long_float(value):
        return to_float(1 - rational(value))
    try:
        return float(sympy.N(sympy.S.One - value, 20, strict=True)) if is_symbolic(value) else np.nan
    except sympy.PrecisionExhausted:
        return np.nan


def unwrap(array: Floats) -> ValueOrArray:
    """A float for an array with no axes; any other array as it is."""
    return float(array) if np.ndim(array) == 0 else array


def generator(rng: Seed) -> np.random.Generator:
    """A random generator from a seed, a generator or None."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(f"rng is {rng!r}; give a seed (a whole number from 0) or a numpy Generator.") from error
