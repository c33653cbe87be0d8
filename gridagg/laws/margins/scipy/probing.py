"""What a scipy distribution is and holds. Its two styles share no base class, so attributes tell them apart."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import scipy

from gridagg.algebra.rationals import shorten
from gridagg.numerics.arrays import FloatArray

Distribution: TypeAlias = Any
"""Frozen, new style, or a user's look-alike. scipy ships no types."""
_NEW_STYLE = {"pdf": "pdf", "pmf": "pmf", "cdf": "cdf", "sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}


def is_distribution(thing: object) -> TypeGuard[Distribution]:
    return not isinstance(thing, type) and hasattr(thing, "support") and hasattr(thing, "cdf")


def lacks_parameters(distribution: Distribution) -> bool:
    return bool(getattr(distribution, "numargs", 0))


def frozen(margin: Distribution) -> Distribution:
    """The frozen equivalent where there is one, since that has a name and can be saved."""
    if hasattr(margin, "freeze"):
        return margin.freeze()
    name = type(margin).__name__ if type(margin).__module__.startswith("scipy") else ""
    if name in ("Normal", "StandardNormal"):
        return scipy.stats.norm(margin.mu, margin.sigma)
    if name == "Uniform":
        return scipy.stats.uniform(margin.a, margin.b - margin.a)
    return scipy.stats.binom(margin.n, margin.p) if name == "Binomial" else margin


def family_of(distribution: Distribution) -> Distribution | None:
    """The ``rv_continuous`` or ``rv_discrete`` behind a frozen distribution."""
    return getattr(distribution, "dist", None)


def is_discrete(distribution: Distribution) -> bool:
    kinds = type(family_of(distribution) or distribution).__mro__
    return any(kind.__name__ in ("rv_discrete", "DiscreteDistribution") for kind in kinds)


def is_table(distribution: Distribution) -> bool:
    """Whether its family lists its values and masses, as ``xk`` and ``pk``."""
    return hasattr(family_of(distribution), "xk")


def is_generic(distribution: Distribution, name: str) -> bool:
    """Whether its family leaves the hook of this name to ``rv_continuous``."""
    family = family_of(distribution)
    return family is not None and getattr(type(family), name) is getattr(scipy.stats.rv_continuous, name)


def method_of(distribution: Distribution, name: str) -> Callable[[FloatArray], FloatArray]:
    """By the name that it has on a frozen distribution."""
    return getattr(distribution, _NEW_STYLE[name] if hasattr(distribution, "icdf") else name)


def scipy_name(distribution: Distribution) -> str | None:
    """The name in ``scipy.stats``, if this is one of the distributions there."""
    family = family_of(distribution)
    name = str(getattr(family, "name", ""))
    return name if name and type(getattr(scipy.stats, name, None)) is type(family) else None


def scipy_arguments(distribution: Distribution) -> dict[str, Any]:
    if not hasattr(distribution, "kwds"):
        return {}
    names = [*(distribution.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, distribution.args, strict=False)) | distribution.kwds
    return {name: np.asarray(given[name]).tolist() for name in names if name in given}


def scipy_text(distribution: Distribution) -> str:
    if not hasattr(distribution, "kwds"):
        return shorten(" ".join(repr(distribution).split()))
    return f"{distribution.dist.name}({', '.join(f'{k}={v}' for k, v in scipy_arguments(distribution).items())})"


def scipy_lists(distribution: Distribution) -> tuple[str, dict[str, object]] | None:
    """The name and the lists of a law that scipy made from a table."""
    if (family := family_of(distribution)) is None:
        return None
    if type(family) is scipy.stats.rv_histogram:
        counts, edges = (np.asarray(row, dtype=float).tolist() for row in family._histogram)
        return "rv_histogram", {"counts": counts, "edges": edges, "density": family._density is not False}
    if type(family).__name__ == "rv_sample" and type(family).__module__.startswith("scipy"):
        return "rv_discrete", {"values": family.xk.astype(float).tolist(), "masses": family.pk.tolist()}
    return None
