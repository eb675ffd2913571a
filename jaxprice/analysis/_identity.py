"""What decides the numbers in a grid, in a form that can be stored and compared."""

import hashlib
import math
from typing import Any

import numpy as np

from jaxprice.analysis._columns import pricer_name
from jaxprice.analysis._sweep import Piece, Sweep
from jaxprice.records import is_record, join, specs, walk

_SAMPLES = 12


def describe(sweep: Sweep) -> dict[str, Any]:
    """The inputs of a grid, for JSON.

    A function cannot be stored, and its name does not tell what it closes over. So the results of a few scenarios
    stand in for the pricer, with its options and its random key.
    """
    scenarios = sweep.scenarios
    fixed, defaults = {}, []
    for name, node, _ in walk(scenarios.case):
        if is_record(node):
            options = [key for key, spec in specs(node).items() if spec.static]
            fixed[join(name, "(record)")] = type(node).__name__
            fixed.update({join(name, key): _option(getattr(node, key)) for key in options})
            defaults += [join(name, key) for key in specs(node) if _has_default(node, key)]
        elif name not in scenarios.axes:
            fixed[name] = _numbers(node)
    rows = _sample_rows(scenarios.size)
    samples = [sweep.columns(piece.results) for piece in sweep.run((row, row + 1) for row in rows)]
    return {
        "pricer": pricer_name(sweep.pricer),
        "precision": scenarios.dtype.name,
        "rows": scenarios.size,
        "axes": [
            {"name": name, "count": len(values), "first": _numbers(values[0]), "last": _numbers(values[-1])}
            | {"sha256": hashlib.sha256(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data).hexdigest()}
            for name, values in scenarios.axes.items()
        ],
        "case": fixed,
        "defaults": [name for name in defaults if name in fixed],
        "columns": list(sweep.table(Piece(0, 1, sweep.empty(1)))),
        "sample_rows": rows,
        "samples": {name: _numbers(np.concatenate([sample[name] for sample in samples])) for name in samples[0]},
    }


def difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """The first way in which two descriptions differ, in words."""
    old, new = _without_later_fields(old, new), _without_later_fields(new, old)
    for key in ("pricer", "precision"):
        if old[key] != new[key]:
            return f"the {key} is {old[key]}, not {new[key]}"
    before, after = ([axis["name"] for axis in one["axes"]] for one in (old, new))
    if before != after:
        return f"the axes are {', '.join(before)}, not {', '.join(after)}"
    for was, now in zip(old["axes"], new["axes"], strict=True):
        if was != now:
            return f"the axis {was['name']} has other values ({was['count']:,} from {was['first']} to {was['last']})"
    for name in old["case"] | new["case"]:
        if (was := old["case"].get(name)) != (now := new["case"].get(name)):
            return f"{name} is {was!s:.60}, not {now!s:.60}"
    if old["columns"] != new["columns"]:
        return f"the columns are {', '.join(old['columns']):.120}"
    was, now = (np.array([one["samples"][name] for name in new["samples"]], float) for one in (old, new))
    # Other hardware rounds differently, and a Greek that is truly zero holds only rounding.
    rounding = float(np.finfo(new["precision"]).eps) ** (2 / 3) * np.max(abs(was), where=np.isfinite(was), initial=0)
    if not np.allclose(was, now, rtol=0, atol=rounding, equal_nan=True):
        return (
            "the pricer gives other values: an option or the random key differs, or another version of jaxprice "
            "used another method, and rows from two methods must not be mixed"
        )
    return None


def _has_default(record: Any, key: str) -> bool:
    default, value = getattr(type(record), key, None), getattr(record, key)
    return isinstance(default, float) and isinstance(value, np.ndarray | float) and bool(np.all(value == default))


def _without_later_fields(own: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """Less the fields, and their Greeks, that a record has gained since `other` and that keep their defaults."""
    later = set(own.get("defaults", ())).difference(other["case"])
    suffixes = tuple(f".d_{name}" for name in later)
    columns = [name for name in own["columns"] if not f".{name}".endswith(suffixes)]
    return own | {
        "case": {name: value for name, value in own["case"].items() if name not in later},
        "columns": columns,
        "samples": {name: values for name, values in own["samples"].items() if name in columns},
    }


def _sample_rows(size: int) -> list[int]:
    # Multiples of an irrational number do not line up with the axes.
    inner = (int(size * (index * math.sqrt(2) % 1)) for index in range(_SAMPLES - 1))
    return sorted({*inner, size - 1})


def _numbers(array: Any) -> Any:
    """Nested lists of numbers, with text for those that JSON lacks."""
    if np.ndim(array):
        return [_numbers(item) for item in array]
    return float(array) if np.isfinite(array) else str(float(array))


def _option(value: Any) -> Any:
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, tuple | frozenset):
        items = [_option(item) for item in value]
        return items if isinstance(value, tuple) else sorted(items, key=str)
    # A default repr holds an address, which differs from run to run.
    return type(value).__name__ if " at 0x" in repr(value) else str(value)
