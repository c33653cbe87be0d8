"""Reading a total off lattices: one for each octave, with its step halved until three of them agree."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from gridagg.aggregation.numerical.engine import Engine
from gridagg.caching import cached_property
from gridagg.copulas.factors import Rule
from gridagg.laws.accuracy import ROUND_OFF_CEILING
from gridagg.numerics.arrays import BoolArray, FloatArray, IntArray
from gridagg.numerics.positions import Positions

_STEPS_ON_A_BREAK = 1024
_FEW_POINTS = 8
_STENCIL = np.arange(-2, 4)
_TO_POWERS = np.linalg.inv(np.vander(_STENCIL - 0.5)).T
"""From six values to the coefficients of their quintic, about the middle of the stencil."""
_AROUND = np.linspace(-2, 2, 9)
_ROUGH_ATOL = 1e-5
_FOURTH_ORDER = 16
"""What halving the step divides the error by, where the total is smooth."""
_SLOW = 3
"""If halving the step divides the difference between two lattices by less, the total has a jump or a pole nearby."""
_HIDDEN_BY_JUMP = 4
"""At a jump, the lattice may be off by half of it, while two lattices differ nearby by as little as an eighth."""
Quantity = Literal["cdf", "excess", "density"]


@dataclass(frozen=True)
class Window:
    """One lattice of `steps` steps over `width`, without the total's listed atoms."""

    width: float
    steps: int
    lead: float
    values: dict[Quantity, FloatArray]
    """From index -lead on. The cdf is at k + 1/2. The stop-loss caps each margin `width` above its start."""
    round_off: float
    factor_error: float
    goal: float
    watched: tuple[float, float]
    rule: Rule | None = None

    def serves(self, gaps: FloatArray, atol: float) -> bool:
        """Whether its integral over the factors is good enough there, or as good as it gets."""
        return self.is_watched(gaps) and (self.factor_error <= max(atol, self.round_off) or self.goal <= 4 * atol)

    def is_watched(self, gaps: FloatArray) -> bool:
        return bool(self.rule and self.rule.is_general) or bool(
            self.watched[0] <= gaps.min() and gaps.max() <= self.watched[1]
        )

    def at(self, gaps: FloatArray, quantity: Quantity) -> FloatArray:
        """Quintic interpolation at these distances from the lattice's start."""
        places = gaps * (self.steps / self.width) + self.lead - 0.5 * (quantity == "cdf")
        index = np.floor(places).astype(int)
        near, t = self.values[quantity][index[..., None] + _STENCIL], places - index - 0.5
        # Taking one value off first keeps the round-off to that of the differences.
        powers, value = (near - near[..., 2:3]) @ _TO_POWERS, np.zeros(t.shape)
        for k in range(len(_STENCIL)):
            value = value * t + powers[..., k]
        return value + near[..., 2]


