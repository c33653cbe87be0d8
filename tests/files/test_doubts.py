"""What may be no loss is asked about, and what is plainly one is not."""

import re

import numpy as np
import pytest
from click.testing import CliRunner

import gridagg as ga
from gridagg.cli import fit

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
        ("Hail (USD)", OTHER),
        ("Osuus", [f"{x / 10:.1f}%" for x in OTHER]),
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
    with pytest.warns(ga.GridaggWarning, match=f"{re.escape(repr(name))}.*--columns"):
        read(beside(name, column))
    assert np.array_equal(read(beside(name, column), columns="Hail,Flood"), LOSSES)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *((name, OTHER.round()) for name in ("CLAIMNUM", "Schaden-Nr.", "n_claims", "premium_gross", "Premium in EUR")),
        ("Vuosi", [f"FY{year}" for year in YEARS]),
        ("Claim", [f"C{37 * k % 100:05}" for k in range(12)]),
        ("Pvm", [f"{day} Jan" for day in range(1, 13)]),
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


def under(labels, *rows):
    return [*beside("Year" if labels is YEARS else "Event", labels), *rows]


EVENTS = [f"Storm {letter}" for letter in "ABCDEFGHIJKL"]
BARE = [["Hail", "Flood"], *LOSSES]


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        (under(YEARS, [0.99, 900, 800]), r"Row 14 \('0.99'\)"),
        (under(YEARS, [100, 900, 800], [200, 950, 850]), r"Rows 14 \('100'\), 15"),
        (under(YEARS, ["Budget", 900, 800]), "'Budget'"),
        ([*beside("Sim", range(1, 13)), [100, 900, 800]], "Row 14"),
        ([["Year,Hail,Flood"], ["", 110, 120], *under(YEARS)[1:]], "Row 2 "),
        *((under(EVENTS, [label, 900, 800]), label) for label in ("VaR 99.5%", "Max", "1 in 200", "Total last 10")),
        (under(EVENTS, [], ["Ours", 900, 800]), "Row 15 .*set apart"),
        ([["Event,Hail,Flood"], ["Ours", 900, 800], [], *under(EVENTS)[1:]], "Row 2 .*set apart"),
        (under(YEARS, [], *([year, 900 + year, 80] for year in YEARS)), "Rows 15, 16.*set apart"),
        (under(YEARS, ["2013 (forecast)", 900, 800]), "forecast"),
        (under(EVENTS, ["Kaikki", *(1.07 * LOSSES.sum(axis=0))]), "Row 14 .*statistic"),
        ([*BARE, [], [900, 800]], "Row 15 .*set apart"),
        ([*BARE, LOSSES.std(axis=0).round(2), [900, 800]], "Rows 14, 15 .*statistic"),
        ([*BARE, np.quantile(LOSSES, 0.99, axis=0)], "Row 14 .*statistic"),
        ([*beside("Event", EVENTS)[:7], ["Total", 90, 80], *beside("Event", EVENTS)[7:]], r"Row 8 \('Total'\)"),
    ],
)
def test_a_doubtful_row_is_asked_about_until_it_is_vouched_for(read, rows, named):
    for columns in (None, "Hail,Flood"):
        with pytest.warns(ga.GridaggWarning, match=f"{named}.*--keep-rows"):
            assert list(read(rows, columns=columns)) == ["Hail", "Flood"]
    assert len(read(rows, keep_rows=True)["Hail"]) > len(LOSSES)


def test_the_end_of_a_long_file_is_checked(read):
    with pytest.warns(ga.GridaggWarning, match="Row 30002 "):
        read([*beside("Sim", range(12))[:1], *([k, k % 7 + 0.5, k % 5 + 0.25] for k in range(30_000)), [0.99, 7, 5]])


