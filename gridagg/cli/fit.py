"""``gridagg fit``."""

import json
import os
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any, TypedDict, Unpack

import click
import numpy as np
from flint import fmpq

from gridagg.cli import options
from gridagg.cli.outputs import check_output
from gridagg.cli.printing import print_json, print_notes
from gridagg.display import text_table
from gridagg.errors import InputError, NoMethodError, unknown_name
from gridagg.files.model_file import save
from gridagg.files.sheets.request import Dialect, Request
from gridagg.files.sheets.words import normal_name
from gridagg.files.tables import Table, read_losses
from gridagg.fitting.copula import METHODS, FitMethod
from gridagg.fitting.result import Fit, Significance, read_draws
from gridagg.fitting.tree import PortfolioFit, TreeOfNames, fit_portfolio
from gridagg.fitting.verdict import Verdict, observed_law
from gridagg.models.resolution import resolution_note
from gridagg.present.figures import json_number, json_results


class _Given(TypedDict):
    """The options that say what to read and what to fit."""

    reading: options.ReadingOptions
    dialect: options.DialectOptions
    keep_rows: bool
    grid: str | None
    margins: tuple[str, ...]
    copula: tuple[str, ...]
    tree: str | None
    threshold: tuple[str, ...]
    weights: str | None
    truncation: float | None
    censored: tuple[str, ...]
    method: FitMethod


@click.command("fit")
@click.argument("path", metavar="DATA")
@options.reading
@click.option("--keep-rows", is_flag=True, help="Take the rows that raise a doubt as losses.")
@click.option("--grid", metavar="N|auto", help="Fit one grid with N cells per axis, and not a tree of copulas.")
@options.graded("shrink its cells and the histograms' bins towards the tail")
@click.option(
    "--margins",
    multiple=True,
    metavar="[COLUMN=]NAMES",
    help="uniform, histogram, empirical, spliced, or families to compare.",
)
@click.option(
    "--copula", multiple=True, metavar="[NODE=]NAMES", help="Copula families to compare, such as gumbel,clayton."
)
@click.option("--tree", metavar="TREE", help="The tree, such as 'A,(B,C)'.  [default: by Kendall's tau]")
@click.option("--threshold", multiple=True, metavar="[COLUMN=]LOSS", help="Where a spliced tail starts.")
@click.option("--weights", metavar="COLUMN", help="The column with each row's weight.")
@click.option("--truncation", type=float, help="Fit only the losses above this.")
@click.option(
    "--censored",
    multiple=True,
    metavar="COLUMN=FLAGS",
    help="The column of 0 and 1 that marks COLUMN's censored losses.",
)
@click.option(
    "--method", type=click.Choice(METHODS), default="likelihood", show_default=True, help="How copulas are fitted."
)
@click.option(
    "--bootstrap",
    type=int,
    metavar="DRAWS",
    help="Refits, for the uncertainty of VaR and ES and the tests of each part.",
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="The seed of the verdict and the bootstrap.",
)
@options.levels
@click.option(
    "-o", "--output", metavar="MODEL", help="The model file to write.  [default: a new one, named after DATA]"
)
@options.plot("the observed totals against the model's quantiles")
@options.plot("each risk's tail shape against the threshold", "--tail-plot")
@options.as_json
@options.dialect
def command(
    path: str,
    output: str | None,
    levels: list[fmpq],
    graded: bool,
    bootstrap: int | None,
    seed: int,
    plot: options.Plot,
    tail_plot: options.Plot,
    as_json: bool,
    **given: Unpack[_Given],
) -> None:
    """Fit a model to the losses in DATA, a CSV, TSV, .xlsx or Parquet file, and write it as a model file."""
    output = output or next(name for name in _names(Path(path).stem) if not os.path.lexists(name))
    check_output(output, path)
    draws = read_draws(bootstrap) if bootstrap else 0
    fit = _fit(path, options.graded_level(graded, given["grid"], levels), given)
    notes = [resolution_note(fit.model, max(levels))]
    if given["margins"] == ("uniform",):
        notes.append("With uniform margins the model's figures are on the scale of ranks, not in the data's units.")
    if given["truncation"] is not None:
        notes.append("The model is that of losses above the truncation point; the data's figures are of all rows.")
    if given["censored"]:
        notes.append("The model is that of the whole losses; the data's figures are of the censored ones.")
    tests = _tests(fit, draws, seed, notes) if draws else {}
    save(fit.model, output)
    verdict = fit.verdict(levels, draws, seed)
    plot(fit)
    tail_plot(fit, kind="threshold")
    if as_json:
        document = {"output": output, "rows": fit.size, "tree": fit.tree, "tests": tests}
        print_json(document | _results(fit, verdict, levels) | {"notes": list(filter(None, notes))})
        return
    results = [[part, name, f"{s:.4g}", f"{p:.3g}"] for part, found in tests.items() for name, (s, p) in found.items()]
    tables = [str(fit), text_table(["Part", "Test", "Statistic", "p-value"], results), str(verdict)]
    click.echo("\n\n".join(filter(None, tables)) + "\n")
    print_notes(notes)
    click.echo(f"Wrote {output}.")


