"""What headings and labels mean, in the languages that we know. The numbers decide wherever they can."""

import re
import unicodedata


def normal_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _one_of(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


_TOTALS = _one_of(
    r"(?:grand\s?|sub-?\s?|sous-|del|zwischen|gesamt)?(?:totals?|totale|totaal|totalt|sums?|summe|summa|suma|somme|soma)"
    r" gesamt insgesamt i\salt ialt total\sgénéral razem ogółem celkem yhteensä összesen toplam итого всего σύνολο"
    r" 合計 合计 总计 總計 小計 小计 합계"
)
_STATISTICS = _one_of(
    r"average avg mean median std(?:\.?\s?dev)? standard\sdeviation mittelwert durchschnitt moyenne promedio média"
    r" gemiddelde gennemsnit medelvärde średnia průměr среднее 平均"
)
TOTAL = re.compile(rf"{_TOTALS}\W*", re.IGNORECASE)
SUMMARY = re.compile(rf"(?:{_TOTALS}|{_STATISTICS})(?:[\W\d].*)?|.*[\W\d]{_TOTALS}\W*", re.IGNORECASE)

_LABELS = _one_of(
    "year yr years jahr année annee año ano anno år jaar rok год 年 date datum fecha dato data дата 日期"
    " month monat mois"
    " mes quarter quartal week day tag time timestamp period periode id nr no num nb number numéro nummer index idx key"
    r" ref code zip postcode policy row rownames obs sim simulation trial scenario iteration run event # unnamed\s\d+"
    r" index\slevel\s\d+"
)
_TERMS = _one_of(
    r"limits? deductibles? retention attachment premiums? prämie exposures? sum\sinsured tiv weights? counts? age"
    " censored flag lat latitude lon longitude probability"
)
_LOSSES = _one_of("loss losses paid incurred amount cost schaden sinistre skade perte")


def _spaced(name: str) -> str:
    return normal_name(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.:()]", " ", name))


def names_a_label(name: str) -> bool:
    """Such as "Accident year" or "claim_id"."""
    return bool(re.fullmatch(rf"(?:.* )?{_LABELS}", _spaced(name))) and not _names_an_amount(name)


def names_a_term(name: str) -> bool:
    """Of a policy, such as its limit."""
    return bool(re.fullmatch(rf"(?:.* )?{_TERMS}", _spaced(name))) and not _names_an_amount(name)


def _names_an_amount(name: str) -> bool:
    return bool(re.search(rf"\b{_LOSSES}\b.* (?:per|by|in|of|to|at|after|over|above) ", _spaced(name)))


def shape_of(label: str) -> str:
    """The same for FY1991 and FY2020, and another for Total."""
    return re.sub(r"[^\W\d]+(?:\W+[^\W\d]+)*", "a", re.sub(r"\d+", "9", label))
