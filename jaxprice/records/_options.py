"""Checks on the options of a function, which unlike the fields of a record are known before tracing."""

import numbers
from typing import Any


def whole_number(name: str, value: object, least: int, most: int = 2**31 - 1) -> int:
    """`value` as an integer. A float such as `1e6` will do."""
    number: Any = value if isinstance(value, numbers.Real) and not isinstance(value, bool) else None
    if number is None or not least <= number <= most or number % 1:
        raise ValueError(f"{name} must be a whole number from {least:,} to {most:,}, got {value!r:.60}")
    return int(number)


def as_tolerance(value: object) -> float:
    number: Any = value if isinstance(value, numbers.Real) and not isinstance(value, bool) else -1
    if not number >= 0:
        raise ValueError(f"tolerance must be one number, 0 or more, got {value!r:.60}")
    return float(number)