def _results(fit: PortfolioFit, verdict: Verdict, levels: list[fmpq]) -> dict[str, object]:
    parts = {
        name: {"family": part.family, "aic": part.aic} | _numbers(part)
        for name, part in (fit.margins | fit.copulas).items()
    }
    rows = [
        {"level": float(row.level), "measure": row.measure, "inside": row.is_inside if verdict.is_comparable else None}
        | {
            key: ends and list(map(json_number, ends))
            for key, ends in (("samples", row.samples), ("uncertainty", row.uncertainty))
        }
        for row in verdict.comparisons
    ]
    return {
        "parts": parts,
        "data": json_results(observed_law(fit._totals(), fit._weights), levels),
        "model": json_results(verdict.total, levels),
        "verdict": {"passed": verdict.passed if verdict.is_comparable else None, "text": verdict.text, "figures": rows},
    }


def _fit(path: str, level: fmpq | None, given: _Given) -> PortfolioFit:
    grid, weights = given["grid"], given["weights"]
    if grid is not None and grid != "auto" and not grid.isdecimal():
        raise InputError(f"--grid is {grid!r}; give a whole number, or auto.")
    flags = dict(_assignment(text, "--censored") for text in given["censored"])
    extra = [*flags.values(), *filter(None, [weights])]
    if extra and given["reading"]["period"]:
        raise InputError("--censored and --weights are about single rows, which --period sums. Leave one out.")
    request = Request(**given["reading"], keep_rows=given["keep_rows"], extra=extra)
    table = read_losses(path, request, Dialect(**given["dialect"]))
    print_notes(table.notes, err=True)
    if table.doubts:
        print_notes(table.doubts[1:], err=True)
        raise InputError(f"{path}: {table.doubts[0]}")
    names = [name for name in table if normal_name(name) not in map(normal_name, extra)]
    return fit_portfolio(
        {name: table[name] for name in names},
        _choices(given["margins"], table, names),
        _choices(given["copula"], table, []),
        given["tree"] and _tree(given["tree"], table),
        grid=None if grid is None else "auto" if grid == "auto" else int(grid),
        level=level,
        truncation=given["truncation"],
        censored={_column(table, name): table[flag] for name, flag in flags.items()},
        method=given["method"],
        threshold=_choices(given["threshold"], table, names),
        weights=None if weights is None else table[weights],
    )


def _assignment(text: str, option: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not equals:
        raise InputError(f"{option} is {text!r}; write it as NAME=VALUE.")
    return name.strip(), value.strip()


def _column(table: Table, name: str) -> str:
    for own in table:
        if normal_name(own) == normal_name(name):
            return own
    raise unknown_name("column", name, table)


def _choices(texts: tuple[str, ...], table: Table, everyone: list[str]) -> Any:
    """One choice for all parts, or a dict by part. Where the parts are known, a plain choice is their default."""

    def families(text: str) -> str | list[str] | None:
        names = [name.strip().lower() for name in text.split(",")]
        return None if names == ["auto"] else names if len(names) > 1 else names[0]

    plain = [families(text) for text in texts if "=" not in text]
    named = dict(_assignment(text, "A choice") for text in texts if "=" in text)
    if len(plain) > 1 or (plain and named and not everyone):
        raise InputError("Give one list of families for all parts, or one PART=NAMES for each part that you fix.")
    if not named:
        return plain[0] if plain else None
    keys = {
        name: _column(table, name) if everyone else tuple(_column(table, part) for part in name.split("+"))
        for name in named
    }
    return dict.fromkeys(everyone, plain[0] if plain else None) | {
        keys[name]: families(text) for name, text in named.items()
    }


def _tree(text: str, table: Table) -> TreeOfNames:
    brackets = {"(": "[", ")": "]", ",": ","}
    tokens = (
        brackets.get(token) or json.dumps(_column(table, token))
        for token in re.split(r"([(),])", text)
        if token.strip()
    )
    try:
        shape = json.loads(f"[{''.join(tokens)}]")
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"--tree is {text!r}; write columns in matching brackets, as in 'A,(B,C)'.") from error
    return shape[0] if len(shape) == 1 else shape


def _tests(fit: PortfolioFit, draws: int, seed: int, notes: list[str | None]) -> dict[str, dict[str, Significance]]:
    found = {}
    for name, part in (fit.margins | fit.copulas).items():
        try:
            found[name] = part.goodness_of_fit(draws, seed)
        except NoMethodError as error:
            notes.append(f"{name} was not tested. {error}")
    return found


def _numbers(part: Fit) -> dict[str, object]:
    return {
        key: {name: value.tolist() if np.ndim(value) else json_number(value) for name, value in values.items()}
        for key, values in (("parameters", part.parameters), ("stderr", part.stderr))
    }


def _names(stem: str) -> Iterator[str]:
    return (f"{stem}.toml" if k == 1 else f"{stem}-{k}.toml" for k in count(1))
