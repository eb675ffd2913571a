"""What a column of model points can give, and what actuaries call it."""

import dataclasses
import re

from jaxprice.book import Case
from jaxprice.io.tables import header_words, is_frequency, is_paying_term, near_misses, usually_called

DEFAULTS = {field.name: field.default for field in dataclasses.fields(Case) if field.name != "basis"}
DATES = ("date_of_birth", "issue_date")
STANDS_FOR = {
    "date_of_birth": "entry_age",
    "issue_date": "months_in_force",
    "years_in_force": "months_in_force",
    "instalment": "premium",
}
"""The columns from which a field of the case is worked out."""

FIELDS = (*DEFAULTS, *STANDS_FOR)
AMOUNTS = ("death_benefit", "maturity_benefit", "premium", "instalment", "annuity")

_MONTHS = r"\b(?:months?|mths?|mos?|m)\b"
_YEARS = r"\b(?:years?|yrs?|y)\b"
_START = r"(?:issued?|entry|inception|start|commencement|effective|purchase|sale)"
_IN_FORCE = r"\b(?:duration|dur|elapsed|in ?force|if)\b"
_EACH = r"\b(?:monthly|mthly|month|mth|pm|quarterly|modal|instal+ments?)\b"
_PREMIUM = r"\b(?:prem|premiums?|contributions?)\b"
_ANNUITY = r"\b(?:annuity|pension)\b"
_COUNTED = r"(?:polic(?:y|ies)|pols?|lives|contracts?)"
_ABOUT = r"\b(?:id|type|code|class|status|band|group|flag|currency|ref|name)\b"


def _all(*patterns: str) -> str:
    return "".join(f"(?=.*{pattern})" for pattern in patterns)


# The first that fits counts.
_NAMES = {
    "date_of_birth": r".*\b(?:dob|birth|birthdate|birthday|born)\b",
    "annuity_start": rf"{_all(_ANNUITY, _START)}|.*\b(?:deferment|deferral|deferred|vesting)\b",
    "entry_age": r".*(?:\bage\b|^(?:issue|entry)age$|^ageat(?:issue|entry)$)",
    "issue_date": rf"{_all(_START, r'(?:date|dt|year)')}|(?:issued?|inception|commencement|doc|policy date)$",
    "years_in_force": rf"{_all(_IN_FORCE, _YEARS)}|policy year$",
    "months_in_force": rf"{_all(_IN_FORCE, _MONTHS)}|(?:policy )?(?:duration|dur|elapsed)(?: if)?$",
    "count": rf".*\b(?:count|weight|lives)\b|.*\b(?:no|num|number|n|init) (?:of )?{_COUNTED}|(?:policies|in ?force)$",
    "instalment": rf"{_all(_PREMIUM, _EACH)}|instal+ment(?: amount)?$",
    "term": r".*\b(?:maturity|expiry|end) (?:date|year)\b",
    "annuity": f".*{_ANNUITY}",
}
_NOT_AS_IT_STANDS = {
    "entry_age": (r"\b(?:current|attained|today|now|valuation|maturity|retirement|expiry)\b", "the age at issue"),
    "term": (rf"{_MONTHS}|\b(?:remaining|outstanding|left|date|age|to maturity|maturity year)\b", "years from issue"),
    "premium_term": (rf"{_MONTHS}|\b(?:remaining|outstanding|left|date|age)\b", "years from issue"),
    "annuity_start": (rf"{_MONTHS}|\b(?:date|age)\b", "years from issue"),
    "months_in_force": (_YEARS, "months, and years_in_force is years"),
    "premium": (rf"{_EACH}|\b(?:single|rate)\b", "the amount a year, and instalment is each payment"),
    "annuity": (rf"{_EACH}|\b(?:rate|factor|escalation)\b", "the amount a year"),
    "date_of_birth": (_YEARS, "a day"),
    "issue_date": (_YEARS, "a day"),
}


def meant_by(header: str) -> str | None:
    """The field that a header is about, if any."""
    said = " ".join(header_words(header))
    if re.search(_ABOUT, said):
        return None
    if is_frequency(header):
        return "premium_frequency"
    if is_paying_term(header):
        return "premium_term"
    usual = [name for name, pattern in _NAMES.items() if re.match(pattern, said)]
    return next(iter(usual or usually_called(header, FIELDS) or near_misses(header, FIELDS)), None)


def objection(name: str, header: str) -> str | None:
    """Why a column that is about a field may not be that field as it stands."""
    pattern, meaning = _NOT_AS_IT_STANDS.get(name, ("(?!)", ""))
    return f"{name} is {meaning}" if re.search(pattern, " ".join(header_words(header))) else None


def says_yearly(header: str) -> bool:
    return bool(re.search(r"annual|year|\bp ?a\b|\bape\b", " ".join(header_words(header))))
