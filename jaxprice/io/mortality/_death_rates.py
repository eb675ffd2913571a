"""What the life-table formats share: the options, the report, and the way to yearly probabilities."""

import dataclasses
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from jaxprice.io.tables import FileError, WrongTableError, first, neighbours, shown
from jaxprice.models import LifeTable

Sex = Literal["male", "female", "total"]
DeathKind = Literal["probability", "central", "survivors"]
DeathUnit = Literal["decimal", "percent", "per-thousand"]
Ages = Literal["entry", "attained"]
AgeBasis = Literal["last", "nearest", "next"]

DIVISORS = {"decimal": 1, "percent": 100, "per-thousand": 1000, "per-ten-thousand": 1e4, "per-hundred-thousand": 1e5}
# From here on, a population's rates may lapse because nobody is left to observe.
_GREAT_AGE = 90
# In the Society of Actuaries' 1,700 tables, the upper quartile of the ratios to a typical table is never below 0.18,
# and the lower quartile never above 6.1. A wrong unit is out by a factor of 100 or more.
_LOW, _HIGH = 0.04, 30
_FEW_AGES = 10
_SLIP = 6  # A misplaced point makes a rate ten times its neighbours, or a tenth.


class Options(NamedTuple):
    year: int | None
    sex: str | None
    column: str | None
    kind: str | None
    unit: str | None
    table: int | None
    ages: str | None
    decimal: str | None


@dataclasses.dataclass(frozen=True)
class DeathRates:
    """What `read_death_rates` found.

    Attributes:
        table: The life table.
        name: The name of the column that was read, or of the Society of Actuaries' table.
        sheet: The sheet that was read, if the file is a workbook.
        sex: `"male"`, `"female"` or `"total"`, or `None` if the file does not say.
        kind: Whether the values are probabilities, central rates or survivors.
        unit: Their unit.
        notes: Other remarks.
        age_basis: Whether its ages are at the `"last"`, `"nearest"` or `"next"` birthday, if the file says.
    """

    table: LifeTable
    name: str
    sheet: str
    sex: str | None
    kind: str
    unit: str
    notes: tuple[str, ...]
    age_basis: str | None = None

    def describe(self) -> list[str]:
        """What was read, as lines for the user."""
        table, select = self.table, self.table.select_probabilities
        sort = "an ultimate" if select is None else "a select"
        birthday = f", at the {self.age_basis} birthday" if self.age_basis else ""
        lines = [f"Read {sort} life table for ages {table.first_age} to {table.last_age}{birthday}."]
        if select is not None:
            start, (rows, period) = table.first_select_age, select.shape
            lines.append(f"Selection: at ages {start} to {start + rows - 1}, for {period} year{'s' * (period > 1)}.")
        rates = f"Rates: {shown(self.name, 100)}. " if self.name else ""
        return [*lines, f"{rates}Sex: {self.sex or 'not stated'}. Kind: {self.kind}. Unit: {self.unit}.", *self.notes]


def other_sex(source: str, said: str, wanted: str) -> WrongTableError:
    if said == "total":
        return WrongTableError(
            source, f"this table is for both sexes together, and has no {wanted} rates", "sex", [said]
        )
    return WrongTableError(source, f"this table is for {said} lives, not {wanted}")


def look_like_survivors(values: np.ndarray) -> bool:
    """Whether values start too high for death rates and never rise."""
    is_falling = len(values) > 1 and (np.diff(values) <= 0).all() and values[-1] < values[0]
    return bool(is_falling and (values[0] > 1000 or (values[0] > 0.9 and len(values) > 4)))


