"""Losses among the other things that a sheet holds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import gridagg as ga

LOSSES = np.random.default_rng(5).lognormal(3, 0.8, (24, 2)).round(2)
SUMS, MEANS = LOSSES.sum(axis=0).round(2), LOSSES.mean(axis=0).round(2)
YEARS = list(range(2001, 2025))


def text_of(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def labelled(labels=YEARS):
    return [[label, *row] for label, row in zip(labels, LOSSES.tolist(), strict=True)]


@pytest.fixture
def read(tmp_path):
    def table(rows, **options):
        (path := tmp_path / "losses.csv").write_text(rows if isinstance(rows, str) else text_of(rows))
        return ga.read_table(path, **options)

    return table


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("Vuosi", YEARS),
        ("When", [20200101 + 100 * (k // 2) + k % 2 for k in range(24)]),
        ("Pvm", [44000 + 9 * k for k in range(24)]),
        ("Unnamed: 0", range(24)),
        ("ClaimNo", [(7919 * k) % 1000 for k in range(24)]),
        ("Open", [k % 3 // 2 for k in range(24)]),
        ("Kaikki", LOSSES.sum(axis=1).round(2)),
    ],
)
def test_a_column_of_other_numbers_is_left_out_by_name_and_stays_reachable(read, name, column):
    rows = [[name, "Hail", "Flood"], *labelled(column)]
    table = read(rows)
    assert np.array_equal(table, LOSSES)
    assert repr(name) in "".join(table.notes)
    assert table[name].tolist() == read(rows, columns=[name, "Hail"])[name].tolist() == list(column)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([], [["Kaikki", *SUMS]]),
        ([], [["", *SUMS]]),
        ([], [["All years", *SUMS.round(-1)]]),
        ([], [["Last 5 years", 7, 9], ["99.5%", 80.5, 90.5]]),
        ([], [["Total 2001-2024", *SUMS], ["Mean", *MEANS]]),
        ([["Yhteensä", *SUMS]], []),
        ([], [[], ["Region", "Count"], ["North", 4], ["South", 7]]),
    ],
)
def test_rows_that_are_no_losses_are_left_out_with_a_note(read, before, after):
    table = read([["Year", "Hail", "Flood"], *before, *labelled(), *after])
    assert np.array_equal(table, LOSSES)
    assert any("ow" in note and "left out" in note for note in table.notes)


def test_subtotals_and_a_bare_total(read):
    halves = [[*labelled()[k : k + 12], ["x", *LOSSES[k : k + 12].sum(axis=0).round(2)]] for k in (0, 12)]
    assert np.array_equal(read([["Year", "Hail", "Flood"], *halves[0], *halves[1], ["y", *SUMS]]), LOSSES)
    thousands = 1000 * LOSSES[:, :1].round()
    assert np.array_equal(read([["Hail"], *thousands, [thousands.sum()]]), thousands)


@given(some.integers(0, 10**6), some.integers(1, 4), some.sampled_from([1, 0.412541254, 50_000]))
def test_recurring_and_round_amounts_are_no_totals(tmp_path_factory, seed, dim, unit):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("sheets") / "losses.csv"
    losses = unit * rng.choice([0, 0, 1, 2, 3, 4, 6, 20, 20], (80, dim))
    path.write_text(text_of([list("ABCD"[:dim]), *losses.tolist()]))
    assert np.array_equal(ga.read_table(path), losses)


@pytest.mark.parametrize("name", ["Attritional", "Net of deductible", "Claims per year"])
def test_steady_whole_losses_are_kept(read, name):
    steady = np.round(1e6 * 1.012 ** np.arange(24))
    assert read([["Year", name], *zip(YEARS, steady, strict=True)]) == {name: steady}


def test_a_claim_may_be_described_as_a_total_loss(read):
    assert np.array_equal(
        read([["Event", "Hail", "Flood"], *labelled(["Storm"] * 23 + ["Total loss of a ship"])]), LOSSES
    )


@pytest.mark.parametrize("count", [3, 6000])
def test_a_rare_peril_is_kept(read, count):
    rows = "Fire,Quake\n" + "5.5,\n3.25,\n" * count + "4.5,900\n6.75,\n"
    assert read(rows, blank_zero=True)["Quake"].sum() == 900


def test_rows_of_empty_cells_are_zeros_or_noted(read):
    rows = "A,B\n5.5,1\n,\n2,7.5\n,\n2.5,1.5\n"
    assert read(rows, blank_zero=True)["A"].tolist() == [5.5, 0, 2, 0, 2.5]
    assert "2 empty row(s), from row 3 on, were skipped" in read(rows).notes[0]


@pytest.mark.parametrize("label", ["Total", "All"])
def test_a_listings_rounded_totals_are_not_counted_twice(read, label):
    rows = [
        [year, *cell]
        for year, own in zip(YEARS, LOSSES, strict=True)
        for cell in zip(["Hail", "Flood", label], [*own, own.sum().round()], strict=True)
    ]
    assert np.array_equal(read([["Y", "R", "V"], *rows], value="V", risk="R", period="Y"), LOSSES)


def test_months_come_in_order_with_a_note_on_missing_ones(read):
    table = read("M,V\nJan-16,1.5\nMar-15,2.5\nDec-15,9\n", value="V", period="M")
    assert table.periods == ("Mar-15", "Dec-15", "Jan-16")
    assert "--periods" in table.notes[0]


def test_numeric_headers_and_dashes(read):
    assert list(read([[101, 205], *LOSSES])) == ["101", "205"]
    assert list(read([[2023, 2024], *LOSSES])) == ["2023", "2024"]
    assert read('A,B\n"$1,200.00",-\n$3.50,$4.00\n')["B"].tolist() == [0, 4]


def test_what_is_unclear_is_asked_about(read):
    with pytest.warns(ga.GridaggWarning, match="'Total' is called a total, but is not the sum.*--columns"):
        assert len(read([["Total", "Hail", "Flood"], *labelled(LOSSES[::-1, 0])])) == 3


LISTING = "Year,Peril,Paid\n10,Hail,4.5\n2,Flood,1\n10,Hail,2\n3,Hail,8\n"


def test_a_listing_is_summed_by_period(read):
    table = read(LISTING, value="paid", risk="Peril", period="Year", periods=5)
    assert {name: own.tolist() for name, own in table.items()} == {"Hail": [0, 8, 6.5, 0, 0], "Flood": [1, 0, 0, 0, 0]}
    with pytest.raises(ga.InputError, match="periods"):
        read(LISTING, value="Paid", risk="Peril", period="Year", periods=2)


@pytest.mark.parametrize("count", [1, 6000])
def test_blanks_and_gains(read, count):
    rows = "A,B\n" + "1.5,2.25\n-3,7.5\n" * count + "4.5,\n1,1\n"
    assert np.asarray(read(rows, blank_zero=True, gains=True))[-3:].tolist() == [[3, -7.5], [-4.5, 0], [-1, -1]]
    with pytest.raises(ga.InputError, match="missing value .NA"):
        read(rows + "2,NA\n", blank_zero=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A,Note\n1,x\n" + '2,"open\n' + "3,y\n" * 1000, "ow 3.*quot"),
        ("A\n1\n\0002\n3\n" + "4\n" * 50, "Line 3 holds a NUL"),
        (text_of([range(30_000)] * 2), "30,000 columns"),
    ],
    ids=["quote", "NUL", "wide"],
)
def test_damage_is_named(read, text, cause):
    with pytest.raises(ga.InputError, match=cause):
        read(text)


def test_formulas_with_no_stored_values_are_refused(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["A", "B"], [1, "=A2*2"], [2, "=A3*2"]):
        book.active.append(row)
    book.save(path := tmp_path / "losses.xlsx")
    with pytest.raises(ga.InputError, match="ecalculate"):
        ga.read_table(path)


def test_parquet(tmp_path):
    parquet, arrow = pytest.importorskip("pyarrow.parquet"), pytest.importorskip("pyarrow")
    parquet.write_table(
        arrow.table({"Year": YEARS, "Hail": LOSSES[:, 0], "Flood": LOSSES[:, 1]}), tmp_path / "l.parquet"
    )
    assert np.array_equal(ga.read_table(tmp_path / "l.parquet"), LOSSES)
