"""From rates as quoted to decimal rates with continuous compounding."""

from collections.abc import Callable, Iterable
from typing import Literal, get_args

import numpy as np

from jaxprice.io.tables import PERCENT, Choice, FileError, Numbers, check_choice, first, named, no_effect, stated

Unit = Literal["percent", "decimal", "basis-points"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "monthly", "simple", "discount"]

PERIODS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}

DIVISORS = {"percent": 100, "decimal": 1, "basis-points": 10_000, "per-mille": 1000}
UNIT_WORDS = {
    "percent": PERCENT,
    "basis-points": r"\b(?:basis ?(?:points?|punkten?)|bps?|points de base|puntos basicos|punti base)\b",
    "decimal": r"(?<!\d )\b(?:decimal|(?:in|as) decimals)\b(?! (?:places?|points?|commas?|marks?|separators?))",
    "per-mille": r"\b(?:per ?mille?|promille)\b",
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
    choice = Choice(unit, "as given") if unit else _shown_unit(plain, list(map(list, texts)), years, stored, curve)
    if choice is None or (not unit and numbers.percent.any() and choice.value != "percent"):
        problem = f"rates from {plain.min():g} to {plain.max():g} do not show their unit"
        if said := stated(UNIT_WORDS, *texts):
            problem = f"the file says {said.value}, which is in doubt for rates from {plain.min():g} to {plain.max():g}"
        raise FileError(place, f"{problem}; say percent, decimal or basis-points", "unit")
    return np.where(numbers.percent, numbers.values, numbers.values / DIVISORS[choice.value]), choice


def _shown_unit(rates: np.ndarray, texts: list[list[str]], years: float, stored: bool, curve: bool) -> Choice | None:
    """The unit that the words name, if the rates are plausible in it, or else the one that their size shows."""
    said, sized = stated(UNIT_WORDS, *texts), _by_size(rates, years, curve)
    if said is None:
        return sized
    # A title may speak of something else, so it is believed less readily than the column's own labels.
    is_own = bool(named(UNIT_WORDS, texts[0]))
    typical, largest = np.median(abs(rates)), abs(rates).max()
    if typical / DIVISORS[said.value] > (10 if is_own and said.value == "percent" else 1):
        return None
    if said.value == "percent":
        like_decimals = sized is not None and sized.value == "decimal" and rates.min() > 0 and years >= 5
        if (stored and largest <= 0.25) or (like_decimals and (not is_own or (curve and largest <= 0.1))):
            return None
    elif said.value == "basis-points" and largest <= 25 and (not is_own or (curve and years >= 5 and largest <= 10)):
        return None
    return said


def notes_on_unit(numbers: Numbers, rates: np.ndarray, unit: Unit | None, *texts: Iterable[str]) -> list[str]:
    """What to say of a unit that was given: that it was idle, or that the file or the rates are against it."""
    valid = ~np.isnan(rates)
    if unit is None:
        return []
    if numbers.percent[valid].all():
        return [no_effect("unit", "every cell has a percent sign")]
    if not 1e-5 < (largest := abs(rates[valid]).max()) < 1 and largest:
        return [f"Warning: in {unit}, the largest rate is {100 * largest:.3g}% a year; check --unit."]
    said = stated(UNIT_WORDS, *texts)
    return [f"The file says {said.value}, and --unit overruled it."] if said and said.value != unit else []


def slips(rates: np.ndarray, where: Callable[[int], str]) -> list[str]:
    """A warning of the first rate that is far out of scale with two like neighbours, as one in another unit is."""
    if len(rates) < 3:
        return []
    size = abs(rates)
    before, after = np.append(size[2], size[:-1]), np.append(size[1:], size[-3])
    low, high = np.minimum(before, after), np.maximum(before, after)
    is_out = ((size > 30 * high) & (size > 0.02)) | ((30 * size < low) & (low > 0.01))
    if (at := first(is_out & (high < 1.5 * low))) is None:
        return []
    return [f"Warning: the rate {where(at)} is {100 * rates[at]:.3g}%, far from those beside it; check its cell."]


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
