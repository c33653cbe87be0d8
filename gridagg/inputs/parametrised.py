"""Objects that are defined by their constructor's arguments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Any, Self

import numpy as np

from gridagg.algebra.rationals import shorten


class Parametrised(ABC):
    """Equality, a repr and the model file all follow from `parameters`."""

    family: str
    """The name of this kind of object in a model file."""

    @classmethod
    def _constructor(cls, names: Collection[str]) -> Callable[..., Self]:
        """The function that takes parameters with these names."""
        return cls

    @classmethod
    def _from_parameters(cls, **parameters: object) -> Self:
        """The inverse of `parameters`."""
        return cls._constructor(parameters)(**parameters)

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The arguments that rebuild this object, by their names in the constructor or the model file."""

    def __eq__(self, other: object) -> bool:
        return self is other or (type(self) is type(other) and same(self.parameters, other.parameters))

    def __hash__(self) -> int:
        return hash((type(self), *(v for v in self.parameters.values() if isinstance(v, int | float | Fraction))))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={_brief(value)}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({arguments})"


def same(first: object, second: object) -> bool:
    """Equality that looks inside dicts, lists, arrays and models. It does not recurse, since a tree may be deep."""
    pairs: list[tuple[Any, Any]] = [(first, second)]
    while pairs:
        one, other = pairs.pop()
        if one is other:
            continue
        if type(one) is type(other) and type(one).__eq__ is Parametrised.__eq__:
            pairs.append((one.parameters, other.parameters))
        elif isinstance(one, dict) and isinstance(other, dict):
            pairs += [(list(one.values()), list(other.values())), (list(one), list(other))]
        elif isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
            if not np.array_equal(one, other):
                return False
        elif isinstance(one, list | tuple) and isinstance(other, list | tuple) and len(one) == len(other):
            pairs += zip(one, other, strict=True)
        elif one != other:
            return False
    return True


def _brief(value: object) -> str:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        items = [_brief(item) for item in value[:5]] + ["..."] * (len(value) > 5)
        return f"[{', '.join(items)}]"
    return repr(value) if isinstance(value, str | Parametrised) else shorten(str(value))
