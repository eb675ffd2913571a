"""What the words of a life table mean, in the languages of the offices that publish them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from jaxprice.io.tables import PERCENT, key, named, phrase, stated

# Actuaries write y for a woman's age.
_SEXES = {
    "male": r"\b(?:males?|mens?|ma?e?nner|ma?e?nnlich|mann|hommes?|masculin[eo]?|hombres?|varones|maschi\w*|uomini"
    r"|mannen|homens|miehet|menn|男[性子]?|[qlm]xm)\b|^man$",
    "female": r"\b(?:females?|wom[ae]ns?|frau(?:en)?|weiblich|femmes?|fem[ei]nin[eo]?|mujer(?:es)?|femmin\w+|donne"
    r"|vrouw(?:en)?|mulheres|naiset|kvinn[oe]r|女[性子]?|[ql] ?y|[qlm]x[fw])\b",
    "total": r"\b(?:total(?! (?:mortality|deaths?|rates?|qx))|both|unisex|(?:ins)?gesamt|ensemble"
    r"|ambos|totaal|totale)\b",
}
_LETTERS = {"m": "male", "h": "male", "f": "female", "w": "female", "v": "female", "t": "total", "u": "total"}
SEX_HEADERS = ("sex", "gender", "geschlecht", "sexe", "sexo", "sesso", "geslacht")
YEAR_HEADERS = (
    *("year", "years", "calendaryear", "cohort", "birthyear", "yearofbirth", "period", "timeperiod"),
    *("jahr", "geburtsjahr", "annee", "anno", "ano", "jaar", "periode", "periodo", "perioden"),
)

_AGE_HEADER = (
    r"(?:\w+ ){0,2}(?:ages?|alter|altersjahre?|edad|eta|idade|leeftijd|alder|年齢)(?: \w+){0,3}|[xy]|eintrittsalter"
)
_YEARS = r"(?:years?|yrs?|jahre?|ans?|anos?|años?|ann[io]|jaar|år|歳|年)"
_OPEN = r"\+|(?:and|or) (?:over|older|more|above)|(?:et|ou) plus|und (?:mehr|älter)|y más|e oltre|of ouder|以上"
_AGE = (
    rf"(?i)^(?:Y|Y_(?P<least>GE))?(?P<age>[0-9]{{1,3}})(?:\.0+)?(?:\s*(?:[-–]|to)\s*(?P<end>[0-9]{{1,3}}))?"
    rf"\s*{_YEARS}?\s*(?P<open>{_OPEN})?(?: {_YEARS})?$"
)
_INFANT = rf"(?i)^(?:Y_LT|(?:under|less than|unter|moins de|<) ?)1\s*{_YEARS}?$"

AGE_BASES = {
    "last": r"\b(?:last birthday|ages? last|alb)\b",
    "nearest": r"\b(?:near(?:est)? birthday|ages? near(?:est)?|anb)\b",
    "next": r"\b(?:next birthday|ages? next|anxb)\b",
}
# In the order of preference.
KINDS = {
    "probability": r"\b(?:n?q ?[xy]?|qx[mfw])\b|^(?!.*(?:surviv|sopravv|superviv|lapse)).*\bprobabili[td]|\bprobdeath\b"
    r"|\bsterbe ?wahrscheinlichkeit|\bquotients?\b|\bsterftekans|\briesgo de muerte\b|^死亡率",
    "central": r"\b(?:n?m ?x|mx[mf]|central death|sterbeziffer|tasa de mortalidad|deathrate"
    r"|death rates (?:period|cohort))\b",
    "survivors": r"\b(?:l ?[xy]|lx[mfw]|survivors|number (?:of lives|surviving|alive)|uberlebende|survivants|survie"
    r"|sopravviventi|supervivientes|sobreviventes|levenden|生存数)\b",
}
FUNCTIONS = (
    r"^\d* ?n?[acdelmnprst] ?[xy]\b|\b(?:expectancy|survival|probsurv|lifexp|exposures?|deaths|person years"
    r"|uberlebens\w*|lebenserwartung|gestorbene|esperance|esperanza|speranza)\b"
)
"""The other columns of a life table, which follow from its death rates and so need not be read."""

OTHER_SUBJECTS = (
    r"\b(?:lapses?|surrenders?|withdrawals?|storno\w*|rachats?|trends?|factors?|incidence|disability|retirement"
    r"|(?<!with )(?<!without )improvements?|expectancy|exposures?|deaths (?:period|cohort))\b"
)
NOT_YEARLY_DEATHS = (
    r"\b(?:monthly|quarterly) (?:q|m ?x|prob|death|mortality|rates?)|\b(?:per month|(?:5|10) q ?x$)"
    r"|^(?!.*(?:mortality|death|life table)).*\b(?:incidence|lapse rates|surrender rates)\b"
)
_PER = r"\b(?:per|pour|por|je|pro|op|su|par|times|x|q ?[xy])"
UNITS = {
    "percent": rf"^(?!.*(?:interest|zins|loading)).*(?:{PERCENT}|{_PER} 100\b(?! 000))",
    "per-thousand": rf"{_PER} (?:1 ?000(?! 000)|thousand|mille?|mil)\b|\b(?:pro|per)mille?\b|(?<!\d )\b1 ?000 (?:x )?q",
    "per-ten-thousand": rf"{_PER} 10 ?000\b(?! 000)",
    "per-hundred-thousand": rf"{_PER} 100 ?000\b(?! born)|\b100 ?000 (?:x )?q",
    "decimal": r"\bdecimals?\b(?! places)",
}
_GENERAL = (
    r"\b(?:rates?|values?|obs|mortality|deaths?|table|ult\w*|select|dur\w*|years?|(?:non ?)?smokers?|per|mille"
    r"|\w|\d+)\b|%"
)


def sexes_among(labels: Sequence[str]) -> list[str | None]:
    """The sex of each of some labels that stand side by side, where a letter will do, as in `qx_f`."""
    letters = [
        "".join(re.findall(r"\b[a-z]\b", re.sub(r"\b(?:[a-z] )?[xy]\b|\b[ql]\b", "", phrase(x)))) for x in labels
    ]
    # Beside H for hombres, M is for mujeres.
    meanings = _LETTERS | ({"m": "female"} if "h" in letters and "f" not in letters else {})
    # Without its counterpart, a letter may be a symbol.
    is_paired = {"male", "female"} <= set(map(meanings.get, letters))
    return [
        sex_in([label]) or (meanings.get(letter) if is_paired or label in ("M", "F") else None)
        for label, letter in zip(labels, letters, strict=True)
    ]


def sexes_of(cells: pl.Series) -> dict[str, str]:
    """The labels that mean male or female, in a column that gives each row's sex."""
    labels = cells.drop_nulls().unique().sort().head(50).to_list()
    sexes = sexes_among([label.upper() for label in labels])
    return {label: sex for label, sex in zip(labels, sexes, strict=True) if sex in ("male", "female")}


