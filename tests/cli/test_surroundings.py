"""Outputs, pipes, threads and limits."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga
from gridagg.errors import collected_warnings, others_muted, warn

PROGRAM = f"'{sys.executable}' -c 'import sys; from gridagg.cli.main import main; sys.exit(main())'"


@pytest.fixture
def run(run):
    ga.save(ga.Portfolio(ga.Independence(), {"Łódź": ga.Uniform(), "2020": ga.Uniform(0, 2)}), "m.toml")
    return run


def shell(line):
    return subprocess.run(["bash", "-c", line.replace("gridagg", PROGRAM)], capture_output=True, check=False)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["simulate", "-o", "locked.csv"], "read-only"),
        (["simulate", "-o", "a.png", "--plot", "a.png"], "two outputs"),
        (["simulate", "-o", "a.xlsx"], "real .xlsx"),
        (["simulate", "-o", "loop"], "Cannot write"),
        (["simulate", "-o", "x" * 300], "Cannot write"),
        (["simulate", "-o", "link.toml"], "is the input file"),
        (["explain", "-o", "data.csv"], "file of data"),
        (["report"], "gridagg did not write it"),
    ],
)
def test_outputs_are_refused_before_the_work(run, arguments, cause):
    for name in ("locked.csv", "data.csv", "report.html"):
        Path(name).write_text("mine")
    Path("locked.csv").chmod(0o444)
    Path("loop").symlink_to("loop")
    Path("link.toml").hardlink_to("m.toml")
    result = run(*arguments, "m.toml")
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err
    assert {Path(name).read_text() for name in ("locked.csv", "data.csv", "report.html")} == {"mine"}


@pytest.mark.slow
def test_streams_and_pipes(run):
    Path("log").write_text("kept\n")
    shell("cat m.toml | gridagg simulate /dev/stdin --size 500 --seed 1 -o /dev/stdout >> log")
    assert Path("log").read_text().splitlines()[0] == "kept"
    assert len(Path("log").read_text().splitlines()) == 502
    assert shell("tail -n +2 log > s.csv; cat m.toml | gridagg validate /dev/stdin s.csv").returncode == 0
    assert shell("gridagg validate m.toml s.csv | true; exit ${PIPESTATUS[0]}").returncode == 141
    for line in ("gridagg aggregate m.toml > /dev/full", "gridagg simulate m.toml --size 500 -o /dev/full"):
        full = shell(line)
        assert (full.returncode, full.stderr.count(b"\n")) == (2, 1)
    latex = shell("PYTHONIOENCODING=cp1252 gridagg explain m.toml --format latex").stdout.decode()
    assert "Łódź" in latex
    assert "U+0141" not in latex


def test_odd_names_stay_text_and_read_back(run):
    ga.save(ga.Portfolio(ga.Gumbel(2), {"x\r=1+1": ga.Uniform(), "2020": ga.Uniform(0, 2)}), "odd.toml")
    ga.save(ga.Portfolio(ga.Gumbel(2), {"2020": ga.Uniform(0, 2), "2021": ga.Uniform()}), "years.toml")
    for name in ("odd.toml", "years.toml"):
        run("simulate", name, "--size", 500, "--seed", 0, "-o", "s.csv")
        assert not any(line.startswith("=") for line in Path("s.csv").read_text().splitlines())
        assert run("validate", name, "s.csv").code == 0


def test_fit_and_validate_read_a_listing(run):
    losses = np.random.default_rng(0).gamma(2, size=(300, 2))
    rows = [f"{year + 1},{name},{losses[year, k] / 2}" for year in range(300) for k, name in enumerate("AB")] * 2
    Path("claims.csv").write_text("\n".join(["Year,Line,Paid", *rows[::-1]]))
    listing = ["claims.csv", "--value", "Paid", "--risk", "Line", "--period", "Year"]
    found = json.loads(run("fit", *listing, "--margins", "gamma", "--copula", "independence", "--json").out)
    assert (found["rows"], found["verdict"]["passed"]) == (300, True)
    assert run("validate", "claims.toml", *listing).code == 0
    alone = run("fit", "claims.csv", "--value", "Paid", "--period", "Year", "--threshold", 5, "--tail-plot", "t.svg")
    assert f"the {(losses.sum(axis=1) > 5).sum()} losses above 5 have shape" in alone.out
    assert "Threshold" in Path("t.svg").read_text()


def test_messages_are_in_the_commands_words(run):
    ga.save(ga.Compound(st.poisson(2), ga.Gamma(2)), "g.toml")
    assert "Use --method auto" in run("aggregate", "g.toml", "--method", "exact").err


def test_threads_keep_their_own_warnings():
    barrier, filters = threading.Barrier(2), list(warnings.filters)

    def job(text):
        with collected_warnings() as messages, others_muted():
            barrier.wait()
            warn(text)
            warnings.warn("another library's", RuntimeWarning, stacklevel=1)
            barrier.wait()
        return messages

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(job, "ab")) == [["a"], ["b"]]
    assert warnings.filters == filters


def test_scipys_warnings_do_not_leak():
    total = ga.aggregate(ga.Portfolio(ga.Independence(), [st.invgauss(0.5)] * 2))
    assert total.value_at_risk(0.99) == pytest.approx(st.invgauss(0.25, scale=4).ppf(0.99), rel=1e-6)


@pytest.mark.slow
def test_ctrl_c_stops_the_rearrangement(request):
    # A shell's background jobs start with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        ga.rearrangement_bounds([ga.Lomax(2 + k / 50) for k in range(20)], 0.99, points=2**19)
    time.sleep(0.1)
    assert not any(thread.name.startswith("ThreadPool") for thread in threading.enumerate())


def test_limits(tmp_path):
    tree = ga.Uniform()
    for _ in range(200):
        tree = ga.Portfolio(ga.Independence(), [tree, ga.Uniform()])
    ga.save(tree, tmp_path / "deep.toml")
    assert ga.load(tmp_path / "deep.toml") == tree
    with pytest.raises(ga.InputError, match="at most 200"):
        ga.Portfolio(ga.Independence(), [tree, ga.Uniform()])
    with pytest.raises(ga.InputError, match="limit is 10,000"):
        ga.Uniform().moment(10**6)
    with pytest.raises(ga.InputError, match="limit is 1,000,000"):
        ga.fit_margin([1, 2, 4, 9], "gamma").goodness_of_fit(10**10)
