import json
from pathlib import Path

import pytest

import gridagg as ga

WINDSTORM = "13,8,8,5\n12,15,7,0\n8,7,7,12\n1,4,12,17\n"


def test_counts_give_the_documented_json(run):
    Path("grid.csv").write_text(WINDSTORM)
    result = run("aggregate", "grid.csv", "--level", "99%", "--json")
    assert json.loads(result.out)["results"] == [
        {"level": 0.99, "var": {"value": 1.9, "exact": "19/10"}, "es": {"value": 29 / 15, "exact": "29/15"}}
    ]


def test_the_table_has_exact_forms_and_says_what_the_grid_resolves(run):
    Path("grid.csv").write_text(WINDSTORM)
    assert "29/15" in (out := run("aggregate", "grid.csv", "--level", 0.99).out)
    assert "beyond what the grid resolves" in out
    assert "beyond" not in run("aggregate", "grid.csv", "--level", 0.7).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["aggregate", "printed.csv"], "row 3, column 2"),
        (["aggregate", "absent.toml"], "Cannot read absent.toml"),
        (["aggregate", "printed.csv", "--level", "99"], "write 0.99"),
        (["aggregate", "printed.csv", "--levl", "0.9"], "--level"),
        (["agregate"], "Did you mean 'aggregate'"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(run, arguments, message):
    Path("printed.csv").write_text(WINDSTORM.replace("8,7,7", "8,17,7"))
    result = run(*arguments)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


@pytest.mark.parametrize("margins", ["uniform", "histogram"])
def test_danish_data_end_to_end(run, danish_path, margins):
    columns = "Building,Contents,Profits"
    assert run("fit", danish_path, "--columns", columns, "--grid", 10, "--margins", margins, "-o", "m.toml").code == 0
    (result,) = json.loads(run("aggregate", "m.toml", "--level", 0.99, "--json").out)["results"]
    assert "exact" in result["var"]
    if margins == "uniform":
        found = result["var"]["value"], result["es"]["value"]
        assert found == pytest.approx((2.8403233184996, 2.8842063239462), abs=1e-13)
    else:
        assert result["var"]["value"] == pytest.approx(26.21464, rel=0.15)


CLAYTON = 'format = 1\n[copula]\nfamily = "clayton"\ntheta = 2\n'


def test_a_grid_is_shown_beside_its_copula(run):
    Path("m.toml").write_text(CLAYTON)
    out = run("aggregate", "m.toml", "--grid", 100, "--level", 0.99).out
    assert "1.91366788683" in out
    assert "1.913696" in out


def test_estimates_and_infinities_in_json(run):
    Path("m.toml").write_text(CLAYTON + '[[margins]]\nfamily = "lomax"\nshape = 0.9\n' * 2)
    (result,) = json.loads(
        run("aggregate", "m.toml", "--level", 0.9, "--method", "bracket", "--rtol", 1e-3, "--json").out
    )["results"]
    assert result["var"]["lower"] < result["var"]["value"] < result["var"]["upper"]
    assert result["es"] == {"value": "inf", "lower": "inf", "upper": "inf", "kind": "bound"}


def test_a_total_of_nothing_is_printed(run):
    ga.save(ga.Portfolio(ga.Gumbel(2), [ga.Exponential(1)] * 2, [0, 0]), "zero.toml")
    assert run("aggregate", "zero.toml", "--grid", 3).code == 0
