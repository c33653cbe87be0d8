import json
from pathlib import Path

import numpy as np
import pytest

import gridagg as ga


@pytest.mark.parametrize(
    ("data", "columns"), [("danish_path", "Building,Contents,Profits"), ("loss_alae_path", "loss,alae")]
)
@pytest.mark.slow
def test_the_columns_alone_give_a_usable_model(run, request, data, columns):
    path = request.getfixturevalue(data)
    result = run("fit", path, "--columns", columns)
    assert result.code == 0
    assert all(text in result.out for text in ("least AIC", "Kendall's tau", "Data", "Model"))
    assert "Ties are heavy" in result.out
    assert run("aggregate", f"{path.stem}.toml").code == run("simulate", f"{path.stem}.toml", "--size", 10**4).code == 0


def test_every_part_can_be_fixed(run):
    losses = -np.log1p(-ga.Gumbel(2, 3).sample(200, 1))
    flags = losses[:, 0] > 2
    rows = np.c_[np.minimum(losses[:, 0], 2), losses[:, 1:], flags]
    np.savetxt("d.csv", rows, delimiter=",", header="A,B,C,Capped", comments="")
    choices = ["--margins", "gamma,weibull", "--margins", "c=histogram", "--copula", "gumbel", "--tree", "(a, c), b"]
    result = json.loads(run("fit", "d.csv", *choices, "--censored", "a=capped", "--bootstrap", 5, "--json").out)
    assert result["tree"] == [["A", "C"], "B"]
    assert list(result["parts"]) == list(result["tests"]) == ["A", "B", "A+C", "A+B+C"]
    assert ga.load(result["output"]).margins[0].margins[1].family == "histogram"


def test_nothing_is_overwritten_unasked_and_dropped_rows_are_counted(run):
    Path("d.csv").write_text("a,b\n1,2\n2,\n3,1\n4,4\n")
    Path("d.toml").write_text("mine")
    assert "Row 3, column 'b'" in run("fit", "d.csv", "--grid", 2).err
    result = run("fit", "d.csv", "--grid", 2, "--drop-missing")
    assert ("Dropped 1 row" in result.err, "d-2.toml" in result.out, Path("d.toml").read_text()) == (True, True, "mine")
    assert "is the input file" in run("fit", "d.csv", "-o", "d.csv").err