def yearly_probabilities(
    ages: np.ndarray,
    values: np.ndarray,
    kind: str,
    unit: str,
    place: Callable[[int], str],
    *,
    insisted: bool,
    open_ended: bool = False,
) -> tuple[int, np.ndarray]:
    """The first age, and the probability of dying within a year at each age from it.

    Args:
        ages: Whole ages, increasing.
        values: Of the given `kind` and `unit`, NaN where missing.
        kind: Central rates become `m/(1 + m/2)`, as deaths fall evenly within a year, and survivors `1 − l'/l`.
        unit: A key of `DIVISORS`.
        place: Where the value at a position is in the file.
        insisted: Whether the user stated the unit, so that rates need only be possible, and not plausible.
        open_ended: Whether the last age stands for all later ones too.
    """
    start = first(~np.isnan(values))
    if start is None:
        raise FileError(place(0), "there are no death rates")
    stop = start + (first(np.isnan(values[start:])) or len(values) - start)
    if not np.isnan(values[stop:]).all() and ages[stop] < _GREAT_AGE:
        raise FileError(place(stop), f"the value for age {ages[stop]} is missing")
    open_ended &= stop == len(values)
    ages, values = ages[start:stop], values[start:stop]

    def refuse(bad: np.ndarray, problem: str) -> None:
        if (at := first(bad)) is not None:
            raise FileError(place(start + at), problem.format(age=ages[at], value=values[at]))

    refuse(np.diff(ages, prepend=ages[0] - 1) != 1, "the table jumps to age {age}; it must not be abridged")
    refuse(~(values >= 0) | np.isinf(values), "{value:g}, at age {age}, is not a death rate")
    if kind == "survivors":
        refuse(np.diff(values, prepend=np.inf) > 0, "the number of survivors rises at age {age}")
        refuse(np.array([len(values) < 2 or values[0] == 0]), "survivors are needed at two ages or more")
        alive = np.append(values, 0) if open_ended else values
        alive = alive[: np.count_nonzero(alive) + 1]
        return int(ages[0]), 1 - alive[1:] / alive[:-1]

    # A central rate may exceed 1 where few are left.
    bounded = (ages < _GREAT_AGE) | (kind == "probability")
    possible = [name for name in ("decimal", "percent", "per-thousand") if (values[bounded] <= DIVISORS[name]).all()]
    rates = values / DIVISORS[unit]
    if (at := first(bounded & (rates > 1))) is not None:
        fault: tuple[int, str] | None = at, f"{rates[at]:g}, at age {ages[at]}, is too large for a death rate"
    else:
        fault = None if insisted else _implausible(ages, rates)
    if fault:
        likely = [name for name in possible if not _implausible(ages, values / DIVISORS[name])]
        problem = f"read as {unit}, {fault[1]}{'' if likely else '; correct the file, or insist on its unit'}"
        raise FileError(place(start + fault[0]), problem, "unit" if possible else "", likely or possible[:1])

    if kind == "central":
        rates = np.minimum(rates / (1 + rates / 2), 1)
        rates[-1] = 1 if open_ended else rates[-1]
    return int(ages[0]), rates


def _implausible(ages: np.ndarray, rates: np.ndarray) -> tuple[int, str] | None:
    """Where and why adults could not die at these rates."""
    if at := first(
        (rates == 0) & (ages > _GREAT_AGE) & (np.maximum.accumulate(rates[::-1])[::-1] == 0) & (rates < 1).all()
    ):
        return at, f"nobody dies from age {ages[at]} on"
    places = np.flatnonzero((ages >= 18) & (ages <= _GREAT_AGE) & (rates != 1))
    if len(places) < _FEW_AGES:
        return None
    ages, rates = ages[places], rates[places]

    ratios = rates / (3e-4 + 1e-5 * np.exp(0.105 * ages))
    low, high = np.quantile(ratios, [0.25, 0.75])
    if high < _LOW or not low or low > _HIGH:
        way = "high" if low > _HIGH else "low"
        return places[0], f"the death rates are implausibly {way}, as {rates[0]:.3g} at age {ages[0]}"
    if len(older := rates[ages >= 40]) >= _FEW_AGES and np.median(older[-5:]) < np.median(older[:5]):
        return places[-1], "the rates fall with age, which death rates do not"

    least, most = neighbours(rates)
    if (at := first((most < 1.5 * least) & ((rates > _SLIP * most) | (_SLIP * rates < least)))) is not None:
        return places[at], f"{rates[at]:.3g}, at age {ages[at]}, is far from the rates beside it"
    return None
