"""Files as people save them."""

import contextlib
import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridagg as ga
from tests.cases import WINDSTORM

CLEAN = "Gebäude,Inhalt\n1234.5,0.25\n-7,1000000\n12.75,3\n"
EXPECTED = [[1234.5, 0.25], [-7, 1e6], [12.75, 3]]
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": "Gebäude;Inhalt\n1.234,5;0,25\n-7;1.000.000\n12,75;3\n".encode(),
    "quoted decimal commas": 'Gebäude,Inhalt\n"1234,5","0,25"\n-7,1000000\n"12,75",3\n'.encode(),
    "thousands": 'Gebäude,Inhalt\n"1,234.50",0.25\n-7,"1,000,000"\n12.75,3\n'.encode(),
    "spaces and apostrophes": "Gebäude;Inhalt\n1\u202f234,5;0.25\n\u22127;1'000'000\n12,75;3\n".encode(),
    "currencies": 'Gebäude,Inhalt\n"$1,234.50",25%\n($7.00),1e6 €\nDKK 12.75,300 %\n'.encode(),
    "sep line": "sep=|\nGebäude|Inhalt\n1234.5|0.25\n-7|1000000\n12.75|3\n".encode(),
    "titles and gaps": (
        "Losses,2024\n\nin EUR,\n" + CLEAN.replace("\n-7", "\n,\n-7") + "\nSource: our books,\n"
    ).encode(),
    "row labels": ",Gebäude,Inhalt\n0,1234.5,0.25\n1,-7,1000000\n2,12.75,3\n".encode(),
    "r row names": '"Gebäude" "Inhalt"\n"1" 1234.5 0.25\n"2" -7 1e+06\n"3" 12.75 3\n'.encode(),
    "r row names of a subset": '"Gebäude" "Inhalt"\n"4" 1234.5 0.25\n"17" -7 1e+06\n"9" 12.75 3\n'.encode(),
    "dates and text": (
        'Day,Gebäude,Note,Inhalt\n01.02.2024,1234.5,"a; b",0.25\n' + "2024-02-02,-7,,1000000\n3/2/24,12.75,x,3\n"
    ).encode(),
    "a total": (CLEAN.replace("\n", ",\n") + "1240.25,1000003.25,Total\n").encode(),
    "stray spaces and case": " GEBÄUDE , inhalt \n 1234.5 , 0.25\n-7,1000000\n12.75,3".encode(),
}


@pytest.fixture
def saved(tmp_path):
    def write(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize("columns", [None, ["gebäude", "Inhalt"]])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(saved, form, columns):
    table = ga.read_table(saved(FORMS[form]), columns)
    assert np.asarray(table).tolist() == EXPECTED
    assert table["Gebäude"].tolist() == [1234.5, -7, 12.75]


def test_another_code_page_is_found_by_the_names_asked_for(saved):
    assert list(ga.read_table(saved("Ущерб,b\n1,2\n3,4\n".encode("cp1251")), ["ущерб"])) == ["Ущерб"]


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Losses"], [], ["Day", "Gebäude", "Inhalt"], *([datetime.date(2024, 1, 1), *row] for row in EXPECTED)):
        book.active.append(row)
    book.active["C6"] = "3"
    book.save(tmp_path / "one.xlsx")
    assert np.asarray(ga.read_table(tmp_path / "one.xlsx")).tolist() == EXPECTED
    sheet = book.create_sheet("Grid")
    for row in WINDSTORM:
        sheet.append(row)
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(ga.InputError, match="Sheet, Grid.*--sheet"):
        ga.read_table(tmp_path / "two.xlsx")
    assert ga.load(tmp_path / "two.xlsx", sheet="grid") == ga.GridCopula.from_counts(WINDSTORM)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,b\n"1,234",1\n"2,500",2\n', r"Row 2, column 'a' is '1,234', which may be 1234 or 1.234.*--decimal"),
        ("a;b\n1.234;1\n567;2\n", "Row 2, column 'a' is '1.234'"),
        ("a\tb\n106.804\t52.310\n48.250\t61.007\n", "may be 106.804 or 106804"),
        ("a,b\n106.804 €,1\n48.251 €,2\n", "may be 106.804 or 106804"),
        pytest.param("a,b\n" + "106.804,1\n950,2\n73.900,3\n" * 3000, "may be 106.804 or 106804", id="long"),
        ("a;b\n1,5;1\n2.5;2\n", "mixes decimal points and decimal commas"),
        ("loss\n1,5\n2,25\n", "one number or several"),
        ("a,b\n1,2\n3,NA\n5,6\n", "Row 3, column 'b' has a missing value"),
        ("a,b\n1,2\n3\n5,6\n", "Row 3, column 'b' has a missing value"),
        ("a,b\n1,2\n3,4x\n5,6\n", "Row 3, column 'b' is '4x'"),
        ("a,b\n1,2\n1,234.5,4\n5,6\n", "Row 3 has 3 cells"),
        ("a,a\n1,2\n3,4\n", "occurs twice"),
        ("", "no numbers"),
    ],
)
def test_what_is_ambiguous_or_missing_is_named(saved, content, message):
    with pytest.raises(ga.InputError, match=message):
        ga.read_table(saved(content))


