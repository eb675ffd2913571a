"""What the life-table formats share: the options, and the way from a column by age to yearly probabilities."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np

from jaxprice.io.tables import FileError, first, words

Sex = Literal["male", "female", "total"]
DeathKind = Literal["probability", "central", "survivors"]
DeathUnit = Literal["decimal", "percent", "per-thousand"]

DIVISORS = {"decimal": 1, "percent": 100, "per-thousand": 1000}

_SEXES = {
    **dict.fromkeys(("male", "males", "men", "man", "manner", "mannlich", "homme", "hommes"), "male"),
    **dict.fromkeys(("female", "females", "women", "woman", "frauen", "weiblich", "femme", "femmes"), "female"),
    **dict.fromkeys(("total", "both", "unisex", "persons"), "total"),
}
_LETTERS = {"m": "male", "f": "female", "t": "total"}
# From here on, a population's rates may lapse because nobody is left to observe.
_GREAT_AGE = 90


class Options(NamedTuple):
    year: int | None
    sex: str | None
    column: str | None
    kind: str | None
    unit: str | None
    table: int | None
    decimal: str | None


def sex_of(texts: Iterable[str]) -> str | None:
    """The sex that some labels name, if they name one only."""
    texts = list(texts)
    found = {_SEXES[word] for text in texts for word in words(text) if word in _SEXES}
    found |= {_LETTERS[text.lower()] for text in texts if text.lower() in _LETTERS}
    if len(found) > 1:
        found.discard("total")
    return found.pop() if len(found) == 1 else None


def check_sex(source: str, titles: Iterable[str], wanted: str | None) -> None:
    said = sex_of(titles)
    if wanted is not None and said in ("male", "female") and said != wanted:
        raise FileError(source, f"this table is for {said} lives, not {wanted}")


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
    if not np.isnan(values[stop:]).all() and ages[stop] < _GREAT_AGE:
        raise FileError(place(stop), f"the value for age {ages[stop]} is missing")
    open_ended &= stop == len(values)
    ages, values = ages[start:stop], values[start:stop]

    def refuse(bad: np.ndarray, problem: str, option: str = "") -> None:
        if (at := first(bad)) is not None:
            raise FileError(place(start + at), problem.format(age=ages[at], value=values[at]), option)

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
    too_large = (values > 1) & ((ages < _GREAT_AGE) | (kind == "probability"))
    problem = "{value:g}, at age {age}, is too large for a death rate; if it is one, say percent or per-thousand"
    refuse(too_large, problem, "unit")
    if kind == "central":
        values = np.minimum(values / (1 + values / 2), 1)
        values[-1] = 1 if open_ended else values[-1]
    return int(ages[0]), values
