"""The picture of an allocation."""

import numpy as np
from matplotlib.axes import Axes

from gridagg.algebra.rationals import shorten
from gridagg.display import printable
from gridagg.inputs.parameters import needs_numbers, symbols_in
from gridagg.measures.allocation.shares import Allocation
from gridagg.present.style import BLUE, SKY, label, legend

_MOST_BARS = 30


def shares(ax: Axes, allocation: Allocation) -> None:
    """The largest shares, each in front of the risk's stand-alone figure."""
    if symbols := symbols_in(list(allocation.values())):
        raise needs_numbers("A picture of these shares", symbols)
    largest = set(sorted(allocation, key=lambda name: -abs(float(allocation[name])))[:_MOST_BARS])
    names = [name for name in allocation if name in largest]
    places = np.arange(len(names))
    alone, own = ([float(column[name]) for name in names] for column in (allocation.standalone, allocation))
    entries = [
        (ax.barh(places, alone, height=0.8, color=SKY, alpha=0.55), "Stand-alone"),
        (ax.barh(places, own, height=0.45, color=BLUE), "Share"),
    ]
    ax.set_yticks(
        places, [shorten(printable(name), 28) for name in names], fontsize=min(10, 200 / len(names)), parse_math=False
    )
    # The legend gets a row of its own.
    ax.set_ylim(len(names) - 0.4, -0.7 - len(names) / 8)
    ax.axvline(0, color="black", linewidth=0.8)
    shown = f"; the largest {len(names)} of {len(allocation)}" * (len(names) < len(allocation))
    label(ax, "Loss", "", f"Shares of {allocation._title}: {float(allocation.total):.6g} in all{shown}")
    legend(ax, entries, "upper right", columns=2)
