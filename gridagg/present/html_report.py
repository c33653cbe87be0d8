"""One page with everything about a model, readable offline."""

from __future__ import annotations

import platform
from base64 import b64encode
from collections.abc import Iterator
from importlib.metadata import version

import jinja2
from flint import fmpq

from gridagg.aggregation.dispatch import MethodName, aggregate
from gridagg.algebra.rationals import shorten
from gridagg.copulas.flipped import Flipped
from gridagg.copulas.grid.cell_mixture import CellMixture
from gridagg.copulas.grid.copula import GridCopula
from gridagg.errors import InputError, NoMethodError, collected_warnings
from gridagg.files.model_file import model_text
from gridagg.files.text import FilePath, check_writable, write_text
from gridagg.inputs.aliases import Level, Numbers
from gridagg.inputs.levels import Side, exact_levels
from gridagg.laws.base import Law
from gridagg.measures.allocation.shares import Allocation, allocate
from gridagg.models.portfolio import Model, Portfolio, as_portfolio
from gridagg.models.resolution import resolution_note
from gridagg.models.step_density import StepDensity
from gridagg.present.comparison import cross_check
from gridagg.present.explanation import derive
from gridagg.present.figures import results_table
from gridagg.present.model_steps import copula_words, model_listing
from gridagg.present.picture_files import PlotOptions, picture
from gridagg.present.plots import Drawable
from gridagg.simulation.run import most_draws, simulate

_PACKAGES = ("gridagg", "numpy", "scipy", "sympy", "python-flint", "matplotlib")
_CLAIMS_SPARED = 20
_LONGEST_MODEL_FILE = 200_000


def report(
    model: Model,
    path: FilePath,
    levels: Level | Numbers = (0.99, 0.995),
    *,
    method: MethodName = "auto",
    rtol: float | None = None,
    size: int = 200_000,
    seed: int = 0,
    side: Side = "lower",
) -> None:
    """Write one HTML page about a model, which needs no network.

    It has the model, its results, their derivation, pictures, a simulated cross-check and the versions used.

    Parameters
    ----------
    model : Portfolio, Copula, StepDensity or law
        It holds no symbols.
    path : str or Path
        The page. One that exists is replaced atomically.
    levels : level or list of levels
        Those of VaR and ES. The derivation is at the first.
    method : {"auto", "exact", "bracket", "symbolic"}
        As in `aggregate`.
    rtol : float, optional
        As in `aggregate`.
    size : int
        The number of draws for the cross-check, or fewer if they would have over a hundred million claims.
    seed : int
        Their seed.
    side : {"lower", "upper"}
        That of VaR in the tables, as in `Law.value_at_risk`.

    Raises
    ------
    InputError
        If the model or a level is not valid, or the file cannot be written.

    Examples
    --------
    >>> import pathlib, tempfile, gridagg as ga
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ga.report(ga.example("windstorm"), path := pathlib.Path(folder, "report.html"), size=10_000)
    ...     "19/10" in path.read_text(encoding="utf-8")
    True
    """
    exact = exact_levels(levels)
    portfolio = as_portfolio(model)
    check_writable(path)
    with collected_warnings() as caught:
        notes, simulated = (
            [resolution_note(model, max(exact))],
            simulate(model, min(size, max(most_draws(portfolio) // _CLAIMS_SPARED, 100)), seed).total,
        )
        try:
            law = aggregate(model, method, rtol)
        except NoMethodError as error:
            law = None
            notes.append(f"The figures are simulated only. {error}")
        shown = law if law and "bracket" not in law._method_ids else simulated
        shares = _shares(model, law, exact[0], rtol, notes) if law and portfolio.dim > 1 else None
        content = {
            "method": (law or simulated).method,
            "results": results_table(law or simulated, exact, side),
            "derivation": law and derive(model, law, exact[0]),
            "pictures": list(_pictures(portfolio, shown, simulated, exact[0], shares)),
            "shares": shares and shares._summary(),
            "cross_check": law and cross_check(simulated, law, exact, is_joint=True, side=side),
        }
    notes += caught
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gridagg.present", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template("report.html").render(
        names=shorten(", ".join(portfolio.leaves()), 120),
        copula=portfolio.dim > 1 and copula_words(portfolio.copula),
        risks=model_listing(portfolio),
        model_file=_model_file(model),
        notes=list(dict.fromkeys(filter(None, notes))),
        size=f"{len(simulated.values):,}",
        seed=seed,
        versions={"Python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
        **content,
    )
    write_text(path, page)


def _shares(model: Model, law: Law, level: fmpq, rtol: float | None, notes: list[str | None]) -> Allocation | None:
    """Of ES or, if that is infinite, of VaR."""
    try:
        law = aggregate(model) if "bracket" in law._method_ids else law
        return allocate(model, law, level, "var" if law._tail_indices[1] <= 1 else "es", rtol)
    except NoMethodError as error:
        notes.append(f"There are no shares. {error}")
        return None


def _model_file(model: Model) -> str | None:
    grid = model.copula if isinstance(model, Portfolio | Flipped) else model
    if isinstance(grid, CellMixture | StepDensity) and grid._cells.work >= _LONGEST_MODEL_FILE:
        return None
    try:
        text = model_text(model)
    except InputError:
        return None
    return text if len(text) <= _LONGEST_MODEL_FILE else None


def _pictures(
    portfolio: Portfolio, law: Law, simulated: Law, level: fmpq, shares: Allocation | None
) -> Iterator[tuple[str, str]]:
    is_grid, names = isinstance(portfolio.copula, GridCopula), " and ".join(portfolio.names[:2])
    both = {"Simulated": simulated} if law is simulated else {"Computed": law, "Simulated": simulated}
    wanted: list[tuple[str, Drawable, PlotOptions]] = [
        ("The density of the total, with VaR and ES", law, {"level": level}),
        ("The cdf of the total", both, {}),
        (
            f"The copula of {names}" + (": its density" if is_grid else ": 3,000 draws"),
            portfolio,
            {"kind": "heatmap" if is_grid else "scatter"},
        ),
        ("How the risks add up", portfolio, {}),
    ]
    wanted += [("Each risk's share, and its figure alone", shares, {})] if shares else []
    for caption, thing, options in wanted[: 2 if portfolio.dim == 1 else None]:
        yield caption, b64encode(picture(thing, "png", **options)).decode()
