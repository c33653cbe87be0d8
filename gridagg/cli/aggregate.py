"""``gridagg aggregate``."""

import math
from collections.abc import Callable

import click
from flint import fmpq

from gridagg.aggregation.dispatch import REQUESTS, MethodName, aggregate
from gridagg.aggregation.twin.model import discretise
from gridagg.cli import options
from gridagg.cli.outputs import check_output
from gridagg.cli.printing import print_json, print_notes
from gridagg.display import text_table
from gridagg.errors import NoMethodError, warn
from gridagg.files.model_file import load
from gridagg.inputs.levels import Side
from gridagg.laws.base import Law
from gridagg.laws.estimate import Figure
from gridagg.measures.reinsurance import views_of
from gridagg.models.lines import discretised
from gridagg.models.portfolio import Model, as_portfolio
from gridagg.models.resolution import resolution_note
from gridagg.present.figures import (
    decimal_text,
    json_figure,
    json_results,
    level_text,
    measure_text,
    measures,
    results_table,
)

_NO_CEDED_LAW = (
    "The ceded total is not shown, since the model does not say how recoveries at different depths depend on each "
    "other. Its mean is the gross mean less the net."
)


@click.command("aggregate")
@click.argument("path", metavar="MODEL")
@options.levels
@options.side
@options.method(REQUESTS)
@click.option("--grid", type=int, metavar="N", help="Discretise each copula first, and show what that costs.")
@options.graded("take the exact twin, with cells and bins that shrink towards the tail")
@click.option("--reinsurance", is_flag=True, help="Show the gross, the ceded and the net total side by side.")
@options.plot("the density with VaR and ES at the first level")
@options.as_json
@options.dialect
def command(
    path: str,
    levels: list[fmpq],
    side: Side,
    method: MethodName,
    rtol: float | None,
    grid: int | None,
    graded: bool,
    reinsurance: bool,
    plot: options.Plot,
    as_json: bool,
    dialect: options.DialectOptions,
) -> None:
    """VaR and ES of the total. MODEL is a .toml model file, or a table of a grid's weights or counts."""
    check_output(None, path)
    target, given = options.graded_level(graded, grid, levels), load(path, **dialect)
    if reinsurance:
        _side_by_side(
            given, lambda view: aggregate(on_grid(view, grid, target), method, rtol), levels, side, plot, as_json
        )
        return
    model = on_grid(given, grid, target)
    law = aggregate(model, method, rtol)
    continuous = None if grid is None or as_portfolio(given).free_symbols else _continuous(given, method, rtol)
    plot(law, level=levels[0])
    notes = [note] if (note := resolution_note(model, max(levels))) else []
    if as_json:
        beside = {"continuous": json_results(continuous, levels, side)} if continuous else {}
        print_json(json_results(law, levels, side) | beside | {"notes": notes})
        return
    header, rows = results_table(law, levels, side)
    if continuous:
        names = [f"Graded grid of {grid}", "The model itself"] if graded else [f"Grid of {grid}", "Continuous copula"]
        header[2:] = [names[0], header[3], names[1], "Grid's error"]
        pairs = [
            (measure(law, level), measure(continuous, level)) for level in levels for measure in measures(side).values()
        ]
        rows = [[*row, decimal_text(other), _change(own, other)] for row, (own, other) in zip(rows, pairs, strict=True)]
    click.echo(f"Method: {law.method}\n\n{text_table(header, rows)}\n")
    print_notes(notes)


def _side_by_side(
    model: Model, total: Callable[[Model], Law], levels: list[fmpq], side: Side, plot: options.Plot, as_json: bool
) -> None:
    views = views_of(model)
    laws = {name: total(view) for name, view in views._asdict().items() if view is not None}
    notes = [_NO_CEDED_LAW] * (views.ceded is None) + [resolution_note(model, max(levels))]
    plot({name.title(): law for name, law in laws.items()}, kind="var", levels=options.levels_around(levels))
    if as_json:
        found = {
            name: json_results(law, levels, side) | {"mean": json_figure(law.mean())} for name, law in laws.items()
        }
        print_json(found | {"notes": list(filter(None, notes))})
        return
    rows = [["", "Mean", *(decimal_text(law.mean(), 9) for law in laws.values())]] + [
        [level_text(level), measure_text(name, side), *(decimal_text(measure(law, level), 9) for law in laws.values())]
        for level in levels
        for name, measure in measures(side).items()
    ]
    click.echo(f"{text_table(['Level', 'Measure', *map(str.title, laws)], rows)}\n")
    print_notes(notes)


def on_grid(model: Model, n: int | None, level: fmpq | None) -> Model:
    """As --grid and --graded ask."""
    return model if n is None else discretised(model, n) if level is None else discretise(model, n, level)


def _continuous(model: Model, method: MethodName, rtol: float | None) -> Law | None:
    try:
        return aggregate(model, method if method == "bracket" else "auto", rtol)
    except NoMethodError as error:
        warn(f"There is no figure for the continuous copula. {error}")
        return None


def _change(figure: Figure, reference: Figure) -> str:
    return f"{float(figure) / float(reference) - 1:+.3%}" if 0 < abs(float(reference)) < math.inf else ""
