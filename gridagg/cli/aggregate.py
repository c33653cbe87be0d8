"""``gridagg aggregate``."""

import warnings
from typing import Any

import click

from gridagg.aggregation.dispatch import METHODS, aggregate
from gridagg.cli import options
from gridagg.display import text_table
from gridagg.errors import GridaggWarning, NoMethodError
from gridagg.files.model_file import load
from gridagg.laws.base import Law
from gridagg.portfolio import discretised, resolution_note
from gridagg.present.figures import MEASURES, decimal_text, detail_text, json_results, level_text


@click.command("aggregate")
@click.argument("path", metavar="MODEL")
@options.levels
@options.method(METHODS)
@click.option("--grid", type=int, metavar="N", help="Discretise each copula first, and show what that costs.")
@options.as_json
@options.dialect
def command(
    path: str, levels: list[Any], method: str, rtol: float, grid: int | None, as_json: bool, dialect: dict[str, Any]
) -> None:
    """VaR and ES of the total. MODEL is a .toml model file, or a table of a grid's weights or counts."""
    given = load(path, **dialect)
    model = given if grid is None else discretised(given, grid)
    law = aggregate(model, method, rtol)
    continuous = None if grid is None else _continuous(given, method, rtol)
    notes = [note] if (note := resolution_note(model, max(levels))) else []
    if as_json:
        beside = {"continuous": json_results(continuous, levels)} if continuous else {}
        options.print_json(json_results(law, levels) | beside | {"notes": notes})
        return
    header = [
        "Level",
        "Measure",
        "Value" if grid is None else f"Grid of {grid}",
        "Exact form" if law.is_exact else "Error",
    ]
    rows = []
    for level in levels:
        for name, measure in MEASURES.items():
            figure = measure(law, level)
            rows.append([level_text(level), name, decimal_text(figure), detail_text(figure)])
            if continuous:
                other = measure(continuous, level)
                rows[-1] += [decimal_text(other), options.relative_change(figure, other)]
    header += ["Continuous copula", "Grid's error"] if continuous else []
    click.echo(f"Method: {law.method}\n\n{text_table(header, rows)}\n")
    options.print_notes(notes)


def _continuous(model: Any, method: str, rtol: float) -> Law | None:
    try:
        return aggregate(model, method if method == "bracket" else "auto", rtol)
    except NoMethodError as error:
        warnings.warn(f"There is no figure for the continuous copula. {error}", GridaggWarning, stacklevel=1)
        return None
