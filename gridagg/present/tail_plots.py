"""The picture by which to judge where a spliced tail should start."""

from collections.abc import Mapping
from contextlib import suppress

from matplotlib.axes import Axes

from gridagg.errors import InputError
from gridagg.fitting.losses import read_losses
from gridagg.fitting.margin_fit import MarginFit
from gridagg.fitting.spliced import SplicedFit, shapes_by_threshold, usual_threshold
from gridagg.fitting.tree import PortfolioFit
from gridagg.numerics.arrays import FloatArray
from gridagg.present.style import GREY, Entry, label, legend, line_styles

_MOST_RISKS, _MOST_BANDS, _ERRORS = 8, 3, 1.96


def shapes(ax: Axes, fit: object) -> None:
    """A good threshold is one past which the shape stays level, within its band."""
    if not isinstance(fit, MarginFit | PortfolioFit):
        raise InputError("A threshold picture is of what fit_margin or fit_portfolio gives.")
    parts: Mapping[str, MarginFit | FloatArray] = (
        {"Shape": fit} if isinstance(fit, MarginFit) else {**fit._data, **fit.margins}
    )
    if len(parts) > _MOST_RISKS:
        raise InputError(f"A threshold picture has room for {_MOST_RISKS} risks, not {len(parts)}. Fit fewer columns.")
    weights = fit._weights if isinstance(fit, PortfolioFit) else None
    entries, is_positive = list[Entry](), True
    for (name, part), style in zip(parts.items(), line_styles(), strict=False):
        with suppress(InputError):
            losses = part._losses if isinstance(part, MarginFit) else read_losses(part, None, None, weights, True)
            thresholds, _, found, errors = shapes_by_threshold(losses)
            entries.append((ax.plot(thresholds, found, **style)[0], name))
            if len(parts) <= _MOST_BANDS:
                ax.fill_between(
                    thresholds,
                    found - _ERRORS * errors,
                    found + _ERRORS * errors,
                    color=style["color"],
                    alpha=0.12,
                    linewidth=0,
                )
            used = part._threshold if isinstance(part, SplicedFit) else usual_threshold(losses)
            ax.axvline(used, color=style["color"], linewidth=0.8)
            is_positive &= min(thresholds.min(), used) > 0
    if not entries:
        raise InputError("There are too few different losses to judge a threshold.")
    ax.set_xscale("log" if is_positive else "linear")
    label(ax, "Threshold", "Generalised Pareto shape above it" + ", with 95% bands" * (len(parts) <= _MOST_BANDS))
    legend(ax, [*entries, (ax.plot([], [], color=GREY, linewidth=0.8)[0], "Threshold used, or the usual one")], "best")
