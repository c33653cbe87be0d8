"""Pictures of laws."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gridagg.bounds.family import GridFamily
from gridagg.bounds.optimise import SEARCHES
from gridagg.errors import collected_warnings, warn
from gridagg.inputs.aliases import Level
from gridagg.inputs.levels import exact_level
from gridagg.laws.atoms import NO_ATOMS, Atoms
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability
from gridagg.present.figures import MEASURES, level_text
from gridagg.present.style import BLUE, GREY, ORANGE, RED, Entry, label, legend, line_styles
from gridagg.simulation.sample_law import SampleLaw

_POINTS = 900
_MOST_ATOMS = 300
_HEADROOM = 1.3
_EMPTIEST = 8
"""A bounded tail is drawn to its end if that is within this many quarters of the law's body."""


def _window(laws: Collection[Law], top: float = 0.995, include: Sequence[float] = ()) -> FloatArray:
    """Points over the part of the line that holds the laws: all of a bounded one, unless most of it is empty."""
    low, high = np.array([law._quantiles(Probability.of([0.002, top])) for law in laws]).T
    low, high = low.min(), max([high.max(), *filter(np.isfinite, include)])
    ends, room = np.array([law.support() for law in laws], dtype=float), (high - low or abs(high) or 1) * 0.25
    low = ends.min() if ends.min() >= low - _EMPTIEST * room else low - room / 5
    high = ends.max() if ends.max() <= high + _EMPTIEST * room else high + room / 3
    return np.linspace(low - room / 20, high + room / 20, _POINTS)


def density(ax: Axes, law: Law, level: Level) -> None:
    var, es = (float(measure(law, level)) for measure in MEASURES.values())
    # A shortfall far out in a heavy tail would squeeze the body of the law into a spike.
    is_near = es - var <= 1.5 * (var - law._quantiles(Probability.of([0.002]))[0])
    x = _window([law], min(0.995, 1 - float(1 - exact_level(level)) / 1.5), [var, es] if is_near else [var])
    y, entries = _heights(law, x), list[Entry]()
    if np.nanmax(y) > 0:
        ax.plot(x, y, color=BLUE)
        ax.set_ylim(0, _top(y))
        entries.append(
            (ax.fill_between(x, y, where=x >= var, color=ORANGE, alpha=0.6, linewidth=0), "The tail beyond VaR")
        )
    label(ax, "Loss", "Density")
    entries += _atoms(ax, law, x, own_axis=bool(entries))
    entries.append((ax.axvline(var, ymax=1.05 / _HEADROOM, color=RED), f"VaR at {level_text(level)}: {var:.5g}"))
    line = ax.axvline(es if es <= x[-1] else np.nan, ymax=1.05 / _HEADROOM, color="black", linestyle="--")
    entries.append((line, f"ES: {es:.5g}" + " (off the picture)" * bool(es > x[-1])))
    ax.set_xlim(x[0], x[-1])
    legend(ax, entries, "upper center", columns=2)


