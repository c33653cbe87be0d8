"""Numbers as spreadsheets write them: signs, currencies, percentages, and either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a"}
_CODES = "USD|EUR|GBP|CHF|DKK|SEK|NOK|JPY|CNY|CAD|AUD|NZD|PLN|CZK|HUF|INR|BRL|ZAR|kr|Kr|Fr|zł|Kč"
_CURRENCY = rf"(?:[A-Z]{{0,2}}¤|(?:{_CODES})\.?)"
_CODE = re.compile(rf"(?=[A-Z]{{3}})(?:{_CODES})")
_DRESSED = re.compile(
    rf"([+-]?) ?(?:{_CURRENCY} ?)?([+-]?)([\d.,][\d.,' ]*?)([eE][+-]?\d{{1,3}})? ?(%|{_CURRENCY})? ?(-?)", re.ASCII
)
_BRACKETED = re.compile(rf"({_CURRENCY}|) *\((.*)\) *({_CURRENCY}|)")
_DASH = re.compile(rf"(?:{_CURRENCY} *)?[-\u2013\u2014]{{1,2}}(?: *{_CURRENCY})?")
_PLAIN = re.compile(r"[+-]?(?:\d+|(?=[.\d]*\d)\d*\.\d*)(?:[eE][+-]?\d{1,3})?", re.ASCII)
_BODIES = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\2\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{mark}](\d*))?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
_LONGEST_NUMBER = 400
"""Characters. The largest float has 309 digits, and patterns are slow on long text."""


class Settled(str):
    """A number that a workbook stored as a number, so that its decimal mark is not in doubt."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_dash(cell: str) -> bool:
    """Alone, or beside a currency."""
    return len(cell) < 12 and bool(_DASH.fullmatch(_with_currency_mark(cell)))


def is_money(cell: str) -> bool:
    return bool(re.search(_CURRENCY, _with_currency_mark(cell)))


def mixed_currencies(cells: Iterable[str]) -> list[str]:
    """The signs or codes of these amounts, if they are of several. One sign and one code may mean the same."""
    text = " ".join(cells)
    signs, codes = {c for c in set(text) if unicodedata.category(c) == "Sc"}, set(_CODE.findall(text))
    return sorted(signs | codes) if max(len(signs), len(codes)) > 1 else []


def _with_currency_mark(cell: str) -> str:
    return (
        cell
        if cell.isascii() and "$" not in cell
        else "".join("¤" if unicodedata.category(c) == "Sc" else c for c in unicodedata.normalize("NFKC", cell))
    )


def readings(cell: str) -> dict[str, str]:
    """For each decimal mark under which `cell` is a number, that number in plain form."""
    return {".": cell, ",": cell} if isinstance(cell, Settled) else _readings(cell)


@lru_cache(maxsize=2**16)
def _readings(cell: str) -> dict[str, str]:
    if len(cell) > _LONGEST_NUMBER:
        return {}
    if _PLAIN.fullmatch(cell) and ("." not in cell or cell[-4:-3] != "."):
        return {".": cell} if "." in cell else {".": cell, ",": cell}
    text = _with_currency_mark(cell)
    if text.lower() == "nil" or (_DASH.fullmatch(text) and is_money(text)):
        return {".": "0", ",": "0"}
    text = text.translate({0x2212: "-", 0x2013: "-", 0x2019: "'"}).removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    if negative := _BRACKETED.fullmatch(text):
        text = f"-{negative[1]}{negative[2].strip()}{negative[3]}"
    match = _DRESSED.fullmatch(text)
    if not match or len(signs := match[1] + match[2] + match[6]) > 1:
        return {}
    exponent = int((match[4] or "e0")[1:]) - 2 * (match[5] == "%")
    found = {}
    for mark, pattern in _BODIES.items():
        if (body := pattern.fullmatch(match[3])) and (body[1] or body[3]) and mark not in body[1]:
            found[mark] = f"{signs}{re.sub('[^0-9]', '', body[1])}.{body[3] or ''}e{exponent}"
    return found


def is_number(cell: str) -> bool:
    return bool(readings(cell))
