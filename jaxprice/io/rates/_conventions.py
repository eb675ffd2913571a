"""From rates as quoted to decimal rates with continuous compounding."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from jaxprice.io.tables import PERCENT, Column, FileError, Numbers, check_choice, first, neighbours, stated

Unit = Literal["percent", "decimal", "basis-points"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "monthly", "simple", "discount"]

PERIODS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}

DIVISORS = {"percent": 100, "decimal": 1, "basis-points": 10_000, "per-mille": 1000}
UNIT_WORDS = {
    "percent": PERCENT,
    "basis-points": r"\b(?:basis ?(?:points?|punkten?)|bps?|bpvols?|points de base|puntos basicos|punti base)\b",
    "decimal": r"(?<!\d )\b(?:decimal|(?:in|as) decimals)\b(?! (?:places?|points?|commas?|marks?|separators?))",
    "per-mille": r"\b(?:per ?mille?|promille)\b",
}
_OF_RATES = r"(?: (?:comp|zero|spot|par\b|swap|bond|coupon|pay|rate|yield|%|in\b)|$)"
_COMPOUNDING_WORDS = {
    "continuous": rf"(?<!not )\b(?:continuous{_OF_RATES}|cont(?:inuously)? comp|compounded continuous"
    r"|stetig|force of interest)",
    "annual": r"(?<!semi )(?<!not )\b(?:annual(?:ly)? (?:comp|effective)|(?:compound(?:ed|ing)|effective) annual)",
    "semiannual": rf"(?<!not )\b(?:semi ?annual(?:ly)?{_OF_RATES}|bond equivalent)",
    "quarterly": r"\bquarterly comp|\bcompound(?:ed|ing) quarterly",
    "monthly": r"\bmonthly compound|\bcompound(?:ed|ing) monthly",
    "discount": r"\bdiscount basis",
}


def to_decimal(
    numbers: Numbers, unit: Unit | None, column: Column, *, years: float, curve: bool
) -> tuple[np.ndarray, str, list[str]]:
    """Decimal rates, the unit that they were quoted in, and notes on it.

    Args:
        numbers: The rates, NaN where missing.
        unit: The user's word, which overrules all but a percent sign in a cell.
        column: Where they are from, for its words.
        years: The time that the rates span, or the longest maturity of a curve.
        curve: Whether they are the points of a curve.
    """
    check_choice("unit", unit, get_args(Unit))
    plain = numbers.values[~numbers.percent & ~np.isnan(numbers.values)]
    if not plain.size:
        return numbers.values, "decimal" if column.whole.sheet else "percent", []

    said, sized = stated(UNIT_WORDS, column.texts), _by_size(plain, years, curve)
    found = sized if said is None else said if _fits(said, plain, sized, column, years >= 5, curve) else None
    if not unit and (found is None or (numbers.percent.any() and found != "percent" and not column.whole.sheet)):
        span = f"rates from {plain.min():g} to {plain.max():g}"
        problem = f"the file says {said}, which is in doubt for {span}" if said else f"{span} do not show their unit"
        typical = np.median(abs(plain))
        raise FileError(column.place, problem, "unit", [name for name in get_args(Unit) if typical < DIVISORS[name]])

    chosen = str(unit or found)
    notes = [f"The unit was judged to be {chosen} by the size of the rates."] * (not unit and not said)
    if (largest := abs(plain).max() / DIVISORS[chosen]) > 1:
        notes.append(f"Warning: in {chosen}, the largest rate is {100 * largest:.3g}% a year.")
    return np.where(numbers.percent, numbers.values, numbers.values / DIVISORS[chosen]), chosen, notes


def as_quoted(numbers: Numbers, unit: str) -> np.ndarray:
    return np.where(numbers.percent, DIVISORS[unit] * numbers.values, numbers.values)


def _fits(said: str, rates: np.ndarray, sized: str | None, column: Column, is_long: bool, curve: bool) -> bool:
    """Whether the rates are plausible in the unit that the words name."""
    # A title may speak of something else, so it is believed less readily than the column's own labels.
    is_own, largest = stated(UNIT_WORDS, column.labels) is not None, float(abs(rates).max())
    if np.median(abs(rates)) / DIVISORS[said] > (10 if is_own and said == "percent" else 1):
        return False
    if said == "percent":
        like_decimals = sized == "decimal" and rates.min() > 0 and is_long
        return not (like_decimals and (not is_own or (curve and largest <= 0.1)))
    return said != "basis-points" or largest > 25 or (is_own and not (curve and is_long and largest <= 10))


def _by_size(rates: np.ndarray, years: float, curve: bool) -> str | None:
    if np.median(abs(rates)) > 50:
        return None
    if np.quantile(rates, 0.9, method="lower") > 0.5 or rates.min() < -0.2 or (rates > 0.5).mean() >= 0.5:
        return "percent"
    # Short rates have spent years below a quarter of one percent, so small numbers alone prove nothing. Such rates
    # are published to four decimals at most, and long yields have not stayed there without going well below zero.
    fine, finer = (not np.allclose(rates, rates.round(digits), rtol=0, atol=1e-9) for digits in (3, 4))
    is_long = years >= 5 and (finer or rates.max() <= 0.1) if curve else finer or (fine and years >= 10)
    return "decimal" if is_long and rates.max() <= 0.25 and rates.min() > -0.03 else None


def spike(rates: np.ndarray, factor: float) -> int | None:
    """The first rate that is this many times two like neighbours, or as far below them, and 1.5% away."""
    if len(rates) < 3:
        return None
    low, high = neighbours(rates)
    is_out = (rates > np.maximum(factor * high, high + 0.015)) | (rates < np.minimum(low / factor, low - 0.015))
    return first(is_out & (high - low < np.maximum(abs(low) / 2, 0.005)))


def compounding_of(column: Column, given: str | None, choices: Sequence[str], usual: str | None = None) -> str:
    check_choice("compounding", given, get_args(Compounding))
    texts = *column.texts, f"compounding {column.facts.get('compounding', '')}"
    if found := given or stated(_COMPOUNDING_WORDS, texts) or usual:
        return found
    raise FileError(column.place, "the file does not say how the rates are compounded", "compounding", choices)


def to_continuous(rates: np.ndarray, compounding: str, maturity: np.ndarray | float | None, place: str) -> np.ndarray:
    """`simple` pays `1 + rτ` at maturity `τ`, and `discount` is a bill's price of `1 − r·days/360`."""
    if compounding == "continuous":
        return rates
    with np.errstate(all="ignore"):
        if compounding in PERIODS_A_YEAR:
            converted = PERIODS_A_YEAR[compounding] * np.log1p(rates / PERIODS_A_YEAR[compounding])
        elif maturity is None or not np.all(np.asarray(maturity) > 0):
            raise FileError(place, f"{compounding} rates need a maturity above 0, in years", "maturity")
        elif compounding == "simple":
            converted = np.log1p(rates * maturity) / maturity
        else:
            converted = -np.log1p(-rates * maturity * 365 / 360) / maturity
    if not np.isfinite(converted).all():
        rate = rates[~np.isfinite(converted)][0]
        raise FileError(place, f"a {compounding} rate of {rate:.2%} gives no positive price; correct the unit", "unit")
    return converted
