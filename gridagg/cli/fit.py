"""``gridagg fit``."""

from typing import Any

import click

from gridagg.cli import options
from gridagg.files.model_file import save
from gridagg.files.tables import read_table
from gridagg.fitting.grid import fit_grid
from gridagg.fitting.histogram import fit_histogram
from gridagg.laws.histogram import Uniform
from gridagg.portfolio import Portfolio


@click.command("fit")
@click.argument("path", metavar="DATA")
@click.option("--columns", help="The columns to use, separated by commas.  [default: all that hold numbers]")
@click.option("--grid", type=int, required=True, help="The number of cells along each axis.")
@click.option("--margins", type=click.Choice(["uniform", "histogram"]), default="histogram", show_default=True)
@click.option("-o", "--output", required=True, help="The model file to write.")
@options.dialect
def command(path: str, columns: str | None, grid: int, margins: str, output: str, dialect: dict[str, Any]) -> None:
    """Fit a grid and margins to the losses in DATA, a CSV, TSV or .xlsx file."""
    table = read_table(path, columns, **dialect)
    copula = fit_grid(table, grid)
    laws = {name: Uniform() if margins == "uniform" else fit_histogram(table[name], grid) for name in table}
    save(Portfolio(copula, laws), output)
    click.echo(f"Wrote {output}.")
