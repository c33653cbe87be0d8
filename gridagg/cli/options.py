"""Options that the commands share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypedDict, Unpack

import click
import numpy as np
from flint import fmpq

from gridagg.cli.outputs import claim_output
from gridagg.errors import InputError
from gridagg.inputs.levels import SIDES, exact_level, level_of_period

if TYPE_CHECKING:
    from gridagg.present.picture_files import PlotOptions
    from gridagg.present.plots import Drawable

Callback: TypeAlias = Callable[..., object]
Decorator: TypeAlias = Callable[[Callback], Callback]


def level_option(*defaults: str) -> Decorator:
    """Add --level and --return-period, and pass them on as one list, `levels`."""
    level = click.option(
        "--level",
        "levels",
        multiple=True,
        metavar="LEVEL",
        help=f"A level such as 0.995 or 99.5%; may be repeated.  [default: {' and '.join(defaults)}]",
    )
    period = click.option(
        "--return-period", "years", multiple=True, metavar="YEARS", help="The same as a period: 200 is level 0.995."
    )

    def add(command: Callback) -> Callback:
        @wraps(command)
        def gathered(levels: Sequence[str], years: Sequence[str], **arguments: object) -> object:
            given = [*map(exact_level, levels), *map(level_of_period, years)]
            return command(levels=given or list(map(exact_level, defaults)), **arguments)

        return level(period(gathered))

    return add


side = click.option(
    "--side",
    type=click.Choice(SIDES),
    default="lower",
    show_default=True,
    help="Which quantile VaR is where the cdf is flat at the level. Catastrophe models report the upper.",
)
levels = level_option("0.99", "0.995")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")


def graded(what: str) -> Decorator:
    return click.option("--graded", is_flag=True, help=f"With --grid: {what}, for the highest level.")


def graded_level(is_graded: bool, grid: object, levels: Sequence[fmpq]) -> fmpq | None:
    if is_graded and grid is None:
        raise InputError("--graded places the cells of a grid, so it needs --grid N too.")
    return max(levels) if is_graded else None


class DialectOptions(TypedDict):
    sheet: str | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None


_DIALECT = {
    "sheet": "The sheet of a workbook, by name or number.",
    "delimiter": "The character between cells, or 'tab'.",
    "decimal": "The decimal mark: '.' or ','.",
    "encoding": "The text encoding, such as cp1250.",
}


def dialect(command: Callback) -> Callback:
    """Add the options that settle an ambiguous file, and pass them on as one dict, `dialect`."""

    @wraps(command)
    def gathered(**arguments: object) -> object:
        given = {name: arguments.pop(name) for name in _DIALECT}
        if given["delimiter"] in ("tab", r"\t"):
            given["delimiter"] = "\t"
        return command(dialect=given, **arguments)

    for name, help_text in reversed(_DIALECT.items()):
        gathered = click.option(f"--{name}", help=help_text)(gathered)
    return gathered


def method(choices: Sequence[str]) -> Decorator:
    """Add --method and --rtol."""
    name = click.option(
        "--method", type=click.Choice(choices), default="auto", show_default=True, help="How to compute the total."
    )
    rtol = click.option("--rtol", type=float, help="The relative error to pursue.  [default: 1e-6 where that is cheap]")
    return lambda command: name(rtol(command))


class ReadingOptions(TypedDict):
    columns: str | None
    value: str | None
    risk: str | None
    period: str | None
    periods: int | None
    drop_missing: bool
    blank_zero: bool
    gains: bool


_READING = {
    "--columns": ("A,B,C", "The columns to read.  [default: all that hold losses]"),
    "--value": ("COLUMN", "In a long listing, the column with each claim's amount."),
    "--risk": ("COLUMN", "In a long listing, the column that says whose claim it is."),
    "--period": ("COLUMN", "Sum the rows by this column, such as the year."),
    "--periods": ("N", "The number of all periods, if the file omits those with no claim."),
    "--drop-missing": (None, "Drop rows with a missing value, and say how many."),
    "--blank-zero": (None, "An empty cell means 0."),
    "--gains": (None, "The file holds returns or profits: turn their signs."),
}


def reading(command: Callback) -> Callback:
    """Add the options that say what to make of a file of losses, and pass them on as one dict, `reading`."""

    @wraps(command)
    def gathered(**arguments: object) -> object:
        names = [flag[2:].replace("-", "_") for flag in _READING]
        return command(reading={name: arguments.pop(name) for name in names}, **arguments)

    for flag, (metavar, text) in reversed(_READING.items()):
        if metavar is None:
            gathered = click.option(flag, help=text, is_flag=True)(gathered)
        else:
            gathered = click.option(flag, help=text, metavar=metavar, type=int if metavar == "N" else str)(gathered)
    return gathered


class Plot(Protocol):
    """Saves the picture, or does nothing if none was asked for."""

    def __call__(self, thing: Drawable, /, **options: Unpack[PlotOptions]) -> None: ...


def plot(what: str, flag: str = "--plot") -> Decorator:
    def saver(_context: click.Context, _option: click.Parameter, path: str | None) -> Plot:
        if path is None:
            return lambda *_, **__: None
        claim_output(path)
        # matplotlib takes longer to load than most commands to run.
        pictures = import_module("gridagg.present.picture_files")
        pictures.picture_format(path)
        return lambda thing, **options: pictures.save_picture(thing, path, **options)

    return click.option(flag, metavar="FILE", callback=saver, help=f"Draw {what}, as .png, .svg or .pdf.")


def levels_around(given: Sequence[fmpq]) -> list[fmpq]:
    """Twelve levels for a picture, from well below the lowest of `given` to the highest."""
    tails = np.geomspace(max(min(10 * float(1 - min(given)), 0.5), float(1 - min(given))), float(1 - max(given)), 12)
    return sorted({*given, *(1 - exact_level(f"{tail:.3g}") for tail in tails)})
