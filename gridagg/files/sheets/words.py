"""What the labels of rows mean, in the languages that we know. The numbers decide wherever they can."""

import re
import unicodedata

YEARS = range(1900, 2101)
"""The numbers that may be years."""


def normal_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def one_of(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


TOTALS = one_of(
    r"(?:grand\s?|sub-?\s?|sous-|del|zwischen|gesamt)?(?:totals?|totale|totaal|totalt|sums?|summe|summa|suma|somme|soma)"
    r" gesamt insgesamt i\salt ialt total\sgénéral razem ogółem celkem yhteensä összesen toplam итого всего σύνολο"
    r" 合計 合计 总计 總計 小計 小计 합계"
)
STATISTICS = one_of(
    r"average avg mean median std(?:\.?\s?dev)? standard\sdeviation mittelwert durchschnitt moyenne promedio média"
    r" gemiddelde gennemsnit medelvärde średnia průměr среднее 平均"
)
_FIGURES = one_of(r"var tvar es cte cv count max(?:imum)? min(?:imum)? percentile quantile")
TOTAL = re.compile(rf"{TOTALS}\W*", re.IGNORECASE)
SUMMARY = re.compile(rf"(?:{TOTALS}|{STATISTICS})(?:[\W\d].*)?|.*[\W\d]{TOTALS}\W*", re.IGNORECASE)
PLAIN_SUMMARY = re.compile(rf"[\W\d]*(?:{TOTALS}|(?:weighted\s)?{STATISTICS})[\W\d]*", re.IGNORECASE)
"""Unlike "Total loss of a ship", this needs no support from the numbers."""
PLAIN_TOTAL = re.compile(rf"[\W\d]*{TOTALS}[\W\d]*", re.IGNORECASE)
GROUP_TOTAL = re.compile(rf"{TOTALS}\W.*|.*\W{TOTALS}", re.IGNORECASE)
_NOT_A_CODE = r"(?![^\W\d]|[-/_]\d)"
FOOTER = re.compile(
    rf"(?<![^\W_])(?:{TOTALS}|{STATISTICS}|{_FIGURES}){_NOT_A_CODE}"
    rf"|%|^1\W?(?:in\W?|:)\d|\d\W?(?:years?|yrs?)\b|^\d{{4}} ?\W ?\d{{4}}$",
    re.IGNORECASE,
)
"""To be searched for in a label that is not of the records' form."""
_ASIDES = one_of(
    "premiums? budget plan forecast expected selected exposure cumulative ytd sd stdev variance skewness kurtosis aal"
    r" pml oep aep ergebnis gesamtergebnis difference check largest worst p\d\d(?:\.\d+)? per\s\w+ last\s\d+"
)
_ASIDE = re.compile(rf"(?<![^\W_]){_ASIDES}{_NOT_A_CODE}", re.IGNORECASE)
_KIND_OF_CLAIM = re.compile(r"total loss (?:of|at|in)\b|(?:general|particular) average|^(?:es|cv)$", re.IGNORECASE)
UNIT = re.compile(r"[\W_]*(?:in )?(?:(?:[A-Za-z]{3}\W*)?000s?|[kmT]?[A-Z]{3}(?: ?[km])?|[€$£¥] ?[km]?|C\d{4})\W*")
"""Or a column's code in a supervisor's template."""
WHOLE = re.compile(r"(?:all|aggregate|overall|combined|portfolio)\b.*", re.IGNORECASE)
"""It may name a total, if the numbers say so."""


def hints_at_a_summary(label: str) -> bool:
    label = _KIND_OF_CLAIM.sub("", label)
    return bool(FOOTER.search(label) or _ASIDE.search(label) or WHOLE.fullmatch(label))


def shape_of(label: str) -> str:
    """The same for FY1991 and FY2020, and another for Total."""
    return re.sub(r"[^\W\d]+(?:\W+[^\W\d]+)*", "a", re.sub(r"\d+", "9", label))
