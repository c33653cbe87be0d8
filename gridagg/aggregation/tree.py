"""A portfolio with its exposures pushed down into its leaves, so that every node is a plain sum."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import TypeVar

import numpy as np

from gridagg.copulas.base import MAX_DIM, Copula
from gridagg.copulas.flipped import Flipped
from gridagg.copulas.independence import Independence
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import ROUND_OFF, Accuracy, combined
from gridagg.laws.base import Law
from gridagg.laws.margins.wrapped import scaled
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray, Result
from gridagg.numerics.positions import Positions

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)
_BESIDE_AN_EDGE = 1e-4
"""Further off, the round-off of a level is within any tolerance of the mass that it cuts from a cell."""


@dataclass(frozen=True, eq=False)
class Node:
    """The sum of `children` under `copula`. Equal children are one object."""

    copula: Copula
    children: tuple["Law | Node", ...]

    def leaves(self) -> list[Law]:
        return [leaf for child in self.children for leaf in (child.leaves() if isinstance(child, Node) else [child])]

    def nodes(self) -> list["Node"]:
        return [self, *(node for child in self.children if isinstance(child, Node) for node in child.nodes())]


def plain_tree(portfolio: Portfolio, collapse: Callable[[Node], Law | None], factor: Fraction = Fraction(1)) -> Node:
    """The tree of ``factor * total``. `collapse` may replace a branch by a law that it knows without error."""
    built: dict[tuple[Law | Portfolio, Fraction], Law | Node] = {}
    weights = [factor * exposure for exposure in portfolio.exposures]
    for key in zip(portfolio.margins, weights, strict=True):
        if key not in built:
            margin, weight = key
            model = margin if isinstance(margin, Portfolio) else margin._source
            if isinstance(model, Portfolio):
                branch = plain_tree(model, collapse, weight)
                built[key] = branch.children[0] if model.dim == 1 else collapse(branch) or branch
            elif isinstance(margin, Law):
                built[key] = scaled(margin, weight)
    # A loss taken negatively is large where its own uniform is small.
    copula = portfolio.copula.flip([k for k, weight in enumerate(weights) if weight < 0])
    return _flattened(Node(copula, tuple(built[key] for key in zip(portfolio.margins, weights, strict=True))))


def _flattened(node: Node) -> Node:
    """An independent branch of independent risks needs no table of its own."""
    if not node.copula._is_independence:
        return node
    groups = [c.children if isinstance(c, Node) and c.copula._is_independence else (c,) for c in node.children]
    children = tuple(child for group in groups for child in group)
    return Node(Independence(len(children)), children) if len(node.children) < len(children) <= MAX_DIM else node


def each_once(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of every item. An object that is there several times gives one result."""
    found = {key: function(item) for key, item in {id(item): item for item in items}.items()}
    return [found[id(item)] for item in items]


def each_pair_once(function: Callable[[Item, Key], Result], items: Sequence[Item], keys: Sequence[Key]) -> list[Result]:
    """The same where each item has a key. An object that is there several times with equal keys gives one result."""
    pairs = {(id(item), key): (item, key) for item, key in zip(items, keys, strict=True)}
    found = {name: function(*pair) for name, pair in pairs.items()}
    return [found[id(item), key] for item, key in zip(items, keys, strict=True)]


def sum_of_ends(laws: Sequence[Law]) -> tuple[float, float]:
    """An interval that holds the total under any copula."""

    def ends(law: Law) -> Positions:
        typed, atoms = Positions.typed(np.array(law.support(), dtype=float)), law._atoms()
        if not len(atoms):
            return typed
        return Positions(
            typed.nearest, np.where(atoms.points[[0, -1]] == typed.nearest, atoms.positions.rest[[0, -1]], typed.rest)
        )

    low, high = reduce(Positions.__add__, each_once(ends, laws), Positions.typed(np.zeros(2))).nearest.tolist()
    return low, high


def inherited_accuracy(copula: Copula, laws: Sequence[Law]) -> Accuracy:
    """What the errors of the risks' cdfs make of the total's. Under independence they add, and so they are taken to."""
    accuracy = combined(law._accuracy for law in laws)
    if copula._rises_together:
        return accuracy
    spilt = sum(_spilt(law, copula._kinks(axis)) for axis, law in enumerate(laws))
    return accuracy.on_either_side() + Accuracy.absolute(accuracy.kind, spilt)


def _spilt(law: Law, kinks: FloatArray) -> float:
    """Where an atom's level all but meets a grid's edge, its round-off is mass in the next cell, which may be empty."""
    if not (len(kinks) and len(points := law._atoms().points)):
        return 0.0
    levels = np.union1d(law._tails_before(points).below, law._tails(points).below)
    gaps = np.abs(Positions(levels, 0 * levels).nearest_to(kinks).nearest - kinks)
    return ROUND_OFF * float(((gaps > 0) & (gaps < _BESIDE_AN_EDGE)).any())


def unflipped_family(copula: Copula) -> str:
    return (copula.copula if isinstance(copula, Flipped) else copula).family


def tail_indices(leaves: Sequence[Law]) -> tuple[float, float]:
    """The orders from which the total's moments are infinite, unless its risks cancel."""
    return min(leaf._tail_indices[0] for leaf in leaves), min(leaf._tail_indices[1] for leaf in leaves)


def check_no_cancelling(node: Node, order: int) -> None:
    """Refuse a figure that is infinite unless opposite infinite tails of different risks cancel, which they may."""
    leaves = node.leaves()
    lower, upper = ([k for k, leaf in enumerate(leaves) if leaf._tail_indices[side] <= order] for side in (0, 1))
    opposed = any(i != j for i in lower for j in upper)
    is_smooth = all(
        n.copula._is_independence or n.copula.family in ("grid", "bernstein", "frank") for n in node.nodes()
    )
    if opposed and not is_smooth and not all(n.copula._falling_axes() == () for n in node.nodes()):
        raise NoMethodError(
            f"Some risks have an infinite moment of order {order} upward and others downward. Whether they cancel "
            "depends on the copula's far corners, so this figure cannot be vouched for. Use VaR, or cap the risks."
        )
