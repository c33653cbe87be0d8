"""The model: a copula over margins, each of which may be a portfolio."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any, TypeAlias, cast

import numpy as np
import sympy
from flint import fmpq

from gridagg.algebra.rationals import rational, rationals, shorten, to_fraction, whole_number
from gridagg.algebra.regions import require_possible
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import unchecked_grid
from gridagg.copulas.grid.weights.dense import DenseWeights
from gridagg.copulas.monotone import Alone
from gridagg.errors import InputError
from gridagg.inputs.aliases import ByRisk, HasArray, Substitutions
from gridagg.inputs.arrays import float_array
from gridagg.inputs.columns import labels_of, numbered_names, require_same_order
from gridagg.inputs.parameters import needs_numbers, read_formula, substitute, substitutions, symbols_in
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.base import Law, LawLike
from gridagg.laws.margins.histogram import Uniform
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.models.step_density import StepDensity
from gridagg.numerics.arrays import FloatArray

MAX_DEPTH = 200


class Portfolio(Parametrised):
    r"""Risks that are joined by a copula, each with its law and its exposure.

    .. math:: S = e_1 X_1 + \dots + e_d X_d

    The copula joins the risks before the exposures apply, so a negative exposure is a hedge.

    Parameters
    ----------
    copula : Copula
        Its axis k is margin k. If it has labels, from a pandas table, names in another order are refused.
    margins : list, or dict by name, optional
        Each is a `Law`, a scipy distribution, or another model, which stands for its total and makes a tree. By
        default they are uniform on [0, 1]. The attribute is a tuple of laws and portfolios.
    exposures : list, or dict by name, optional
        Numbers or sympy expressions; by default 1. The attribute is a tuple of Fractions and expressions.

    Attributes
    ----------
    names : tuple of str
        Those of the margins, or else "X1", "X2" and so on.
    dim : int
        The number of margins.

    Raises
    ------
    InputError
        If a margin is no law, or the margins, the exposures and the copula differ in number.

    Examples
    --------
    >>> import gridagg as ga
    >>> model = ga.Portfolio(ga.Independence(), {"Fire": ga.Uniform(0, 10), "Storm": ga.Uniform(0, 4)}, [1, "1/2"])
    >>> model.names, ga.aggregate(model).mean()
    (('Fire', 'Storm'), 6)
    """

    def __init__(self, copula: Copula, margins: Margins | None = None, exposures: ByRisk | None = None) -> None:
        if not isinstance(copula, Copula):
            raise InputError(
                f"The copula is {shorten(repr(copula))}. Give one such as Gumbel(2) or GridCopula(weights)."
            )
        self.copula, self.dim = copula, copula.dim
        margins = _uniform_margins(copula) if margins is None else margins
        margins = dict(cast(Mapping[str, Model], margins)) if labels_of(margins) else margins
        if isinstance(margins, str) or not np.iterable(margins):
            raise InputError(
                f"The margins must be a list or a dict by name, with one entry for each of {self.dim} risks."
            )
        self._is_named = isinstance(margins, Mapping)
        given = list(margins.values() if isinstance(margins, Mapping) else margins)
        self._check_count(len(given), "margins")
        self.names: tuple[str, ...] = tuple(map(str, margins) if self._is_named else numbered_names(self.dim))
        require_same_order("the correlation matrix", copula._labels, "the margins", self.names)
        # A margin given several times stays one object, so that work on it is done once.
        read = {id(m): _read_margin(m, name) for m, name in reversed(list(zip(given, self.names, strict=True)))}
        self.margins: tuple[Law | Portfolio, ...] = tuple(read[id(margin)] for margin in given)
        self._depth: int = 1 + max(m._depth if isinstance(m, Portfolio) else 0 for m in self.margins)
        if self._depth > MAX_DEPTH:
            raise InputError(f"A tree may be at most {MAX_DEPTH} portfolios deep. Put several risks under one copula.")
        self.exposures: tuple[Any, ...] = tuple(self._read_exposures(exposures))
        if symbols_in(self.margins):
            require_possible(self.conditions, "this portfolio a model")

    def _read_exposures(self, exposures: object) -> list[Fraction | sympy.Expr]:
        if not self._is_named:
            require_same_order("the correlation matrix", self.copula._labels, "the exposures", labels_of(exposures))
        if isinstance(exposures, Mapping) or (self._is_named and labels_of(exposures)):
            exposures = _in_order(exposures, "exposures", self.names, "margins")
        if (
            np.iterable(exposures)
            and not isinstance(exposures, str | Mapping)
            and symbols_in(exposures := list(exposures))
        ):
            formulas = (read_formula(value, f"Entry {k} of the exposures") for k, value in enumerate(exposures, 1))
            values = [value if value.free_symbols else to_fraction(rational(value)) for value in formulas]
        else:
            values = list(map(to_fraction, rationals([1] * self.dim if exposures is None else exposures, "exposures")))
        self._check_count(len(values), "exposures")
        return values

    def _check_count(self, count: int, what: str) -> None:
        if count != self.dim:
            raise InputError(
                f"There are {count} {what}, but the copula joins {self.dim} risks. "
                f"Give {self.dim} {what}, or a copula with dim={count}."
            )

    @property
    def parameters(self) -> dict[str, Any]:
        margins = dict(zip(self.names, self.margins, strict=True)) if self._is_named else self.margins
        return {"copula": self.copula, "margins": margins, "exposures": self.exposures}

    def __repr__(self) -> str:
        return f"<Portfolio of {shorten(', '.join(self.names))}{f' under {self.copula!r}' * (self.dim > 1)}>"

    @cached_property
    def free_symbols(self) -> set[sympy.Symbol]:
        """The symbols in its copula, its margins and its exposures."""
        return symbols_in([self.copula, list({id(m): m for m in self.margins}.values()), self.exposures])

    @property
    def conditions(self) -> sympy.Tuple:
        """The inequalities that the symbols in the copula and the margins must meet."""
        return sympy.Tuple(*dict.fromkeys(c for part in (self.copula, *self.margins) for c in part.conditions))

    def subs(self, values: Substitutions) -> Portfolio:
        """The portfolio with values for some or all of its symbols.

        Parameters
        ----------
        values : dict
            Numbers or formulas, by symbol or by name.

        Returns
        -------
        Portfolio
            A new one.

        Raises
        ------
        InputError
            If a symbol is unknown, or the values break the `conditions`.

        Examples
        --------
        >>> import sympy, gridagg as ga
        >>> ga.Portfolio(ga.Independence(), exposures=[1, sympy.Symbol("w")]).subs({"w": 2}).exposures
        (Fraction(1, 1), Fraction(2, 1))
        """
        return Portfolio(**substitute(self.parameters, substitutions(values, self.free_symbols)))

    def _require_numbers(self) -> None:
        if symbols := self.free_symbols:
            raise needs_numbers(repr(self), symbols)

    def leaves(self) -> dict[str, tuple[Law, Fraction]]:
        """Each single risk in the tree, depth first.

        Returns
        -------
        dict of str to (Law, Fraction)
            Its law, and its exposure in the total. A name that occurs twice, or that nobody chose, has its branch in
            front. Allocations and scenarios use these names.

        Examples
        --------
        >>> import gridagg as ga
        >>> tree = ga.Portfolio(ga.Gumbel(2), {"Property": ga.Clayton(1), "Motor": ga.Gamma(9)})
        >>> list(tree.leaves())
        ['Property/X1', 'Property/X2', 'Motor']
        """
        found = self._leaves()
        names = [path[-1] for path, named, *_ in found]
        labels = [p[-1] if named and names.count(p[-1]) == 1 else "/".join(p) for p, named, *_ in found]
        unique = [label if labels.count(label) == 1 else f"{label} ({k})" for k, label in enumerate(labels, 1)]
        return {label: (law, exposure) for label, (_, _, law, exposure) in zip(unique, found, strict=True)}

    def _leaves(self) -> list[tuple[tuple[str, ...], bool, Law, Fraction]]:
        found = []
        for name, margin, exposure in zip(self.names, self.margins, self.exposures, strict=True):
            below = margin._leaves() if isinstance(margin, Portfolio) else [((), self._is_named, margin, Fraction(1))]
            found += [((name, *path), named, law, exposure * inner) for path, named, law, inner in below]
        return found

    def _times(self, factor: int | Fraction | sympy.Expr) -> Portfolio:
        """The portfolio with every exposure times `factor`."""
        return Portfolio._from_parameters(**self.parameters | {"exposures": [factor * e for e in self.exposures]})

    def _nodes(self) -> list[Portfolio]:
        """This portfolio and every portfolio inside it, parents first."""
        return [self, *(node for m in self.margins if isinstance(m, Portfolio) for node in m._nodes())]


def _uniform_margins(copula: Copula) -> list[Law] | dict[str, Law]:
    """Named only if the copula's labels are X1, X2 and so on in another order, which numbering would contradict."""
    numbered, labels = numbered_names(copula.dim), copula._labels or ()
    uniform: Law = Uniform()
    is_renumbered = labels != numbered and set(labels) == set(numbered)
    return dict.fromkeys(labels, uniform) if is_renumbered else [uniform] * copula.dim


