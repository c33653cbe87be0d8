"""Lines along which the total rises. On each, the chance of the tail is that of one normal score past one root."""

import math

import numpy as np
import scipy

from gridagg.aggregation.sampled.elliptical import Aim, EllipticalSpace
from gridagg.aggregation.sampled.tables import NORMAL_REACH
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.root_finding import rising_roots
from gridagg.numerics.stretch import Stretch

ROOT_ERROR = 1e-7
"""Of a chance, relative to it, from the roots' tolerance."""
_NUDGE = 1e-4
"""Half the step of a central difference: the tables' slopes are good to about its square, and round-off to less."""


class Lines:
    """One for each column of `normals`, and with a single proposal its mirror image too, which cancels odd terms."""

    def __init__(self, space: EllipticalSpace, aim: Aim, normals: FloatArray, stretch: Stretch) -> None:
        first = len(normals) - len(aim.scales)
        divisors, logs = space.divisors(aim, normals)
        across, self._places = normals[first + 1 :], scipy.special.ndtr(normals[first])
        self._copies = 2 if len(aim.shares) == 1 and len(across) else 1
        if self._copies == 2:
            across, self._places = np.hstack([across, -across]), np.r_[self._places, 1 - self._places]
            divisors, logs = (np.tile(row, 2) if space.df else row for row in (divisors, logs))
        scores, more = aim.draw(normals[0], across, skipped=1)
        self._space, self._aim, self._stretch, self._weights = space, aim, stretch, np.exp(logs + more)
        self._feet, self._units = aim.basis[:, 1:] @ scores / divisors, np.broadcast_to(1 / divisors, len(more))
        self._last: tuple[FloatArray, FloatArray, float] | None = None

    def _losses(self, t: FloatArray, rows: IntArray | slice = slice(None)) -> FloatArray:
        scores = self._aim.basis[:, :1] * (t * self._units[rows])
        scores += self._feet[:, rows]
        return self._space.losses(self._aim.sign, scores)

    def _stretched(self, totals: FloatArray) -> FloatArray:
        """On a scale on which the total is nearly straight in t."""
        return self._aim.sign * self._stretch.forward(self._aim.sign * totals)

    def _weighted(self, rows: FloatArray) -> FloatArray:
        rows = rows * self._weights
        return rows.reshape(*rows.shape[:-1], self._copies, -1).mean(axis=-2)

    def roots(self, x: float) -> tuple[FloatArray, FloatArray]:
        """Where each total passes x, and about its slope there."""
        goal, distance = float(self._stretched(np.array(x))), float(self._aim.shifts[0, 0])
        limits = -NORMAL_REACH, distance + NORMAL_REACH
        if self._last:
            t, slopes = (self._last[0] + (goal - self._last[2]) / self._last[1]).clip(*limits), self._last[1].copy()
        else:
            t, slopes = self._first_guess(goal, distance)

        def gaps(t: FloatArray, rows: IntArray | slice) -> FloatArray:
            return self._stretched(self._losses(t, rows).sum(axis=0)) - goal

        roots, found_slopes = rising_roots(gaps, t, slopes, limits)
        self._last = roots, found_slopes, goal
        return roots, found_slopes / self._stretch.slope(np.array(self._aim.sign * x))

    def _first_guess(self, goal: float, distance: float) -> tuple[FloatArray, FloatArray]:
        """From the line through the middle of the proposal."""
        divisor = math.sqrt(self._aim.shrink)
        scores = (self._aim.basis @ self._aim.shifts[0])[:, None] + self._aim.basis[:, :1] * [-0.5, 0]
        ends = self._stretched(self._space.losses(self._aim.sign, scores / divisor).sum(axis=0))
        slope = 2 * (ends[1] - ends[0]) if 0 < ends[1] - ends[0] < math.inf else 1.0
        start = distance + np.nan_to_num((goal - ends[1]) / slope).clip(-1, 1)
        return np.minimum(start / divisor / self._units, distance + 3).clip(min=-3), slope * divisor * self._units

    def chance(self, x: float) -> FloatArray:
        """Rows with the chance of a total above x, and about the density at x."""
        roots, slopes = self.roots(x)
        return self._weighted(np.array([scipy.special.ndtr(-roots), _normal_density(roots) / slopes]))

    def at(self, x: float) -> FloatArray:
        """Rows with the density at x, and that times each risk's loss there."""
        roots, _ = self.roots(x)
        nudges = _NUDGE / np.maximum(self._units, 1)
        before, after = self._losses(roots - nudges), self._losses(roots + nudges)
        rises = (after - before).sum(axis=0)
        densities = np.where(rises > 0, _normal_density(roots) * 2 * nudges / rises, 0)
        return self._weighted(densities * np.vstack([np.ones(len(roots)), (before + after) / 2]))

    def beyond(self, x: float, caps: FloatArray, may_offset: bool) -> FloatArray:
        """Rows with the chance of a total above x, and each risk's mean on that event less its mean above its cap.

        The places past each root are random too, so that the mean has no bias. Squaring them tames the far end.
        """
        roots, _ = self.roots(x)
        above, found = scipy.special.ndtr(-roots), 0.0
        for place in (self._places / 2, 1 - self._places / 2):
            found = found + place * np.minimum(self._losses(-scipy.special.ndtri(above * place**2)), caps)
        found = above * found
        if may_offset:
            below = scipy.special.ndtr(roots)
            found -= below * np.maximum(self._losses(scipy.special.ndtri(below * self._places)) - caps, 0)
        return self._weighted(np.vstack([above, found]))


def _normal_density(t: FloatArray) -> FloatArray:
    return np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
