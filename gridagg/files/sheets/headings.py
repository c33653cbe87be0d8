"""What the words of a heading say about its column."""

import re
from functools import lru_cache

from gridagg.files.sheets.words import STATISTICS, TOTALS, normal_name, one_of

_LABELS = one_of(
    "reference nbr numbers year yr years ay uy uwy jahr année annee año ano anno år jaar rok год 年 date datum fecha"
    " dato data дата 日期 month monat mois mes mth quarter qtr quartal week day tag time timestamp period periode"
    " id nr no num nb number numéro nummer index idx key ref code zip postcode policy row rownames obs sim simulation"
    r" trial scenario iteration run event # unnamed\s\d+ index\slevel\s\d+ rank \w+nummer"
)
_OWNERS = one_of(
    "claim policy pol event row case file contract accident underwriting occurrence report return year loss loc acc"
    " account sample schaden"
)
_GLUED = re.compile(rf"\b({_OWNERS})(id|no|nr|num|number|count|cnt)\b")
_TERMS = one_of(
    r"limits? deductibles? retention attachment premiums? prämie exposures? sum\sinsured tiv weights? counts? age"
    r" censored flag lat latitude lon longitude probability policies prem epi cnt gwp gep nwp nep return\speriod"
)
_QUALIFIERS = one_of(r"gross net earned written annual policy claims? amount income in usd eur gbp chf k m \d*000s?")
_LOSSES = one_of("loss losses claims paid incurred amount cost schaden sinistre skade perte")
_COSTS = one_of(
    r"[au]?lae dcc expenses? costs fees indemnity reserves? outstanding os ibnr payments? damage legal medical"
)
_RISKS = one_of(
    "motor auto property casualty liability fire marine health medical home household homeowners commercial personal"
    " general attritional large cat storm wind hail flood theft water damage injury workers comp compensation tpl"
)
_JOINS = one_of("per by in of to at after over above below within xs excess")
_DOUBTFUL = {
    "a term of a policy": rf"{_TERMS} \w*prämien? \w*beitr[aä]ge? primes? primas? premi[eo]?n? præmie excess franchise"
    r" selbstbehalt insured \w+summe expvalue payroll turnover revenue sales budget capacity commission si",
    "a count": r"n nb numbers? num freq frequency anzahl \w+anzahl nombre antal aantal qty quantity headcount #"
    r" ^events$ claimants vehicles members lives employees deaths fatalities \w+\syears$",
    "a rate": r"rates? ratio factor share % pct percent percentage prob inflation cpi lr index taux kurs quote"
    r" ^rp$ ^ep$ exceedance",
    "a total": rf"{TOTALS} tot gesamt\w+ all aggregate agg overall combined cum cumulative ytd",
    "a statistic": rf"{STATISTICS} stddev\w* stdev sd variance cv max maximum min minimum largest var tvar percentile"
    r" quantile expected aal severity change delta diff difference growth yoy trend",
    "another view of the same losses": r"gross net ceded retained recovery recoveries recovered reinsurance brutto"
    r" netto brut incurred ultimate indexed inflated trended adjusted",
    "in a unit of its own": r"(?<=\s)(?:usd|eur|gbp|chf|jpy)(?:\s?[km])? (?<=\s)000s? thousands millions",
    "an identifier": r"id uid uuid nr n° nº ref key code seed",
}
_MEANINGS = {meaning: re.compile(rf"(?<!\S){one_of(words)}(?!\S)") for meaning, words in _DOUBTFUL.items()}
_UNSIGNED = ("a term of a policy", "a count", "a rate")
"""Returns, which have either sign, are none of these: "World Index" is then an asset."""
_NAMES_OF_RISKS = re.compile(
    r"(?:premium|interest rate|rate) (?:\w+ )*risk|\ball (?:other|risks?)|general average|excess (?:casualty|liability)"
    r"|commercial combined|combined commercial|(?:assumed|inwards?) reinsurance|\bn america"
)
"""A doubtful word is harmless in these."""
_PERIOD = re.compile(
    r"(?:[a-z]{1,4} ?|q\d )?(?:19|20)\d\d(?: ?q?\d\d?)*|q[1-4]"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t?ember|ober)?(?: \d+)?"
)


@lru_cache(maxsize=2**10)
def _spaced(name: str) -> str:
    """Its words, whether they are set apart by punctuation, by capitals or not at all."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|[^\w#%°]|_|(?=[#%])|(?<=[#%°])", " ", name)
    return _GLUED.sub(r"\1 \2", normal_name(apart))


def names_a_label(name: str) -> bool:
    """Such as "Accident year", "claim_id" or "Date of loss"."""
    words = _spaced(name)
    is_amount = re.search(rf"\b{_LOSSES}\b.* {_JOINS} ", words)
    return bool(re.fullmatch(rf"(?:.* )?{_LABELS}|(?:date|year) of .*", words)) and not is_amount


def names_an_identifier(name: str) -> bool:
    """A label whatever its numbers are, unlike "Motor No", "Prior year" or Norway's "NO"."""
    return bool(re.fullmatch(rf"(?!no$)(?:{_OWNERS} )?{_LABELS}|.* (?:id|key|code|date)", _spaced(name)))


def names_a_term(name: str) -> bool:
    """Of a policy, or a count, and nothing else: "Limit (USD)", but not "Premium finance"."""
    counts = r"(?:number|no|num|count|n) (?:of .*|claims|losses)|# \w.*|anzahl.*|nombre de.*"
    return bool(re.fullmatch(rf"(?:{_QUALIFIERS} )*{_TERMS}(?: {_QUALIFIERS})*|{counts}", _spaced(name)))


def names_a_loss(name: str) -> bool:
    return bool(re.search(rf"\b{_LOSSES}\b", _spaced(name)))


def names_the_amount(name: str) -> bool:
    """As "Loss" or "Claim amount" does, without saying of which risk. "Claims" alone may be their number."""
    pattern = rf"(?!claims$)(?:{_QUALIFIERS} )*{_LOSSES}(?: (?:{_QUALIFIERS}|{_LOSSES}))*"
    return bool(re.fullmatch(pattern, _spaced(name)))


def names_a_cost(name: str) -> bool:
    """A loss, or a part of one such as "ALAE"."""
    words = _spaced(name)
    return names_a_risk(name) or (words != "claims" and bool(re.search(rf"\b(?:{_LOSSES}|{_COSTS})\b", words)))


def names_a_risk(name: str) -> bool:
    """A line or a peril, and nothing else. "Property" alone may head a building's number."""
    return bool(re.fullmatch(rf"(?!property$){_RISKS}(?: {_RISKS})*", _spaced(name)))


def names_a_period(name: str) -> bool:
    return bool(_PERIOD.fullmatch(_spaced(name)))


def extends(name: str, other: str) -> bool:
    """Whether it has all the other's words, and more."""
    return set() < set(_spaced(other).split()) < set(_spaced(name).split())


def doubtful_words(name: str, is_return: bool) -> dict[str, str]:
    """Each with what it may mean. "Loss after deductible" has none, and nor have "Premium risk" and "All other"."""
    words = re.sub(rf"\b(loss|losses|claims|net) {_JOINS} .*", r"\1", _spaced(name))
    words = _NAMES_OF_RISKS.sub("", words)
    words = re.sub(r"(?<=[^\W\d]{3})(?=\d)", " ", words)
    meanings = [meaning for meaning in _MEANINGS if not (is_return and meaning in _UNSIGNED)]
    return {word: meaning for meaning in meanings for word in _MEANINGS[meaning].findall(words)}