def test_options_settle_it(saved):
    path = saved('a,b\n"1,234",1\n"2,500",\n')
    with pytest.warns(ga.GridaggWarning, match="Dropped 1 row"):
        assert ga.read_table(path, decimal=".", drop_missing=True)["a"].tolist() == [1234]
    assert ga.read_table(path, "a", decimal=",")["a"].tolist() == [1.234, 2.5]
    assert ga.read_table(saved("loss\n1,5\n2,25\n"), decimal=",")["loss"].tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    ("last", "message"), [("x,1.5,2", None), ("x,1.5,", "missing"), ("x,1,234.5,2", "4 cells"), ("x,nan,2", "missing")]
)
@pytest.mark.slow
def test_the_fast_path_misses_nothing_late_in_a_long_file(saved, last, message):
    path = saved("id,a,b\n" + "x,1.5,2\n" * 10_000 + last + "\nx,1.5,2\n")
    with pytest.raises(ga.InputError, match=f"Row 10002.*{message}") if message else contextlib.nullcontext():
        assert np.asarray(ga.read_table(path, "a,b")).sum() == 3.5 * 10_002


@pytest.mark.parametrize(
    "content",
    [
        "3,1\n1,3\n",
        "3/8,1/8\n1/8,3/8\n",
        "0,375;0,125\n0,125;0,375\n",
        "37.5%\t12.5%\n12.5%\t37.5%\n",
        "Counts\n,low,high\nlow,3,1\nhigh,1,3\n",
        ",0,1\n0,3,1\n1,1,3\n",
        "1,2\n3,1\n1,3\n",
        ",a,b,Total\na,3,1,4\nb,1,3,4\nTotal,4,4,8\n",
    ],
)
def test_tables_of_weights(saved, content):
    assert ga.load(saved(content)) == ga.GridCopula.from_counts([[3, 1], [1, 3]])


@pytest.mark.filterwarnings("ignore::gridagg.GridaggWarning")
@settings(max_examples=400)
@given(st.binary(max_size=40) | st.text('0123,.;\t\n" -%e/aN(€', max_size=40).map(str.encode))
def test_no_content_raises_anything_but_input_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    with contextlib.suppress(ga.InputError):
        assert np.isfinite(np.asarray(ga.read_table(path))).all()
    with contextlib.suppress(ga.InputError):
        assert ga.load(path).dim == 2


@pytest.mark.parametrize("content", ["a,b\n1.250,2.125\n3.375,4.500\n", "1.250\t2.125\n3.375\t4.500\n"])
def test_three_decimals_from_a_program_are_decimals(saved, content):
    assert np.asarray(ga.read_table(saved(content))).tolist() == [[1.25, 2.125], [3.375, 4.5]]