class Windowed(Engine):
    """With `_has_fallback`, what only a very fine lattice could resolve is left to another method."""

    cost, is_cheap_on_arrays, _has_fallback = 10, True, False
    _start: float
    _most_steps: int

    @abstractmethod
    def _window(self, octave: int, steps: int, atol: float, gaps: FloatArray, quantity: Quantity) -> Window: ...

    @abstractmethod
    def _first_steps(self, octave: int) -> int: ...

    @abstractmethod
    def _cut_off(self, x: FloatArray, quantity: Quantity, unit: float) -> FloatArray | float:
        """The error from losses that lie below every lattice."""

    @abstractmethod
    def _unseen(self, window: Window, gaps: FloatArray, quantity: Quantity) -> FloatArray | float:
        """The error in which all three lattices agree."""

    @property
    @abstractmethod
    def _cdf_ends(self) -> tuple[float, float]:
        """What a window's cdf starts from and rises to."""

    @property
    def _least_gap(self) -> float:
        """Nearer to the start than this, a lattice cannot be laid in floats."""
        return max(1e-13 * abs(self._start), 1e-250 * self.spread, 1e-290)

    def _octaves(self, gaps: FloatArray) -> IntArray:
        return np.ceil(np.log2(gaps) - np.log2(self.spread)).astype(int)

    def _refine(
        self,
        octave: int,
        gaps: FloatArray,
        tolerance: Callable[[FloatArray], FloatArray],
        quantity: Quantity,
        is_whole: bool = False,
    ) -> tuple[FloatArray, FloatArray]:
        """Halve the step until three lattices agree around `gaps`. `tolerance` is a function of the values.

        `is_whole` says that more points are likely to follow, so that all the octave should be made ready.
        """
        width, steps = self.spread * 2.0**octave, self._first_steps(octave)
        unit = {"cdf": 1.0, "excess": width, "density": 1 / width}[quantity]
        x = self._start + gaps
        cut_off = self._cut_off(x, quantity, unit)

        def wanted(values: FloatArray) -> FloatArray:
            return np.maximum(tolerance(values), cut_off / 2)

        on_break = self._has_fallback and self._is_on_break(x, 2 * width / self._most_steps)
        zone = np.r_[gaps, width / 2, width] if is_whole else gaps
        rough = self._window(octave, steps, _ROUGH_ATOL, zone, quantity)
        atol = max(float(wanted(rough.at(gaps, quantity)).min()) / unit / 4, rough.round_off)
        while True:
            windows = [self._window(octave, steps * 2**k, atol, zone, quantity) for k in range(3)]
            values, fine = windows[2].at(gaps, quantity), windows[2]
            noise = unit * (fine.round_off + fine.factor_error)
            errors = self._differences(windows, gaps, quantity, noise) + self._unseen(windows[1], gaps, quantity)
            tighter = max(float(wanted(values).min()) / unit / 4, fine.round_off)
            is_met = errors <= np.maximum(wanted(values), 4 * noise)
            if tighter < atol / 2 and fine.factor_error > tighter:
                atol = tighter
            elif (is_met | (on_break & (fine.steps >= _STEPS_ON_A_BREAK))).all() or fine.steps >= self._most_steps:
                return values, errors + noise + cut_off
            else:
                steps *= 2

    def _is_on_break(self, x: FloatArray, room: float) -> BoolArray | bool:
        return len(self._kinks) > 1 and np.abs(self._kinks.nearest_to(x).nearest - x) <= room

    @cached_property
    def _kinks(self) -> Positions:
        return Positions.typed(self.breaks())

    def _differences(self, windows: list[Window], gaps: FloatArray, quantity: Quantity, noise: float) -> FloatArray:
        """The error of the finest of three lattices. Two may cross at a point by chance, but not all around it."""
        differences = []
        for coarse, fine in pairwise(windows):
            around = gaps[:, None] + coarse.width / coarse.steps * _AROUND
            differences.append(np.abs(fine.at(around, quantity) - coarse.at(around, quantity)).max(axis=1))
        before, last = differences
        # Beside a kink, the error depends on where between two points that falls, so it may seem to fall fast.
        is_slow = (last * _SLOW > before) & (last > noise)
        is_slow |= self._is_on_break(self._start + gaps, 2 * windows[2].width / windows[2].steps)
        return np.maximum(last * np.where(is_slow, _HIDDEN_BY_JUMP, 1), before / _FOURTH_ORDER)

    def _in_octaves(
        self, gaps: FloatArray, tolerance: Callable[[BoolArray, FloatArray], FloatArray], quantity: Quantity
    ) -> FloatArray:
        """Values and errors. `tolerance` is given which of the gaps are meant, and their values."""
        found, octaves = np.empty((2, len(gaps))), self._octaves(gaps)
        middle = self._octaves(np.array(max(self.centre - self._start, self.spread)))
        for sign in (-1, 1):
            is_left = (octaves > middle) == (sign > 0)
            for octave in np.unique(octaves[is_left])[::sign]:
                rows = octaves == octave
                found[:, rows] = self._refine(
                    int(octave), gaps[rows], partial(tolerance, rows), quantity, len(gaps) > _FEW_POINTS
                )
                is_left &= ~rows
                if quantity != "cdf" or not is_left.any():
                    continue
                # Once a tail is spent, the octaves further out need no lattice.
                value, error = found[:, np.flatnonzero(rows)[np.argmax(sign * gaps[rows])]]
                end = self._cdf_ends[sign > 0]
                left = abs(end - value) + error
                if abs(end - value) <= error <= ROUND_OFF_CEILING or (left <= tolerance(is_left, np.array(end))).all():
                    found[:, is_left] = [[end], [left]]
                    break
        return found
