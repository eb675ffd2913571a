"""A book of Universal Life policies with a minimum rate, timed beside a peer."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxprice as jp
from benchmarks._account_peers import hull_white, on_the_cpu
from benchmarks._harness import Timing, race, require_agreement
from jaxprice import life

PATHS, STEPS = 4096, 256
_CHECKED = 256  # Rows that the peer values again on shorter steps.


def columns(size: int) -> dict[str, np.ndarray]:
    ranges = {
        "age": (30, 65),
        "term": (5, 35),
        "account": (2e3, 3e4),
        "death_benefit": (5e4, 2e5),
        "premium": (1e3, 4e3),
        "expense_charge": (50, 120),
        "expense": (40, 100),
        "margin": (0.005, 0.015),
        "minimum_rate": (0, 0.03),
        "lapse_rate": (0.02, 0.08),
        "mortality_charge": (1, 1.4),
    }
    random = np.random.default_rng(0)
    book = {name: random.uniform(*bounds, size) for name, bounds in ranges.items()}
    book["term"] = np.round(12 * book["term"]) / 12
    return book


def timed(book: dict[str, np.ndarray], table: jp.LifeTable, peer: Callable[..., Any]) -> tuple[Timing, Timing]:
    """Under Hull-White on a curve of 150 points. The peer is handed its paths and mortality, and we are not."""
    times = np.arange(1.0, 151)
    zero_rates = 0.033 - 0.012 * np.exp(-times / 25) + 0.001 * np.sin(times / 3) / np.sqrt(times)
    rates = jp.HullWhite(curve=jp.Curve(times=times, zero_rates=zero_rates), mean_reversion=0.05, volatility=0.01)
    case = jax.device_put(life.UniversalLife(**book, mortality=table, rates=rates))

    def given(book: dict[str, np.ndarray], step: float) -> tuple[Any, ...]:
        months = round(book["term"].max() / step)
        mortality = np.asarray(table.force(book["age"][:, None], (np.arange(months)[None] + 0.5) * step))
        return book, mortality, *hull_white(times, zero_rates, 0.05, 0.01, months, PATHS, step), step

    monthly = given(book, 1 / 12)
    runners = {
        "ours": lambda: life.monte_carlo(case, jax.random.key(0), paths=PATHS, steps=STEPS),
        "peer": peer(*monthly),
    }
    ours, theirs = race(runners, 3).values()
    require_agreement("the monthly loop", np.asarray(theirs.result[0]), on_the_cpu(*monthly)()[0], rtol=1e-9, atol=1e-6)

    # The peer's steps are of first order. Monthly ones are too long to check our value.
    some = {name: column[:_CHECKED] for name, column in book.items()}
    value, error = (np.asarray(column)[:_CHECKED] for column in ours.result)
    finer, finer_error = on_the_cpu(*given(some, 1 / 96))()
    allowed = 4 * np.hypot(error, finer_error) + 1e-3 * (some["account"] + some["premium"] * some["term"] / 2)
    require_agreement("the loop on shorter steps", (value - finer) / allowed, 0, atol=1)
    return ours, theirs
