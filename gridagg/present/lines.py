"""Setting an equation on lines that fit the page, as plain text or as LaTeX."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import sympy

from gridagg.present.formulas import as_latex, as_text, is_rounded, terms_of
from gridagg.present.steps import Equation, t

_MOST_DECIMAL_TERMS, _MOST_TERMS = 12, 80
_LETTER, _OPERATOR, _BRACKETS, _SMALL = 5.6, 13, 14, 0.8
"""In points of 10-point type, and the size of an exponent."""
Token = tuple[str, float]


def printed_width(formula: sympy.Basic) -> float:
    """About how many points it takes in LaTeX, and rather more than less."""
    if formula.is_Rational and not is_rounded(formula):
        return _LETTER * max(len(str(abs(formula.p))), len(str(formula.q))) + _OPERATOR * (formula.p < 0) + 2
    if formula.is_Atom:
        return _LETTER * len(as_text(formula).replace("infinity", "oo")) + 3 + _OPERATOR * ("e" in as_text(formula))
    if formula.is_Mul or _is_divisor(formula):
        below, above = sympy.sift(sympy.Mul.make_args(formula), _is_divisor, binary=True)
        sides = above, [f.base if f.exp == -1 else sympy.Pow(f.base, -f.exp, evaluate=False) for f in below]
        return max(sum(printed_width(f) + 2 + _BRACKETS * bool(f.is_Add) for f in side) for side in sides)
    if formula.is_Pow or formula.func is sympy.exp:
        base, exponent = formula.args if formula.is_Pow else (sympy.Symbol("e"), formula.exp)
        return printed_width(base) + _BRACKETS * (not base.is_Atom) + _SMALL * printed_width(exponent)
    if isinstance(formula, sympy.Integral | sympy.Sum):
        ends = max(map(printed_width, formula.limits[0]))
        return printed_width(formula.function) + max(_SMALL * ends, _OPERATOR) + 3 * _BRACKETS
    gap = _OPERATOR * (1 if formula.is_Add or formula.is_Relational else 2)
    return sum(map(printed_width, formula.args)) + gap * (len(formula.args) - 1) + 2 * _BRACKETS * formula.is_Function


def _is_divisor(factor: sympy.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp.p < 0)


class Setting(NamedTuple):
    write: Callable[[sympy.Basic], str]
    width: Callable[[sympy.Basic], float]
    line: float
    """The room right of the equals sign. The left side may take a third as much."""
    signs: dict[str, str]
    word: str


TEXT = Setting(as_text, lambda formula: len(as_text(formula)), 68, {"*": "*", "<=": "<="}, "{}")
LATEX = Setting(
    as_latex,
    printed_width,
    335,
    {"(": r"\Bigl(", ")": r"\Bigr)", "*": r"\cdot", "~": r"\approx", "...": r"\cdots", "<=": r"\le", ">=": r"\ge"},
    r"\text{{ {} }}",
)


def _sign(setting: Setting, sign: str) -> Token:
    return setting.signs.get(sign, sign), setting.line / 30


def _tokens(formula: sympy.Basic, setting: Setting) -> Iterator[Token]:
    """Pieces between which a line may end."""
    if (width := setting.width(formula)) <= 0.85 * setting.line or formula.is_Atom:
        yield setting.write(formula), width
    elif formula.is_Add:
        terms = terms_of(formula)
        most = _MOST_DECIMAL_TERMS if formula.free_symbols == {t} else _MOST_TERMS
        for k, term in enumerate(terms if len(terms) <= most else [*terms[:4], None, *terms[-2:]]):
            is_negative = term is not None and not term.is_Add and term.could_extract_minus_sign()
            own = (
                [_sign(setting, "...")] if term is None else _factor(_unsigned(term) if is_negative else term, setting)
            )
            yield from _led_by(_sign(setting, "-" if is_negative else "+"), own) if k or is_negative else own
    elif formula.is_Mul:
        wide, narrow = sympy.sift(formula.args, lambda part: setting.width(part) > setting.line / 5, binary=True)
        is_one = setting.width(together := sympy.Mul(*narrow)) <= 0.85 * setting.line
        for k, part in enumerate([*([together] * (together != 1) if is_one else narrow), *wide]):
            yield from _led_by(_sign(setting, "*"), _factor(part, setting)) if k else _factor(part, setting)
    elif isinstance(formula, sympy.And | sympy.Or | sympy.Rel):
        word = setting.word.format("and" if isinstance(formula, sympy.And) else "or"), setting.line / 12
        joint = _sign(setting, formula.rel_op.replace("==", "=")) if formula.is_Relational else word
        for k, part in enumerate(formula.args):
            yield from _led_by(joint, list(_tokens(part, setting))) if k else _tokens(part, setting)
    else:
        yield from _around(formula, setting, width)


def _unsigned(term: sympy.Expr) -> sympy.Expr:
    """Without multiplying out, as the minus operator would."""
    constant, rest = term.as_coeff_Mul()
    return (
        rest
        if constant == -1
        else -constant
        if rest == 1
        else sympy.Mul(-constant, *sympy.Mul.make_args(rest), evaluate=False)
    )


def _around(formula: sympy.Basic, setting: Setting, width: float) -> list[Token]:
    """A power, a function or an integral, with its long inside in brackets."""
    stand_in = sympy.Symbol("INSIDE")
    if formula.is_Pow:
        exponent = setting.write(formula.exp) if setting is TEXT else sympy.latex(formula.exp, fold_short_frac=True)
        before, after = "", f"^({exponent})" if setting is TEXT else f"^{{{exponent}}}"
    elif isinstance(formula, sympy.Integral):
        before, _, after = (
            setting.write(formula.func(stand_in, *formula.limits)).replace("(INSIDE)", "INSIDE").partition("INSIDE")
        )
    elif formula.func in (sympy.log, sympy.exp):
        before, after = "\\" * (setting is LATEX) + formula.func.__name__, ""
    else:
        return [(setting.write(formula), width)]
    *inside, (last, last_width) = _bracketed(list(_tokens(formula.args[0], setting)), setting)
    return _led_by((before, setting.line / 8), [*inside, (last + after, last_width + setting.line / 15)])


def _factor(formula: sympy.Expr, setting: Setting) -> list[Token]:
    tokens = list(_tokens(formula, setting))
    return _bracketed(tokens, setting) if formula.is_Add else tokens


def _bracketed(tokens: list[Token], setting: Setting) -> list[Token]:
    *rest, (last, width) = _led_by(_sign(setting, "("), tokens)
    return [*rest, (last + _sign(setting, ")")[0], width + _sign(setting, ")")[1])]


def _led_by(lead: Token, tokens: Sequence[Token]) -> list[Token]:
    (text, width), *rest = tokens
    return [(f"{lead[0]}{' ' * (not lead[0].endswith(('(', ' ')))}{text}", lead[1] + width), *rest]


def _when(equation: Equation, setting: Setting) -> list[Token]:
    space = (r"\qquad" if setting is LATEX else "  "), setting.line / 15
    if equation.interval:
        low, high = ([] if end.is_infinite else list(_tokens(end, setting)) for end in equation.interval)
        middle = f"{_sign(setting, '<=')[0] * bool(low)} x {'<' * bool(high)}".strip(), setting.line / 10
        word, tokens = "for" if low or high else "for all", [*low, middle, *high]
    elif equation.condition is None:
        return []
    elif equation.condition is sympy.true:
        word, tokens = "otherwise", [("", 0)]
    else:
        word, tokens = "if", list(_tokens(equation.condition, setting))
    return _led_by(space, _led_by((setting.word.format(word), setting.line / 15), tokens))


def _prints_equal(left: sympy.Expr, right: sympy.Expr) -> bool:
    if is_rounded(left):
        return False
    return not is_rounded(right) or bool(right.is_Float and sympy.Rational(as_text(right)) == left)


def _rows(equation: Equation, setting: Setting) -> tuple[str, list[str]]:
    """The left side, and the lines right of it."""
    head, *rest = equation.sides if equation.name is None else (equation.name, *equation.sides)
    is_long = setting.width(head) > setting.line / 3
    groups = [list(_tokens(head, setting))] * is_long
    for before, side in pairwise([head, *rest]):
        groups.append(
            _led_by(_sign(setting, "=" if _prints_equal(before, side) else "~"), list(_tokens(side, setting)))
        )
    lines, used = list[str](), 0.0
    for group in filter(None, [*groups, _when(equation, setting)]):
        for k, (text, width) in enumerate(group):
            if not lines or used + (width if k else sum(w for _, w in group)) > setting.line:
                lines, used = [*lines, (r"\quad " if setting is LATEX else "  ") * bool(k) + text], width
            else:
                lines[-1], used = f"{lines[-1]} {text}", used + width
    return "" if is_long else setting.write(head), lines


def equation_text(equation: Equation) -> str:
    left, lines = _rows(equation, TEXT)
    return "\n".join(
        f"{' ' * len(left) if k else left}{' ' * bool(left)}{line}".rstrip() for k, line in enumerate(lines)
    )


def equation_rows(equation: Equation) -> list[tuple[str, str]]:
    """LaTeX for the two columns of an alignment."""
    left, lines = _rows(equation, LATEX)
    return [("" if k else left, line) for k, line in enumerate(lines)]
