"""What one risk brings to a moment of the total: its own moment, and how much of it an integral can see."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridagg.aggregation.tree import each_once
from gridagg.caching import cached_property
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import LOGIT_LIMIT, integrate_unit

_REACHES = np.array([30.0, 45, 60, 90, 150, 300, 690])
"""The logits at which an integral over a risk's level may end. The last is the thinnest tail that floats hold."""
_SLOWER_TAIL = 4
"""Over the estimate from its index, for a tail such as the lognormal's, which falls more slowly at first."""
_MOST_BREAKS = 100_000


@dataclass(frozen=True, eq=False)
class Summand:
    """The loss ``(X - centre) / unit``, for a moment of order `k`, followed out to the logit `reach` on both sides."""

    law: Law
    centre: float
    unit: float
    k: int
    reach: float
    size: float = 0.0
    """The k-th root of the mean of the k-th power of its absolute value."""
    outside: float = 0.0
    """How much of that mean lies past `reach`."""
    drift: float = 0.0
    """The relative error of that mean."""

    def measured(self, own: Estimate, beyond: float, rtol: float) -> "Summand":
        """With its size and errors. `own` is the risk's moment about `centre`, which holds all of its tails."""
        k = self.k
        gain, loss = self.mean_of(lambda x: np.array([np.maximum(x, 0), np.maximum(-x, 0)]) ** k, rtol)
        missing = abs(own / self.unit**k - gain - (-1) ** k * loss)
        whole = max(gain + loss + missing, 1e-300)
        # What the law's own moment and this integral differ by is in its far tails, or else an error of its table.
        outside = _SLOWER_TAIL * beyond
        drift = (own.error / self.unit**k + max(missing - outside, 0)) / whole
        # A table's errors may cancel in its own moment and yet add up in a cross term.
        drift = max(drift, self.law._accuracy.relative)
        return replace(self, size=whole ** (1 / k), outside=outside, drift=drift)

    def beyond(self, reaches: FloatArray) -> FloatArray:
        """What lies past each of these reaches, if the tails go on as their indices say."""
        edges, decay = Probability.from_logit(np.outer([-1, 1], reaches)), 1 - self.k / np.array(self.law._tail_indices)
        terms = np.abs((self.law._quantiles(edges) - self.centre) / self.unit * edges.nearer ** (1 / self.k)) ** self.k
        return np.nan_to_num((terms / decay[:, None]).sum(axis=0), nan=np.inf, posinf=np.inf)

    def in_unit(self, unit: float) -> "Summand":
        ratio = self.unit / unit
        return replace(self, unit=unit, size=self.size * ratio, outside=self.outside * ratio**self.k)

    def losses(self, u: Probability) -> FloatArray:
        """At the levels u, and constant past `reach`."""
        return (np.clip(self.law._quantiles(u), *self.ends) - self.centre) / self.unit

    @cached_property
    def ends(self) -> FloatArray:
        return self.law._quantiles(Probability.from_logit(np.array([-self.reach, self.reach])))

    def logits(self, most: int = _MOST_BREAKS) -> FloatArray:
        """Levels at which an integral over this risk should break."""
        at_centre = self.law._tails(np.array([self.centre])).logit()
        return np.r_[self.law._break_logits(most), at_centre, -self.reach, self.reach]

    def mean_of(self, function: Callable[[FloatArray], FloatArray], rtol: float) -> FloatArray:
        if self.law._is_discrete and self.law._atoms().are_all and len(atoms := self.law._atoms()):
            return function((np.clip(atoms.points, *self.ends) - self.centre) / self.unit) @ atoms.masses
        reach = max(self.reach, LOGIT_LIMIT)
        values, _ = integrate_unit(
            lambda _, u: function(self.losses(u)), self.logits()[None], rtol / 100, rtol / 1e4, reach
        )
        return values[..., 0]


@quietly
def summands(
    laws: Sequence[Law], centres: Sequence[float], owns: Sequence[Estimate], k: int, most_reach: float, rtol: float
) -> list[Summand]:
    """The risks in one unit, in which their sizes add up to 1.

    All have one reach, since where one is cut off the others may be as far out.
    """
    given = {id(law): (law, centre, own) for law, centre, own in zip(laws, centres, owns, strict=True)}
    errors = [max(law._accuracy.lower, law._accuracy.upper) for law, *_ in given.values() if not law._is_discrete]
    reaches = np.unique(np.minimum(_REACHES, max(min(most_reach, -math.log(max([1e-300, *errors]))), 10)))
    drafts = {
        key: Summand(law, centre, max(abs(own) ** (1 / k), law._spread, 1e-300 ** (1 / k)), k, 0.0)
        for key, (law, centre, own) in given.items()
    }
    beyond = {key: draft.beyond(reaches) for key, draft in drafts.items()}
    worst = np.max(list(beyond.values()), axis=0)
    i = int(np.argmax(worst < 1e-3 * rtol)) if (worst < 1e-3 * rtol).any() else int(np.argmin(worst))
    parts = {
        key: replace(draft, reach=reaches[i]).measured(given[key][2], beyond[key][i], rtol)
        for key, draft in drafts.items()
    }
    unit = sum(parts[id(law)].size * parts[id(law)].unit for law in laws) or 1.0
    return each_once(lambda law: parts[id(law)].in_unit(unit), laws)


def unseen_cross_terms(summands: Sequence[Summand], k: int) -> float:
    """What the cross terms can be off by, through the risks' far tails and their errors. Both follow from Hölder."""
    outside, sizes = np.array([(part.outside, part.size) for part in summands]).T
    beyond = (outside ** (1 / k)).sum() ** k - outside.sum()
    drifts = np.array([part.drift for part in summands])
    return max(float(beyond), 0) + float((drifts * sizes) @ (sizes.sum() ** (k - 1) - sizes ** (k - 1)))
