"""Gaussian and t copulas: the scores are z = a t + B w, with no entry of a negative, so that the total rises in t."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import scipy

from gridagg.aggregation.sampled.spaces import LOOKUP_COST, Points, Proposal, Space
from gridagg.aggregation.sampled.tables import NORMAL_REACH, loss_tables
from gridagg.copulas.elliptical.base import EllipticalCopula
from gridagg.copulas.elliptical.gaussian import from_tail
from gridagg.copulas.elliptical.student_t import StudentT
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.cubic_tables import CubicTables, fitted, nodes
from gridagg.numerics.probability import Probability

_LEAST_DF = 1
"""With fewer degrees of freedom, the scores outgrow any table."""
# These steer the points alone: whatever they are, the weights keep each mean unbiased.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_ROUNDS, _LEAST_BLUR = 4, 0.3
_LEAST_COSINE = 0.5
_CURVATURES, _MOST_CURVATURE = (-0.25, 0.55), 1.5
_UNDERSAMPLED, _MODE_SHARES, _FAINTEST_MODE = 30, (0.05, 0.7), 1e-8
_DEFENCE = 0.1
_T_TAIL = 1e-14


@dataclass(frozen=True)
class Aim(Proposal):
    """`basis` has a as its first column. The chi-square variable of a t copula is drawn `shrink` times smaller."""

    basis: FloatArray
    shrink: float
    has_lines: bool


class EllipticalSpace(Space):
    def __init__(self, copula: EllipticalCopula, margins: Sequence[Law]) -> None:
        super().__init__(margins)
        values, vectors = np.linalg.eigh(copula.matrix)
        used = np.flatnonzero(values > 1e-15 * copula.dim * values[-1])[::-1]
        self._root, self._matrix = vectors[:, used] * np.sqrt(values[used]), copula.matrix
        self.df = float(copula.df) if isinstance(copula, StudentT) else 0.0
        self._lead = 2 if self.df else 1
        self.size, self.cost = self._lead + len(used), LOOKUP_COST * (copula.dim + 3) * (1.4 if self.df else 1)
        self._is_smooth = all(map(_is_smooth, margins))
        if not self.df:
            self.tables = loss_tables(margins, Probability.from_normal, NORMAL_REACH)
            return
        reach = math.asinh(-scipy.special.stdtrit(self.df, _T_TAIL))
        self.tables = loss_tables(margins, partial(_t_levels, self.df), reach)
        self._drawn_df = max(self.df / 2, self.df - 2)
        chi = partial(_chi_square, self._drawn_df)
        self._chi = CubicTables([fitted(chi, squares := chi(nodes(NORMAL_REACH)), squares, 1e-9)])

    def plain(self, sign: int) -> Proposal:
        rank = self._root.shape[1]
        return Aim(sign, np.ones(1), np.zeros((1, rank)), np.ones(rank), self._root, 1.0, has_lines=False)

    def losses(self, sign: int, scores: FloatArray) -> FloatArray:
        """Those of `sign` times each risk. Both copulas are symmetric, so the lower tail is the upper of the mirror."""
        coordinates = _arcsinh(scores) if self.df else scores
        return self.tables[1](coordinates) if sign > 0 else -self.tables[-1](-coordinates)

    def points(self, proposal: Proposal, normals: FloatArray) -> Points:
        assert isinstance(proposal, Aim)
        scores, logs = proposal.draw(normals[0], normals[self._lead :])
        divisors, more = self.divisors(proposal, normals)
        return Points(self.losses(proposal.sign, proposal.basis @ scores / divisors), np.exp(logs + more), scores)

    def divisors(self, aim: Aim, normals: FloatArray) -> tuple[FloatArray | float, FloatArray | float]:
        """What the normal scores of a t copula are divided by, and the logs of those draws' weights."""
        if not self.df:
            return 1.0, 0.0
        # Fewer degrees of freedom spread the draws out, towards the large losses of a small divisor too.
        drawn, (own, fewer) = self._chi(normals[1:2])[0], (self.df / 2, self._drawn_df / 2)
        squares = drawn * (scale := aim.shrink * math.sqrt(own / fewer))
        constant = fewer * math.log(scale) + math.lgamma(fewer) - math.lgamma(own)
        return np.sqrt(squares / self.df), constant + (own - fewer) * np.log(squares / 2) + (drawn - squares) / 2

    def aimed(self, sign: int, score: float, threshold: float, pilot: Points) -> Aim:
        """The line points up the total's mean slope in the tail, and w is spread as the total's curvature asks."""
        far = -float(scipy.special.stdtrit(self.df, scipy.special.ndtr(-score))) if self.df else score
        shrink = 1 / (1 + far**2 / self.df) if self.df else 1.0
        divisor = math.sqrt(shrink)
        distance, cap = far * divisor, abs(threshold - sign * self.medians.sum()) + sum(m._spread for m in self.margins)
        mills = math.sqrt(2 / math.pi) / scipy.special.erfcx(distance / math.sqrt(2))
        slopes, bends = self._shape(sign, distance, divisor, cap)
        steepest, length = self._steepest(slopes)
        direction = self._rising(steepest)
        has_lines = self._is_smooth and bool(direction @ steepest >= _LEAST_COSINE)
        direction = direction if has_lines else steepest
        rest = scipy.linalg.null_space(direction[None])
        sides, aside = self._root @ rest, rest.T @ steepest
        # The directions that matter most get the first coordinates, which Sobol's points cover best.
        bent = mills / length * (sides.T * bends) @ sides
        curvatures, turn = np.linalg.eigh(bent + np.outer(aside, aside) + 1e-6 * sides.T @ sides)
        turn = turn[:, np.argsort(-np.abs(curvatures))]
        curvatures = np.einsum("ij,ik,kj->j", turn, bent, turn).clip(*_CURVATURES)
        curvatures *= min(_MOST_CURVATURE / (np.linalg.norm(curvatures) or 1), 1)
        axes = np.column_stack([direction, rest @ turn])
        centre, scales = mills * (score > 0) * steepest @ axes, np.r_[1, (1 - curvatures) ** -0.5]
        basis = self._root @ axes
        basis[:, 0] = np.maximum(basis[:, 0], 0) if has_lines else basis[:, 0]
        aim = Aim(sign, np.ones(1), centre[None], scales, basis, shrink, has_lines)
        return self._with_modes(aim, threshold, divisor, distance) if score else aim

    def _shape(self, sign: int, distance: float, divisor: float, cap: float) -> tuple[FloatArray, FloatArray]:
        """Each risk's mean slope and bend in its score, around where it lies when the total is at the threshold."""
        slopes = np.array([law._spread for law in self.margins])
        for _ in range(_ROUNDS):
            loadings = (self._root @ self._steepest(slopes)[0]).clip(-1, 1)[:, None]
            blur = np.maximum(np.sqrt(1 - loadings**2), _LEAST_BLUR)
            losses = self.losses(sign, (distance * loadings + blur * _NODES) / divisor) - sign * self.medians
            weighted = losses.clip(-cap, cap) * (_WEIGHTS / _WEIGHTS.sum())
            slopes, bends = weighted @ _NODES / blur[:, 0], weighted @ (_NODES**2 - 1) / blur[:, 0] ** 2
        return slopes, bends

    def _steepest(self, slopes: FloatArray) -> tuple[FloatArray, float]:
        largest = np.abs(slopes).max() or 1.0
        gradient = self._root.T @ (slopes / largest)
        length = float(np.linalg.norm(gradient))
        return (gradient / length, length * largest) if length > 1e-12 else (np.eye(len(gradient))[0], math.inf)

    def _rising(self, direction: FloatArray) -> FloatArray:
        """The nearest unit direction along which no score falls, or 0."""
        if (self._root @ direction).min() >= 0:
            return direction
        found = (
            direction + self._root.T @ scipy.optimize.nnls(self._root.T, -direction, maxiter=100 * len(self._root))[0]
        )
        length = np.linalg.norm(found)
        return found / length if length > 1e-3 and (self._root @ found).min() > -1e-12 else 0 * found

    def _with_modes(self, aim: Aim, threshold: float, divisor: float, distance: float) -> Aim:
        """One heavy risk can pass the threshold alone, far from the line. Such places get a part of their own."""
        low, high = np.zeros(len(self._matrix)), np.full(len(self._matrix), distance + NORMAL_REACH)
        for _ in range(8):
            middle = (low + high) / 2
            is_past = self.losses(aim.sign, self._matrix * middle / divisor).sum(axis=0) > threshold
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        modes, tail = aim.basis * high[:, None], scipy.special.ndtr(-distance)
        chances = scipy.special.ndtr(-high) / tail
        logs = aim.draw(high, ((modes - aim.shifts) / aim.scales).T[1:], skipped=1)[1]
        sizes = np.exp(logs) * scipy.special.ndtr(-modes[:, 0]) / tail
        needs = np.sqrt(np.minimum(chances * sizes, 1)) * ((sizes > _UNDERSAMPLED) & (chances > _FAINTEST_MODE))
        shares = needs[needs > 0] / (needs.sum() or 1) * np.clip(needs.sum(), *_MODE_SHARES)
        shifts = [*modes[needs > 0], *[0 * modes[0]] * (not aim.has_lines)]
        shares = np.r_[shares, [_DEFENCE] * (not aim.has_lines)]
        mixture = np.r_[1 - shares.sum(), shares], np.array([aim.shifts[0], *shifts])
        return Aim(aim.sign, *mixture, aim.scales, aim.basis, aim.shrink, aim.has_lines)


def has_tabulated_scores(copula: EllipticalCopula) -> bool:
    return not isinstance(copula, StudentT) or copula.df >= _LEAST_DF


def _is_smooth(law: Law) -> bool:
    """Whether its quantiles neither rest nor jump, unless it is a constant."""
    segments = law._segments() or []
    has_gap = any(first.high < second.low for first, second in pairwise(segments))
    return not law._spread or (law._atoms().are_all and not len(law._atoms()) and not has_gap)


def _arcsinh(x: FloatArray) -> FloatArray:
    """To an absolute round-off, in a third of numpy's time."""
    sizes = np.sqrt(x * x + 1)
    sizes += np.abs(x)
    return np.copysign(np.log(sizes, out=sizes), x, out=sizes)


def _t_levels(df: float, coordinates: FloatArray) -> Probability:
    return from_tail(scipy.special.stdtr(df, -np.sinh(np.abs(coordinates))), coordinates)


def _chi_square(df: float, scores: FloatArray) -> FloatArray:
    tail = scipy.special.ndtr(-np.abs(scores))
    return 2 * np.where(scores < 0, scipy.special.gammaincinv(df / 2, tail), scipy.special.gammainccinv(df / 2, tail))
