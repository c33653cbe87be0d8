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


@pytest.mark.parametrize("made", [LOSSES.sum(axis=1), LOSSES.mean(axis=1), LOSSES[:, 0].cumsum()])
def test_gains_turn_a_left_out_total_but_not_the_years(read, made):
    rows = [[*row, own] for row, own in zip(labelled(), made.round(3).tolist(), strict=True)]
    table = read([["Year", "A", "B", "Book"], *rows], gains=True)
    assert (list(table), table["Year"].tolist()) == (["A", "B"], YEARS)
    assert table["Book"] == pytest.approx(-made)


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
        ("Year,A\nMean,5\nTotal,9\n", "No row of the first table holds losses"),
        ("A\n1\n\0002\n3\n" + "4\n" * 50, "Line 3 holds a NUL"),
        (text_of([range(30_000)] * 2), "30,000 columns"),
    ],
    ids=["quote", "summaries", "NUL", "wide"],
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
    parquet.write_table(arrow.table({"Hail": [None, 5.5, None, 7.25, None]}), tmp_path / "l.parquet")
    assert ga.read_table(tmp_path / "l.parquet", blank_zero=True)["Hail"].tolist() == [0, 5.5, 0, 7.25, 0]


@pytest.mark.parametrize(
    ("freq", "first"),
    [("M", "2001-01"), ("Q-DEC", "2063Q1"), ("D", "1971-01-08"), ("W-SUN", "Period 372"), (None, "0:06:12")],
)
def test_parquets_periods_and_durations_are_no_losses(tmp_path, freq, first):
    parquet, arrow = pytest.importorskip("pyarrow.parquet"), pytest.importorskip("pyarrow")
    marks = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": f'{{"freq": "{freq}"}}'}
    field = arrow.field("Booked", arrow.int64(), metadata=marks) if freq else ("Booked", arrow.duration("s"))
    columns = {"Hail": LOSSES[:, 0], "Booked": [372 + 97 * k % 250 for k in range(24)]}
    parquet.write_table(arrow.table(columns, arrow.schema([("Hail", "f8"), field])), path := tmp_path / "l.parquet")
    table = ga.read_table(path)
    assert list(table) == ["Hail"]
    assert "'Booked' was left out" in table.notes[0]
    assert ga.read_table(path, value="Hail", period="Booked").periods[0] == first


SUMMED = {"value": "V", "period": "Y"}
NUMBERED = "/".join(f"{k},{k * k}.5" for k in range(1, 9))


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ("L,A/2020,3579/H1,1234/H2,2345/2021,7998/H1,3456/H2,4542/Grand Total,11577", {}, [1234, 2345, 3456, 4542]),
        ("D,A/1.3.2020,12/4.6.2021,75/9.1.2022,31/2.2.2023,48/05-Dec-23,912", {}, [12, 75, 31, 48, 912]),
        ("E,A/Kyrill,15000/Lothar,25000/Elbe 2002,20000/Sandy,10000/Andrew,10000", {}, [15e3, 25e3, 2e4, 1e4, 1e4]),
        ("Year,A/2020,5/2021,7/2022,3//Premium/2020,90/2021,80/2022,85", {}, [5, 7, 3]),
        ("Year,A/2019,120/2020,340/2021,95/2022,210/Total,765//Variance,12240/1:200,900", {}, [120, 340, 95, 210]),
        ("Year,A/2019,120/2020,340/2021,95/2022,210/2023 (0.5 yr),60", {}, [120, 340, 95, 210, 60]),
        ("Claim#,A/481516,120/230042,340/771203,95/305918,210", {}, [120, 340, 95, 210]),
        ("Y,L,V/1,a,10/1,b,30/1,Total,40/1,Average,20/2,c,7/2,d,9/2,Total,16/2,Average,8", SUMMED, [40, 16]),
        ("Y,L,V/1,Theft total,900/1,F,40/2,Theft total,700/2,F,55", SUMMED, [940, 755]),
        (
            "Y,Closed,V/1,2020-03-01,52/1,2020-06-11,100000/2,2021-02-01,83/2,2021-09-09,47/3,,100000",
            SUMMED,
            [100052, 130, 1e5],
        ),
        ("A,B,C,D/1,2,3,4/9.5,1,7,2/4,8,2.5,6", {}, [1, 9.5, 4]),
        ("C,A/DE,12/FR,33/IT,5/ES,71", {}, [12, 33, 5, 71]),
        ("M,A/October,33/November,5.5/August,2/December,", {"blank_zero": True}, [33, 5.5, 2, 0]),
        ("A,B,Total/10,25,35/,,/41,7,48/13,90,103/8,61,69/,,/72,183,255", {"blank_zero": True}, [10, 0, 41, 13, 8]),
        ('A/5.5/""/7.25/""', {"blank_zero": True}, [5.5, 0, 7.25, 0]),
        (f"Sim,A/{NUMBERED}/99.5%,63/1 in 200,63", {}, [k * k + 0.5 for k in range(1, 9)]),
        ("Year,A,B/,£000,£000/2020,5,1/2021,7,9/2022,3,4", {}, [5, 7, 3]),
        ("Y,L,V/1,F,19/1,M,88/1,Total,107/2,F,67/2,H,33/2,Total,100", SUMMED, [107, 100]),
        ("Y,L,V/1,F,19/1,M,88/1,Total Property,107/2,F,67/2,Total Property,67", SUMMED | {"risk": "L"}, [19, 67]),
        ("Y,Kind,V/1,Total,19/1,Partial,88/2,Total,67/2,Partial,3", SUMMED, [107, 70]),
    ],
)
def test_small_sheets(read, rows, options, expected):
    table = read(rows.replace("/", "\n") + "\n", **options)
    assert next(iter(table.values())).tolist() == expected
    assert not any("Total" in name for name in table)


