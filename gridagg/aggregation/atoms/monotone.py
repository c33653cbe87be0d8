"""Atoms where the risks move along a curve: every risk rests on an atom, or their moves cancel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from gridagg.aggregation.atoms.flat_stretches import CANCELLED, Curve, flat_ends
from gridagg.aggregation.atoms.listed import Listed
from gridagg.aggregation.atoms.sums import all_sums
from gridagg.copulas.base import Copula
from gridagg.copulas.hooks import Ridge
from gridagg.laws.accuracy import EXACT, ROUND_OFF, ROUND_OFF_CEILING, Accuracy
from gridagg.laws.atoms import NO_ATOMS, UNLISTED_ATOMS, Atoms
from gridagg.laws.base import Law
from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray, IntArray
from gridagg.numerics.positions import Positions, just_below
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import LOGIT_LADDER, LOGIT_LIMIT, integrate

_PROBES = np.array([0.07, 0.31, 0.5, 0.73, 0.96])
"""Where in a stretch of levels the total is compared with itself."""
_DOUBT = 100
"""A margin's relative error moves its quantiles by up to this many times that share of their range over the probes."""
_SPARE_DIGITS = 4
"""A decimal that fits with this many digits to spare is no coincidence."""
_MOST_CORNERS = 10_000
_ACROSS_RIDGE = 1e-7
"""A step in the logit that takes a level clear of a ridge, even where that is tabulated."""


def monotone_atoms(copula: Copula, laws: Sequence[Law]) -> Listed:
    """Under a copula in which every risk is U or 1 - U."""
    falling = copula._falling_axes() or ()
    edges = [_edges(law) for law in laws]
    cuts = _distinct([p.complement() if k in falling else p for k, p in enumerate(edges)])

    def curve(u: Probability) -> list[Probability]:
        return [u.complement() if k in falling else u for k in range(len(laws))]

    cuts = _distinct([cuts, flat_ends(laws, curve, cuts)]) if falling else cuts
    positions, rests = _on_atoms(laws, curve(_within(cuts, 0.5)))
    widths = cuts[1:].surplus(cuts[:-1])
    atoms = Atoms.merged(positions[rests], widths[rests])
    if not falling:
        if not rests.all():
            return Listed(atoms, EXACT)
        return Listed(atoms, EXACT, cuts[np.r_[0, np.searchsorted(positions.nearest, atoms.points, side="right")]])
    hedged = _constant_atoms(laws, curve, cuts, np.flatnonzero(~rests), lambda stretches: widths[stretches])
    atoms = Atoms.mixed([(1.0, atoms), (1.0, hedged)])
    # The atoms no longer come in the order of their levels, so the round-off of each level stays in a sum.
    return Listed(atoms, Accuracy.absolute("bound", EPSILON * math.sqrt(len(widths))))


def can_hedge(copula: Copula, laws: Sequence[Law]) -> bool:
    """Whether the total may have atoms that are no sums of the risks' own."""
    return not (copula.has_density or copula._rises_together or all(law._is_discrete for law in laws))


def hedged_atoms(copula: Copula, laws: Sequence[Law]) -> Atoms:
    """Of two risks whose copula has mass on a falling curve, along which their sum stays the same."""
    found, edges = [(1.0, NO_ATOMS)], [_edges(law) for law in laws]
    for ridge, inverse in zip(copula._ridges(), copula.margin((1, 0))._ridges(), strict=True):
        cuts = _distinct([edges[0], inverse(edges[1])])

        def curve(u: Probability, ridge: Ridge = ridge) -> list[Probability]:
            return [u, ridge(u)]

        cuts = _distinct([cuts, flat_ends(laws, curve, cuts)])
        _, rests = _on_atoms(laws, curve(_within(cuts, 0.5)))
        masses = partial(_mass_on_ridge, copula, ridge, cuts.logit())
        found.append((1.0, _constant_atoms(laws, curve, cuts, np.flatnonzero(~rests), masses)))
    return Atoms.mixed(found)


def _edges(law: Law) -> Probability:
    points = law._breaks()
    return law._tails(points if law._is_discrete else np.r_[points, just_below(law._atoms().points)])


def _distinct(parts: list[Probability]) -> Probability:
    """The levels in rising order, with 0 and 1. Those that differ only by round-off are one."""
    below, above = (
        np.concatenate([[0, 1], *(p.below for p in parts)]),
        np.concatenate([[1, 0], *(p.above for p in parts)]),
    )
    levels = Probability(below, above)[np.argsort(Probability(below, above).logit(), kind="stable")]
    return levels[np.r_[True, levels[1:].surplus(levels[:-1]) > ROUND_OFF * levels[1:].nearer]]


