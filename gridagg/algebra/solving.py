"""Many roots at once."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from gridagg.algebra.floats import FloatArray


def find_roots(function: Callable[..., FloatArray], bracket: tuple[Any, Any], *arguments: Any) -> FloatArray:
    """A root in each bracket, to 1e-14 in the function. Where rounding spoiled a bracket, its better end."""
    # scipy does not load this module on first use by itself, and at start-up it would cost half a second.
    find_root = import_module("scipy.optimize.elementwise").find_root
    found = find_root(function, bracket, args=arguments, tolerances={"fatol": 1e-14})
    nearer = np.where(np.abs(found.f_bracket[0]) <= np.abs(found.f_bracket[1]), *found.bracket)
    return np.where(np.isnan(found.x), nearer, found.x)
