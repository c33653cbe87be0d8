import json
from pathlib import Path

import numpy as np
import pytest

import gridagg as ga
from gridagg.simulation.run import Job

MODEL = ga.Portfolio(ga.Gumbel(2), {"=a": ga.Exponential(1), "b, c": ga.Uniform()})


@pytest.mark.parametrize("name", ["s.csv", "s.npy"])
def test_simulate_then_validate(run, name):
    ga.save(MODEL, "m.toml")
    ga.save(ga.Portfolio(ga.Clayton(2), MODEL.margins), "other.toml")
    result = run("simulate", "m.toml", "--size", "1e4", "--seed", 1, "--level", 0.9, "-o", name)
    assert "Computed" in result.out
    written = np.load(name) if name == "s.npy" else np.asarray(ga.read_table(name))
    assert np.array_equal(written, ga.simulate(MODEL, 10**4, 1).scenarios)
    assert name == "s.npy" or Path(name).read_text().startswith('\'=a,"b, c"\n')
    assert run("validate", "m.toml", name).code == 0
    failed = run("validate", "other.toml", name, "--json")
    assert (failed.code, json.loads(failed.out)["passed"]) == (1, False)


def test_nan_is_refused_with_its_row(run):
    ga.save(MODEL, "m.toml")
    Path("s.csv").write_text("total\n1.5\nnan\n2.5\n")
    result = run("validate", "m.toml", "s.csv")
    assert (result.code, "Row 3" in result.err) == (2, True)


def test_an_interrupted_run_leaves_the_old_file(run, monkeypatch):
    def interrupt(job):
        raise KeyboardInterrupt

    ga.save(MODEL, "m.toml")
    Path("s.csv").write_text("old")
    monkeypatch.setattr(Job, "scenarios", interrupt)
    assert run("simulate", "m.toml", "--size", 100, "-o", "s.csv").code == 130
    assert {path.name for path in Path().iterdir()} == {"m.toml", "s.csv"}
    assert Path("s.csv").read_text() == "old"
