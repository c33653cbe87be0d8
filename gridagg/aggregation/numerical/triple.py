"""Three risks under a copula with a density: a double integral."""

import numpy as np

from gridagg.aggregation.numerical.conditioning import SCALE_LEVELS, Conditioning, View
from gridagg.aggregation.numerical.engine import from_nearer
from gridagg.aggregation.numerical.placing import Placed
from gridagg.laws.accuracy import Precision
from gridagg.numerics.arrays import FloatArray, IntArray, blocks, thinned
from gridagg.numerics.chebyshev import DEGREE
from gridagg.numerics.probability import Probability, where_inside
from gridagg.numerics.quadrature import LOGIT_LIMIT, integrate_unit

_GLANCE = 0.1


class Triple(Conditioning):
    _spare_panels = 60
    """The work is the square of this, so a noisy integrand must not be chased far."""

    @property
    def cost(self) -> float:
        return (2 * DEGREE * self._panel_count) ** 2

    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        """A glance at each tail tells the inner integrals how small a value is negligible."""
        p, errors = super().own_tails(x, precision._replace(rtol=max(precision.rtol, _GLANCE)))
        found = np.array([p.below, p.above, errors])
        for k in np.flatnonzero(errors > precision.allowed(p)):
            floor = max(precision.floor, (p.nearer[k] - errors[k]) / 2)
            sharp, error = super().own_tails(x[k : k + 1], Precision(precision.rtol / 2, floor))
            found[:, k] = sharp.below[0], sharp.above[0], error[0]
        return Probability(found[0], found[1]), found[2]

    def _given(
        self, view: View, u: Probability, x: FloatArray, taken: Placed, rtol: float, atol: float
    ) -> tuple[Probability, FloatArray]:
        shape, pair, (_, second, third) = u.below.shape, view.copula.margin((0, 1)), view.margins
        first, x = Probability(u.below.ravel(), u.above.ravel()), np.broadcast_to(x, shape).ravel()
        taken = taken.ravel()
        own, marks = view.own_logits(1), view.marks(2)
        values, errors = np.empty((2, len(x))), np.empty((2, len(x)))
        for rows in blocks(len(x), 20 * (len(own) + len(marks))):
            index = np.arange(len(x))[rows]

            def both(owner: IntArray, v: Probability, index: IntArray = index) -> FloatArray:
                known = Probability.columns([first[index[owner]], v])
                density = np.exp(pair._log_density(known.reshape(-1, 2)))
                w = third._tails(view.room_for_last(x[index[owner]], taken[index[owner]].plus(view.loss(1, v))))
                p = where_inside(w, lambda w, at: view.copula._conditional_on_two(known[at, 0], known[at, 1], w))
                return np.nan_to_num(np.array([p.below, p.above]) * density.reshape(v.below.shape))

            rest = x[rows] - taken.base.nearest[rows] - taken.offset[rows]
            ridges = [ridge(first[rows]).logit() for ridge in pair._ridges()]
            logits = np.column_stack(
                [np.tile(own, (len(index), 1)), second._tails(rest[:, None] - marks).logit(), *ridges]
            )
            # A far first risk has little weight in the outer integral, so its inner one may be rough.
            rough = np.minimum(atol / (LOGIT_LIMIT / 2 * first[rows].nearer), 0.1)
            values[:, rows], errors[:, rows] = integrate_unit(both, logits, rtol, rough, spare=self._spare_panels)
        # Each tail is known from its own integral and from the other's, and the smaller has the digits.
        low = values[0] < values[1]
        p = from_nearer(np.where(low, values[0], values[1]), ~low)
        error = np.where(low, errors[0], errors[1])
        return p.reshape(*shape), error.reshape(shape)

    def _features(self, view: View) -> tuple[FloatArray, FloatArray]:
        bends = np.add.outer(*(thinned(law._breaks(), 1000) for law in view.margins[1:]))
        scales = view.margins[1]._quantiles(SCALE_LEVELS) + view.margins[2]._quantiles(SCALE_LEVELS)
        return view.own_logits(0), np.r_[thinned(np.unique(bends), 200), scales]
