"""``gridagg explain``."""

import sys
from pathlib import Path

import click
from flint import fmpq

from gridagg.aggregation.dispatch import REQUESTS, MethodName
from gridagg.bounds.optimise import SEARCHES, Bound
from gridagg.cli import options
from gridagg.cli.aggregate import on_grid
from gridagg.cli.bounds import family_options, read_family
from gridagg.cli.outputs import check_output
from gridagg.errors import InputError
from gridagg.files.model_file import load
from gridagg.files.text import write_text
from gridagg.models.portfolio import Model
from gridagg.present.derivation import Derivation
from gridagg.present.explanation import explain

FORMATS = {"text": Derivation.text, "markdown": Derivation.markdown, "latex": Derivation.latex}
_ENDINGS = {".md": "markdown", ".tex": "latex"}


@click.command("explain")
@click.argument("path", metavar="[MODEL]", required=False)
@options.level_option("0.99")
@click.option("--format", "form", type=click.Choice(list(FORMATS)), help="[default: by the output's ending, else text]")
@click.option("-o", "--output", metavar="FILE", help="Write the derivation to this file.")
@options.method(REQUESTS)
@click.option("--bound", type=click.Choice(list(SEARCHES)), help="Explain this bound over a family of grids.")
@family_options
@options.plot("the density, or the grid that attains the bound")
@options.dialect
def command(
    path: str | None,
    levels: list[fmpq],
    form: str | None,
    output: str | None,
    method: MethodName,
    rtol: float | None,
    bound: str | None,
    grid: int | None,
    graded: bool,
    dim: int | None,
    spearman: str | None,
    plot: options.Plot,
    dialect: options.DialectOptions,
) -> None:
    """The derivation of VaR and ES for MODEL, step by step. With --grid, its copulas are discretised first."""
    check_output(output, path)
    if bound:
        target = max(levels) if graded else None
        family = read_family(path, grid, dim, spearman, dialect, target)
        things: list[Bound | Model] = [SEARCHES[bound](family, level) for level in levels]
    elif path is None or dim or spearman:
        raise InputError("Give a MODEL to explain; --dim and --spearman describe a family, and need --bound.")
    else:
        target = options.graded_level(graded, grid, levels)
        things = [on_grid(load(path, **dialect), grid, target)] * len(levels)
    first, *others = (explain(thing, level, method, rtol) for thing, level in zip(things, levels, strict=True))
    text = FORMATS[form or _ENDINGS.get(Path(output or "").suffix.lower(), "text")](first._followed_by(others))
    plot(things[0], kind="heatmap" if bound else "density", level=levels[0])
    if output:
        write_text(output, text.rstrip() + "\n")
    # A document declares UTF-8, whatever the terminal's code page is.
    is_document = form in ("latex", "markdown") and hasattr(sys.stdout, "buffer")
    click.echo(f"Wrote {output}." if output else text.encode() if is_document else text)