def _within(cuts: Probability, share: FloatArray | float) -> Probability:
    return Probability(*(side[:-1] * (1 - share) + side[1:] * share for side in (cuts.below, cuts.above)))


def _on_atoms(laws: Sequence[Law], levels: list[Probability]) -> tuple[Positions, BoolArray]:
    """The total at these levels, and whether every risk is on an atom there."""
    total, rests = Positions.typed(np.zeros(levels[0].below.shape)), np.ones(levels[0].below.shape, dtype=bool)
    if not all(len(law._atoms()) for law in laws):
        return total, ~rests
    for law, level in zip(laws, levels, strict=True):
        nearest = law._atoms().positions.nearest_to(law._quantiles(level))
        is_on = (level.surplus(law._tails_before(nearest.nearest)) > 0) & (
            level.surplus(law._tails(nearest.nearest)) <= 0
        )
        total, rests = total + nearest, rests & is_on
    return total, rests


def _constant_atoms(
    laws: Sequence[Law], curve: Curve, cuts: Probability, candidates: IntArray, masses: Callable[[IntArray], FloatArray]
) -> Atoms:
    """From those stretches between `cuts` on which risks move but their sum does not."""
    levels = curve(_within(cuts, _PROBES[:, None])[:, candidates])
    terms = np.array([law._quantiles(level) for law, level in zip(laws, levels, strict=True)])
    sums, noise = terms.sum(axis=0), CANCELLED * np.abs(terms).sum(axis=0)
    best, moves = (np.argmin(noise, axis=0), np.arange(len(candidates))), np.ptp(terms, axis=1).max(axis=0)
    is_moving, wobble = moves > noise.max(axis=0) / math.sqrt(CANCELLED), np.abs(sums - sums[best])
    is_constant = is_moving & (wobble <= noise).all(axis=0)
    doubt = _DOUBT * sum(law._accuracy.relative + law._accuracy.noise for law in laws if not law._is_discrete)
    if (is_moving & ~is_constant & (wobble <= doubt * moves).all(axis=0)).any():
        # A table cancels only as far as it is right, which cannot tell a perfect hedge from a very good one.
        return UNLISTED_ATOMS
    if not is_constant.any():
        return NO_ATOMS
    named = np.r_[0, _corner_sums(laws)]
    pairs = zip(sums[best][is_constant].tolist(), noise[best][is_constant].tolist(), strict=True)
    found = [_recognised(value, error, named) for value, error in pairs]
    atoms = Atoms.merged(Positions.typed([point for point, _ in found]), masses(candidates[is_constant]))
    return replace(atoms, blurs=tuple(pair for pair in found if pair[1]))


def _corner_sums(laws: Sequence[Law]) -> FloatArray:
    """The sums of one break of each risk, where they are few."""
    breaks = [law._break_positions() for law in laws]
    if not 0 < math.prod(map(len, breaks)) <= _MOST_CORNERS:
        return np.empty(0)
    return reduce(all_sums, breaks).nearest


def _recognised(value: float, error: float, named: FloatArray) -> tuple[float, float]:
    """The number that `value` stands for, with no error if it is one of `named` or a short fraction or decimal."""
    places = -math.ceil(math.log10(max(error, 1e-300))) - _SPARE_DIGITS
    short = [round(value, places), float(Fraction(value).limit_denominator(10**_SPARE_DIGITS))]
    return next(((x + 0.0, 0.0) for x in [*named.tolist(), *short] if abs(x - value) <= error), (value, error))


def _mass_on_ridge(copula: Copula, ridge: Ridge, logits: FloatArray, stretches: IntArray) -> FloatArray:
    def jump(_: IntArray, logit: FloatArray) -> FloatArray:
        u = Probability.from_logit(logit)
        place = ridge(u).logit()
        steps = _ACROSS_RIDGE * (1 + np.abs(place))
        sides = [copula._conditional(u, Probability.from_logit(place + k * steps)) for k in (1, -1, 2, -2)]
        # The density beside the ridge adds in proportion to the step, and so drops out.
        return np.nan_to_num(2 * sides[0].surplus(sides[1]) - sides[2].surplus(sides[3])) * u.below * u.above

    ends = logits.clip(-LOGIT_LIMIT, LOGIT_LIMIT)[:, None]
    return integrate(jump, np.clip(LOGIT_LADDER, ends[stretches], ends[stretches + 1]), ROUND_OFF_CEILING)[0]
