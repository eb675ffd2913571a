"""Matching a table's headers to the fields of a record, and noticing those that nearly match."""

import functools
import re
from collections.abc import Collection, Iterable

from jaxprice.io.tables import _table
from jaxprice.io.tables._vocabulary import NEUTRAL, QUALIFIERS, USUAL_NAMES, header_words, short_name
from jaxprice.models import Schedule
from jaxprice.records import is_record, join, specs, walk

# Common columns that are one letter from a short field name, or are the last part of a dotted one.
_INNOCENT = {"name", "id", "year", "date", "time", "type", "team", "value", "values", "note", "notes", "rate"}
# Greeks and solved inputs, which our own output names after fields.
_OUTPUT = re.compile(r"(?:d+\d?|fair|se)[_ ]|.*[_ ]standard[_ ]error$", re.IGNORECASE)

# Every header is compared with every field, so each name recurs.
key = functools.lru_cache(256)(_table.key)
words = functools.lru_cache(256)(_table.words)


def fields(example: object) -> tuple[list[str], list[str]]:
    """The dotted names that a column can set, and those of the records, curves and options that it cannot."""
    settable: list[str] = []
    fixed: list[str] = []
    for name, value, spec in walk(example):
        if not is_record(value):
            (fixed if spec.rank else settable).append(name)
            continue
        if name:
            (settable if isinstance(value, Schedule) else fixed).append(name)
        for child, inner in specs(value).items():
            if inner.static or getattr(value, child) is None:
                (fixed if inner.static or inner.rank else settable).append(join(name, child))
    return settable, fixed


def near_misses(header: str, names: Iterable[str], given: Collection[str] = ()) -> list[str]:
    """The fields that a header, which names none, was probably meant to name.

    A misspelling always counts. A looser likeness, such as `total_assets`, counts only for a field not `given`.
    """
    if not key(header) or key(header) in _INNOCENT or _OUTPUT.match(header):
        return []
    names, said = list(names), header_words(header)
    distances = {name: distance for name in names if (distance := _misspelling(key(header), key(short_name(name))))}
    if distances:
        return [name for name, distance in distances.items() if distance == min(distances.values())]
    return [name for name in names if name not in given and _is_like(said, short_name(name))]


def usually_called(header: str, names: Iterable[str]) -> list[str]:
    """The fields for which a header is another name, as sum assured is for the death benefit."""
    if _OUTPUT.match(header):
        return []
    said = header_words(header)
    core = [word for word in said if word not in NEUTRAL]

    joined = "".join(said)

    def says(usual: list[str]) -> bool:
        if usual[0][0] not in joined:
            return False
        if _is_qualified(joined, "".join(usual)) or core == usual:
            return True
        # One word, such as cover, means too many things among others.
        runs = (said[start : start + len(usual)] for start in range(len(said) - len(usual) + 1))
        return len(usual) > 1 and any(all(map(_abbreviates, run, usual)) for run in runs)

    return [name for name in names if any(map(says, USUAL_NAMES.get(name, ())))]


def distance_from(header: str, name: str) -> int:
    """How many of a header's words neither name the field nor are neutral, for choosing among several columns."""
    said = [word for word in header_words(header) if word not in NEUTRAL]
    if _misspelling(key(header), key(name)):
        return 0
    return min(sum(word not in known for word in said) for known in (words(name), *USUAL_NAMES.get(name, ())))


def _is_qualified(joined: str, name: str) -> bool:
    """Whether these letters are the name, with at most one usual word run into it."""
    before, found, after = joined.partition(name)
    return bool(found) and not (before and after) and (joined == name or before + after in QUALIFIERS)


def _is_like(header: list[str], name: str) -> bool:
    whole, last = words(name), words(name.rpartition(".")[2])
    joined = "".join(header)
    if len("".join(last)) > 2 and (joined == "".join(last) or _misspelling(joined, "".join(last))):
        return True
    if len("".join(whole)) > 2 and (set(whole) <= set(header) or _is_qualified(joined, "".join(whole))):
        return True
    return len(joined) > 3 and any(
        len(header) == len(target) and all(map(_abbreviates, header, target)) for target in (whole, last)
    )


def _abbreviates(short: str, word: str) -> bool:
    """As `vol` does for volatility, and `wt` for weight."""
    letters = iter(word)
    is_skeleton = short[0] == word[0] and not set(short[1:]) & set("aeiou") and all(c in letters for c in short)
    return len(short) > 1 and (word.startswith(short) or is_skeleton)


def _misspelling(typed: str, name: str) -> int:
    """How many slips turn `name` into `typed`, or 0 if more than a word of its length plausibly has."""
    allowed = 0 if len(name) < 3 else 1 if len(name) < 8 else 2
    if abs(len(typed) - len(name)) > allowed or (len(name) < 5 and typed[0] != name[0]):
        return 0
    # Damerau-Levenshtein distance: a slip adds, drops or changes a letter, or swaps two.
    rows = [list(range(len(name) + 1))]
    for i, a in enumerate(typed, 1):
        row = [i]
        for j, b in enumerate(name, 1):
            cost = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (a != b))
            swapped = i > 1 and j > 1 and a == name[j - 2] and b == typed[i - 2]
            row.append(min(cost, rows[-2][j - 2] + 1) if swapped else cost)
        rows.append(row)
    return rows[-1][-1] if rows[-1][-1] <= allowed else 0
