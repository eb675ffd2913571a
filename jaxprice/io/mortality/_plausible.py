"""The unit of a column of death rates, and whether people could die at such rates."""

import numpy as np

from jaxprice.io.mortality._death_rates import DIVISORS, GREAT_AGE
from jaxprice.io.tables import Choice, FileError, Numbers, first, no_effect

# In the Society of Actuaries' 1,700 tables, the upper quartile of `_ratios` is never below 0.18, and the
# lower quartile never above 6.1. A wrong unit is out by a factor of 100 or more.
_LOW, _HIGH = 0.04, 30
_FEW_AGES = 10


def _ratios(ages: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Adults' rates over those of a Makeham law that is typical of published tables."""
    adult = (ages >= 18) & (ages <= GREAT_AGE) & (rates > 0) & (rates != 1)
    return rates[adult] / (3e-4 + 1e-5 * np.exp(0.105 * ages[adult]))


def _fault(ages: np.ndarray, rates: np.ndarray, kind: str, least: int = _FEW_AGES) -> str | None:
    """Why these are not death rates."""
    if (at := first((rates > 1) & ((ages < GREAT_AGE) | (kind == "probability")))) is not None:
        return f"{rates[at]:g}, at age {ages[at]}, is too large for a death rate"
    ratios = _ratios(ages, rates)
    if len(ratios) >= least and np.quantile(ratios, 0.75) < _LOW:
        size = "low"
    elif len(ratios) >= _FEW_AGES and np.quantile(ratios, 0.25) > _HIGH:
        size = "high"
    else:
        return None
    at = first((ages >= 18) & (rates > 0)) or 0
    return f"the death rates are implausibly {size}, such as {rates[at]:.3g} at age {ages[at]}"


def _distance(ages: np.ndarray, rates: np.ndarray) -> float:
    ratios = _ratios(ages, rates)
    return float(abs(np.median(np.log(ratios)))) if ratios.size else 0.0


def look_like_survivors(values: np.ndarray) -> bool:
    """Whether values start too high for death rates and never rise."""
    is_falling = len(values) > 1 and (np.diff(values) <= 0).all() and values[-1] < values[0]
    return bool(is_falling and (values[0] > 1000 or (values[0] > 0.9 and len(values) > 4)))


def choose_unit(
    ages: np.ndarray,
    numbers: Numbers,
    kind: str,
    given: str | None,
    own: Choice | None,
    titled: Choice | None,
    *,
    place: str,
    stored: bool = False,
) -> tuple[Choice, list[str]]:
    """The unit, and any remark on it.

    Args:
        ages: Whole ages, increasing.
        numbers: The value at each.
        kind: What they are.
        given: The user's word, which stands unless it makes a probability exceed 1.
        own: The unit in the column's own labels.
        titled: The unit in a title, which may speak of something else, so it stands only if it fits the rates.
        place: For messages.
        stored: Whether they come from a workbook, where 0.03 may be displayed as 3%.
    """
    if kind == "survivors":
        return Choice("decimal", ""), [no_effect("unit", "these are survivors")] if given else []

    def rates(unit: str) -> np.ndarray:
        return np.where(numbers.percent, numbers.values, numbers.values / DIVISORS[unit])

    def is_possible(unit: str) -> bool:
        return "too large" not in (_fault(ages, rates(unit), kind) or "")

    notes = []
    unit = Choice(given, "as given") if given else own or titled or Choice("decimal", "assumed")
    if numbers.percent.any() and numbers.percent[~np.isnan(numbers.values)].all():
        unit = Choice("percent", "as the cells say")
        notes += [no_effect("unit", "every cell has a percent sign")] if given else []
    elif (
        unit is titled
        and is_possible("decimal")
        and _distance(ages, rates("decimal")) < _distance(ages, rates(unit.value))
    ):
        notes.append(f"A title says {unit.value}, which does not fit these rates.")
        unit = Choice("decimal", "judged by the size of the rates")
    elif not given and unit.value == "percent" and stored and not (numbers.values > 1).any():
        raise FileError(place, "the cells may be formatted as percentages; say decimal or percent", "unit")

    # A few ages are enough to doubt a division that only words asked for.
    fault = _fault(ages, rates(unit.value), kind, 1 if unit is own or unit is titled else _FEW_AGES)
    if fault is None:
        return unit, notes
    if given and is_possible(unit.value):
        return unit, [*notes, f"Warning: {fault}; check --unit."]
    possible = [name for name in ("decimal", "percent", "per-thousand") if is_possible(name)]
    if not possible:
        raise FileError(place, f"{fault}; if it is one, put its unit in the header, as in 'qx per 100,000'")
    likely = [name for name in possible if _fault(ages, rates(name), kind) is None]
    taken = "" if unit.value == "decimal" else f" when read as {unit.value}"
    if likely:
        raise FileError(place, f"{fault}{taken}; say {' or '.join(likely)}", "unit")
    insisted = unit.value if unit.value in possible else possible[0]
    raise FileError(place, f"{fault}{taken}; to read them all the same, say {insisted}", "unit")
