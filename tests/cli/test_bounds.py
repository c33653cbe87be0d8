import json
from pathlib import Path

import pytest
import sympy

import gridagg as ga

TABLE_1 = [[1.6838, 1.5528, 1.4430], [1.7892, 1.7019, 1.5176], [1.9000, 1.8586, 1.5960], [1.9333, 1.9057, 1.6195]]


def test_table_1_comes_from_the_solver(run):
    arguments = ("bounds", "--grid", 3, "--spearman", 0, "--level", 0.9, "--level", 0.99)
    results = json.loads(run(*arguments, "--json").out)["results"]
    found = [[case["value"] for case in result[name].values()] for result in results for name in ("var", "es")]
    assert found == [pytest.approx(row, abs=1e-4) for row in TABLE_1]
    assert "5/3 - sqrt(2)/30" in run(*arguments).out


def test_a_model_file_gives_margins_and_constraints_and_the_grid_is_saved(run):
    margin = '[[margins]]\nfamily = "uniform"\nhigh = 10\n'
    Path("m.toml").write_text(
        f'format = 1\n[family]\nn = 4\nspearman = [0, 0.5]\ncells = [[[3, 3], "1/8"]]\n{margin * 2}'
    )
    result = json.loads(run("bounds", "m.toml", "--level", 0.9, "--measure", "var", "-o", "worst.toml", "--json").out)
    saved = ga.load("worst.toml")
    assert saved.copula.weights[3, 3] == sympy.Rational(1, 8)
    assert float(ga.aggregate(saved).value_at_risk(0.9)) == result["results"][0]["var"]["worst"]["value"]


@pytest.mark.parametrize(("rho", "message"), [("0.99", "-8/9 to 8/9"), ("0,5", "decimal with a point")])
def test_refusals(run, rho, message):
    result = run("bounds", "--grid", 3, "--spearman", rho)
    assert (result.code, message in result.err) == (2, True)
