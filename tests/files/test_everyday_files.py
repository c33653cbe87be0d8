"""Files as people keep them: the clean ones are read in peace, and what stands beside the losses is named."""

import calendar

import numpy as np
import pytest

import gridagg as ga
from gridagg.files.sheets.listing import in_periods

RANDOM = np.random.default_rng(16)
COUNT = 60
FIRE, HAIL, OTHER = RANDOM.lognormal(8, 1, (3, COUNT)).round(2)
YEARS = np.arange(1960, 1960 + COUNT)


@pytest.fixture
def read(tmp_path):
    def table(columns, under=(), **options):
        rows = [columns, *under, *zip(*columns.values(), strict=True)]
        (path := tmp_path / "losses.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return ga.read_table(path, **options)

    return table


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_numpy_marks_its_header_as_a_comment(tmp_path, delimiter):
    np.savetxt(path := tmp_path / "losses.txt", np.c_[FIRE, HAIL], delimiter=delimiter, header=f"A{delimiter}B")
    assert ga.read_table(path) == {"A": FIRE, "B": HAIL}


def test_a_count_may_still_be_headed_by_a_number_sign(read):
    assert list(read({"# Claims": OTHER.astype(int), "Fire": FIRE})) == ["Fire"]


@pytest.mark.parametrize("rule", [["----", "----"], ["------+------"], [":---", "---:"]])
def test_a_line_under_the_header_is_passed_over(read, rule):
    assert read({"Fire": FIRE, "Hail": HAIL}, [rule]) == {"Fire": FIRE, "Hail": HAIL}


@pytest.mark.parametrize("name", ["Wind speed", "Report lag", "Claims", "Building value"])
def test_what_stands_beside_the_amount_is_doubted(read, name):
    with pytest.warns(ga.GridaggWarning, match=f"{name}.*beside 'Claim amount'"):
        read({name: OTHER, "Claim amount": FIRE})


def test_costs_and_codes_beside_the_amount_are_not(read):
    assert list(read({"Branch": [f"B{x:.0f}" for x in OTHER], "Loss": FIRE, "ALAE": HAIL})) == ["Loss", "ALAE"]


@pytest.mark.parametrize("name", ["Events", "Vehicle years"])
def test_counts_and_exposures_are_doubted(read, name):
    with pytest.warns(ga.GridaggWarning, match=f"{name}.*a count"):
        read({name: OTHER.round(), "Fire": FIRE})


@pytest.mark.parametrize("column", [FIRE * 1.01 ** np.arange(COUNT), FIRE / 1000, np.log(FIRE)])
def test_the_same_losses_restated_are_doubted(read, column):
    with pytest.warns(ga.GridaggWarning, match="'Fire as-if' is named after 'Fire'"):
        read({"Fire": FIRE, "Fire as-if": column, "Hail": HAIL})
    assert len(read({"Fire": FIRE, "Fire abroad": OTHER})) == 2


def test_a_development_triangle_is_doubted(read):
    paid = np.cumsum([FIRE, HAIL, OTHER], axis=0).round(2)
    ages = {str(12 * k + 12): [*own[: COUNT - k], *[""] * k] for k, own in enumerate(paid)}
    with pytest.warns(ga.GridaggWarning, match="development triangle"):
        read({"AY": YEARS} | ages, blank_zero=True)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("Attritional", RANDOM.normal(2e7, 8e5, COUNT).round()),
        ("Motor", (1e6 * 1.03 ** np.arange(COUNT)).round()),
        *((name, OTHER) for name in ("Excess Casualty", "Commercial Combined", "Assumed Reinsurance", "N America")),
    ],
)
def test_an_ordinary_line_of_business_is_not_doubted(read, name, column):
    assert list(read({"Year": YEARS, name: column, "Fire": FIRE})) == [name, "Fire"]


def test_the_returns_of_an_index_are_not_doubted(read):
    assert len(read(dict(zip(["World Index", "Gold"], RANDOM.normal(0, 0.01, (2, COUNT)), strict=True)))) == 2


def test_id_among_states_is_doubted_and_not_dropped(read):
    with pytest.warns(ga.GridaggWarning, match="'ID' may be"):
        assert "ID" in read({"CA": FIRE, "ID": OTHER.round(), "NY": HAIL, "TX": HAIL[::-1]})


def test_years_are_called_years(read):
    assert "holds years" in read({"Row Labels": YEARS, "Fire": FIRE}).notes[0]


