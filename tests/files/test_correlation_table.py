import numpy as np
import openpyxl
import pytest

import gridagg as ga

MATRIX = [[1, 0.5, -0.25], [0.5, 1, 0], [-0.25, 0, 1]]
MARGINS = "".join(f'[[margins]]\nname = "{name}"\nfamily = "uniform"\n' for name in ("Fire", "Motor", "Marine"))


@pytest.fixture
def load(tmp_path):
    def from_table(text, corr='"corr.csv"', more=""):
        (tmp_path / "corr.csv").write_text(text)
        (tmp_path / "model.toml").write_text(
            f'format = 1\n[copula]\nfamily = "gaussian"\ncorr = {corr}\n{more}\n{MARGINS}'
        )
        return ga.load(tmp_path / "model.toml")

    return from_table


@pytest.mark.parametrize(
    "text",
    [
        ",Fire,Motor,Marine\nFire,1,0.5,-0.25\nMotor,0.5,1,0\nMarine,-0.25,0,1\n",
        "Line;marine;FIRE;Motor\nMotor;0;0,5;1\nMarine;1;-0,25;0\nFire;-0,25;1;0,5\n",
        ",Marine,Motor,Fire\nMarine,1\nMotor,0,1\nFire,-0.25,0.5,1\n",
        ",Fire,Motor,Marine\nFire,100%,50%,-25%\nMotor,,100%,0%\nMarine,,,100%\n",
        ",Fire,Motor\nMotor,0.5,\nMarine,-0.25,0\n",
        "Motor,Marine,Fire\n1,0,0.5\n0,1,-0.25\n0.5,-0.25,1\n",
        "Marine,1\nFire,-0.25,1\nMotor,0,0.5,1\n",
        "1,0.5,-0.25\n0.5,1,0\n-0.25,0,1\n",
        "1\n0.5,1\n-0.25,0,1\n",
        "Correlations 2026,,,\n\n,Fire,Motor,Marine\nFire,1,,\nMotor,1/2,1,\nMarine,-0.25,0,1\n\nSource: ours,,,\n",
    ],
)
def test_tables_as_people_keep_them(load, text):
    assert load(text).copula.matrix.tolist() == MATRIX


@pytest.mark.parametrize("text", [",B,C\nA,0.5,-0.25\nB,,0\n", ",A,B\nB,0.5,\nC,-0.25,0\n"])
def test_without_names_a_triangle_keeps_its_order(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    (tmp_path / "model.toml").write_text('format = 1\n[copula]\nfamily = "gaussian"\ncorr = "c.csv"\n')
    assert ga.load(tmp_path / "model.toml").matrix.tolist() == MATRIX


def test_a_workbook_and_saving_the_numbers(load, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["nothing", 1])
    sheet = book.create_sheet("Corr")
    for row in MATRIX:
        sheet.append(row)
    (tmp_path / "in").mkdir()
    book.save(tmp_path / "in" / "corr.xlsx")
    ga.save(load("", '{ file = "in/corr.xlsx", sheet = "Corr" }'), tmp_path / "saved.toml")
    (tmp_path / "in" / "corr.xlsx").unlink()
    assert ga.load(tmp_path / "saved.toml").copula.matrix.tolist() == MATRIX


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",Fire,Motor,Cargo\nFire,1\nMotor,0,1\nCargo,0,0,1\n", "has no Marine, and no risk is called Cargo"),
        ("1,0.5,0\n0.4,1,0\n0,0,1\n", "not symmetric: row 1, column 2 is 0.5"),
        (",Fire,Motor,Marine\nFire,1\nMotor,,1\nMarine,0,0,1\n", "Fire and Motor is missing"),
        (",Fire,Fire,Marine\nFire,1\nMotor,0,1\nMarine,0,0,1\n", "'Fire' occurs twice"),
        ("1\n50,1\n0,0,1\n", "from -1 to 1"),
        ("1\n0.9,1\n0.9,0.6,1\n", "least eigenvalue is -0.0077.*repair"),
    ],
)
def test_bad_tables(load, text, message):
    with pytest.raises(ga.InputError, match=message):
        load(text)


def test_only_the_models_own_folder_is_read(load, tmp_path, tmp_path_factory):
    outside = tmp_path_factory.mktemp("other") / "corr.csv"
    outside.write_text("1\n0,1\n0,0,1\n")
    (tmp_path / "link.csv").symlink_to(outside)
    for name in (outside, f"../{outside.parent.name}/corr.csv", "link.csv"):
        with pytest.raises(ga.InputError, match="own folder"):
            load("", f'"{name}"')


def test_a_repair_is_the_nearest_matrix_and_says_how_far(load):
    """The example of Higham (2002)."""
    with pytest.warns(ga.GridaggWarning, match="0.528 away"):
        matrix = load("1\n1,1\n0,1,1\n", more="repair = true").copula.matrix
    assert matrix[np.triu_indices(3, 1)] == pytest.approx([0.7607, 0.1573, 0.7607], abs=5e-5)
