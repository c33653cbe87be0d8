"""``gridagg report``."""

from typing import Any

import click

from gridagg.aggregation.dispatch import REQUESTS
from gridagg.cli import options
from gridagg.files.model_file import load
from gridagg.present.html_report import report


@click.command("report")
@click.argument("path", metavar="MODEL")
@click.option("-o", "--output", default="report.html", show_default=True, metavar="FILE", help="The page to write.")
@options.levels
@options.side
@options.method(REQUESTS)
@click.option("--size", type=float, default=2e5, metavar="N", help="Draws in the cross-check.  [default: 200000]")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="The cross-check's seed.")
@options.dialect
def command(path: str, output: str, levels: list[Any], dialect: dict[str, Any], **settings: Any) -> None:
    """One HTML page with MODEL, its results, their derivation, pictures and a simulated cross-check."""
    options.check_output(output, path)
    report(load(path, **dialect), output, levels, **settings)
    click.echo(f"Wrote {output}.")
