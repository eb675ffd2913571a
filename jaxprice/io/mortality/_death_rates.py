"""What the life-table formats share: the options, the report, and the way to yearly probabilities."""

import dataclasses
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from jaxprice.io.tables import Choice, FileError, WrongTableError, first, no_effect, shown, with_prefix
from jaxprice.models import LifeTable

Sex = Literal["male", "female", "total"]
DeathKind = Literal["probability", "central", "survivors"]
DeathUnit = Literal["decimal", "percent", "per-thousand"]
Ages = Literal["entry", "attained"]

DIVISORS = {
    "decimal": 1,
    "percent": 100,
    "per-thousand": 1000,
    "per-ten-thousand": 10_000,
    "per-hundred-thousand": 100_000,
    "per-million": 1_000_000,
}
# From here on, a population's rates may lapse because nobody is left to observe.
GREAT_AGE = 90
# On the command line, the other plain flags belong to the file of policies.
PLAIN_FLAGS = ("year", "sex")


class Options(NamedTuple):
    year: int | None
    sex: str | None
    column: str | None
    kind: str | None
    unit: str | None
    table: int | None
    ages: str | None
    sheet: str | None
    decimal: str | None


@dataclasses.dataclass(frozen=True)
class DeathRates:
    """What `read_death_rates` found.

    Attributes:
        table: The life table.
        name: The name of the column that was read, or of the Society of Actuaries' table.
        sheet: The sheet that was read, if the file is a workbook.
        sex: `"male"`, `"female"` or `"total"`, or `None` if the file does not say.
        kind: Whether the values were taken for probabilities, central rates or survivors.
        unit: The unit that they were taken to have.
        notes: How those were chosen, and other remarks, such as that an option had no effect.
    """

    table: LifeTable
    name: str
    sheet: str
    sex: str | None
    kind: str
    unit: str
    notes: tuple[str, ...]

    def describe(self) -> list[str]:
        """What was read and what was assumed, as lines for the user."""
        table, select = self.table, self.table.select_probabilities
        sort = "an ultimate" if select is None else "a select"
        lines = [f"Read {sort} life table for ages {table.first_age} to {table.last_age}."]
        if select is not None:
            start, (rows, period) = table.first_select_age, select.shape
            lines.append(f"Selection: at ages {start} to {start + rows - 1}, for {period} year{'s' * (period > 1)}.")
        if self.name:
            lines.append(f"Rates: {shown(self.name, 100)}{f' in sheet {shown(self.sheet)}' if self.sheet else ''}.")
        return [*lines, *self.notes]


def report(
    table: LifeTable,
    options: Options,
    name: str,
    sex: str | None,
    kind: Choice,
    unit: Choice,
    notes: list[str],
    *,
    year: str,
    sheet: str = "",
) -> DeathRates:
    lines = [f"Sex: {sex}, as the file says." if sex else "Sex: not stated."]
    if options.sex is not None and sex is None:
        lines.append(no_effect("sex", "the file has no split by sex, and does not say whose these rates are"))
    lines += [f"Year: {shown(year)[1:-1]}."] if year else []
    lines += [kind.line("kind"), *([unit.line("unit")] if unit.reason else []), *notes]
    flagged = tuple(with_prefix(line, "mortality", but=PLAIN_FLAGS) for line in lines)
    return DeathRates(table, name, sheet, sex, kind.value, unit.value, flagged)


def other_sex(source: str, said: str, wanted: str) -> WrongTableError:
    if said == "total":
        problem = f"this table is for both sexes together, with no split by sex, so it has no {wanted} rates"
        return WrongTableError(source, f"{problem}; to read it as it is, say total", "sex")
    return WrongTableError(source, f"this table is for {said} lives, not {wanted}")


def yearly_probabilities(
    ages: np.ndarray, values: np.ndarray, kind: str, place: Callable[[int], str], *, open_ended: bool = False
) -> tuple[int, np.ndarray]:
    """The first age, and the probability of dying within a year at each age from it.

    Args:
        ages: Whole ages, increasing.
        values: Decimal values of the given `kind`, NaN where missing.
        kind: Central rates become `m/(1 + m/2)`, as deaths fall evenly within a year, and survivors `1 − l'/l`.
        place: Where the value at a position is in the file.
        open_ended: Whether the last age stands for all later ones too.
    """
    start = first(~np.isnan(values))
    if start is None:
        raise FileError(place(0), "there are no death rates")
    stop = start + (first(np.isnan(values[start:])) or len(values) - start)
    if not np.isnan(values[stop:]).all() and ages[stop] < GREAT_AGE:
        raise FileError(place(stop), f"the value for age {ages[stop]} is missing")
    open_ended &= stop == len(values)
    ages, values = ages[start:stop], values[start:stop]

    def refuse(bad: np.ndarray, problem: str) -> None:
        if (at := first(bad)) is not None:
            raise FileError(place(start + at), problem.format(age=ages[at], value=values[at]))

    refuse(
        np.diff(ages, prepend=ages[0] - 1) != 1, "the table jumps to age {age}; it must have every age, not be abridged"
    )
    refuse(~(values >= 0) | np.isinf(values), "{value:g}, at age {age}, is not a death rate")
    if kind == "survivors":
        refuse(np.diff(values, prepend=np.inf) > 0, "the number of survivors rises at age {age}")
        refuse(np.array([len(values) < 2 or values[0] == 0]), "survivors are needed at two ages or more")
        alive = np.append(values, 0) if open_ended else values
        alive = alive[: np.count_nonzero(alive) + 1]
        return int(ages[0]), 1 - alive[1:] / alive[:-1]
    if kind == "central":
        values = np.minimum(values / (1 + values / 2), 1)
        values[-1] = 1 if open_ended else values[-1]
    return int(ages[0]), values
