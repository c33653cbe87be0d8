"""The signatures have real types, with which mypy finds wrong calls and lets right ones pass."""

import doctest
import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

from tests.api.surface import is_callable, parameters, things

ROOT = Path(__file__).parents[2]
PREAMBLE = """
from fractions import Fraction
from typing import assert_type
import numpy as np, scipy.stats, sympy, gridagg as ga
from gridagg.typing import Level, Model
model, family, total = ga.example("windstorm"), ga.GridFamily(3), ga.aggregate(ga.Gumbel(2))
"""
WRONG = [
    'ga.aggregate("windstorm.toml")',
    "ga.aggregate([[1, 0], [0, 1]])",
    "ga.aggregate(ga.Gumbel)",
    'ga.aggregate(model, method="brackets")',
    "total.value_at_risk([0.99, 0.995])",
    'total.value_at_risk(0.99, side="right")',
    "total.expected_shortfall()",
    "total.var(0.99)",
    "total.cdf(None)",
    "total.quantile(0.99)",
    "ga.Uniform(0, 1).cdf(model)",
    "ga.Gumbel([2])",
    "ga.Gumbel(2, dim=2.5)",
    "ga.Gumbel(2).cdf(0.5)",
    "ga.StudentT.from_tau(0.5)",
    "ga.Portfolio([ga.Lomax(2), ga.Lomax(3)], ga.Gumbel(2))",
    "ga.Portfolio(ga.Gumbel(2), [1, 2])",
    "ga.Portfolio(ga.Gumbel(2), ga.Lomax(2))",
    "ga.Histogram(10, [1])",
    "ga.Compound(10, ga.Gamma(2))",
    "ga.Truncated(ga.Gumbel(2), 1)",
    "ga.worst_var(model, 0.99)",
    "ga.worst_var(family, 0.99).lower",
    'ga.allocation(model, 0.99, measure="tvar")',
    "ga.simulate(model, 1e6)",
    'ga.simulate(model, 1000, rng="seed")',
    'ga.fit_portfolio("losses.csv")',
    'ga.validate(model, "scenarios.csv")',
    'ga.save("model.toml", model)',
    'ga.plot(model, kind="histogram")',
]
RIGHT = """
laws = [ga.Lomax(2), ga.Uniform(), ga.LogNormal(0, 1)]
cells = {(0, 0): Fraction(1, 2), (1, 1): Fraction(1, 2)}
ga.Portfolio(ga.Gaussian(np.eye(3)), laws, np.ones(3))
branches, named = [model, ga.Lomax(2)], {"a": model, "b": ga.Lomax(2)}
ga.Portfolio(ga.Gumbel(2), branches), ga.Portfolio(ga.Gumbel(2), named)
ga.GridCopula.from_cells(cells, 2), ga.GridFamily(2, cells=cells, spearman=(0, None))
ga.GridFamily(3, 3, spearman=[[1, None, 0], [None, 1, (0, 0.5)], [0, (0, 0.5), 1]])
ga.fit_portfolio({"a": [1.0], "b": np.ones(1)}, {"a": "gamma", "b": ga.Lomax(2)}, tree=("a", ("b", "c")))
ga.fit_grid(ga.read_table("losses.csv")), ga.aggregate(ga.load("model.toml"))
assert_type(ga.worst_var(family, "99%"), ga.Bound)
assert_type(ga.fit_margin([1, 2]).model, ga.Law)
assert_type(ga.fit_copula(np.eye(2)).model, ga.Copula)
assert_type(ga.fit_portfolio(np.eye(2)).model, ga.Portfolio)
def shares(model: Model, level: Level) -> ga.Allocation:
    return ga.allocation(model, level)
"""


def hints(thing):
    owner = thing
    if inspect.isclass(thing) and not issubclass(thing, tuple):
        owner = thing.__new__ if issubclass(thing, float) else thing.__init__
    found = typing.get_type_hints(owner) if parameters(thing) else {}
    return {parameter.name: found.get(parameter.name, typing.Any) for parameter in parameters(thing)}


def test_no_public_parameter_is_untyped():
    found = {
        (p, name): hint for p, thing in things().items() if is_callable(thing) for name, hint in hints(thing).items()
    }
    assert len(found) > 500
    assert not [key for key, hint in found.items() if {hint, *typing.get_args(hint)} & {typing.Any, object}]


def program(text):
    """The statements in a page or a docstring."""
    return "".join(example.source for example in doctest.DocTestParser().get_examples(text.replace("```", "")))


@pytest.fixture(scope="module")
def complaints(tmp_path_factory):
    """What mypy says, as (file, line, message)."""
    folder = tmp_path_factory.mktemp("programs")
    pages = {name: (ROOT / f"{name}.md").read_text(encoding="utf-8") for name in ("README", "docs/tutorial")}
    texts = {Path(name).name: text for name, text in pages.items()}
    docstrings = {inspect.getdoc(thing): path for path, thing in things().items() if is_callable(thing)}
    texts |= {path.replace(".", "_"): text for text, path in docstrings.items()}
    for name, text in texts.items():
        (folder / f"{name}_example.py").write_text(program(text), encoding="utf-8")
    (folder / "right.py").write_text(PREAMBLE + RIGHT)
    (folder / "wrong.py").write_text(PREAMBLE + "\n".join(WRONG))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--ignore-missing-imports", str(folder)]
    done = subprocess.run([*command, f"--cache-dir={folder / '.cache'}"], cwd=ROOT, capture_output=True, text=True)
    assert "checked" in done.stdout, done.stdout + done.stderr
    return re.findall(r"(\w+)\.py:(\d+): error: (.*)", done.stdout)


@pytest.mark.slow
def test_mypy_accepts_the_tutorial_and_every_example_and_rejects_wrong_calls(complaints):
    assert not [complaint for complaint in complaints if complaint[0] != "wrong"]
    rejected = {int(line) for _, line, _ in complaints}
    assert [call for line, call in enumerate(WRONG, PREAMBLE.count("\n") + 1) if line in rejected] == WRONG
    assert len(rejected) == len(WRONG)