def _in_order(by_name: Any, what: str, names: Sequence[str], owners: str) -> list[object]:
    """The entries of a dict or a pandas series, which must have just these names."""
    entries = dict(by_name)
    if set(entries) != set(names):
        raise InputError(f"The {what} are named {list(entries)}, but the {owners} {list(names)}.")
    return [entries[name] for name in names]


def _read_margin(margin: object, name: str) -> Law | Portfolio:
    if isinstance(margin, Portfolio | Copula | StepDensity):
        return as_portfolio(margin)
    return as_law(margin, f"The margin of {name}")


JointModel = Portfolio | Copula | StepDensity
Model: TypeAlias = JointModel | LawLike
Margins: TypeAlias = Sequence[Model | Parametrised] | Mapping[str, Model | Parametrised] | HasArray
"""mypy takes a variable that holds both portfolios and laws, as a tree's margins do, to hold their common base."""


def read_risk(risk: object, what: str) -> Law | Portfolio:
    """A computed total stands for its portfolio, and a portfolio of one plain risk for that risk."""
    found = as_portfolio(risk) if isinstance(risk, JointModel) else as_law(risk, what)
    found = found._source if isinstance(found, Law) and isinstance(found._source, Portfolio) else found
    return found.margins[0] if isinstance(found, Portfolio) and found.exposures == (1,) else found


