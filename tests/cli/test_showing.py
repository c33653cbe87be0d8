import subprocess
import sys
from pathlib import Path

import pytest

import gridagg as ga

WINDSTORM = Path(__file__).parents[2] / "examples" / "windstorm.toml"


def test_the_shipped_examples_are_written_and_load_again(run):
    assert run("examples", "--all").code == 0
    paths = sorted(Path().glob("*.toml"))
    assert len(paths) > 10
    assert all(ga.load(path) == ga.example(path.stem) for path in paths)
    assert ga.load(WINDSTORM) == ga.example("windstorm")


def test_an_edited_example_is_not_overwritten(run):
    Path("windstorm.toml").write_text("mine")
    assert run("examples", "windstorm").code == 2
    assert Path("windstorm.toml").read_text() == "mine"


def test_explain_writes_each_form(run):
    assert "19/10" in run("explain", WINDSTORM).out
    assert "$$" in run("explain", WINDSTORM, "--format", "markdown").out
    assert run("explain", WINDSTORM, "--level", "0.9", "--level", "99%", "-o", "steps.tex").code == 0
    assert Path("steps.tex").read_text().count("The ES integral") == 2
    assert "certificate" in run("explain", "--bound", "worst-var", "--grid", 3, "--spearman", 0).out


def test_report(run):
    assert run("report", WINDSTORM, "--size", 20_000).code == 0
    assert "29/15" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "arguments",
    [
        ("aggregate", WINDSTORM),
        ("explain", WINDSTORM),
        ("bounds", "--grid", 2, "--measure", "var"),
        ("simulate", WINDSTORM, "--size", 20_000, "--seed", 1),
        ("validate", WINDSTORM, "sample.csv"),
        ("fit", "sample.csv", "--grid", 2, "--margins", "uniform"),
    ],
    ids=lambda arguments: arguments[0],
)
def test_commands_draw(run, arguments):
    run("simulate", WINDSTORM, "--size", 2000, "--seed", 1, "-o", "sample.csv")
    assert run(*arguments, "--plot", "picture.png").code == 0
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")
    assert run(*arguments, "--plot", "picture.doc").code == 2


def test_help_loads_nothing_heavy():
    program = "import sys; from gridagg.cli.main import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "Commands:" in loaded and not {"click", "numpy", "scipy", "sympy", "matplotlib"} & set(loaded)
