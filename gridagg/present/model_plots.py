"""Pictures of copulas and of trees."""

import itertools
import textwrap
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from gridagg.algebra.rationals import shorten
from gridagg.copulas.base import Copula
from gridagg.copulas.flipped import Flipped
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.base import Weights, as_floats
from gridagg.copulas.grid.weights.slices import Edges, float_edges
from gridagg.copulas.mixture import Mixture
from gridagg.display import printable
from gridagg.errors import InputError
from gridagg.inputs.parameters import symbols_in
from gridagg.models.lines import Risk
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray
from gridagg.present.style import BLUE, GREY, HEAT, label

_WRITTEN_CELLS = 6
_GRADED = 8
"""A grid whose cells differ in width by more than this factor is drawn cell by cell."""
_DENSITY_FLOOR, _LEAST_RANGE = 100, 2
_MOST_TICKS = 7
_SCATTER_POINTS = 3000
_LABELLED_LEAVES = 14
_MOST_PANELS = 8


def heat_map(ax: Axes, cells: Weights, edges: Edges, names: tuple[str, str], is_copula: bool) -> None:
    """The first risk runs across and the second upward."""
    weights, (across, upward) = as_floats(cells.dense()), map(float_edges, edges)
    areas = np.outer(np.diff(across), np.diff(upward))
    if not areas.all():
        across, upward, areas = np.arange(len(across)), np.arange(len(upward)), np.ones(areas.shape)
        names = f"{names[0]}: cell", f"{names[1]}: cell"
    heights = weights / areas
    # A few corner cells can be hundreds of times as dense as the rest, and would leave those all one colour.
    top = heights.max() if heights.size <= 100 else min(heights.max(), 1.5 * np.quantile(heights[heights > 0], 0.98))
    norm: Normalize = Normalize(0, top)
    if is_graded := is_copula and any(np.ptp(np.log(np.diff(row))) > np.log(_GRADED) for row in (across, upward)):
        top = max(heights.max(), _LEAST_RANGE)
        norm = LogNorm(min(max(heights.min(), 1 / _DENSITY_FLOOR), 1 / _LEAST_RANGE), top, clip=True)
        _open_up(ax, across, upward)
    colours = np.maximum(heights, norm.vmin or 0)
    mesh = ax.pcolormesh(across, upward, colours.T, cmap=HEAT, norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Density", extend="max" if top < heights.max() else "neither")
    narrowest = min(np.diff(across).min() / np.ptp(across), np.diff(upward).min() / np.ptp(upward))
    if max(cells.shape) <= _WRITTEN_CELLS and (is_graded or narrowest > 0.09):
        for (i, j), weight in np.ndenumerate(cells.dense()):
            text = str(weight) if cells.kind == "rational" and len(str(weight)) <= 7 else f"{weights[i, j]:.3g}"
            colour = "black" if norm(colours[i, j]) > 1 / 2 else "white"
            place, points = (across[i : i + 2].mean(), upward[j : j + 2].mean()), 7 if is_graded else None
            ax.text(*place, text, ha="center", va="center", color=colour, fontsize=points)
    label(ax, *(f"{name} (rank{', cells drawn equal' * is_graded})" if is_copula else name for name in names))
    ax.set_box_aspect(1)


def _open_up(ax: Axes, across: FloatArray, upward: FloatArray) -> None:
    """Every cell gets the same room, and the ticks are edges."""
    for axis, set_scale, edges in ((ax.xaxis, ax.set_xscale, across), (ax.yaxis, ax.set_yscale, upward)):
        places = np.arange(len(edges))
        set_scale(
            "function", functions=(partial(np.interp, xp=edges, fp=places), partial(np.interp, xp=places, fp=edges))
        )
        ticks = edges[np.unique(np.linspace(0, len(edges) - 1, min(len(edges), _MOST_TICKS)).round().astype(int))]
        digits = np.maximum(2 - np.floor(np.log10(1 - ticks + (ticks == 1))), 3).astype(int)
        axis.set_ticks(ticks, [f"{tick:.{count}g}" for tick, count in zip(ticks, digits, strict=True)], fontsize=8)
    ax.tick_params(axis="x", labelrotation=30)


def scatter(ax: Axes, pair: Copula, names: tuple[str, str]) -> None:
    across, upward = pair.sample(_SCATTER_POINTS, rng=0).T
    ax.scatter(across, upward, s=4, color=BLUE, alpha=0.5, linewidths=0, rasterized=True)
    label(ax, f"{names[0]} (rank)", f"{names[1]} (rank)", copula_label(pair))
    ax.set(xlim=(0, 1), ylim=(0, 1), box_aspect=1)


def scatter_matrix(ax: Axes, copula: Copula, names: Sequence[str]) -> None:
    """Every pair, from the same draws, in panels inside `ax` (Wu, Valdez and Sherris, figures 1 and 2)."""
    if (d := copula.dim) > _MOST_PANELS:
        raise InputError(
            f"A scatter matrix has room for {_MOST_PANELS} risks, not {d}. Choose some with copula.margin()."
        )
    draws = copula.sample(_SCATTER_POINTS // 3, rng=0)
    for row, column in np.ndindex(d, d):
        panel = ax.inset_axes(
            (column / d, 1 - (row + 1) / d, 0.95 / d, 0.95 / d), xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[]
        )
        if row == column:
            name = textwrap.fill(printable(names[row]), 10, max_lines=3, placeholder="...")
            panel.text(0.5, 0.5, name, ha="center", va="center", fontsize=min(10, 32 / d), parse_math=False)
        else:
            panel.scatter(
                draws[:, column], draws[:, row], s=8 / d, color=BLUE, alpha=0.6, linewidths=0, rasterized=True
            )
    label(ax, "", "", f"Ranks under {copula_label(copula)}")
    ax.set_box_aspect(1)
    ax.set_axis_off()


def copula_label(copula: Copula) -> str:
    if isinstance(copula, GridCopula):
        return f"grid, n = {copula.n}"
    if isinstance(copula, Mixture):
        return shorten(" + ".join(copula_label(part).split("(")[0] for part in copula.copulas), 70)
    if isinstance(copula, Flipped):
        return f"{'survival' if len(copula.axes) == copula.dim else 'flipped'} {copula_label(copula.copula)}"
    values = [f"{float(v):.3g}" for key, v in copula.parameters.items() if key != "dim" and isinstance(v, int | float)]
    return type(copula).__name__ + (f"({', '.join(values)})" if values else "")


def tree(ax: Axes, portfolio: Portfolio) -> None:
    """The total on the left and the single risks on the right, so that long names have room."""
    count, rows = len(portfolio.leaves()), itertools.count()
    deepest = _depth(portfolio)
    size = float(np.clip(min(110 / count, 40 / (deepest + 1)), 3, 10))

    def box(text: str, place: tuple[float, float], colour: str, width: int) -> None:
        lines = "\n".join(
            textwrap.fill(printable(line), width, max_lines=3, placeholder="...") for line in text.split("\0")
        )
        style = (
            {"boxstyle": "round", "facecolor": colour, "edgecolor": GREY}
            if count <= _LABELLED_LEAVES
            else {"facecolor": "white", "edgecolor": "none", "pad": 0}
        )
        ax.text(*place, lines, ha="center", va="center", fontsize=size, parse_math=False, bbox=style)

    def place(node: Risk, name: str, depth: int) -> tuple[float, float]:
        if not isinstance(node, Portfolio):
            box(name, leaf := (deepest, -next(rows)), "#D6ECF8", 18)
            return leaf
        names = [
            name
            if exposure == 1
            else f"{exposure if symbols_in(exposure) else format(float(exposure), '.4g')} x {name}"
            for name, exposure in zip(node.names, node.exposures, strict=True)
        ]
        ends = [place(margin, child, depth + 1) for margin, child in zip(node.margins, names, strict=True)]
        here = depth, (ends[0][1] + ends[-1][1]) / 2
        for end in ends:
            ax.plot(
                [here[0], here[0] + 0.5, here[0] + 0.5, end[0]],
                [here[1], here[1], end[1], end[1]],
                color=GREY,
                linewidth=1,
            )
        box(f"{name}\0{copula_label(node.copula)}", here, "#FBE7B9", 17)
        return here

    place(portfolio, "Total", 0)
    ax.set(xlim=(-0.5, deepest + 0.5), ylim=(0.4 - count, 0.6))
    ax.set_axis_off()


def _depth(portfolio: Portfolio) -> int:
    return 1 + max((_depth(margin) for margin in portfolio.margins if isinstance(margin, Portfolio)), default=0)
