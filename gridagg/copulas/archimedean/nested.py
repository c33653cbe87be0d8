"""Nested Archimedean copulas: groups of risks that depend more on each other than on the rest."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from math import lgamma
from typing import Any

import numpy as np
import sympy
from flint import arb

from gridagg.caching import cached_property
from gridagg.copulas.archimedean.base import ArchimedeanCopula
from gridagg.copulas.archimedean.one_parameter import OneParameterFamily
from gridagg.copulas.base import Copula
from gridagg.copulas.hooks import Axes
from gridagg.copulas.orthants import inclusion_exclusion
from gridagg.errors import InputError
from gridagg.inputs.aliases import Value
from gridagg.inputs.parameters import exact, require
from gridagg.numerics.arrays import BoolArray, FloatArray, IntArray, quietly
from gridagg.numerics.logs import log_sum
from gridagg.numerics.probability import Probability
from gridagg.numerics.root_finding import rising_roots

MAX_NESTED_DIM = 20
_NOISE = 1e-10
_REACH = 35.0
Series = tuple[FloatArray, FloatArray]
"""The log of an argument T, and the logs of the factors of a function's derivatives there."""


class NestedArchimedean(Copula):
    r"""Groups of risks that depend more on each other than on the rest.

    .. math:: C(u) = C_{\mathrm{outer}}\big(C_1(u_1, \dots), \dots, C_m(\dots, u_d)\big)

    Parameters
    ----------
    outer : Archimedean copula
        Joins the children. Its own `dim` does not matter.
    children : list
        Each is None for a single risk, or the copula of a group: Archimedean, or nested again. Within one family,
        a group's theta must be at least that around it. There may be 20 risks in all.
    order : list of int, optional
        The axis of each risk. By default they are numbered from left to right.

    Raises
    ------
    InputError
        If a group is less dependent than what is around it, so that the result is no copula.

    References
    ----------
    Lindskog (2000), *Modelling Dependence with Copulas and Applications to Risk Management*.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.NestedArchimedean(ga.Gumbel(2), [ga.Gumbel(4), None]).kendall_tau()[0].tolist()
    [1.0, 0.75, 0.5]
    """

    family = "nested_archimedean"
    _cdf_cost = 4

    def __init__(
        self, outer: ArchimedeanCopula, children: Sequence[Copula | None], order: Sequence[int] | None = None
    ) -> None:
        given = children if isinstance(children, list | tuple) else ()
        self.children = tuple(child for child in given if isinstance(child, Group | None))
        if not isinstance(outer, ArchimedeanCopula) or len(given) < 2 or len(self.children) < len(given):
            raise InputError(
                "Give an Archimedean copula and a list of two or more children, each None, Archimedean or nested, "
                "as in NestedArchimedean(Gumbel(2), [Gumbel(4), None])."
            )
        sizes = [1 if child is None else child.dim for child in children]
        self.dim = sum(sizes)
        if self.dim > MAX_NESTED_DIM:
            raise InputError(
                f"A nested copula joins at most {MAX_NESTED_DIM} risks, not {self.dim}. Use a tree of portfolios."
            )
        # The outer generator meets derivatives of every order up to the number of risks.
        self.outer, self._psi = outer._with_dim(len(children)), outer._with_dim(self.dim)
        self.order = tuple(range(self.dim)) if order is None else self._axes(order)
        if len(self.order) != self.dim:
            raise InputError(f"order must list all {self.dim} axes, not {order}.")
        self._groups = [list(part) for part in np.split(self.order, np.cumsum(sizes)[:-1])]
        groups = [child for child in self.children if child is not None]
        found = [c for group in groups for c in (*group.conditions, *self._nesting_condition(group))]
        self.conditions = sympy.Tuple(*dict.fromkeys([*self._psi.conditions, *found]))
        self.has_density = self._psi.has_density and all(group.has_density for group in groups)

    @property
    def parameters(self) -> dict[str, Any]:
        reordered = {"order": self.order} if self.order != tuple(range(self.dim)) else {}
        return {"outer": self.outer, "children": self.children} | reordered

    @quietly
    def _nesting_condition(self, group: Group) -> list[sympy.Rel]:
        """phi_outer(psi_inner(t)) must rise, with derivatives that alternate in sign (McNeil 2008)."""
        inner, outer = _generator(group), self._psi
        message = (
            (
                f"{inner!r} cannot be nested in {self.outer!r}: the nesting condition fails. "
                "A group must be more dependent than what is around it: within a family, with no smaller theta."
            )
            .replace("{", "{{")
            .replace("}", "}}")
        )
        if isinstance(outer, OneParameterFamily) and type(inner) is type(outer) and not exact(outer.theta).is_negative:
            return require(None, exact(inner.theta) >= exact(outer.theta), message)
        for part in (inner, outer):
            part._require_numbers()
        s = inner._log_phi(Probability.from_logit(np.linspace(-30, 30, 601)))
        terms, sizes = _composition(outer, inner, s, group.dim)
        return require(None, bool((terms >= -_NOISE * sizes).all()), message)

    def _joint(self, p: Probability) -> Probability:
        parts = [p[:, axes[0]] if child is None else child._joint(p[:, axes]) for child, axes in self._branches]
        return self._psi._joint(Probability.columns(parts))

    def _ball_cdf(self, u: list[arb]) -> arb:
        return self._psi._ball_cdf(
            [u[axes[0]] if c is None else c._ball_cdf([u[k] for k in axes]) for c, axes in self._branches]
        )

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        return self.outer._exact_cdf(
            [u[axes[0]] if c is None else c._exact_cdf([u[k] for k in axes]) for c, axes in self._branches]
        )

    @property
    def _branches(self) -> list[tuple[Group | None, list[int]]]:
        return list(zip(self.children, self._groups, strict=True))

    def _orthant(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        return inclusion_exclusion(self._joint, self._ball_cdf if precise else None, p, upper)

    def _log_density(self, p: Probability) -> FloatArray:
        return self._log_partial(p, self.dim)

    def _conditional(self, given: Probability, other: Probability) -> Probability:
        return self.outer._conditional(given, other)

    def _conditional_on_two(self, first: Probability, second: Probability, third: Probability) -> Probability:
        points = Probability.columns([first, second, third])
        flat = points.reshape(-1, 3)
        logs = self._log_partial(flat, 2) - self._log_partial(_with_column(flat, 2, Probability.of(1.0)), 2)
        return Probability.from_log(np.fmin(logs, 0).reshape(points.below.shape[:-1]))

    def _log_partial(self, p: Probability, count: int) -> FloatArray:
        """The log of the cdf's mixed derivative in the first `count` coordinates."""
        s, logs = _expansion(self, p, np.arange(self.dim) < count)
        return log_sum(np.array([logs[k] + self._psi._log_derivative(s, k) for k in range(1, count + 1)]), axis=0)

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        return self._from_scores(rng.standard_normal((size, self._score_count))).below

    @cached_property
    def _sets(self) -> list[tuple[ArchimedeanCopula, list[int]]]:
        """The risks that meet the same generator, with that generator: each group, and then the single risks."""
        found = []
        for child, axes in self._branches:
            if isinstance(child, NestedArchimedean):
                found += [(generator, [axes[k] for k in own]) for generator, own in child._sets]
            elif child is not None:
                found.append((child, list(axes)))
        singles = [axes[0] for child, axes in self._branches if child is None]
        return found + [(self._psi, singles)] * bool(singles)

    @property
    def _score_count(self) -> int:
        return len(self._sets) + self.dim

    @property
    def _draw_cost(self) -> float:
        return 350 * (len(self._sets) - 0.5) * self.dim**1.6

    def _from_scores(self, scores: FloatArray) -> Probability:
        """The density depends on a set only through the sum T of its generator's values, which it shares out evenly.

        So each set's T is drawn in turn, given those before it. P(T > t) is a Taylor polynomial of the cdf about t.
        """
        wanted, size = Probability.from_normal(scores[:, : len(self._sets)]).logit(), len(scores)
        sizes, points = -Probability.from_normal(scores[:, len(self._sets) :]).log(), np.empty((2, size, self.dim))
        known: list[Series] = []
        for (generator, axes), goal in zip(self._sets, wanted.T, strict=True):
            whole, count = self._derivative(known) if known else np.zeros(size), len(axes)
            gaps = partial(self._gaps, known, generator, count, whole, goal)
            logits = rising_roots(gaps, goal - np.log(count), np.ones(size), (-_REACH * count, _REACH))[0]
            s, own = generator._log_phi(Probability.from_logit(logits)), sizes[:, axes]
            points[:, :, axes] = generator._inverse(s[:, None] + np.log(own / own.sum(axis=1, keepdims=True))).pair()
            known.append((s, np.vstack([np.full((count, size), -np.inf), np.zeros(size)])))
        return Probability(*points)

    def _gaps(
        self,
        known: list[Series],
        generator: ArchimedeanCopula,
        count: int,
        whole: FloatArray,
        goal: FloatArray,
        logits: FloatArray,
        rows: IntArray,
    ) -> FloatArray:
        s = generator._log_phi(Probability.from_logit(logits))
        taylor = s, np.array([k * s - lgamma(k + 1) for k in range(count)])
        logs = self._derivative([*((own[rows], terms[:, rows]) for own, terms in known), taylor]) - whole[rows]
        return Probability.from_log(np.fmin(logs, 0)).logit() - goal[rows]

    def _derivative(self, sets: list[Series]) -> FloatArray:
        """The log of that of the cdf which the first so many `sets` ask for. The others' risks are at 1."""
        s, logs = _joined(self, list(sets))
        terms = (
            row + (self._psi._log_derivative(s, k) if k else self._psi._inverse(s).log()) for k, row in enumerate(logs)
        )
        return log_sum(np.array(list(terms)), axis=0)

    def _margin(self, axes: Axes) -> Copula:
        kept = [(c, [k for k, axis in enumerate(group) if axis in axes], group) for c, group in self._branches]
        kept = [(child, inside, group) for child, inside, group in kept if inside]
        first, _, group = kept[0]
        if first and len(kept) == 1:
            return first.margin([group.index(axis) for axis in axes])
        children = [child.margin(inside) if child and len(inside) > 1 else None for child, inside, _ in kept]
        if not any(children):
            return self.outer._with_dim(len(axes))
        return NestedArchimedean(
            self.outer, children, [axes.index(group[k]) for _, inside, group in kept for k in inside]
        )

    def _kendall_tau(self) -> Value:
        return self.outer.kendall_tau()

    def _corner_dependence(self, upper: Axes) -> Value:
        return self.outer._corner_dependence(upper)


Group = ArchimedeanCopula | NestedArchimedean


def _generator(node: Group) -> ArchimedeanCopula:
    return node._psi if isinstance(node, NestedArchimedean) else node


def _with_column(p: Probability, k: int, column: Probability) -> Probability:
    below, above = p.below.copy(), p.above.copy()
    below[:, k], above[:, k] = column.below, column.above
    return Probability(below, above)


def _expansion(node: Group, p: Probability, varied: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The log of a node's argument T, and logs of c[k]: a mixed derivative of f(T) is the sum of c[k] |f^(k)(T)|."""
    outer, one = _generator(node), np.zeros((1, len(p.below)))
    branches = node._branches if isinstance(node, NestedArchimedean) else [(None, [k]) for k in range(node.dim)]
    total = np.full(len(p.below), -np.inf)
    logs: FloatArray = one
    for child, axes in branches:
        if child is None:
            s = outer._log_phi(p[:, axes[0]])
            part = np.array([one[0] - np.inf, -outer._log_derivative(s, 1)]) if varied[axes[0]] else one
        else:
            inner_s, inner_logs = _expansion(child, p[:, axes], varied[axes])
            s = outer._log_phi(_generator(child)._inverse(inner_s))
            part = _chain_rule(outer, _generator(child), inner_s, s, inner_logs)
        total, logs = np.logaddexp(total, s), _log_convolve(logs, part)
    return total, logs


def _joined(node: Group, sets: list[Series]) -> Series:
    """`_expansion` from that of each set. It uses up `sets`, and stops where they end."""
    if not isinstance(node, NestedArchimedean):
        return sets.pop(0)
    parts = []
    for child in node.children:
        if child is not None and sets:
            inner_s, logs = _joined(child, sets)
            s = node._psi._log_phi(_generator(child)._inverse(inner_s))
            parts.append((s, _chain_rule(node._psi, _generator(child), inner_s, s, logs)))
    parts += [sets.pop(0)] if sets and any(child is None for child in node.children) else []
    return reduce(np.logaddexp, (s for s, _ in parts)), reduce(_log_convolve, (logs for _, logs in parts))


def _chain_rule(
    outer: ArchimedeanCopula, inner: ArchimedeanCopula, s: FloatArray, outer_s: FloatArray, logs: FloatArray
) -> FloatArray:
    """Faà di Bruno's formula for passing coefficients through h = phi_outer(psi_inner(t))."""
    order = len(logs) - 1
    if not order:
        return logs
    terms, sizes = _composition(outer, inner, s, order)
    series = np.where(terms > 1e-13 * sizes, terms, 0)
    scaled = logs + np.array([lgamma(k + 1) - k * s for k in range(order + 1)])
    result, power = [logs[0]], series
    for j in range(1, order + 1):
        # `power` holds the coefficients from j on of the series to the power j.
        result.append(_log_total(scaled[j:] + np.log(power)) + j * outer_s - lgamma(j + 1))
        power = np.array([np.einsum("ij,ij->j", power[: k + 1], series[k::-1]) for k in range(order - j)])
    return np.array(result)


def _composition(
    outer: ArchimedeanCopula, inner: ArchimedeanCopula, s: FloatArray, order: int
) -> tuple[FloatArray, FloatArray]:
    """Coefficients 1 to `order` of the power series 1 - h(t (1 - x)) / h(t), and the sizes that cancelled in each."""
    outer_s = outer._log_phi(inner._inverse(s))
    unit = outer._log_derivative(outer_s, 1) + outer_s
    wanted, known = (
        [np.exp(c._log_derivative(at, k) + k * at - lgamma(k + 1) - unit) for k in range(1, order + 1)]
        for c, at in ((inner, s), (outer, outer_s))
    )
    powers = np.zeros((order + 1, order + 1, len(s)))  # powers[j, k] is coefficient k of the series to the power j.
    for k in range(1, order + 1):
        for j in range(2, k + 1):
            powers[j, k] = (powers[1, 1:k] * powers[j - 1, k - 1 : 0 : -1]).sum(axis=0)
        powers[1, k] = wanted[k - 1] - sum(known[j - 1] * powers[j, k] for j in range(2, k + 1))
    return powers[1, 1:], np.array(wanted)


def _log_convolve(first: FloatArray, second: FloatArray) -> FloatArray:
    terms = np.full((len(second), len(first) + len(second) - 1, first.shape[1]), -np.inf)
    for k, row in enumerate(second):
        terms[k, k : k + len(first)] = first + row
    return _log_total(terms)


def _log_total(logs: FloatArray) -> FloatArray:
    """`log_sum` along the first axis, with one logarithm and not one for each term."""
    top = np.nan_to_num(logs.max(axis=0), posinf=0, neginf=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))