def test_nil_is_zero(read):
    assert read("Year,A,B\n2019,12,Nil\n2020,34,90\n2021,9,nil\n2022,21,NIL\n")["B"].tolist() == [0, 90, 0, 0]


def test_periods_may_be_grouped_or_missing(read):
    assert read('Y,V\n1,10\n2,20\n"1,000",500\n', periods=1000, **SUMMED)["V"][[0, 999]].tolist() == [10, 500]
    with pytest.raises(ga.InputError, match="Row 4, column 'Y' is missing"):
        read("Y,V\n2020,10\n2021,20\nNULL,500\n", **SUMMED)


def test_a_rare_peril_past_a_spacer_is_no_second_table(read):
    assert read("A,,B\n12,,\n34,,90\n9,,40\n21,,\n", blank_zero=True)["B"].tolist() == [0, 90, 40, 0]


def test_a_merged_label_holds_for_its_rows_but_a_merged_amount_does_not(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["Y", "L", "V"], [2020, "F", 5], [None, "M", 7], [2021, "F", 31], [None, "M", 4]):
        book.active.append(row)
    for cells in ("A2:A3", "A4:A5"):
        book.active.merge_cells(cells)
    book.save(path := tmp_path / "losses.xlsx")
    assert ga.read_table(path, risk="L", **SUMMED) == {"F": [5, 31], "M": [7, 4]}
    book.active.merge_cells("C4:C5")
    book.save(path)
    with pytest.raises(ga.InputError, match="Row 5, column 'V' has a missing value"):
        ga.read_table(path, risk="L", **SUMMED)


def test_one_column_beside_an_index_keeps_its_name(read):
    assert read(",Hail\n0,5.5\n1,2.25\n2,9\n") == {"Hail": [5.5, 2.25, 9]}


@pytest.mark.parametrize("risk", [None, "Peril"])
def test_a_listings_sums_have_no_round_off(read, risk):
    payments = {1: [8123.45, 310.1, -8433.55], 2: [16000.1, 16000.2, 17999.7], 3: [0.1, 0.2], 4: [1e-9, 2e-9]}
    rows = "".join(f"{year},Hail,{paid}\n" for year, own in payments.items() for paid in own)
    table = read("Year,Peril,Paid\n" + rows, value="Paid", risk=risk, period="Year")
    assert np.asarray(table).ravel().tolist() == [0, 50_000, 0.3, 1e-9 + 2e-9]
