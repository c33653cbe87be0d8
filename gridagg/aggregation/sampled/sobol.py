"""Independent scrambles of one Sobol sequence, as normal scores, and the error that their spread shows."""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
import scipy

from gridagg.laws.accuracy import DEFAULT_RTOL
from gridagg.laws.estimate import WIDE
from gridagg.numerics.arrays import FloatArray, Result
from gridagg.numerics.threads import side_by_side
from gridagg.progress import progress

SCRAMBLES = 16
_STANDARD_ERRORS = 5.0
"""Student's t with 15 degrees of freedom passes this once in 6,000 times. That leaves room for some skew."""
_BITS = 30
_NUMBERS_KEPT, _NUMBERS_AT_ONCE = 4_000_000, 50_000
"""The first points are kept for the next figure. Work goes in pieces that fit the processor's cache."""
_MOST_DOUBLINGS = 5
_LUCK = 2
"""For few, smooth risks the error can fall at this many times the expected rate."""
_ROUGH = WIDE / 2 / DEFAULT_RTOL
"""At this many times the default tolerance, an interval is wide enough to warn."""


class Scrambles:
    """The same points every time, for the same `size` and `seed`."""

    def __init__(self, size: int, seed: int = 0) -> None:
        self._size, self._seed = size, seed
        self._block = _power_of_two(_NUMBERS_KEPT / size / SCRAMBLES)
        self._kept = np.empty((size, SCRAMBLES, 0))
        self._idle: list[list[scipy.stats.qmc.Sobol]] = []
        """Engines have a position, so callers in different threads each take a set of their own."""

    def mapped(self, count: int, width: int, function: Callable[[FloatArray], Result]) -> Iterator[Result]:
        """`function` of the first `count` points of each scramble, a piece at a time.

        A piece has a row per coordinate, and the scrambles side by side. `width` is how many numbers the work makes of
        each point.
        """
        length = min(_power_of_two(_NUMBERS_AT_ONCE / width / SCRAMBLES), count, self._block)

        def work(piece: FloatArray) -> Result:
            return function(piece.reshape(self._size, -1))

        with progress("Integrating", count * SCRAMBLES, "point") as advance:
            for start in range(0, count, self._block):
                block = self._scores(start, self._block) if start else self._first(min(count, self._block))
                pieces = [block[:, :, k : k + length] for k in range(0, block.shape[2], length)]
                yield from side_by_side(work, pieces) if len(pieces) > 1 else map(work, pieces)
                advance(block.shape[2] * SCRAMBLES)

    def means(self, count: int, width: int, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """Of each row that `function` gives, with a column for each scramble."""
        return reduce(np.add, self.mapped(count, width, lambda piece: by_scramble(function(piece)))) / count

    def _first(self, count: int) -> FloatArray:
        if (known := (kept := self._kept).shape[2]) < count:
            self._kept = kept = np.concatenate([kept, self._scores(known, count - known)], axis=2)
        return kept[:, :, :count]

    def _scores(self, start: int, count: int) -> FloatArray:
        try:
            engines = self._idle.pop()
        except IndexError:
            streams = np.random.default_rng([self._seed, self._size]).spawn(SCRAMBLES)
            engines = [scipy.stats.qmc.Sobol(self._size, bits=_BITS, rng=stream) for stream in streams]
        scores = np.empty((self._size, SCRAMBLES, count))

        def fill(k: int) -> None:
            if (engine := engines[k]).num_generated != start:
                engine.reset()
                engine.fast_forward(start)
            scipy.special.ndtri(engine.random(count).T + 2.0 ** -(_BITS + 1), out=scores[:, k])

        if scores.size > _NUMBERS_AT_ONCE:
            side_by_side(fill, range(SCRAMBLES))
        else:
            list(map(fill, range(SCRAMBLES)))
        self._idle.append(engines)
        return scores


def by_scramble(rows: FloatArray) -> FloatArray:
    return rows.reshape(*rows.shape[:-1], SCRAMBLES, rows.shape[-1] // SCRAMBLES).sum(axis=-1)


def mean_and_error(means: FloatArray) -> tuple[FloatArray, FloatArray]:
    """From a last axis with each scramble's own mean."""
    return means.mean(axis=-1), _STANDARD_ERRORS * means.std(axis=-1, ddof=1) / np.sqrt(SCRAMBLES)


def refined(
    attempt: Callable[[int], tuple[Result, float]], first: int, usual: float, most: float, rate: float
) -> Result:
    """With ever more points per scramble, until the error is at most 1 times what is allowed.

    `attempt` gives its result and that ratio, which is expected to fall as the count to the power `rate`. The count
    goes past `usual`, up to `most`, only if the tolerance may then be met, or while the result is very rough.
    """
    count, limit = first, max(_power_of_two(most), first)
    last = min(max(_power_of_two(usual), first), limit)
    while True:
        result, ratio = attempt(count)
        if ratio <= 1 or count == limit:
            return result
        if count == last:
            if ratio <= (limit / count) ** (_LUCK * rate):
                last = limit
            elif ratio <= _ROUGH:
                return result
            else:
                last = min(count * 2 ** min(_doublings(ratio / _ROUGH, rate), _MOST_DOUBLINGS), limit)
        doublings = _doublings(ratio, rate)
        count = min(count * 2 ** min(doublings, _MOST_DOUBLINGS), last)
        # A stage just short of the last would cost half as much, and is unlikely to do.
        count = last if 2 * count == last and doublings > _MOST_DOUBLINGS else count


def _doublings(ratio: float, rate: float) -> int:
    return int(np.ceil(np.log2(np.nan_to_num(ratio, nan=1e300)) / rate))


def _power_of_two(number: float) -> int:
    return 2 ** max(int(np.log2(max(number, 1))), 0)
