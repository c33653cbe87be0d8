"""Independent scrambles of one Sobol sequence, as normal scores, and the error that their spread shows."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import scipy

from gridagg.numerics.arrays import FloatArray
from gridagg.progress import progress

SCRAMBLES = 16
_STANDARD_ERRORS = 5.0
"""Student's t with 15 degrees of freedom passes this once in 6,000 times. That leaves room for some skew."""
_BITS = 30
_NUMBERS_KEPT, _NUMBERS_AT_ONCE = 4_000_000, 50_000
"""The first points are kept for the next figure. Work goes in pieces that fit the processor's cache."""
Result = TypeVar("Result")


class Scrambles:
    """The same points every time, for the same `size` and `seed`."""

    def __init__(self, size: int, seed: int = 0) -> None:
        self._size, self._seed = size, seed
        self._block = _power_of_two(_NUMBERS_KEPT / size / SCRAMBLES)
        self._kept = np.empty((size, SCRAMBLES, 0))
        self._engines: list[scipy.stats.qmc.Sobol] = []

    def pieces(self, count: int, width: int) -> Iterator[FloatArray]:
        """The first `count` points of each scramble. A piece has a row per coordinate, and the scrambles side by side.

        `width` is how many numbers the work makes of each point.
        """
        length = min(_power_of_two(_NUMBERS_AT_ONCE / width / SCRAMBLES), count, self._block)
        with progress("Integrating", count * SCRAMBLES, "point") as advance:
            for start in range(0, count, self._block):
                block = self._scores(start, self._block) if start else self._first(min(count, self._block))
                for k in range(0, block.shape[2], length):
                    yield block[:, :, k : k + length].reshape(self._size, -1)
                    advance(length * SCRAMBLES)

    def means(self, count: int, width: int, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """Of each row that `function` gives, with a column for each scramble."""
        return sum(by_scramble(function(piece)) for piece in self.pieces(count, width)) / count  # type: ignore[return-value]

    def _first(self, count: int) -> FloatArray:
        if (known := self._kept.shape[2]) < count:
            self._kept = np.concatenate([self._kept, self._scores(known, count - known)], axis=2)
        return self._kept[:, :, :count]

    def _scores(self, start: int, count: int) -> FloatArray:
        if not self._engines:
            streams = np.random.default_rng([self._seed, self._size]).spawn(SCRAMBLES)
            self._engines = [scipy.stats.qmc.Sobol(self._size, bits=_BITS, rng=stream) for stream in streams]
        scores = np.empty((self._size, SCRAMBLES, count))
        for k, engine in enumerate(self._engines):
            if engine.num_generated != start:
                engine.reset()
                engine.fast_forward(start)
            scores[:, k] = engine.random(count).T
        scores += 2.0 ** -(_BITS + 1)
        return scipy.special.ndtri(scores, out=scores)


def by_scramble(rows: FloatArray) -> FloatArray:
    return rows.reshape(*rows.shape[:-1], SCRAMBLES, rows.shape[-1] // SCRAMBLES).sum(axis=-1)


def mean_and_error(means: FloatArray) -> tuple[FloatArray, FloatArray]:
    """From a last axis with each scramble's own mean."""
    return means.mean(axis=-1), _STANDARD_ERRORS * means.std(axis=-1, ddof=1) / np.sqrt(SCRAMBLES)


def refined(attempt: Callable[[int], tuple[Result, float]], first: int, most: float, rate: float) -> Result:
    """With ever more points per scramble, up to `most`, until the error is at most 1 times what is allowed.

    `attempt` gives its result and that ratio, which is expected to fall as the count to the power `rate`.
    """
    count, last = first, max(_power_of_two(most), first)
    while True:
        result, ratio = attempt(count)
        if ratio <= 1 or count == last:
            return result
        doublings = np.ceil(np.log2(np.nan_to_num(ratio, nan=np.inf)) / rate)
        count = min(count * 2 ** int(min(doublings, 5)), last)
        # A stage just short of the last would cost half as much, and is unlikely to do.
        count = last if 2 * count == last and doublings > 5 else count


def _power_of_two(number: float) -> int:
    return 2 ** max(int(np.log2(max(number, 1))), 0)