def as_portfolio(model: object) -> Portfolio:
    """Any model as a portfolio: a copula gets uniform margins, a law stands alone, and a step density is split."""
    if isinstance(model, Portfolio):
        return model
    if isinstance(model, Copula):
        return Portfolio(model)
    if isinstance(model, Law) or hasattr(model, "cdf"):
        return Portfolio(Alone(), [as_law(model, "The model")])
    if not isinstance(model, StepDensity):
        raise InputError(
            f"The model is {shorten(repr(model))}. Give a Portfolio, a copula, a StepDensity or a law; "
            "for a table of weights, GridCopula(weights); for a file, load(path)."
        )
    used = [[i for i, mass in enumerate(margin.masses) if mass] for margin in model.margins]
    edges = tuple((fmpq(0), *accumulate(rational(m) for m in margin.masses if m)) for margin in model.margins)
    return Portfolio(unchecked_grid(DenseWeights(model._cells.dense()[np.ix_(*used)]), edges), model.margins)


def read_cover(names: Sequence[str], retentions: object, at_least: object) -> tuple[FloatArray, int]:
    """The terms of a cover that pays when `at_least` of the named risks pass their retentions."""
    if isinstance(retentions, Mapping) or set(labels_of(retentions) or ()) & set(names):
        retentions = _in_order(retentions, "retentions", names, "risks")
    limits = float_array(retentions, "The retentions")
    count = len(names) if at_least is None else whole_number(at_least, "at_least")
    if limits.shape not in ((), (len(names),)) or count > len(names):
        raise InputError(f"There are {len(names)} risks: give one retention or one each, and at_least up to that many.")
    return np.broadcast_to(limits, len(names)), count
