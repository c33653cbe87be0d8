"""What may be no loss is asked about, and what is plainly one is not."""

import numpy as np
import pytest

import gridagg as ga

RANDOM = np.random.default_rng(8)
LOSSES = RANDOM.lognormal(6, 0.8, (12, 2)).round(2)
OTHER, TOTALS = RANDOM.lognormal(6, 1, 12).round(2), LOSSES.sum(axis=1)
YEARS = list(range(2001, 2013))


@pytest.fixture
def read(tmp_path):
    def table(rows, **options):
        text = rows.replace("|", "\n") if isinstance(rows, str) else "\n".join(",".join(map(str, r)) for r in rows)
        (path := tmp_path / "losses.csv").write_text(text + "\n")
        return ga.read_table(path, **options)

    return table


def beside(name, column):
    return [[name, "Hail", "Flood"], *([cell, *row] for cell, row in zip(column, LOSSES, strict=True))]


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *((name, OTHER) for name in ("Premium Motor", "Loss limit", "Excess", "InsuredValue", "FX rate", "STDDEVI")),
        *((name, OTHER) for name in ("total_usd", "All lines", "5y average", "Change", "Ceded", "Old Age")),
        ("Kaikki", (TOTALS + OTHER / 20).round(2)),
        ("Dollars", (1.27 * TOTALS).round(2)),
        ("Account", np.cumsum(np.arange(12) ** 3 + 7)),
        ("Claim", [10_000 + 7919 * k % 30_011 for k in range(12)]),
        ("Cyber", [f"{x / 100:.1f}m" for x in OTHER]),
        ("Cyber", [f"{x:.0f} MXN" for x in OTHER]),
        ("Cyber", [f"RM{x:.0f}" for x in OTHER]),
        ("Cyber", ["no loss"] * 9 + [5, 70, 12]),
    ],
)
def test_a_doubtful_column_is_asked_about_until_the_columns_are_named(read, name, column):
    with pytest.warns(ga.GridaggWarning, match=f"{name!r}.*--columns"):
        read(beside(name, column))
    assert np.array_equal(read(beside(name, column), columns="Hail,Flood"), LOSSES)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *((name, OTHER.round()) for name in ("CLAIMNUM", "Schaden-Nr.", "n_claims", "premium_gross", "Premium in EUR")),
        ("Vuosi", [f"FY{year}" for year in YEARS]),
        ("Claim", [f"C{37 * k % 100:05}" for k in range(12)]),
        ("Region", ["North", "South"] * 6),
    ],
)
def test_a_column_that_is_surely_no_loss_is_named_in_a_note(read, name, column):
    table = read(beside(name, column))
    assert np.array_equal(table, LOSSES)
    assert f"{name!r} was left out" in table.notes[0]


@pytest.mark.parametrize("names", ["SE,NO,DK", "Net fire,Net motor,Net marine", "Interest rate,Premium risk,All other"])
def test_ordinary_headings_raise_no_question(read, names):
    assert list(read([[names], *np.c_[OTHER, LOSSES].round()])) == names.split(",")


def test_comonotone_risks_are_no_totals(read):
    assert len(read([["A", "B", "C"], *np.outer(OTHER, [1, 1.5, 2.8])])) == 3


def test_periods_across_are_asked_about(read):
    with pytest.warns(ga.GridaggWarning, match="named as periods"):
        read("Line,2019,2020,2021|Fire,120,340,95|Motor,75,61,88|Marine,35,18,140")


def test_a_table_of_the_same_length_beside_is_asked_about(read):
    rows = [["Year,Hail,Flood,,Year,Hail"], *([y, *r, "", y, x] for y, r, x in zip(YEARS, LOSSES, OTHER, strict=True))]
    with pytest.warns(ga.GridaggWarning, match=r"'Hail \(2\)' may belong to a second table"):
        read(rows)
    assert np.array_equal(read(rows, columns="Hail,Flood"), LOSSES)
