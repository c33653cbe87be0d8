"""The code in the README, the docs and the examples runs, and prints what they show."""

import doctest
import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib
import nbformat
import pytest

import gridagg as ga

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
# One figure of ours from each lesson, known from the papers or from a separate calculation.
LESSONS = {
    "graded_cells": "32: -0.08%",
    "archimedean_capital": "18.5042",
    "australian_loss_ratios": "1.6093",
    "cat_non_cat": "published 142, ours 141.906",
    "danish_tree": "0.950539",
    "faulty_engine": "Wrong: dependence",
    "heavy_tails": "printed 13.144645, ours 13.144645",
    "larger_grids": "69.204923",
    "multi_line_cover": "0.02703637",
    "twelve_lines": "VaR 0.995 is 1475.03",
    "uncorrelated_grids": "1.51760",
    "windstorm": "4.43851",
}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if {kind for kind, _ in blocks(page)} - {"sh"}], ids=lambda page: page.name
)
def test_code_prints_what_the_page_shows(page, run):
    names = {}
    for kind, text in blocks(page):
        if kind == "pycon":
            session, faults = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0), []
            doctest.DocTestRunner(verbose=False, optionflags=FLAGS).run(session, out=faults.append, clear_globs=False)
            assert not faults, "".join(faults)
            names = session.globs
        elif kind == "python":
            exec(text, names)
        elif kind == "toml":
            Path(text.split()[1]).write_text(text)
            assert "[family]" in text or ga.load(text.split()[1])
        elif kind == "console":
            for command, shown in re.findall(r"^\$ gridagg (.*)\n((?:[^$\n].*\n|\n)*)", text, re.MULTILINE):
                done = run(*shlex.split(command))
                assert done.code == 0, done.err
                # The digits of an error estimate depend on the processor.
                shown = re.sub(r"(?<=\+/- )\S+", "...", shown)
                assert doctest.OutputChecker().check_output(shown, done.out, FLAGS), done.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / path).exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / path).read_text(encoding="utf-8").lower()


def test_the_api_page_lists_every_public_name():
    assert set(ga.__all__) <= set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    "script",
    sorted({*(ROOT / "examples").glob("*.py")} - {ROOT / "examples" / "check_certificate.py"}),
    ids=lambda script: script.stem,
)
def test_lessons(script, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script))
    assert LESSONS[script.stem] in capsys.readouterr().out


def test_the_danish_lesson_fits_the_data(danish_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["danish_tree.py", str(danish_path)])
    runpy.run_path(str(ROOT / "examples" / "danish_tree.py"))
    assert "1.53412" in capsys.readouterr().out


def test_the_notebook():
    matplotlib.use("agg")
    notebook, names = nbformat.read(ROOT / "examples" / "tutorial.ipynb", as_version=4), {}
    nbformat.validate(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert str(names["total"].value_at_risk(0.99)) == "19/10"
