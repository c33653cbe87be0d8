"""Options and output that the commands share."""

import json
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any

import click
import numpy as np

from gridagg.display import printable
from gridagg.errors import InputError
from gridagg.inputs.levels import SIDES, exact_level, level_of_period


def level_option(*defaults: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add --level and --return-period, and pass them on as one list, `levels`."""
    level = click.option(
        "--level",
        "levels",
        multiple=True,
        metavar="LEVEL",
        help=f"A level such as 0.995 or 99.5%; may be repeated.  [default: {' and '.join(defaults)}]",
    )
    period = click.option(
        "--return-period", "periods", multiple=True, metavar="YEARS", help="The same as a period: 200 is level 0.995."
    )

    def add(command: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(command)
        def gathered(levels: Sequence[str], periods: Sequence[str], **arguments: Any) -> Any:
            given = [*map(exact_level, levels), *map(level_of_period, periods)]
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


def graded(what: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return click.option("--graded", is_flag=True, help=f"With --grid: {what}, for the highest level.")


def graded_level(is_graded: bool, grid: object, levels: Sequence[Any]) -> Any:
    if is_graded and grid is None:
        raise InputError("--graded places the cells of a grid, so it needs --grid N too.")
    return max(levels) if is_graded else None


_DIALECT = {
    "sheet": "The sheet of a workbook, by name or number.",
    "delimiter": "The character between cells, or 'tab'.",
    "decimal": "The decimal mark: '.' or ','.",
    "encoding": "The text encoding, such as cp1250.",
}


def dialect(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that settle an ambiguous file, and pass them on as one dict, `dialect`."""

    @wraps(command)
    def gathered(**arguments: Any) -> Any:
        given = {name: arguments.pop(name) for name in _DIALECT}
        if given["delimiter"] in ("tab", r"\t"):
            given["delimiter"] = "\t"
        return command(dialect=given, **arguments)

    for name, help_text in reversed(_DIALECT.items()):
        gathered = click.option(f"--{name}", help=help_text)(gathered)  # type: ignore[assignment]
    return gathered


def method(choices: Sequence[str]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add --method and --rtol."""
    name = click.option(
        "--method", type=click.Choice(choices), default="auto", show_default=True, help="How to compute the total."
    )
    rtol = click.option("--rtol", type=float, help="The relative error to pursue.  [default: 1e-6 where that is cheap]")
    return lambda command: name(rtol(command))


def columns(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --columns and --drop-missing."""
    names = click.option("--columns", metavar="A,B,C", help="The columns to read.  [default: all that hold numbers]")
    drop = click.option("--drop-missing", is_flag=True, help="Drop rows with a missing value, and say how many.")
    return names(drop(command))


def check_output(output: str | None, *inputs: str | None) -> None:
    """Refuse, before any work is done, an output that cannot be written or would replace an input."""
    if output is None:
        return
    target = Path(output)
    if not target.parent.is_dir() or target.is_dir():
        raise InputError(f"Cannot write {output}: it must be a file in a folder that exists.")
    if any(source and Path(source).resolve() == target.resolve() for source in inputs):
        raise InputError(f"{output} is the input file; choose another name for the output.")


def plot(what: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add --plot. The command gets a function that saves the picture, or does nothing if none was asked for."""

    def saver(_context: click.Context, _option: click.Parameter, path: str | None) -> Callable[..., None]:
        if path is None:
            return lambda *_, **__: None
        check_output(path)
        plots = import_module("gridagg.present.plots")  # matplotlib takes longer to load than most commands to run.
        plots.picture_format(path)
        return lambda thing, **options: plots.save_picture(thing, path, **options)

    return click.option("--plot", metavar="FILE", callback=saver, help=f"Draw {what}, as .png, .svg or .pdf.")


def levels_around(given: Sequence[Any]) -> list[Any]:
    """Twelve levels for a picture, from well below the lowest of `given` to the highest."""
    tails = np.geomspace(max(min(10 * float(1 - min(given)), 0.5), float(1 - min(given))), float(1 - max(given)), 12)
    return sorted({*given, *(1 - exact_level(f"{tail:.3g}") for tail in tails)})


def print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(document, allow_nan=False))


def print_notes(notes: Iterable[str | None], err: bool = False) -> None:
    for note in dict.fromkeys(filter(None, notes)):
        click.echo(f"Note: {printable(note)}", err=err)
