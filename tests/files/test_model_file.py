import contextlib
from fractions import Fraction
from pathlib import Path

import pytest
import scipy.stats
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import gridagg as ga
from gridagg.files.expressions import parse_expression
from tests.files.models import MODELS

SAVED = Path(__file__).parent / "format_1"
GUMBEL = 'format = 1\n[copula]\nfamily = "gumbel"\ntheta = 2\n'


@pytest.mark.parametrize("name", MODELS)
def test_models_round_trip_and_files_of_format_1_still_load(name, tmp_path):
    ga.save(MODELS[name], tmp_path / "m.toml")
    assert ga.load(tmp_path / "m.toml") == MODELS[name] == ga.load(SAVED / f"{name}.toml")


def test_numbers_past_pythons_limit_on_digits(tmp_path):
    tiny = Fraction(1, 7**6000)
    grid = ga.GridCopula([[tiny, Fraction(1, 2) - tiny], [Fraction(1, 2) - tiny, tiny]])
    ga.save(grid, tmp_path / "m.toml")
    assert ga.load(tmp_path / "m.toml") == grid


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors(tmp_path, encoding):
    (tmp_path / "m.toml.txt").write_bytes(f"# Gebäude\n{GUMBEL}".replace("\n", "\r\n").encode(encoding))
    assert ga.load(tmp_path / "m.toml.txt") == ga.Gumbel(2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GUMBEL.replace("= 1", "= 2"), "format 2.*Upgrade"),
        (GUMBEL.replace("format = 1", ""), "format = 1"),
        (GUMBEL.replace("gumbel", "gumble"), "Did you mean 'gumbel'"),
        (GUMBEL.replace("theta", "tetha"), "In copula: Unknown key 'tetha'. Did you mean 'theta'"),
        (GUMBEL.replace("theta = 2", ""), "'theta' is missing"),
        (GUMBEL.replace("2", "1,5"), "not valid TOML"),
        (GUMBEL.replace("2", '"thta"'), "not declared"),
        (GUMBEL.replace("2", "\"__import__('os')\""), "Unknown function"),
        (GUMBEL + '[[margin]]\nfamily = "uniform"', "Did you mean 'margins'"),
        (GUMBEL + '[[margins]]\nfamily = "scipy.lognormal"', r"margins\[1\].*Did you mean 'lognorm'"),
        (GUMBEL + '[[margins]]\nfamily = "uniform"', "1 margins"),
    ],
)
def test_mistakes_are_located(tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(ga.InputError, match=message):
        ga.load(tmp_path / "m.toml")


def test_a_model_that_cannot_be_saved_leaves_the_old_file(tmp_path):
    (tmp_path / "m.toml").write_text("old")
    for margin in (ga.aggregate(ga.Independence()), scipy.stats.Normal() ** 3):
        with pytest.raises(ga.InputError, match="model file cannot hold"):
            ga.save(ga.Portfolio(ga.Gumbel(2), [margin] * 2), tmp_path / "m.toml")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "text", ["-2**2", "2**-1", "2^3^2", "a - (b - 1)/3*a", "-(a + b)*exp(-a)", "Max(a, 0)**(1/3)", "1e-3*a >= b"]
)
def test_the_grammar_agrees_with_sympy(text):
    assert parse_expression(text).equals(sympy.sympify(text, rational=True))


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "(9**999)**999",
        "(" * 500 + "1" + ")" * 500,
        "1e99999",
        "exp(exp(exp(9)))",
        "(a+b+c+d)**900",
        "1/0",
        "a" * 30_000,
        "sqrt(-1)",
    ],
    ids=lambda text: text[:20],
)
def test_limits(text):
    with pytest.raises(ga.InputError):
        parse_expression(text)


TOKENS = [*"()+-*/^,<ab9", "**", "999", "0", ".5", "1e9", "exp(", "log(", "sqrt(", "Max(", "tan(", "pi", ">="]


@settings(max_examples=500)
@given(st.text(max_size=20) | st.lists(st.sampled_from(TOKENS), max_size=14).map("".join))
def test_no_formula_raises_anything_but_input_error(text):
    with contextlib.suppress(ga.InputError):
        assert isinstance(parse_expression(text), sympy.Basic)


VALUES = [
    "0",
    "-1",
    "1e400",
    "nan",
    "true",
    '"a"',
    '""',
    "[]",
    "[[]]",
    "{}",
    "[1, [2]]",
    '"1/0"',
    "2024-01-01",
    '"a > 1"',
    "[{}]",
    "9" * 30,
]


@settings(max_examples=300)
@given(
    st.sampled_from(sorted(set(MODELS) - {"discretised-grid", "mixture"})),
    st.integers(0, 999),
    st.sampled_from(VALUES) | st.text(max_size=8),
)
def test_no_model_file_raises_anything_but_input_error(tmp_path_factory, name, line, value):
    lines = (SAVED / f"{name}.toml").read_text(encoding="utf-8").splitlines()
    key, equals, _ = lines[line % len(lines)].partition("=")
    lines[line % len(lines)] = key + equals + value if equals else value
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_text("\n".join(lines), encoding="utf-8")
    with contextlib.suppress(ga.InputError):
        assert ga.load(path).dim >= 1
