"""From rates as quoted to decimal rates with continuous compounding."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple, get_args

import numpy as np

from jaxprice.io.tables import FileError, Numbers, check_choice, words

Unit = Literal["percent", "decimal", "basis-points"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "monthly", "simple", "discount"]

PERIODS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}

_DIVISORS = {"percent": 100, "decimal": 1, "basis-points": 10_000}
_UNIT_WORDS = {
    "percent": r"(?<!\d )%|\b(?<!\d )(?:per ?cent|percentage|pct|prozent|procent|pourcent(?:age)?|porcentaje)\b",
    "basis-points": r"\b(?<!\d )(?:basis points|bps?)\b",
    "decimal": r"\b(?:decimal|(?:in|as) decimals)\b(?! (?:places?|points?|commas?|marks?|separators?))",
}
_COMPOUNDING_WORDS = {
    name: rf"\b(?<!semi ){stem}(?:ly)? compound|\bcompound(?:ed|ing) {stem}"
    for name, stem in {
        "continuous": "continuous",
        "annual": "annual",
        "semiannual": "semi ?annual",
        "quarterly": "quarterly",
        "monthly": "monthly",
    }.items()
}


class Choice(NamedTuple):
    """A convention, and how it was arrived at."""

    value: str
    reason: str

    def line(self, name: str) -> str:
        change = "" if self.reason == "as given" else f"; --{name} changes it"
        return f"{name.capitalize()}: {self.value}, {self.reason}{change}."


def stated(patterns: dict[str, str], *texts: Iterable[str]) -> Choice | None:
    """The one convention that is named by the first group of texts to name any."""
    for group in texts:
        phrases = [" ".join(words(text)) for text in group]
        found = [name for name, pattern in patterns.items() if any(re.search(pattern, phrase) for phrase in phrases)]
        if found:
            return Choice(found[0], "as the file says") if len(found) == 1 else None
    return None


def to_decimal(
    numbers: Numbers,
    unit: Unit | None,
    place: str,
    *texts: Iterable[str],
    years: float,
    stored: bool,
    curve: bool = False,
) -> tuple[np.ndarray, Choice]:
    """Decimal rates, and the unit that they were quoted in.

    Args:
        numbers: The rates, NaN where missing.
        unit: The user's word, which overrules all but a percent sign in a cell.
        place: For messages.
        texts: Headers and titles, the most particular first.
        years: The time that the rates span, or the longest maturity of a curve.
        stored: Whether they come from a workbook, where 0.03 may be displayed as 3%.
        curve: Whether they are the points of a curve.
    """
    check_choice("unit", unit, get_args(Unit))
    plain = numbers.values[~numbers.percent & ~np.isnan(numbers.values)]
    if not plain.size:
        return numbers.values, Choice("percent", "as the cells say")
    choice = Choice(unit, "as given") if unit else stated(_UNIT_WORDS, *texts)
    if not unit and choice and choice.value == "percent" and stored and abs(plain).max() <= 0.25:
        choice = None
    elif choice is None:
        choice = _by_size(plain, years, curve)
    if choice is None or (not unit and numbers.percent.any() and choice.value != "percent"):
        problem = f"rates from {plain.min():g} to {plain.max():g} do not show their unit"
        raise FileError(place, f"{problem}; say percent, decimal or basis-points", "unit")
    return np.where(numbers.percent, numbers.values, numbers.values / _DIVISORS[choice.value]), choice


def _by_size(rates: np.ndarray, years: float, curve: bool) -> Choice | None:
    if np.median(abs(rates)) > 50:
        return None
    if rates.max() > 0.5 or rates.min() < -0.2:
        return Choice("percent", "judged by the size of the rates")
    # Short rates have spent years below a quarter of one percent, so small numbers alone prove nothing. Such rates
    # are published to four decimals at most, and long yields have not stayed there without going well below zero.
    fine, finer = (not np.allclose(rates, rates.round(digits), rtol=0, atol=1e-9) for digits in (3, 4))
    if rates.max() <= 0.25 and rates.min() > -0.03 and (years >= 5 if curve else finer or (fine and years >= 10)):
        return Choice("decimal", "judged by the size of the rates")
    return None


def choose_compounding(given: Compounding | None, default: Choice, *texts: Iterable[str]) -> Choice:
    check_choice("compounding", given, get_args(Compounding))
    return Choice(given, "as given") if given else stated(_COMPOUNDING_WORDS, *texts) or default


def to_continuous(rates: np.ndarray, compounding: str, maturity: np.ndarray | float | None, place: str) -> np.ndarray:
    """`simple` pays `1 + rτ` at maturity `τ`, and `discount` is a bill's price of `1 − r·days/360`."""
    if compounding == "continuous":
        return rates
    with np.errstate(all="ignore"):
        if compounding in PERIODS_A_YEAR:
            converted = PERIODS_A_YEAR[compounding] * np.log1p(rates / PERIODS_A_YEAR[compounding])
        elif maturity is None or not np.all(np.asarray(maturity) > 0):
            raise FileError(place, f"{compounding} rates need a maturity above 0; give it, in years,", "maturity")
        elif compounding == "simple":
            converted = np.log1p(rates * maturity) / maturity
        else:
            converted = -np.log1p(-rates * maturity * 365 / 360) / maturity
    if not np.isfinite(converted).all():
        rate = rates[~np.isfinite(converted)][0]
        raise FileError(place, f"a {compounding} rate of {rate:.2%} gives no positive price; correct the unit", "unit")
    return converted