@pytest.mark.parametrize(
    "rows",
    [
        under(YEARS, [], *([level, *np.quantile(LOSSES, level, axis=0)] for level in (0.9, 0.99))),
        [["Year,Hail,Flood"], [",EUR,EUR"], *under(YEARS)[1:]],
        [["Year,Hail,Flood"], [",C0010,C0020"], *under(YEARS)[1:]],
        [["Year,Quarter,Hail,Flood"]]
        + [
            [year, label, *row]
            for year, own in zip(YEARS, np.split(LOSSES, 3), strict=False)
            for label, row in zip(
                ["Q1", "Q2", "Q3", "Q4", "Total", "Average"], [*own, sum(own), sum(own) / 4], strict=True
            )
        ],
    ],
)
def test_rows_that_prove_to_be_no_losses_need_no_question(read, rows):
    assert np.array_equal(read(rows), LOSSES)


LISTED = {"value": "Paid", "risk": "Line", "period": "Year"}


@pytest.mark.parametrize("labels", ["Partial,Total,Partial,Partial,Total", "FR-101,ES-102,DE-103,IT-104,ES-104-1"])
def test_claims_that_sum_nothing_are_kept(read, labels):
    claims = ["2021,Hull,120", "2021,Hull,9400", "2022,Cargo,61", "2022,Hull,95", "2022,Cargo,880"]
    table = read([["Kind,Year,Line,Paid"], *zip(labels.split(","), claims, strict=True)], **LISTED)
    assert table == {"Hull": [9520, 95], "Cargo": [0, 941]}


def test_a_listings_partial_subtotal_is_no_risk(read):
    def listing(columns):
        return [["Year,Line,Paid"], *([y, k, x] for k, own in columns.items() for y, x in zip(YEARS, own, strict=True))]

    parts = {"Hail": LOSSES[:, 0], "Motor": OTHER, "Flood": LOSSES[:, 1]}
    assert read(listing(parts | {"Non-motor": TOTALS, "All lines": TOTALS + OTHER}), **LISTED) == parts
    with pytest.warns(ga.GridaggWarning, match="risk 'Total non-motor' is called a total"):
        read(listing(parts | {"Total non-motor": TOTALS + 300}), **LISTED)


def test_fit_stops_at_a_doubtful_row(read, tmp_path):
    read(under(EVENTS, ["Max", 900, 800]), keep_rows=True)
    arguments = [str(tmp_path / "losses.csv"), "--margins=lognormal", "--copula=gaussian", f"-o{tmp_path / 'm.toml'}"]
    assert "'Max'" in str(CliRunner().invoke(fit.command, arguments).exception)
    assert CliRunner().invoke(fit.command, [*arguments, "--keep-rows"]).exit_code == 0


@pytest.mark.parametrize("weights", [(0.5, 0.3, 0.2), (0.6, 0, 0.4), (1.1, 0.8, 3)])
def test_a_weighted_sum_of_other_columns_is_doubted(read, weights):
    returns, names = np.random.default_rng(3).standard_t(4, (60, 3)) / 100, ["Acme", "Bolt", "Crane"]
    assert not read([names, *returns.round(4)]).doubts
    with pytest.warns(ga.GridaggWarning, match="'Portfolio' is a weighted sum"):
        assert len(read([[*names, "Portfolio"], *np.c_[returns, returns @ weights].round(4)]).doubts) == 1


@pytest.mark.parametrize("weights", [(0, -1, -1, -1), (1, -1, -1, -1), (0.75, -1, 0, -1), (0, 0.5, -0.3, 0.2)])
def test_a_result_or_balance_of_other_columns_is_doubted(read, weights):
    amounts, names = np.random.default_rng(4).lognormal(7, 0.6, (30, 4)).round(2), ["Premium", "Hail", "Flood", "Fire"]
    assert not read([names, *amounts]).doubts
    with pytest.warns(ga.GridaggWarning, match="'Result' is a weighted sum of .*Hail"):
        assert len(read([[*names, "Result"], *np.c_[amounts, amounts @ weights].round(2)]).doubts) == 1


def test_years_do_not_stand_in_for_losses_that_were_taken_for_text(read):
    rows = [["Year", "Fire"], *([year, f"{x:.5E}".replace("E", "D")] for year, x in zip(YEARS, OTHER, strict=True))]
    with pytest.warns(ga.GridaggWarning, match="'Year' holds dates"):
        read(rows)
    assert not read([["Loss"], *([k] for k in range(1, 13))]).doubts
