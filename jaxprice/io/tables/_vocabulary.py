"""What actuaries call the fields, and the words that show a column to hold something else.

It goes by a field's name, so it serves any record that uses the same words.
"""

import re

from jaxprice.io.tables._table import key, words


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


MONEY = _set("account assets capital cash_value death_benefit expense expense_charge liabilities loading")
MONEY |= _set("capital_requirement maturity_benefit premium")

_YEARS_LEFT = "years to maturity, time to maturity, years remaining, remaining years, years left, tenor"
USUAL_NAMES = {
    field: [name.split() for name in names.split(", ")]
    for field, names in {
        "assets": "asset value, investments, balance sheet total, fund value, portfolio value, mva",
        "liabilities": "technical provisions, technical provision, technical reserves, mathematical reserves, "
        "provisions, reserves, reserve, liability, best estimate, bel, tp",
        "stock_weight": "equity share, equity weight, equity allocation, stock share, stock allocation",
        "bond_weight": "bond share, bond allocation, fixed income share, fixed income weight, fixed income allocation",
        "bond_maturity": "bond duration",
        "audit_time": "time to audit, audit horizon",
        "death_benefit": "sum assured, sum insured, assured sum, insured sum, face amount, face value, insured amount, "
        "amount insured, specified amount, face, benefit, cover, coverage, sa, db",
        "maturity_benefit": "maturity value, maturity amount, endowment amount, survival benefit",
        "cash_value": "surrender value, surrender benefit, csv, cv",
        "premium": "contribution, contributions, premiums, prem, ape",
        "expense": "maintenance cost, maintenance costs, expenses, costs",
        "expense_charge": "policy fee, admin fee, administration fee",
        "account": "fund value, accumulation value, unit fund, balance, av",
        "lapse_rate": "surrender rate, withdrawal rate, lapse, lapses",
        "minimum_rate": "guaranteed rate, guaranteed interest, minimum guarantee, floor",
        "margin": "spread",
        "term": f"{_YEARS_LEFT}, maturity",
        "maturity": f"{_YEARS_LEFT}, term",
        "years": "horizon",
        "guaranteed_rate": "technical rate, technical interest, minimum rate, guarantee",
        "participation_rate": "profit share, profit sharing, bonus share, participation",
        "asset_volatility": "volatility, sigma",
        "interest_rate": "risk free rate",
        "expected_return": "drift",
        "cost_rate": "cost of capital, coc",
    }.items()
}

NEUTRAL = _set("total gross net annual annualised annualized yearly current attained remaining outstanding amount amt")
NEUTRAL |= _set("value market policy pp pa eur usd gbp chf")
"""Words that leave a name's meaning as it is."""

QUALIFIERS = NEUTRAL | _set("issue entry atentry atissue modal monthly quarterly single months original")
"""What is run together with a name in a header such as TOTALASSETS."""

_ENTRY = _set("entry issue inception start starting original initial purchase sale commencement")
_WHOLE_TERM = _set("policy contract original initial full total")
_IN_YEARS = _set("age audit_time bond_maturity grace_period maturity term years")
_OTHER_TIMES = _set("month months mth mths m quarters weeks days")
_FLOWS = _set("expense expense_charge lapse_rate premium")
_OTHER_PERIODS = _set("monthly mthly month mth pm quarterly quarter weekly week semi semiannual half modal single")
_OTHER_PERIODS |= _set("instalment installment")
_HUNDREDTHS = _set("% pct percent percentage bp bps")
_FREQUENCY = _set("frequency freq mode modality periodicity interval instalments installments")
_ABOUT = _FREQUENCY | _set("type code id date band group class basis status flag currency count")
_PAYING = _set("premium premiums prem payment payments paying pay billing")
_SCALES = {"thousands": _set("000 000s k thousand thousands keur"), "millions": _set("m mn mio million millions meur")}

ONLY_ABOUT = "that only describes the field"
TODAY = "age is today's age, and term is what remains"


# A file that was read before these fields existed must still be, so a header like one of them is never refused.
LATER_FIELDS = _set("asset_classes liability_maturity other_volatility")


def short_name(field: str) -> str:
    """What a header needs of a field's name: `property.weight` of `asset_classes.property.weight`."""
    return field.removeprefix("asset_classes.")


def header_words(header: str) -> list[str]:
    """`words`, which also parts CamelCase."""
    return words(re.sub(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", header[:1000]))


def caveat(field: str, header: str, *, has_percent_signs: bool) -> str | None:
    """Why a column with this header may not be the field, though it is about it."""
    said, own = _all_words(header, field), set(words(field))
    if (said - own) & _ABOUT or (field in ("premium", "term") and is_paying_term(header)):
        return ONLY_ABOUT
    if field in _IN_YEARS and said & _OTHER_TIMES:
        return f"{field} is in years"
    if field in _FLOWS and said & _OTHER_PERIODS and not any(word.startswith("annuali") for word in said):
        return f"{field} is per year"
    if said & _HUNDREDTHS and not has_percent_signs:
        return f"{field} is written like 0.3 or 30%"
    if (field == "age" and said & _ENTRY) or (field == "term" and said & _WHOLE_TERM and "remaining" not in said):
        return TODAY
    return None


def _all_words(header: str, field: str) -> set[str]:
    said = header_words(header)
    rest = "".join(said).replace("".join(words(field)), "", 1)
    return {*said, rest.removeprefix("at")}


def is_frequency(header: str) -> bool:
    """Whether a column says how often the premium is paid."""
    said = set(header_words(header))
    if said & _FREQUENCY:
        return bool(said & _PAYING) or said <= _FREQUENCY
    run_together = any(first + second in said for first in _PAYING for second in _FREQUENCY)
    return run_together or bool(said & {"payments", "premiums"} and said & {"year", "annum"})


def is_paying_term(header: str) -> bool:
    said = set(header_words(header))
    return bool(said & _PAYING and said & {"term", "period", "years"}) or said == {"ppt"}


def is_yearly_premium(header: str) -> bool:
    return key(header) in {f"{word}premium" for word in ("annual", "annualised", "annualized", "yearly")}


def is_time_in_force(header: str) -> bool:
    """Whether a column shows that the policies were sold some time ago."""
    said = set(header_words(header))
    return bool(said & _set("duration dur elapsed force inforce") or (said & _ENTRY and said & {"date", "year"}))


def scale_of(header: str) -> str:
    said = header_words(header)
    return next((scale for scale, marks in _SCALES.items() if not marks.isdisjoint(said)), "units")
