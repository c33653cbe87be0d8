"""Reading a million rows beside numpy.loadtxt, and fitting eighteen columns."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import gridagg as ga
from tests.benchmarks.measure import best_time, compare

ROWS = 10**6


def reading(folder):
    losses = np.random.default_rng(0).lognormal(5, 1, (ROWS, 3)).round(2)
    lines = [",".join(map(repr, row)) for row in losses.tolist()]
    files = {
        "plain": (["A,B,C", *lines], {}),
        "an empty cell": (["A,B,C", *lines[:-9], "1.5,,2.5", *lines[-8:]], {"blank_zero": True}),
        "a text column": (["A,B,C,Region", *(f"{line},North" for line in lines)], {}),
    }
    for name, (rows, _) in files.items():
        Path(folder, name).write_text("\n".join(rows) + "\n")
    baseline = best_time(partial(np.loadtxt, Path(folder, "plain"), delimiter=",", skiprows=1))
    for name, (_, options) in files.items():
        compare(f"Reading, {name}, s", best_time(partial(ga.read_table, Path(folder, name), **options)), baseline, "2")


def eighteen_columns():
    laws = [(ga.LogNormal(0, 1), ga.Lomax(2.5), ga.Gamma(2))[k % 3] for k in range(18)]
    return ga.simulate(ga.Portfolio(ga.StudentT(0.4, 6, dim=18), laws), 5000, 0).scenarios


if __name__ == "__main__":
    warnings.simplefilter("ignore", ga.GridaggWarning)
    with tempfile.TemporaryDirectory() as scratch:
        reading(scratch)
    table = eighteen_columns()
    print(f"18 columns of 5,000 rows: {best_time(lambda: str(ga.fit_portfolio(table)), 1):.1f} s")
