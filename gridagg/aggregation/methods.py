"""The one ordered list of methods. For each node, the first that serves it is used."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gridagg.aggregation.atoms.joint import MAX_OUTCOMES
from gridagg.aggregation.convolution import convolution_work
from gridagg.aggregation.exact.elliptical import elliptical_law
from gridagg.aggregation.exact.outcomes import can_list, constant_total, discrete_total
from gridagg.aggregation.exact.segments import exact_law
from gridagg.aggregation.numerical.comonotone import QuantileSum
from gridagg.aggregation.numerical.engine import Engine
from gridagg.aggregation.numerical.lattice import Lattice
from gridagg.aggregation.numerical.law import Effort
from gridagg.aggregation.numerical.mixture import KnownPart, MixedTotals
from gridagg.aggregation.numerical.pair import Pair, PairWithDiscrete, has_listed_values
from gridagg.aggregation.numerical.shifted import Shifted, has_few_shifts
from gridagg.aggregation.numerical.tabulated import Tabulated
from gridagg.aggregation.numerical.triple import Triple
from gridagg.aggregation.sampled.atoms import without_perfect_hedges
from gridagg.aggregation.sampled.engine import Sampled
from gridagg.aggregation.tree import tail_indices, unflipped_family
from gridagg.copulas.base import Copula
from gridagg.copulas.independence import Independence
from gridagg.copulas.monotone import Comonotone
from gridagg.errors import NoMethodError
from gridagg.laws.base import Law
from gridagg.numerics.arrays import quietly

_SMOOTH_FAMILIES = ("gaussian", "student_t", "clayton", "frank", "gumbel", "joe", "archimedean", "nested_archimedean")
_MOST_TRIPLE_BREAKS = 200


@dataclass(frozen=True)
class Method:
    """`serves` is a quick test of one copula, or one part of a mixture, over its risks."""

    id: str
    name: str
    description: str
    serves: Callable[[Copula, Sequence[Law]], bool] = lambda *_: False
    law: Callable[[Copula, Sequence[Law]], Law | None] | None = None
    """For a total that is known up to round-off. It may still find the total too large, and give None."""
    engine: Callable[[Copula, Sequence[Law], Effort], Engine] | None = None
    is_careful: Callable[[Copula, Sequence[Law]], bool] = lambda *_: False
    """Whether it is the one to turn to, when a figure by an earlier method has missed its tolerance."""


def _exact_or_none(copula: Copula, laws: Sequence[Law]) -> Law | None:
    try:
        return exact_law(copula, laws)
    except NoMethodError:
        return None


def _is_falling(copula: Copula) -> bool:
    return 0 < len(copula._falling_axes() or ()) < copula.dim


def _may_cancel(copula: Copula, laws: Sequence[Law]) -> bool:
    """Whether infinite means cancel is decided further out than any probe."""
    is_plain = not any(law._is_computed or _is_sampled(law) for law in laws)
    return _is_falling(copula) and is_plain and min(tail_indices(laws)) > 1


def _opposed_groups(copula: Copula, margins: Sequence[Law], effort: Effort) -> Engine:
    """The rising risks add up to one margin and the falling ones to another."""
    groups = [[k for k in range(copula.dim) if (k in (copula._falling_axes() or ())) == side] for side in (False, True)]
    sums = [_subtotal(Comonotone, [margins[k] for k in group], effort) for group in groups]
    return _pair(copula.margin([group[0] for group in groups]), sums, effort)


def _pair(copula: Copula, margins: Sequence[Law], _: Effort) -> Engine:
    return (PairWithDiscrete if any(map(has_listed_values, margins)) else Pair)(copula, margins)


def _in_pairs(copula: Copula, margins: Sequence[Law], effort: Effort) -> Engine:
    """Independent risks in two groups: the discrete ones and the others, or else two halves."""
    ordered = sorted(margins, key=lambda law: not has_listed_values(law))
    cut = sum(map(has_listed_values, margins)) % len(margins) or len(margins) // 2
    groups = ordered[:cut], ordered[cut:]
    first = _subtotal(Independence, groups[0], effort)
    second = (
        first if list(map(id, groups[0])) == list(map(id, groups[1])) else _subtotal(Independence, groups[1], effort)
    )
    return _pair(Independence(), [first, second], effort)


def _subtotal(family: Callable[[int], Copula], margins: Sequence[Law], effort: Effort) -> Law:
    if len(margins) == 1:
        return margins[0]
    copula = family(len(margins))
    return known_total(copula, margins) or Tabulated(build_engine(copula, margins, effort), effort.precision)


def _halves_can_be_listed(copula: Copula, laws: Sequence[Law]) -> bool:
    if not copula._is_independence or any(law._is_computed for law in laws):
        return False
    halves = laws[: len(laws) // 2], laws[len(laws) // 2 :]
    return all(math.prod(len(law._atoms()) for law in half) <= MAX_OUTCOMES for half in halves)


def _is_stepped(laws: Sequence[Law]) -> bool:
    """Steps finer than any lattice would go unseen, unless a sample's noise is larger still."""
    return all(law._is_discrete for law in laws) and not any(map(_is_sampled, laws))


