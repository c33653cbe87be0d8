"""Shares from scrambled Sobol points, for any model.

Each is the mean of a risk times a kernel of the total, such as 1 above VaR. A node hands each of its branches the mean
of that kernel given the branch's total, in narrow bins, and the branch goes on with its own points.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gridagg.aggregation.goal import Goal
from gridagg.aggregation.sampled.atoms import ZONES, zone_edges
from gridagg.aggregation.sampled.engine import BIAS_IN_DENSITY, FIRST_COUNT, LINE_RATE, POINT_RATE, Sampled
from gridagg.aggregation.sampled.sampler import PILOT, Sample
from gridagg.aggregation.sampled.sobol import SCRAMBLES, by_scramble, mean_and_error, refined
from gridagg.aggregation.sampled.tail_means import Caps
from gridagg.aggregation.total import TABLE_FLOOR
from gridagg.algebra.rationals import to_float
from gridagg.laws.accuracy import Precision
from gridagg.laws.base import Law
from gridagg.measures.allocation.question import Question, Shares
from gridagg.measures.risks import weighted_copula, weighted_law
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray, IntArray, thinned
from gridagg.numerics.probability import Probability

_TABLES = Precision(1e-5, TABLE_FLOOR)
_BIN = 1 / 16
"""In logits of a branch's level. Taking the kernel as constant in a bin costs at most an eighth of its square."""
_BIN_LOGITS = np.arange(-14, 20, _BIN)
_MOST_ATOM_BINS = 4000
_WINDOWS = (0.12, 0.45)
"""Of the nearer tail on either side of VaR, for E[X | S = VaR]. The wider one shows the bias of the other."""
_WINDOW_BIAS = 1 / 4
"""Of the gap between the windows' means. A bias that grows as the square of the width would be a thirteenth of it."""
_DRIFT = 2
"""The means are tried at one other total only, and may move further than they do there."""
_RANGE = 3
"""In standard deviations: how far one atom's mean may lie from that of the several that the VaR could be."""
ABOVE, BELOW, NARROW, WIDE, SQUARE = range(5)
Kernels = Callable[[FloatArray, IntArray], FloatArray]
"""From totals and their scrambles to a row for each of the five."""


