"""Interleaved timing, agreement checks and the lines of the report."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np


class Timing(NamedTuple):
    seconds: float  # The median of the timed rounds.
    first_call: float  # The warm-up, which includes compilation.
    result: Any


class Figure(NamedTuple):
    """One line of the report. Give `at_least` or `at_most` where there is a target."""

    label: str
    value: float
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def race(runners: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, Timing]:
    """Warm each runner up, then time them in turn, so that a slow spell of the machine hits them all."""
    first = {name: _timed(function) for name, function in runners.items()}
    seconds: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(rounds):
        for name, function in runners.items():
            seconds[name].append(_timed(function)[0])
    return {name: Timing(statistics.median(seconds[name]), *first[name]) for name in runners}


def require_agreement(label: str, ours: Any, theirs: Any, *, atol: float = 0, rtol: float = 0) -> None:
    """A ratio means nothing unless both sides computed the same thing."""
    np.testing.assert_allclose(ours, theirs, atol=atol, rtol=rtol, equal_nan=False, err_msg=f"{label} disagrees")