def _is_sampled(law: Law) -> bool:
    return law._grade == "confidence"


def _lattice(copula: Copula, margins: Sequence[Law], effort: Effort) -> Engine:
    return Lattice(copula, margins, has_fallback=any(method.is_careful(copula, margins) for method in METHODS))


def _has_smooth_triple(copula: Copula, laws: Sequence[Law]) -> bool:
    if copula.dim != 3 or unflipped_family(copula) not in _SMOOTH_FAMILIES or _is_stepped(laws):
        return False
    return all(copula.margin(pair).has_density for pair in ((0, 1), (0, 2), (1, 2)))


METHODS = (
    Method(
        "exact",
        "exact",
        "The weights collapse to a spline, by Laplace's formula for a sum of uniforms.",
        lambda _, laws: all(law._segments() is not None for law in laws),
        law=_exact_or_none,
    ),
    Method(
        "elliptical",
        "normal law",
        "A sum of jointly normal risks is normal, and one of jointly t risks is t with the same degrees of freedom. "
        "Its location is the sum of theirs, and its squared scale the sum of their whole matrix.",
        lambda *_: True,
        law=elliptical_law,
    ),
    Method(
        "outcomes",
        "sum over all outcomes",
        "The risks are discrete. The copula gives every joint outcome its probability, and equal totals are merged "
        "at their exact values. Where the values lie on one lattice, this is a convolution with no rounding.",
        can_list,
        law=discrete_total,
    ),
    Method(
        "hedge",
        "a perfect hedge",
        "The risks move against each other and cancel, so that their total takes only a few values.",
        _may_cancel,
        law=constant_total,
    ),
    Method(
        "comonotone",
        "sum of quantiles",
        "The risks are comonotone, so their quantiles add.",
        lambda copula, _: copula._falling_axes() is not None and not _is_falling(copula),
        engine=lambda copula, margins, _: QuantileSum(copula, margins),
    ),
    Method(
        "pair",
        "one integral of the conditional cdf",
        "Given the first risk's uniform, the copula's conditional cdf gives the chance that the other risk keeps "
        "the total below x. F(x) is the integral of that chance. It is taken over the logit of the uniform, on "
        "panels that are halved until their Chebyshev coefficients have died away.",
        lambda copula, _: copula.dim == 2,
        engine=_pair,
    ),
    Method(
        "opposed",
        "one integral of the conditional cdf",
        "The risks that rise together add their quantiles, and so do those that fall. F(x) is the share of levels "
        "at which the two sums together stay below x.",
        lambda copula, _: _is_falling(copula),
        engine=_opposed_groups,
    ),
    Method(
        "shifted",
        "sum over the outcomes of the discrete risks",
        "All risks but one are discrete. Each of their joint outcomes is a box of levels, and leaves the last risk "
        "some room below x. F(x) is the sum of the copula's mass over these boxes.",
        has_few_shifts,
        engine=lambda copula, margins, _: Shifted(copula, margins),
        is_careful=lambda copula, laws: copula.dim > 2 and has_few_shifts(copula, laws),
    ),
    Method(
        "convolution",
        "convolution of conditionally independent risks",
        "Given the copula's common factor, or a grid's cell, the risks are independent. Each is spread over a "
        "lattice so as to keep three moments, and they are added by FFT; the total's atoms are added exactly. The "
        "result is averaged over the factor or the cells, and the step is halved until three lattices agree.",
        lambda copula, laws: convolution_work(copula, 1) < math.inf and not _is_stepped(laws),
        engine=_lattice,
    ),
    Method(
        "pairs",
        "independent risks added in pairs",
        "The risks are independent. They are split into two groups, whose totals are added by one integral or sum.",
        _halves_can_be_listed,
        engine=_in_pairs,
        is_careful=lambda copula, _: copula._is_independence and copula.dim > 2,
    ),
    Method(
        "triple",
        "a double integral of the conditional cdf",
        "Given two of the uniforms, the copula gives the chance that the third risk keeps the total below x. F(x) "
        "is the integral of that chance against the pair's density, on adaptive panels.",
        _has_smooth_triple,
        engine=lambda copula, margins, _: Triple(copula, margins),
        is_careful=lambda copula, laws: (
            _has_smooth_triple(copula, laws) and sum(len(law._breaks()) for law in laws) <= _MOST_TRIPLE_BREAKS
        ),
    ),
    Method(
        "sampled",
        "scrambled Sobol points, steered into the tail",
        "The risks are written as a function of independent normal scores. These are taken from 16 independent "
        "scrambles of a Sobol sequence, moved towards the tail and weighted to make up for that. Under a Gaussian or t "
        "copula with smooth margins, each point is a line along which the total rises, and the chance of the tail on "
        "that line follows from one root. The error is five standard errors between the scrambles. They are seeded, "
        "so the same call always gives the same figure.",
        lambda *_: True,
        engine=lambda copula, margins, effort: Sampled(copula, without_perfect_hedges(copula, margins), effort.budget),
    ),
    Method(
        "compound",
        "generating function of the count",
        "A compound law's atoms are added exactly, and so are years with one claim. Otherwise each claim is spread "
        "over a lattice so as to keep three moments, and the count's generating function is applied to their Fourier "
        "transform. The step is halved until three lattices agree.",
    ),
    Method("mixture", "mixture", "Under a mixture of copulas, the total is the same mixture of the totals under each."),
    Method(
        "tree",
        "tabulated branches",
        "Each branch of the tree is computed first and tabulated, and then serves as a margin. Its atoms and its "
        "error are carried upward.",
    ),
    Method(
        "bracket",
        "bracket: every risk rounded down, and up",
        "Every risk is rounded down to a lattice, and then up. Under fixed copulas the total is monotone in each "
        "risk, so the two rounded totals enclose the true one.",
    ),
)
"""The last four serve no node themselves: they serve a margin, put the others together, or do without."""
_BY_ID = {method.id: method for method in METHODS}
DESCRIPTIONS = {method.id: method.description for method in METHODS}