def sex_in(texts: Iterable[str]) -> str | None:
    """The sex in the first of some texts to name any. One that names both is for both."""
    said = next(filter(None, (named(_SEXES, text) for text in texts)), [None])
    return "total" if said[:2] == ["male", "female"] else said[0]


def kind_in(texts: Sequence[str]) -> str | None:
    return next(filter(None, (named(KINDS, text) for text in texts)), [None])[0]


def is_general(header: str) -> bool:
    """Whether a header names nothing but a sex, a year, a duration or a unit, and so leaves the subject open."""
    rest = re.sub("|".join([*_SEXES.values(), _GENERAL]), "", phrase(header)).strip()
    return not rest and not re.fullmatch(r"[a-z] x", phrase(header))


def is_age_header(text: str) -> bool:
    return re.fullmatch(_AGE_HEADER, phrase(text)) is not None or key(text) in ("issueage", "entryage", "attainedage")


def age_basis_in(texts: Iterable[str]) -> str | None:
    return stated(AGE_BASES, texts)


def ages_in(text: pl.Series) -> tuple[np.ndarray, np.ndarray]:
    """The whole age in each cell, or −1, and how many ages it stands for. `60–61` is one, and `110+` all later ones."""
    parts = text.str.replace(_INFANT, "0").str.extract_groups(_AGE).struct.unnest()
    ages, ends = (parts[name].cast(pl.Int64).fill_null(-1).to_numpy() for name in ("age", "end"))
    is_open = (parts["open"].is_not_null() | parts["least"].is_not_null()).to_numpy()
    return ages, np.where(is_open, np.inf, np.maximum(ends - ages, 1))


def years_in(text: str) -> range:
    """The one year, or range of years such as 1950-1954 or 2021/23, that a text names."""
    spans = set(re.findall(r"(?<![\d.])(1[6-9]\d\d|2[01]\d\d)(?:\s?(?:[-–/]|to)\s?(\d{4}|\d\d))?(?!\d)", text))
    if len(spans) != 1:
        return range(0)
    start, end = spans.pop()
    return range(int(start), max(int(start), int(start[: 4 - len(end)] + end)) + 1)
