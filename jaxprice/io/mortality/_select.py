"""Select rates: by age, and by the years since the person was selected."""

import re

import numpy as np

from jaxprice.io.tables import FileError, phrase, stated
from jaxprice.models import LifeTable

_OLDEST = 200
_DURATION = re.compile(r"(?:(?:policy )?(?:year|yr)s?|dur|durations?|select|dauer|t|d|q)? ?(\d\d?)(?: and over)?")
_SYMBOL = re.compile(r"q[_(]?\[?x(?:-\d+)?\]?(?:\+(\d+))?\)?", re.IGNORECASE)


def durations_in(headers: list[str]) -> bool:
    """Whether these count the years since selection, from 0 or 1. The last may be called ultimate."""
    found: list[int] = []
    for header in headers:
        symbol = _SYMBOL.fullmatch(header.replace(" ", ""))
        is_last = len(found) == len(headers) - 1 > 0
        if is_last and (phrase(header) in ("ult", "ultimate") or (symbol and "[" in headers[0] and "[" not in header)):
            found.append(found[-1] + 1)
        elif match := symbol or _DURATION.fullmatch(phrase(header.removesuffix(".0"))):
            found.append(int(match[1] or 0))
        else:
            return False
    return len(found) > 1 and found[0] in (0, 1) and found == list(range(found[0], found[0] + len(found)))


def meaning_of_ages(labels: list[str]) -> str | None:
    """Whether the headers say that a select table's ages are those at `entry` or those `attained`."""
    symbols = "".join(labels).replace(" ", "").lower()
    if "[x-1]+1" in symbols:
        return "attained"
    if "[x]+1" in symbols or re.search(r"q\(?x\+\d", symbols):
        return "entry"
    return stated({"entry": r"\b(?:issue|entry|at selection|eintrittsalter)\b", "attained": r"\battained\b"}, labels)


def select_table(
    cells: dict[tuple[int, int], float],
    by_attained_age: bool,
    first_age: int,
    ultimate: np.ndarray,
    source: str,
    instead: int | None = None,
) -> LifeTable:
    """The life table with these select rates.

    Args:
        cells: The probabilities by age and duration. The first year is numbered 1 in most tables and 0 in some.
        by_attained_age: Whether that age is the person's in the year, and not the one at selection.
        first_age: That of the ultimate rates.
        ultimate: The ultimate rates.
        source: For messages.
        instead: The number of the table of ultimate rates, to offer if the select rates are abridged.
    """
    if not cells:
        raise FileError(source, "there are no select rates")
    base = min(duration for _, duration in cells)
    if base not in (0, 1) or not all(0 <= age <= _OLDEST and duration <= _OLDEST for age, duration in cells):
        raise FileError(source, "the select rates must be by age at selection, and start in the first year after it")
    select = np.full((_OLDEST + 1, max(duration for _, duration in cells) - base + 1), np.nan)
    for (age, duration), value in cells.items():
        if not 0 <= value <= 1:
            raise FileError(source, f"{value:g}, at age {age} and duration {duration}, is not a probability")
        if (selected := age - (duration - base) * by_attained_age) >= 0:
            select[selected, duration - base] = value

    # Rows that begin with blanks are for ages at which the class of risk is not yet told apart.
    ages = np.flatnonzero(~np.isnan(select[:, 0]))
    ages = ages[ages + select.shape[1] >= first_age]
    if not ages.size:
        raise FileError(source, f"the select rates end before the ultimate rates start, at age {first_age}")
    if (np.diff(ages) != 1).any():
        offer = ("table", [instead]) if instead else ("", [])
        raise FileError(source, "the select rates are abridged, so only the ultimate ones can be read", *offer)
    select = select[ages]
    blank = np.isnan(select)
    attained = ages[:, None] + np.arange(select.shape[1])
    holes = blank & ((attained < first_age) | np.pad(~blank[:, 1:], ((0, 0), (0, 1))))
    if holes.any():
        row, duration = np.argwhere(holes)[0]
        raise FileError(source, f"the select rate for age {ages[row]} and duration {duration + base} is missing")
    # Where a row ends early, selection has worn off or the table has ended.
    select = np.where(blank, np.append(ultimate, 1)[np.clip(attained - first_age, 0, len(ultimate))], select)
    return LifeTable(first_age=first_age, probabilities=ultimate, first_select_age=ages[0], select_probabilities=select)