def known_total(copula: Copula, laws: Sequence[Law]) -> Law | None:
    """The total if it is known up to round-off, so that no engine is needed."""
    for method in METHODS:
        if method.law and method.serves(copula, laws) and (law := quietly(method.law)(copula, laws)):
            law.method, law._method_ids = method.name if law.method == Law.method else law.method, (method.id,)
            return law
        if copula.free_symbols:
            copula._require_numbers()
    return None


def _engine_method(copula: Copula, laws: Sequence[Law], is_careful: bool = False) -> Method:
    careful = (method for method in METHODS if is_careful and method.is_careful(copula, laws))
    return next(careful, None) or next(m for m in METHODS if m.engine and m.serves(copula, laws))


def needs_sampling(copula: Copula, laws: Sequence[Law]) -> bool:
    return any(_engine_method(part, laws).id == "sampled" for _, part in copula._components())


def build_engine(copula: Copula, margins: Sequence[Law], effort: Effort) -> Engine:
    parts = copula._components()
    if len(parts) > 1 and not (copula.dim == 2 and copula.has_density) and not needs_sampling(copula, margins):
        engines = [
            (
                float(share),
                KnownPart(part, margins, law)
                if (law := known_total(part, margins))
                else build_engine(part, margins, effort),
            )
            for share, part in parts
        ]
        return MixedTotals(copula, margins, engines)
    copula = parts[0][1] if len(parts) == 1 else copula
    method = _engine_method(copula, margins, effort.is_careful)
    method = _BY_ID["sampled"] if len(parts) > 1 and copula.dim > 2 else method
    assert method.engine
    engine = method.engine(copula, margins, effort)
    engine.method, engine.method_ids = method.name, (method.id,)
    return engine
