"""``gridagg allocate``."""

import click
from flint import fmpq

from gridagg.aggregation.dispatch import REQUESTS, MethodName, aggregate
from gridagg.cli import options
from gridagg.cli.printing import print_json, print_notes
from gridagg.files.model_file import load
from gridagg.measures.allocation.shares import Allocation, allocate
from gridagg.models.resolution import resolution_note
from gridagg.present.figures import json_figure


@click.command("allocate")
@click.argument("path", metavar="MODEL")
@options.level_option("0.995")
@click.option(
    "--measure",
    type=click.Choice(["es", "var"], case_sensitive=False),
    default="es",
    show_default=True,
    help="Which figure to share out.",
)
@options.method(REQUESTS)
@options.plot("each risk's share beside its stand-alone figure, at the first level")
@options.as_json
@options.dialect
def command(
    path: str,
    levels: list[fmpq],
    measure: str,
    method: MethodName,
    rtol: float | None,
    plot: options.Plot,
    as_json: bool,
    dialect: options.DialectOptions,
) -> None:
    """Each risk's stand-alone figure, its Euler share of the total's, and its diversification benefit."""
    model, is_bracket = load(path, **dialect), method == "bracket"
    law = aggregate(model, "auto" if is_bracket else method, rtol)
    found = [allocate(model, law, level, measure, rtol, is_bracket) for level in levels]
    plot(found[0])
    notes = [note] if (note := resolution_note(model, max(levels))) else []
    if as_json:
        print_json({"measure": measure, "results": list(map(_document, found)), "notes": notes})
        return
    click.echo("\n\n".join(map(str, found)))
    print_notes(notes)


def _document(shares: Allocation) -> dict[str, object]:
    columns = {"standalone": shares.standalone, "share": shares, "benefit": shares.benefits}
    return {
        "level": float(shares.level),
        "method": shares.method,
        "total": json_figure(shares.total),
        "risks": {name: {key: json_figure(column[name]) for key, column in columns.items()} for name in shares},
        "branches": {path: json_figure(share) for path, share in shares.branches.items()},
    }
