"""What the words of a life table mean, in the languages of the offices that publish them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from jaxprice.io.tables import PERCENT, Table, key, named, phrase

_SEX_WORDS = {
    "male": "male males men mens manner maenner mannlich maennlich mann homme hommes masculin masculine masculino "
    "hombre hombres varones maschi maschio maschile uomini mannen homens miehet maend menn mezczyzni muzi 男 男性 男子",
    "female": "female females women womens woman frauen frau weiblich femme femmes feminin feminine femenino feminino "
    "mujer mujeres femmine femmina femminile donne vrouw vrouwen mulheres naiset kvinnor kvinder kvinner kobiety zeny "
    "女 女性 女子",
    "total": "total both unisex insgesamt gesamt zusammen ensemble ambos totale totaal",
}
_SEXES = {word: sex for sex, names in _SEX_WORDS.items() for word in names.split()}
# Words that name a sex only on their own: the Isle of Man has women too, and rates are per 1,000 persons.
_SHORT = {"man": "male", "persons": "total", "all": "total"}
_LETTERS = {"m": "male", "h": "male", "f": "female", "w": "female", "v": "female", "t": "total", "u": "total"}
# Actuaries write y for a woman's age. The others are the French, Dutch and Italian tables, and the HMD's files.
_CODES = {
    "male": r"\b(?:[qlm]xm|(?:th|tgh|gbm|sim) \d+|mltper|mltcoh)\b",
    "female": r"\b(?:[ql] ?y|[qlm]x[fw]|(?:tf|tgf|gbv|sif) \d+|fltper|fltcoh)\b|^m ?y$",
}
SEX_HEADERS = {"sex", "gender", "geschlecht", "sexe", "sexo", "sesso", "geslacht", "kon"}
YEAR_HEADERS = {
    *("year", "years", "calendaryear", "cohort", "birthyear", "yearofbirth", "period", "timeperiod"),
    *("jahr", "geburtsjahr", "annee", "anno", "ano", "jaar", "periode", "periodo", "perioden"),
}

_AGE_WORD = r"(?:ages?|alter|altersjahre?|edad|eta|idade|leeftijd|alder|wiek|vek|年齢)"
_BASIS = (
    r"x|y|in|en|years?|yrs|anb|alb|anxb|last|next|nearest|near|birthday|exact|exacte|exacta|attained|atteint|completed|"
    r"issue|entry|at|of|selection|select|single|insured|jahren?|vollendetes|erreichtes|revolus?|annees|ans|anni|anos|jaar"
)
_AGE_HEADER = re.compile(rf"(?:{_BASIS})*{_AGE_WORD}(?:{_BASIS})*|x|xy|eintrittsalter")
_YEARS = r"(?:years?|yrs?|jahre?|ans?|anos?|años?|ann[io]|jaar|år|歳|年)"
_OPEN = r"\+|(?:and|or) (?:over|older|more|above)|(?:et|ou) plus|und (?:mehr|älter)|y más|e oltre|of ouder|以上"
_AGE = rf"(?i)^(?:Y|Y_(?P<least>GE))?(?P<age>[0-9]{{1,3}})(?:\.0+)?\s*{_YEARS}?\s*(?P<open>{_OPEN})?(?: {_YEARS})?$"
_SPAN = rf"(?i)^Y?([0-9]{{1,3}})\s*(?:[-–]|to)\s*([0-9]{{1,3}})\s*{_YEARS}?$"
_INFANT = rf"(?i)^(?:Y_LT|(?:under|less than|unter|moins de|<) ?)1\s*{_YEARS}?$"

# In the order of preference.
KINDS = {
    "probability": r"\b(?:n?q ?[xy]?|qx[mfw])\b|^(?!.*(?:surviv|sopravv|superviv)).*\bprobabili[td]|\bprobdeath\b"
    r"|\bsterbe ?wahrscheinlichkeit|\bquotients?\b|\bsterftekans|\briesgo de muerte\b|^死亡率",
    "central": r"\b(?:n?m ?x|mx[mf]|central(?! estimate| projection| scenario| assumption)"
    r"|sterbeziffer|tasa de mortalidad|deathrate)\b|^m ?y$",
    "survivors": r"\b(?:l ?[xy]|lx[mfw]|survivors|number (?:of lives|surviving|alive)|uberlebende|survivants|survie"
    r"|sopravviventi|supervivientes|sobreviventes|levenden|生存数)\b",
}
_DECREMENT = r"\b(?:lapses?|surrenders?|withdrawals?|storno\w*|rachats?)\b"
_OTHER = (
    r"\b(?:n?[adeptn] ?x|[dep] ?y|mu|force|expectancy|survival|probsurv|lifexp|exposures?|population size|births"
    r"|deaths(?! per)|(?<!with )(?<!without )improvements?|trend\w*|uberlebens ?wahrscheinlichkeit|lebenserwartung"
    r"|gestorbene|esperance|esperanza|speranza|sopravvivenza)\b"
)
_PER = r"\b(?:per|pour|por|je|pro|op|su|par|times|x|q ?[xy])"
UNITS = {
    "percent": rf"{PERCENT}|{_PER} 100\b(?! 000)",
    "per-thousand": rf"{_PER} (?:1 ?000(?! 000)|thousand|mille?|mil)\b|\b(?:pro|per)mille?\b|(?<!\d )\b1 ?000 (?:x )?q",
    "per-ten-thousand": rf"{_PER} 10 ?000\b(?! 000)",
    "per-hundred-thousand": rf"{_PER} 100 ?000\b|\b100 ?000 (?:x )?q",
    "per-million": rf"{_PER} (?:1 ?000 ?000|million)\b",
    "decimal": r"\bin decimals?\b(?! places)",
}


def sexes_in(texts: Iterable[str]) -> set[str]:
    found = set()
    for text in texts:
        said = re.sub(r"\btotal (?:mortality|deaths?|rates?|qx)\b", "", phrase(text)).split()
        found |= {_SEXES[word] for word in said if word in _SEXES} | set(named(_CODES, [text]))
        found |= {_SHORT[key(text)]} if key(text) in _SHORT else set()
    return found


def sex_of(texts: Iterable[str]) -> str | None:
    """The sex that some labels name, if they name one only."""
    found = sexes_in(texts)
    if len(found) > 1:
        found.discard("total")
    return found.pop() if len(found) == 1 else None


def sexes_among(labels: Sequence[str]) -> list[str | None]:
    """The sex of each of some labels that stand side by side, where a letter will do, as in `qx_f`."""
    letters = [_letter(label) for label in labels]
    # Beside H for hombres, M is for mujeres.
    meaning = _LETTERS | ({"m": "female"} if "h" in letters and "f" not in letters else {})
    # Without its counterpart a letter may be a symbol, and among other letters it may number an annex.
    is_paired = {"male", "female"} <= {meaning.get(letter) for letter in letters}
    is_paired &= sum(letter not in (*meaning, "") for letter in letters) < 2
    return [
        sex_of([label]) or (meaning.get(letter) if is_paired or re.fullmatch(r"[MF]|[ql]x[ _][mfMF]", label) else None)
        for label, letter in zip(labels, letters, strict=True)
    ]


def _letter(label: str) -> str:
    """The letter that stands alone in a short label, apart from symbols such as m(x)."""
    found = re.findall(r"\b(?:man|[a-z])\b", re.sub(r"\b(?:[a-z] )?[xy]\b|\b[ql]\b", "", phrase(label)))
    return found[0][0] if len(found) == 1 and len(label) <= 30 else ""


def sex_of_sheet(table: Table) -> str | None:
    return sexes_among([table.sheet, *table.others])[0] if table.sheet else None


def kind_in(texts: Sequence[str]) -> str | None:
    """The kind that some labels name, or `other` if they name something that is no death rate."""
    found = named({"other": _DECREMENT} | KINDS, texts) or named({"other": _OTHER}, texts)
    return found[0] if found else None


def is_age_header(text: str) -> bool:
    """Whether this is a word for age, perhaps with its basis, or with any remark in brackets."""
    return len(text) < 100 and any(
        _AGE_HEADER.fullmatch(key(part)) for part in (text, re.sub(r"(?<=\w\w)\s*[(\[].*", "", text, flags=re.DOTALL))
    )


def ages_in(text: pl.Series) -> tuple[np.ndarray, np.ndarray]:
    """The whole age in each cell, or −1, and whether it stands for all later ages too. `60–61` is age 60."""
    parts = text.str.replace(_INFANT, "0").str.extract_groups(_AGE).struct.unnest()
    ages = parts["age"].cast(pl.Int64).fill_null(-1).to_numpy()
    start, end = spans_in(text)
    is_open = (parts["open"].is_not_null() | parts["least"].is_not_null()).to_numpy()
    return np.where(end - start == 1, start, ages), is_open


def spans_in(text: pl.Series) -> tuple[np.ndarray, np.ndarray]:
    """The ends of each range of ages, and −1 in other cells."""
    start, end = (text.str.extract(_SPAN, group).cast(pl.Int64).fill_null(-1).to_numpy() for group in (1, 2))
    return start, end


def years_in(text: str) -> tuple[int, int] | None:
    """The one year, or range of years such as 1950-1954 or 2021/23, that a text names."""
    found = set(re.findall(r"(?<![\d.])(1[6-9]\d\d|2[01]\d\d)(?:\s?(?:[-–/]|to)\s?(\d{4}|\d\d))?(?!\d)", text))
    if len(found) != 1:
        return None
    start, end = found.pop()
    return int(start), max(int(start), int(start[: 4 - len(end)] + end))
