"""``gridagg report``."""

from pathlib import Path
from typing import Any

import click
from flint import fmpq

from gridagg.aggregation.dispatch import REQUESTS
from gridagg.cli import options
from gridagg.cli.outputs import check_output
from gridagg.errors import InputError
from gridagg.files.model_file import load
from gridagg.files.text import read_bytes
from gridagg.present.html_report import report

_PAGE, _MARK = "report.html", b"<title>Total of "


@click.command("report")
@click.argument("path", metavar="MODEL")
@click.option("-o", "--output", metavar="FILE", help="The page to write.  [default: report.html]")
@options.levels
@options.side
@options.method(REQUESTS)
@click.option("--size", type=float, default=2e5, metavar="N", help="Draws in the cross-check.  [default: 200000]")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="The cross-check's seed.")
@options.dialect
def command(
    path: str, output: str | None, levels: list[fmpq], dialect: options.DialectOptions, **settings: Any
) -> None:
    """One HTML page with MODEL, its results, their derivation, pictures and a simulated cross-check."""
    if output is None and Path(_PAGE).is_file() and _MARK not in read_bytes(_PAGE):
        raise InputError(f"{_PAGE} is there already, and gridagg did not write it. Name the page with -o.")
    check_output(output := output or _PAGE, path)
    report(load(path, **dialect), output, levels, **settings)
    click.echo(f"Wrote {output}.")
