"""What all pictures share. Nothing here touches matplotlib's global settings."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Literal, TypeAlias, TypedDict

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container

from gridagg.display import printable

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#555555"
HEAT = "cividis"
_LEGEND_SHARE = 0.85
Entry: TypeAlias = tuple[Artist | Container, str]
"""Of a legend: what was drawn, and its name."""
Place: TypeAlias = Literal["best", "upper left", "upper center", "upper right", "lower right"]


class LineStyle(TypedDict):
    color: str
    linestyle: str


def line_styles() -> Iterator[LineStyle]:
    """Colours and dashes both change, so that lines also differ in grey."""
    pairs = zip(cycle([BLUE, RED, GREEN, PINK, ORANGE, SKY, "black"]), cycle(["-", "--", "-.", ":"]))
    return ({"color": colour, "linestyle": dashes} for colour, dashes in pairs)


def label(ax: Axes, across: str, upward: str, title: str = "") -> None:
    """Names are shown as typed: a dollar sign does not start a formula."""
    ax.set_xlabel(printable(across), parse_math=False)
    ax.set_ylabel(printable(upward), parse_math=False)
    ax.set_title(printable(title), parse_math=False)


def legend(ax: Axes, entries: Sequence[Entry], place: Place, columns: int = 1) -> None:
    """With smaller type, fewer columns and wrapped names, as far as it takes to fit the axes."""
    # The axes have yet to give up room to their labels.
    room, handles = _LEGEND_SHARE * ax.get_window_extent().width, [handle for handle, _ in entries]
    for size, count, letters in [(10, columns, 60), (8, columns, 60), (8, 1, 60), (7, 1, 30), (6, 1, 18)]:
        box = ax.legend(handles, ["entry"] * len(entries), loc=place, ncols=count, framealpha=0.85, fontsize=size)
        for text, (_, name) in zip(box.get_texts(), entries, strict=True):
            text.set(text=textwrap.fill(printable(name), letters, max_lines=3, placeholder="..."), parse_math=False)
        box.set_in_layout(False)
        if box.get_window_extent().width <= room:
            return
