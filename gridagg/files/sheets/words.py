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
_FIGURES = _one_of(r"var tvar es cte cv count max(?:imum)? min(?:imum)? percentile quantile")
TOTAL = re.compile(rf"{_TOTALS}\W*", re.IGNORECASE)
SUMMARY = re.compile(rf"(?:{_TOTALS}|{_STATISTICS})(?:[\W\d].*)?|.*[\W\d]{_TOTALS}\W*", re.IGNORECASE)
PLAIN_SUMMARY = re.compile(rf"[\W\d]*(?:{_TOTALS}|(?:weighted\s)?{_STATISTICS})[\W\d]*", re.IGNORECASE)
"""Unlike "Total loss of a ship", this needs no support from the numbers."""
PLAIN_TOTAL = re.compile(rf"[\W\d]*{_TOTALS}[\W\d]*", re.IGNORECASE)
GROUP_TOTAL = re.compile(rf"{_TOTALS}\W.*|.*\W{_TOTALS}", re.IGNORECASE)
FOOTER = re.compile(
    rf"\b(?:{_TOTALS}|{_STATISTICS}|{_FIGURES})(?![^\W\d])"
    rf"|%|^1\W?in\W?\d|\d\W?(?:years?|yrs?)\b|^\d{{4}} ?\W ?\d{{4}}$",
    re.IGNORECASE,
)
"""To be searched for in a label that is not of the records' form."""
UNIT = re.compile(r"[\W_]*(?:[a-z]{3}\W*)?000s?\W*", re.IGNORECASE)
WHOLE = re.compile(r"(?:all|aggregate|overall|combined|portfolio)\b.*", re.IGNORECASE)
"""It may name a total, if the numbers say so."""

_LABELS = _one_of(
    "reference nbr numbers claimno policyno"
    " year yr years ay uy uwy jahr année annee año ano anno år jaar rok год 年 date datum fecha dato data дата 日期"
    " month monat mois"
    " mes quarter quartal week day tag time timestamp period periode id nr no num nb number numéro nummer index idx key"
    r" ref code zip postcode policy row rownames obs sim simulation trial scenario iteration run event # unnamed\s\d+"
    r" index\slevel\s\d+ rank \w+nummer (?:event|claim|policy|year|loss)id"
)
_TERMS = _one_of(
    r"limits? deductibles? retention attachment premiums? prämie exposures? sum\sinsured tiv weights? counts? age"
    " censored flag lat latitude lon longitude probability policies"
    " prem epi cnt gwp gep nwp nep return\\speriod"
)
_LOSSES = _one_of("loss losses claims paid incurred amount cost schaden sinistre skade perte")
_JOINS = _one_of("per by in of to at after over above below within xs excess")


def _spaced(name: str) -> str:
    return normal_name(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.:()]|(?=#)", " ", name))


def names_a_label(name: str) -> bool:
    """Such as "Accident year", "claim_id" or "Date of loss"."""
    return bool(re.fullmatch(rf"(?:.* )?{_LABELS}|(?:date|year) of .*", _spaced(name))) and not _names_an_amount(name)


def names_an_identifier(name: str) -> bool:
    """A label whatever its numbers are, unlike "Motor No" or "Prior year"."""
    owners = _one_of("claim policy event row case file contract accident underwriting occurrence report return")
    return bool(re.fullmatch(rf"(?:{owners} )?{_LABELS}|.* (?:id|key|code|date)", _spaced(name)))


def names_a_term(name: str) -> bool:
    """Of a policy, such as "Limit (USD)"; or a count. "Net of deductible" is a loss."""
    words = _spaced(re.sub(r"(?<=\w) ?\(.*\)$", "", name))
    if re.match(r"(?:number|no|num|count) (?:of |claims|losses)|# \w|anzahl|nombre de", words):
        return True
    is_loss = re.search(rf"\b{_JOINS}\b", words) or (
        names_a_loss(name) and not re.search("count|deductible amount", words)
    )
    return (
        bool(re.fullmatch(rf"(?:.* )?{_TERMS}(?: (?:\w{{1,4}}|amount|earned|written|income|\W000s?|\W+))?", words))
        and not is_loss
    )


def names_a_derived_figure(name: str) -> bool:
    """Such as a share or the row's maximum. Returns in percent are losses, so this is only a doubt."""
    return bool(
        re.fullmatch(
            r"largest|cpi|lr|"
            r".*(?:avg|factor|%|\bshare|\binflation.*|\bratio)|max(?:imum)?|min(?:imum)?|cum(?:ulative)?\b.*",
            _spaced(name),
        )
    )


def names_a_loss(name: str) -> bool:
    return bool(re.search(rf"\b{_LOSSES}\b", _spaced(name)))


def _names_an_amount(name: str) -> bool:
    return bool(re.search(rf"\b{_LOSSES}\b.* {_JOINS} ", _spaced(name)))


def shape_of(label: str) -> str:
    """The same for FY1991 and FY2020, and another for Total."""
    return re.sub(r"[^\W\d]+(?:\W+[^\W\d]+)*", "a", re.sub(r"\d+", "9", label))
