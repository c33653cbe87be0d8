import re
from html import escape
from io import BytesIO

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import gridagg as ga
from tests.cases import WINDSTORM

NAME = "<b>R&D $x_1$ 50%"
GRID = ga.GridCopula.from_counts(WINDSTORM)
NAMED = ga.Portfolio(GRID, {NAME: ga.Uniform(), r"$\frac$": ga.Uniform()})
DATA = -np.log(ga.Clayton(2).sample(300, rng=1))
FAMILY = ga.GridFamily(3, spearman=0)
THINGS = {
    "grid": lambda: GRID,
    "law": lambda: ga.aggregate(GRID),
    "numerical law": lambda: ga.aggregate(ga.example("windstorm-lomax")),
    "bound": lambda: ga.worst_var(FAMILY, 0.9),
    "margin fit": lambda: ga.fit_margin(DATA[:, 0], "gamma"),
    "copula fit": lambda: ga.fit_copula(DATA, "survival_clayton"),
    "portfolio fit": lambda: ga.fit_portfolio({NAME: DATA[:, 0], "b": DATA[:, 1]}, "gamma", "survival_clayton"),
    "validation": lambda: ga.validate(NAMED, GRID.sample(2000, rng=1)),
    "simulation": lambda: ga.simulate(NAMED, 20_000, rng=1),
    "tree": lambda: ga.example("danish"),
}


def drawn(thing, **options):
    ax = Figure().subplots()
    assert ga.plot(thing, ax, **options) is ax
    ax.figure.savefig(BytesIO(), format="png", dpi=40)
    return ax


@pytest.mark.parametrize("name", THINGS)
def test_results_have_a_picture_a_short_repr_and_a_notebook_form(name):
    thing, settings = THINGS[name](), dict(matplotlib.rcParams)
    ax = drawn(thing)
    assert (ax.get_xlabel() and ax.get_ylabel()) or name == "tree"
    assert dict(matplotlib.rcParams) == settings
    assert len(repr(thing)) < 300
    assert " at 0x" not in repr(thing)
    if name not in ("simulation", "tree"):
        shown = thing._repr_html_() or thing._repr_latex_()
        assert "<table" in shown or "cases" in shown
        assert NAME not in shown


def test_a_heat_map_has_risk_1_across_and_risk_2_upward():
    ax = drawn(GRID)
    assert ax.collections[0].get_array()[0, 1] == pytest.approx(16 * 12 / 136)
    assert {text.get_position(): text.get_text() for text in ax.texts}[0.875, 0.125] == "1/136"


def test_a_density_marks_var_and_es():
    _, var, es = drawn(ga.aggregate(GRID), level=0.99).lines
    assert [var.get_xdata()[0], es.get_xdata()[0]] == pytest.approx([19 / 10, 29 / 15])


def test_the_band_runs_from_best_to_worst():
    ax = drawn({"Independent": ga.Independence()}, kind="var", levels=[0.9, 0.99], band=FAMILY)
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert [heights.min(), heights.max()] == pytest.approx([5 / 3 - 5**0.5 / 10, 1.9])
    assert ax.lines[0].get_ydata() == pytest.approx([2 - 5**0.5 / 5, 2 - 2**0.5 / 10])


@pytest.mark.parametrize(
    ("thing", "kind"), [(NAMED, "heatmap"), (NAMED, "scatter"), (NAMED, "tree"), ({NAME: GRID, "_b": GRID}, "cdf")]
)
def test_names_stay_text_in_pictures(thing, kind):
    texts = [text for text in drawn(thing, kind=kind).findobj(Text) if NAME in text.get_text()]
    assert texts
    assert not any(text.get_parse_math() for text in texts)


def test_the_report_stands_alone(tmp_path):
    ga.report(NAMED, tmp_path / "report.html", size=20_000)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert NAME not in page
    for wanted in (escape(NAME), "19/10", "29/15", "<math", np.__version__, "20,000"):
        assert wanted in page
    assert "<script" not in page
    assert set(re.findall(r'(?:src|href)="([^,"]*)', page)) == {"data:image/png;base64"}


def test_an_unknown_kind_is_refused():
    with pytest.raises(ga.InputError, match="heatmap"):
        drawn(GRID, kind="heat map")
