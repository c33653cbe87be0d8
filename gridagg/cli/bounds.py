"""``gridagg bounds``."""

import re
from typing import Any

import click
from flint import fmpq

from gridagg.aggregation.dispatch import aggregate
from gridagg.bounds.family import GridFamily
from gridagg.bounds.optimise import SEARCHES, Bound
from gridagg.cli import options
from gridagg.cli.outputs import check_output
from gridagg.cli.printing import print_json
from gridagg.copulas.grid.copula import GridCopula
from gridagg.display import text_table
from gridagg.errors import GridaggError, InputError
from gridagg.files.family_file import load_family
from gridagg.files.model_file import is_model_file, load, save
from gridagg.files.text import Source, write_text
from gridagg.laws.estimate import Figure
from gridagg.present.figures import MEASURES, decimal_text, exact_text, json_figure, level_text

_SHORT_FORM = 26
_COLUMNS = {
    "worst": "Worst",
    "independent": "Independent",
    "best": "Best",
    "worst_of_all_copulas": "Worst of all",
    "best_of_all_copulas": "Best of all",
}


def family_options(command: options.Callback) -> options.Callback:
    for option in (
        click.option("--spearman", metavar="RHO", help="Spearman's rho of every pair: a number, or LOW:HIGH."),
        click.option("--dim", type=int, help="The number of risks.  [default: 2, or the model's]"),
        options.graded("place the cells in the tail"),
        click.option("--grid", type=int, metavar="N", help="The number of cells along each axis."),
    ):
        command = option(command)
    return command


def _rho(text: str | None) -> str | tuple[str | None, ...] | None:
    if text is None or not re.search("[:,]", text):
        return text
    ends = tuple(end.strip() or None for end in re.split("[:,]", text))
    if "," in text and not all("." in end or end in ("0", "1", "-1") for end in ends if end):
        raise InputError(f"--spearman is {text!r}. Write a decimal with a point, and an interval as LOW:HIGH.")
    return ends


def read_family(
    path: str | None,
    grid: int | None,
    dim: int | None,
    spearman: str | None,
    dialect: options.DialectOptions,
    level: fmpq | None,
) -> GridFamily:
    given: dict[str, Any] = {
        key: value
        for key, value in (("n", grid), ("dim", dim), ("spearman", _rho(spearman)), ("level", level))
        if value is not None
    }
    if path is None:
        if grid is None:
            raise InputError("Give --grid N, or a model file.")
        return GridFamily(**given)
    source = Source.of(path)
    if is_model_file(source):
        return load_family(source, **given)
    table = load(source, **dialect)
    assert isinstance(table, GridCopula)
    return GridFamily(**{"n": table.n, "dim": table.dim} | given)


@click.command("bounds")
@click.argument("path", metavar="[MODEL]", required=False)
@family_options
@options.levels
@click.option(
    "--measure", type=click.Choice(["var", "es", "both"]), default="both", show_default=True, help="Which to bound."
)
@click.option("-o", "--output", metavar="FILE", help="Save an attaining grid, at the first level, as a model file.")
@click.option(
    "--case",
    type=click.Choice(list(SEARCHES)),
    default="worst-var",
    show_default=True,
    help="Which grid, and which certificate, to save.",
)
@click.option("--certificate", metavar="FILE", help="Save the proof of that case, at the first level, as JSON.")
@options.plot("the range from best to worst against the level")
@options.as_json
@options.dialect
def command(
    path: str | None,
    grid: int | None,
    graded: bool,
    dim: int | None,
    spearman: str | None,
    levels: list[fmpq],
    measure: str,
    output: str | None,
    case: str,
    certificate: str | None,
    plot: options.Plot,
    as_json: bool,
    dialect: options.DialectOptions,
) -> None:
    """Worst, independent and best VaR and ES. MODEL gives the margins, and constraints under [family]."""
    check_output(output, path)
    check_output(certificate, path)
    family = read_family(path, grid, dim, spearman, dialect, max(levels) if graded else None)
    independent, found = aggregate(family.independent), dict[tuple[str, fmpq], Bound]()

    def bound(name: str, level: fmpq) -> Bound:
        if (name, level) not in found:
            found[name, level] = SEARCHES[name](family, level)
            if not found[name, level].certificate.verify():
                raise GridaggError(f"The certificate of the {name} did not verify, so no figure is given.")
        return found[name, level]

    def columns(name: str, level: fmpq) -> list[Figure]:
        return [
            bound(f"worst-{name.lower()}", level).value,
            MEASURES[name](independent, level),
            bound(f"best-{name.lower()}", level).value,
            *(family._over_all_copulas(level, name) if family.level is not None else ()),
        ]

    names = [name for name in MEASURES if measure in ("both", name.lower())]
    rows = [(level, name, columns(name, level)) for level in levels for name in names]
    if certificate:
        write_text(certificate, bound(case, levels[0]).certificate.to_json())
    if output:
        save(bound(case, levels[0]).model, output)
    plot(family, kind="es" if measure == "es" else "var", levels=options.levels_around(levels))
    gap = float(max(result.certificate.gap for result in found.values()))
    if as_json:
        results: dict[float, dict[str, object]] = {float(level): {"level": float(level)} for level in levels}
        for level, name, figures in rows:
            results[float(level)][name.lower()] = dict(zip(_COLUMNS, map(json_figure, figures), strict=False))
        print_json({"constraints": family.conditions, "results": list(results.values()), "verified": True, "gap": gap})
        return
    table = [[level_text(level), name, *map(_cell, figures)] for level, name, figures in rows]
    click.echo(
        f"Grids with n = {family.n} for {family.dim} risks: {'; '.join(family.conditions) or 'no constraints'}\n"
    )
    click.echo(text_table(["Level", "Measure", *_COLUMNS.values()][: len(table[0])], table) + "\n")
    if family.level is not None:
        click.echo(
            f"The cells are placed for the worst VaR at {level_text(family.level)}. The last two columns hold over "
            "all copulas, whatever their correlation."
        )
    proof = (
        f"VaR is proved outright, and ES to within {gap:.1g}" if family.is_exact else f"the optima are within {gap:.1g}"
    )
    click.echo(f"Every certificate was verified: {proof if gap else 'the optima are proved outright'}.")
    if output:
        click.echo(f"Wrote the grid of the {case} at {level_text(levels[0])} to {output}.")
    if certificate:
        click.echo(f"Wrote the certificate of the {case} at {level_text(levels[0])} to {certificate}.")


def _cell(figure: Figure) -> str:
    form = (
        ""
        if isinstance(figure, float) or not figure.is_number or (figure.is_Atom and not figure.is_Rational)
        else exact_text(figure)
    )
    decimal = decimal_text(figure, 10)
    return f"{decimal} = {form}" if form and form != decimal and len(form) <= _SHORT_FORM else decimal