def _heights(law: Law, x: FloatArray) -> FloatArray:
    if not isinstance(law, SampleLaw):
        return np.nan_to_num(law._pdf(x), posinf=np.nan)
    heights, edges = np.histogram(law.values, x[:: _POINTS // 90])
    return np.r_[0, heights / np.diff(edges) / len(law.values), 0][np.searchsorted(edges, x)]


def _stemmed_atoms(law: Law) -> Atoms:
    """A sample is drawn as a histogram alone."""
    return NO_ATOMS if isinstance(law, SampleLaw) else law._atoms()


def _top(y: FloatArray) -> float:
    """Room for the legend, and none for a pole."""
    return _HEADROOM * min(np.nanmax(y), 12 * np.nanquantile(y[y > 0], 0.97))


def densities(ax: Axes, laws: Mapping[str, Law]) -> None:
    """An atom is a stem in its law's colour, against an axis of its own."""
    x, entries, tops, stems = _window(laws.values(), 0.99), [], [], None
    for (name, law), style in zip(laws.items(), line_styles(), strict=False):
        y, atoms = _heights(law, x), _stemmed_atoms(law)
        entries.append((ax.plot(x, y, **style)[0], name))
        tops += [_top(y)] if np.nanmax(y) > 0 else []
        if len(shown := np.argsort(-atoms.masses)[: min(_MOST_ATOMS, (atoms.masses > 1e-3).sum())]):
            stems = stems or ax.twinx()
            stems.vlines(atoms.points[shown], 0, atoms.masses[shown], color=style["color"], linewidth=1)
            stems.plot(atoms.points[shown], atoms.masses[shown], "o", color=style["color"], markersize=4)
    if stems:
        stems.set(ylim=(0, _HEADROOM * stems.get_ylim()[1]), ylabel="Probability of an atom")
    label(ax, "Loss", "Density")
    ax.set(xlim=(x[0], x[-1]), ylim=(0, max(tops, default=1)))
    legend(ax, entries, "upper center", columns=3)


def _atoms(ax: Axes, law: Law, x: FloatArray, own_axis: bool) -> list[Entry]:
    atoms = _stemmed_atoms(law)
    points, masses = atoms.points, atoms.masses
    shown = np.flatnonzero((masses > 1e-3 * masses.max(initial=0)) & (points <= x[-1]) & (masses > 1e-3 * own_axis))
    shown = shown[np.argsort(-masses[shown])[:_MOST_ATOMS]]
    if not len(shown):
        return []
    target = ax.twinx() if own_axis else ax
    target.vlines(points[shown], 0, masses[shown], color=GREY, linewidth=1)
    (dots,) = target.plot(points[shown], masses[shown], "o", color=GREY, markersize=4)
    target.set(ylim=(0, _HEADROOM * masses.max()), ylabel="Probability of an atom")
    return [(dots, "Atoms")]


def cdfs(ax: Axes, laws: Mapping[str, Law]) -> None:
    x, entries = _window(laws.values(), 0.99), []
    for (name, law), style in zip(laws.items(), line_styles(), strict=False):
        entries.append((ax.plot(x, law._tails(x).below, **style)[0], name))
    label(ax, "Loss", "Probability of no greater loss")
    ax.set_ylim(0, 1.02)
    if len(entries) > 1:
        legend(ax, entries, "lower right")


def against_level(ax: Axes, laws: Mapping[str, Law], measure: str, levels: Any, band: GridFamily | None) -> None:
    exact = (
        [exact_level(level) for level in (1 - np.geomspace(0.25, 0.005, 25)).round(4)]
        if levels is None
        else sorted(map(exact_level, levels))
    )
    across, entries = [float(level) for level in exact], list[Entry]()
    with collected_warnings() as caught:
        if band is not None:
            best, worst = (
                [float(SEARCHES[f"{side}-{measure.lower()}"](band, level).value) for level in exact]
                for side in ("best", "worst")
            )
            entries.append(
                (
                    ax.fill_between(across, best, worst, color=ORANGE, alpha=0.3, linewidth=0),
                    "Best to worst in the family",
                )
            )
        for (name, law), style in zip(laws.items(), line_styles(), strict=False):
            figures = [float(MEASURES[measure](law, level)) for level in exact]
            entries.append((ax.plot(across, figures, **style)[0], name + " (infinite)" * bool(np.isinf(figures).all())))
    # A figure that misses six digits is still far finer than a line's width.
    for message in dict.fromkeys(own for own in caught if "could not be computed to rtol" not in own):
        warn(message)
    label(ax, "Level", measure)
    legend(ax, entries, "best")


def quantile_plot(
    ax: Axes,
    values: FloatArray,
    quantiles: Callable[[FloatArray], FloatArray],
    names: tuple[str, str],
    ranks: FloatArray | None = None,
) -> None:
    """A sample's ordered values against the model's `quantiles` at their `ranks`, thinned except at the ends."""
    ordered = np.sort(values)
    steps = np.unique(np.geomspace(1, len(ordered), 250).astype(int)) - 1
    chosen = np.unique(np.r_[steps, len(ordered) - 1 - steps, np.linspace(0, len(ordered) - 1, 200).astype(int)])
    expected, observed = quantiles((chosen + 0.5) / len(ordered) if ranks is None else ranks[chosen]), ordered[chosen]
    positive = (expected > 0) & (observed > 0)
    if (
        positive.any()
        and min(expected.min(), observed.min()) >= 0
        and observed.max() > 30 * np.median(observed[positive])
    ):
        ax.set(xscale="log", yscale="log")
        expected, observed = expected[positive], observed[positive]
    (dots,) = ax.plot(expected, observed, "o", color=BLUE, markersize=3)
    ends = [min(expected.min(), observed.min()), max(expected.max(), observed.max())]
    label(ax, *names)
    legend(ax, [(dots, "Sample"), (ax.plot(ends, ends, color=GREY, linewidth=1)[0], "Perfect agreement")], "upper left")