@pytest.mark.parametrize(
    ("usual", "odd"),
    [("Burst pipe", "Check valve failed"), ("14:20", "1:50"), ("2020-03-01", ""), ("CAT12", "Non-cat")],
)
def test_descriptions_and_blanks_in_a_listing_are_not_doubted(read, usual, odd):
    details = [odd if k**2 % 59 < 14 else usual for k in range(COUNT)]
    assert len(read({"Detail": details, "Year": YEARS // 20 + 1900, "Paid": FIRE}, value="Paid", period="Year")) == 1


@pytest.mark.parametrize(("label", "factor"), [("Reinstatement premium", 1), ("Largest claim", 10)])
def test_scattered_premiums_and_extremes_are_still_doubted(read, label, factor):
    is_odd = np.arange(COUNT) ** 2 % 59 < 14
    listing = {"Year": YEARS // 20 + 1900, "Kind": np.where(is_odd, label, "Claim"), "Paid": FIRE * factor**is_odd}
    with pytest.warns(ga.GridaggWarning, match=label):
        read(listing, value="Paid", period="Year")


@pytest.mark.parametrize(("name", "low", "high"), [("Property", 100_000, 130_000), ("Damage", 1, 5)])
def test_codes_that_are_named_like_a_line_are_doubted(read, name, low, high):
    with pytest.warns(ga.GridaggWarning, match=name):
        read({"Year": YEARS, name: low + np.arange(COUNT) * 7919 % (high - low), "Fire": FIRE})


@pytest.mark.parametrize("label", ["Typical claim per policy", ""])
def test_rows_that_close_groups_of_any_length_are_doubted(read, label):
    years = np.repeat(YEARS[:10] + 50, [4, 7, 5, 8, 6, 4, 9, 5, 7, 5])
    claims = [label if is_last else f"C{k}" for k, is_last in enumerate(np.diff(years, append=0) != 0)]
    with pytest.warns(ga.GridaggWarning, match="may hold no losses"):
        read({"Claim": claims, "Year": years, "Paid": FIRE}, value="Paid", period="Year")


@pytest.mark.parametrize("form", ["{0:02}{1:02}{2}", "{1:02}{0:02}{2}"])
def test_dates_in_digits_may_end_with_the_year(read, form):
    dates = [form.format(1 + k * 11 % 28, 1 + k * 5 % 12, year) for k, year in enumerate(YEARS)]
    table = read({"Fire": FIRE, "DOL": dates})
    assert (list(table), list(table.left_out)) == (["Fire"], ["DOL"])


def test_a_flag_may_be_minus_one(read):
    table = read({"Fire": FIRE, "Reopened": -(np.arange(COUNT) % 3 // 2)})
    assert (list(table), list(table.left_out)) == (["Fire"], ["Reopened"])


@pytest.mark.parametrize(
    ("name", "column"),
    [("Occurred", (43_000 + np.arange(COUNT) * 37 % 101 * 241 / 24).round(5)), ("RP", 100 / np.arange(1, COUNT + 1))],
)
def test_times_and_return_periods_are_doubted(read, name, column):
    with pytest.warns(ga.GridaggWarning, match=name):
        read({"Fire": FIRE, name: column})


@pytest.mark.parametrize("form", ["$({:,.2f})", "$ ({:,.2f})", "(${:,.2f})", "({:,.2f}) USD"])
def test_brackets_are_a_minus_wherever_the_currency_stands(read, form):
    cells = [form.format(1234.56), *FIRE[1:]]
    assert read({"Fire": cells})["Fire"].tolist() == [-1234.56, *FIRE[1:]]


@pytest.mark.parametrize(
    "periods", [["Trial 7", "Trial 49", "Trial 50", "Trial 100"], ["Dec99", "Feb00", "Dec00", "Jan01"]]
)
def test_two_digits_are_a_year_only_after_a_month(periods):
    assert in_periods(periods[::-1], None, [])[0] == periods


def test_months_are_in_order_whatever_the_locale(monkeypatch):
    monkeypatch.setattr(calendar, "month_name", ["", "janvier", "février", "mars", "avril", *calendar.month_name[5:]])
    periods = ["January 2020", "Feb 2020", "March 2020", "Apr 2020", "Sept 2020"]
    assert in_periods(periods[::-1], None, [])[0] == periods


def test_a_stray_empty_row_near_the_top_sets_only_unusual_rows_apart(read):
    columns = {"Fire": FIRE[1:], "Hail": HAIL[1:]}
    assert read(columns, under=[[FIRE[0], HAIL[0]], []]) == {"Fire": FIRE, "Hail": HAIL}
    for row in ([10**6, 10**6], [np.median(FIRE[1:]), np.median(HAIL[1:])]):
        with pytest.warns(ga.GridaggWarning, match="set apart"):
            read(columns, under=[row, []])


def test_a_listing_ignores_footnote_marks_and_names_the_codes_that_it_merges(read):
    listing = {"Year": [2018, 2019, "2019*", 2020], "Line": ["01", "1", "01", "2"], "Paid": [1.5, 2.5, 4.5, 9.5]}
    table = read(listing, value="Paid", risk="Line", period="Year")
    assert (table.periods, table["1"].tolist()) == (("2018", "2019", "2020"), [1.5, 7, 0])
    assert "'01' and '1' were taken as one risk." in table.notes


@pytest.mark.parametrize("first, second, count", [("$", "¥", 1), ("USD ", "EUR ", 1), ("$", "USD ", 0)])
def test_several_currencies_are_noted(read, first, second, count):
    table = read({"Fire": [f"{first}{x}" for x in FIRE], "Hail": [f"{second}{x}" for x in HAIL]})
    assert table == {"Fire": FIRE, "Hail": HAIL}
    assert sum("several currencies" in note for note in table.notes) == count