class _Node:
    def __init__(self, portfolio: Portfolio, risks: list[Law], budget: float, seed: int = 0) -> None:
        """Uses up its own leaves among `risks`."""
        self.branches: dict[int, _Node] = {}
        self.starts, margins = [0], []
        for k, (margin, exposure) in enumerate(zip(portfolio.margins, portfolio.exposures, strict=True)):
            if isinstance(margin, Portfolio):
                self.branches[k] = _Node(
                    margin._times(exposure), risks, budget, seed + 2 * (1 + len(risks)) * portfolio.dim + 2 * k
                )
            law = weighted_law(margin, exposure) if k in self.branches else risks.pop(0)
            margins.append(law._as_margin(_TABLES))
            self.starts.append(self.starts[-1] + (self.branches[k].starts[-1] if k in self.branches else 1))
        copula = weighted_copula(portfolio)
        self.engine = Sampled(copula, margins, budget, seed)

    def cost(self, is_root: bool = True) -> float:
        own = 3 * self.engine.sampler.space.cost * (1 if is_root else len(ZONES) / 2)
        return own + sum(branch.cost(is_root=False) for branch in self.branches.values())

    def means(self, kernels: Kernels, leaves: "_Leaves", first: int, count: int, rung: int | None = None) -> FloatArray:
        """By kernel, leaf and scramble. The root has one `rung`; a branch covers all its levels, zone by zone."""
        sampler, own = self.engine.sampler, [k for k in range(len(self.starts) - 1) if k not in self.branches]
        rows, found = np.array(self.starts)[own], np.zeros((5, self.starts[-1], SCRAMBLES))
        bins = {k: self._bins(self.engine.margins[k]) for k in self.branches}
        handed = {k: np.zeros((5, len(masses) * SCRAMBLES)) for k, (_, masses) in bins.items()}
        zones, edges = (ZONES, zone_edges(sampler)) if rung is None else ([(1, rung)], np.array([-np.inf, np.inf]))
        size = count // 2 if rung is None else count
        for (sign, step), low, high in zip(zones, edges, edges[1:], strict=False):
            for signed, weights, _ in sampler.mapped(sign, step, size, lambda points: points):
                losses, scrambles = sign * signed, np.repeat(np.arange(SCRAMBLES), len(weights) // SCRAMBLES)
                totals = losses.sum(axis=0)
                weighted = kernels(totals, scrambles) * (weights * ((totals > low) & (totals <= high)) / size)
                found[:, rows] += by_scramble(leaves.terms(losses[own], first + rows) * weighted[:, None])
                for k, (fences, _) in bins.items():
                    cells = np.searchsorted(fences, losses[k]) * SCRAMBLES + scrambles
                    handed[k] += [np.bincount(cells, row, handed[k].shape[1]) for row in weighted]
        for k, (fences, masses) in bins.items():
            given = np.where(masses[:, None] > 0, handed[k].reshape(5, -1, SCRAMBLES) / masses[:, None], 0)
            found[:, self.starts[k] : self.starts[k + 1]] = self.branches[k].means(
                partial(_in_bins, given, fences), leaves, first + self.starts[k], count
            )
        return found

    def _bins(self, law: Law) -> tuple[FloatArray, FloatArray]:
        """The fences between them, with each atom alone in its own, and their masses."""
        atoms, room = thinned(law._atoms().points, _MOST_ATOM_BINS), self.engine.sampler.round_off
        steps = law._quantiles(Probability.from_logit(_BIN_LOGITS))
        fences = np.unique(np.r_[steps + room(steps), atoms + room(atoms), np.nextafter(atoms - room(atoms), -np.inf)])
        p = law._tails(np.r_[-np.inf, fences, np.inf])
        return fences, p[1:].surplus(p[:-1])


def _in_bins(given: FloatArray, fences: FloatArray, totals: FloatArray, scrambles: IntArray) -> FloatArray:
    return given[:, np.searchsorted(fences, totals), scrambles]


class _Leaves(NamedTuple):
    """Each risk is taken from its median, so that its location adds no noise."""

    medians: FloatArray
    caps: FloatArray

    def terms(self, losses: FloatArray, rows: IntArray) -> FloatArray:
        centred, capped = losses - self.medians[rows], np.minimum(losses, self.caps[rows])
        bounded = centred.clip(-1e140, 1e140)
        return np.array([capped - self.medians[rows], losses - capped, bounded, bounded, bounded**2])


def by_sampling(question: Question, goal: Goal) -> Shares:
    root = _Node(question.portfolio, list(question.risks), goal.budget)
    x, engine = float(question.quantile), root.engine
    caps = None if question.is_var else Caps([law._as_margin(_TABLES) for law in question.risks], x)
    rung = engine.sampler.rung_of(1, x)
    has_lines = not root.branches and engine.has_lines(1, rung)
    allowed = goal.rtol * max(abs(question.figure), question.total._zero_scale(), 1e-300)

    def attempt(count: int) -> tuple[Shares, float]:
        found = (_on_lines if has_lines else _on_points)(question, root, caps, rung, count)
        return found, float(found[1].max()) / allowed

    if has_lines:
        most = goal.budget / SCRAMBLES / (1.7 * root.cost())
        return refined(attempt, FIRST_COUNT // 2, most, most, LINE_RATE)
    most = 2 * min(goal.budget / SCRAMBLES / root.cost(), engine.sampler.most_points(goal.budget))
    return refined(attempt, FIRST_COUNT, most, most, POINT_RATE)


def _on_lines(question: Question, root: _Node, caps: Caps | None, rung: int, count: int) -> Shares:
    engine, quantile, tail = root.engine, question.quantile, to_float(1 - question.level)

    def given(x: float, size: int) -> tuple[FloatArray, FloatArray]:
        densities, *weighted = engine.on_lines(1, rung, size, lambda lines: lines.at(x))
        means = np.mean(weighted, axis=1) / densities.mean()
        return means, mean_and_error((weighted - means[:, None] * densities) / densities.mean())[1]

    means, errors = given(float(quantile), count if caps is None else PILOT)
    inherited = float(engine.inherited.error(Probability.of(tail))) / tail + BIAS_IN_DENSITY * engine.bias(rung)
    if caps is None:
        moved = given(quantile + quantile.error, PILOT)[0] - given(float(quantile), PILOT)[0]
        return means, errors + _DRIFT * np.abs(moved) + inherited * np.array([law._spread for law in question.risks])
    chances, *weighted = engine.tail_means(float(quantile), caps, rung, count)
    values, noise = mean_and_error(means[:, None] + (weighted - means[:, None] * chances) / tail)
    chance, doubt = mean_and_error(chances)
    fixed = caps.errors(count * SCRAMBLES) / tail + inherited * np.abs(values - means)
    # What the tail lacks, or has too much, lies between this VaR and the true one, where the means are different.
    halfway = (quantile + (quantile.upper if chance > tail else quantile.lower)) / 2
    drift = _DRIFT * np.abs(given(float(halfway), PILOT)[0] - means)
    return values, noise + fixed + (errors + drift) * (abs(chance - tail) + doubt) / tail


def _on_points(question: Question, root: _Node, caps: Caps | None, rung: int, count: int) -> Shares:
    sampler, quantile, tail = root.engine.sampler, question.quantile, to_float(1 - question.level)
    x, sample = float(quantile), sampler.sample(1, rung, count)
    windows, is_unresolved = _windows(question, root.engine, sample)
    room = float(sampler.round_off(x))

    def kernels(totals: FloatArray, _: IntArray) -> FloatArray:
        near = [np.where((totals >= low) & (totals <= high), a + b * (totals - x), 0) for low, high, a, b in windows]
        return np.array([totals > x + room, totals <= x + room, *near, near[0]])

    medians = np.array([law._quantiles(Probability.of([0.5])) for law in question.risks])
    leaves = _Leaves(medians, np.full(medians.shape, np.inf) if caps is None else caps.levels)
    found = root.means(kernels, leaves, 0, count, rung)
    ones = np.array(
        [
            np.bincount(sample.scrambles, row, SCRAMBLES)
            for row in kernels(sample.totals, sample.scrambles) * sample.weights * SCRAMBLES
        ]
    )
    narrow, wide, square = found[[NARROW, WIDE, SQUARE]].mean(axis=2)
    residuals = found[NARROW] - narrow[:, None] * ones[NARROW]
    bias = np.abs(wide - narrow) * _WINDOW_BIAS + is_unresolved * _RANGE * np.sqrt(np.maximum(square - narrow**2, 0))
    spreads = np.array([law._spread for law in question.risks])
    blurred = float(root.engine.inherited.error(Probability.of(tail))) / tail + bool(root.branches) * _BIN**2 / 8
    is_empty = not ones[NARROW].any()
    if caps is None:
        drift = quantile.error * (1 + (np.abs(narrow) + spreads) / max(abs(narrow.sum()), question.total._spread))
        errors = mean_and_error(residuals)[1] + bias + drift + blurred * (np.abs(narrow) + spreads)
        return medians[:, 0] + narrow, errors + (np.inf if is_empty else 0)
    missing = 1 - ones[ABOVE].mean() / tail
    beyond = found[ABOVE] - found[BELOW] + caps.excesses[:, None] - narrow[:, None] * ones[ABOVE]
    values, errors = mean_and_error(beyond / tail + missing * residuals)
    doubt = abs(missing) + mean_and_error(ones[ABOVE])[1] / tail * bool(quantile.error)
    errors += (
        caps.errors(count * SCRAMBLES) / tail
        + blurred * (np.abs(values) + spreads)
        + doubt * (bias + is_empty * spreads)
    )
    return medians[:, 0] + narrow + values, errors


def _windows(question: Question, engine: Sampled, sample: Sample) -> tuple[list[tuple[float, ...]], bool]:
    """The ends of each, and a and b of its kernel a + b (S - VaR); and whether VaR may be any of several atoms."""
    quantile, tail = question.quantile, to_float(1 - question.level)
    x, room = float(quantile), float(engine.sampler.round_off(float(quantile)))
    atoms = (question.total._atoms() if question.total._atoms().are_all else engine.atoms).points
    inside = atoms[(atoms >= quantile.lower - room) & (atoms <= quantile.upper + room)]
    if is_atom := bool(len(inside) or question.total._is_discrete or not quantile.error):
        ends = [(quantile.lower - room, quantile.upper + room)] * 2
    else:
        reach, reached = min(tail, 1 - tail), float(np.r_[0, sample.running][sample.passing(np.array(x))])
        lowest, highest = (
            atoms[atoms < x].max(initial=-np.inf) + 2 * room,
            atoms[atoms > x].min(initial=np.inf) - 2 * room,
        )
        ends = [
            (
                max(float(sample.reaching(reached + share * reach)), np.nextafter(lowest, np.inf)),
                min(float(sample.reaching(max(reached - share * reach, 0))), np.nextafter(highest, -np.inf)),
            )
            for share in _WINDOWS
        ]
    found = []
    for low, high in ends:
        rows = (sample.totals >= low) & (sample.totals <= high)
        mass, first, second = (sample.weights[rows] @ (sample.totals[rows] - x) ** k for k in range(3))
        # A line is fitted through the window, so that one that is lopsided adds no bias.
        is_line = not is_atom and (determinant := mass * second - first**2) > 0
        found.append(
            (low, high, *((second / determinant, -first / determinant) if is_line else (1 / (mass or 1), 0.0)))
        )
    return found, is_atom and quantile.error > 4 * room
