"""``gridagg validate``."""

from typing import Any

import click

from gridagg.cli import options
from gridagg.cli.outputs import check_output
from gridagg.cli.printing import print_json, print_notes
from gridagg.files.model_file import is_model_file, load
from gridagg.files.samples import read_sample
from gridagg.files.sheets.request import Dialect, Request
from gridagg.files.tables import Table
from gridagg.files.text import Source
from gridagg.models.portfolio import as_portfolio
from gridagg.present.figures import json_number
from gridagg.simulation.validation import SAMPLINGS, validate

FAILED = 1


@click.command("validate")
@click.argument("path", metavar="MODEL")
@click.argument("sample_path", metavar="SAMPLE")
@click.option(
    "--significance", type=float, default=0.01, show_default=True, help="The overall chance of a false alarm."
)
@click.option(
    "--sampling",
    type=click.Choice(SAMPLINGS),
    default="independent",
    show_default=True,
    help="How the engine draws. The others allow for rows that are not independent.",
)
@options.reading
@options.plot("the sample's totals against the model's quantiles")
@options.as_json
@options.dialect
def command(
    path: str,
    sample_path: str,
    significance: float,
    sampling: Any,
    reading: options.ReadingOptions,
    plot: options.Plot,
    as_json: bool,
    dialect: options.DialectOptions,
) -> int:
    """Check SAMPLE against MODEL, and exit with 1 if it fails.

    SAMPLE is a table or a .npy array, with one column of totals or one column per risk.
    """
    check_output(None, path, sample_path)
    source = Source.of(path)
    model = load(source) if is_model_file(source) else load(source, decimal=dialect["decimal"])
    risks = list(as_portfolio(model).leaves())
    sample = read_sample(sample_path, Request(**reading, expected=risks), Dialect(**dialect))
    if isinstance(sample, Table):
        print_notes([*sample.notes, *sample.doubts], err=True)
    result = validate(model, sample, significance, sampling=sampling)
    plot(result)
    if as_json:
        checks = [
            {
                "part": check.part,
                "name": check.name,
                "passed": check.passed,
                "expected": json_number(check.expected),
                "observed": json_number(check.observed),
                "p_value": json_number(check.p_value),
                "threshold": json_number(check.threshold),
            }
            for check in result.checks
        ]
        print_json(
            {"passed": result.passed, "size": result.size, "checks": checks, "resolution": result.resolution}
            | {"unchecked": result.unchecked}
        )
    else:
        click.echo(str(result))
    return 0 if result.passed else FAILED
