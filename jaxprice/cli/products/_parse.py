"""Numbers, lists and ranges as they are typed after a flag."""

import decimal
import math
import re

import numpy as np

_MOST_POINTS = 10_000_000


def number(text: str) -> float:
    """`0.3` or `30%`."""
    digits = text.strip()
    try:
        # Decimal arithmetic, so that 1.1% is the same float as 0.011.
        value = float(decimal.Decimal(digits[:-1]).scaleb(-2) if digits.endswith("%") else digits)
    except (ValueError, decimal.DecimalException):
        value = math.nan
    if math.isnan(value):
        raise ValueError(f"{text!r:.60} is not a number; write it like 1500.25 or 30%")
    return value


def count(text: str) -> int:
    """A whole number of at least 1, such as `100` or `1e6`."""
    value = number(text)
    if value < 1 or not value.is_integer():
        raise ValueError(f"{text!r:.60} is not a whole number of at least 1")
    return int(value)


def switch(text: str) -> bool:
    """`true` or `false`."""
    if text.lower() not in ("true", "false"):
        raise ValueError(f"{text!r:.60} is neither true nor false")
    return text.lower() == "true"


def numbers(text: str) -> np.ndarray:
    """`START:STOP:COUNT`, evenly spaced with both ends included, or a list such as `0.25,0.5,1`."""
    if re.search(r",0\d", text):
        raise ValueError(f"commas separate the values in {text!r:.60}, so leave them out of a number")
    if ":" not in text:
        return np.array([number(part) for part in text.split(",")])
    parts = text.split(":")
    if len(parts) != 3:
        raise ValueError(f"{text!r:.60} is neither START:STOP:COUNT nor a list such as 1,2,5")
    start, stop, size = number(parts[0]), number(parts[1]), count(parts[2])
    if not math.isfinite(stop - start):
        raise ValueError("START and STOP must be finite")
    if size == 1 and start != stop:
        raise ValueError("a COUNT of 1 cannot reach from START to STOP; the third number is a count, not a step")
    if size > _MOST_POINTS:
        raise ValueError(f"COUNT is over the limit of {_MOST_POINTS:,}")
    return _evenly(start, stop, size)


def _evenly(start: float, stop: float, size: int) -> np.ndarray:
    """Where it can, one exact division a point, so that 0:1:11 holds 0.3 and not 0.30000000000000004."""
    ends = [decimal.Decimal(repr(end)) for end in (start, stop)]
    places = max(0, *(-int(end.as_tuple().exponent) for end in ends))
    low, high = (int(end.scaleb(places)) for end in ends)
    steps = size - 1
    if not steps or max(abs(low), abs(high), 10**places) * steps >= 2**53:
        return np.linspace(start, stop, size)
    return (low * steps + (high - low) * np.arange(size)) / (10**places * steps)


def points(text: str) -> tuple[list[float], list[float]]:
    """The times and the values of `TIME:VALUE,TIME:VALUE`."""
    pairs = [part.split(":") for part in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError(f"{text!r:.60} is not a schedule; write it like 0:0,20:50000")
    return [number(time) for time, _ in pairs], [number(value) for _, value in pairs]
