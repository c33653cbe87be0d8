"""``gridagg aggregate``."""

from typing import Any

import click

from gridagg.aggregation.dispatch import aggregate
from gridagg.cli import options
from gridagg.files.model_file import load
from gridagg.portfolio import resolution_note
from gridagg.present.figures import decimal_text, detail_text, json_figure, level_text, text_table


@click.command("aggregate")
@click.argument("path", metavar="MODEL")
@options.levels
@options.as_json
@options.dialect
def command(path: str, levels: list[Any], as_json: bool, dialect: dict[str, Any]) -> None:
    """VaR and ES of the total. MODEL is a .toml model file, or a table of a grid's weights or counts."""
    model = load(path, **dialect)
    law = aggregate(model)
    figures = [(level, law.value_at_risk(level), law.expected_shortfall(level)) for level in levels]
    notes = [note] if (note := resolution_note(model, max(levels))) else []
    if as_json:
        results = [{"level": float(u), "var": json_figure(var), "es": json_figure(es)} for u, var, es in figures]
        options.print_json({"method": law.method, "results": results, "notes": notes})
        return
    rows = [
        [level_text(level), name, decimal_text(figure), detail_text(figure)]
        for level, *pair in figures
        for name, figure in zip(("VaR", "ES"), pair, strict=True)
    ]
    click.echo(f"Method: {law.method}\n\n{text_table(['Level', 'Measure', 'Value', 'Exact form'], rows)}\n")
    options.print_notes(notes)
