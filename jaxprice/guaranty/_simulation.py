"""The premium from simulated balance sheets, which also prices a closure rule that is checked on given dates."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.guaranty._case import Case
from jaxprice.guaranty._market import Books, Market, Move
from jaxprice.montecarlo import PATHS, Sampler, bridge_survival, gaussian_steps, run
from jaxprice.numerics import nan_unless, positive_part
from jaxprice.records import is_traced, to_real


def monte_carlo(
    case: Case,
    key: Array,
    *,
    paths: int = PATHS,
    closure_dates: ArrayLike | Sequence[float] | None = None,
    sampler: Sampler = "sobol",
    greeks: bool = False,
) -> Any:
    """The premium by simulation of the short rate, the assets and the liabilities.

    Every step is exact. Each way in which the fund can come to pay is followed with its probability as a weight,
    so first and second derivatives are unbiased, those by the three thresholds included.

    Args:
        case: The insurer and the rules.
        key: From `jax.random.key`.
        paths: The number of paths.
        closure_dates: The only times, in years and increasing, at which an insurer below `closure_ratio` is closed.
            The fund then pays the whole shortfall from `compensation_ratio`. Dates from the audit on have no
            effect. By default the rule holds at every moment up to the audit, as it does in `premium`.
        sampler: `"sobol"`, `"antithetic"` or `"random"`.
        greeks: Whether to return the derivatives too.

    Returns:
        An `Estimate`. With `greeks`, also a second one, whose `value` and `standard_error` are records like `case`.

    >>> import jax
    >>> from jaxprice import guaranty
    >>> price, greeks = guaranty.monte_carlo(guaranty.example(), jax.random.key(0), greeks=True)
    >>> print(f"{price.value:.3f} {greeks.value.capital_ratio:.1f} ± {greeks.standard_error.capital_ratio:.0e}")
    1.196 1.2 ± ...
    """
    dates = None if closure_dates is None else _checked_dates(closure_dates)
    steps = 2 + (0 if dates is None else len(dates))
    payoff = functools.partial(_payments, dates=dates)
    return run(payoff, case, key, steps=steps, factors=3, paths=paths, sampler=sampler, greeks=greeks, expects=Case)


def _checked_dates(given: Any) -> Any:
    dates = to_real(given, "closure_dates")
    if np.ndim(dates) != 1:
        raise ValueError(f"closure_dates must be a list of times, got {given!r:.80}")
    dates = dates if is_traced(dates) else np.asarray(dates)
    valid = ((dates >= 0) & (dates < np.inf)).all() & (dates[1:] > dates[:-1]).all()
    if is_traced(valid):
        return nan_unless(valid, jnp.asarray(dates))
    if not valid:
        raise ValueError(f"closure_dates must be finite, at least 0 and increasing, got {given!r:.80}")
    return dates


class _Levels(NamedTuple):
    """The logarithms of the case's ratios."""

    closure: Array
    forbearance: Array
    capital: Array
    compensation: Array


def _payments(case: Case, normals: Array, dates: Array | None) -> Array:
    """What the fund expects to pay, discounted, given one path's normals."""
    market, zero = Market(case), jnp.zeros_like(case.assets)
    covered = case.compensation_ratio > 0
    levels = _Levels(
        closure=jnp.log(case.closure_ratio),
        forbearance=jnp.log(case.forbearance_ratio),
        capital=jnp.log(case.capital_ratio),
        compensation=jnp.where(covered, jnp.log(jnp.where(covered, case.compensation_ratio, 1)), -jnp.inf),
    )
    books = Books(zero, jnp.log(case.assets), jnp.log(case.liabilities))
    if dates is None:
        times = jnp.stack([zero, case.audit_time, case.audit_time + case.grace_period])
    else:
        # A date from the audit on becomes a step of no length, after the last date that counts.
        counts = ~(dates >= case.audit_time)
        early = jnp.where(counts, dates, jnp.max(jnp.where(counts, dates, 0), initial=0))
        times = jnp.concatenate([zero[None], early, case.audit_time + jnp.stack([zero, case.grace_period])])
    steps = gaussian_steps(case.rates, times)[1], [normals[:, factor] for factor in range(3)]

    def from_audit(move: Move, floor: Array | None, survival: Callable[[Array], Array | float]) -> Array:
        """The payments for a takeover at the audit, and after a grace period."""
        limit = _lesser(levels.forbearance, levels.compensation)
        seized, failed = move.into(floor, limit if floor is None else jnp.where(limit < floor, floor, limit))
        spared, weak = move.into(levels.forbearance, levels.capital)
        short, later = market.move(weak, *_take(steps, -1)).into(None, levels.compensation)
        return (
            seized * survival(failed.log_ratio) * market.top_up(failed)
            + spared * survival(weak.log_ratio) * short * market.top_up(later)
            + _start_of_grace(market, levels, move, survival(levels.compensation))
        )

    if dates is not None:
        paid, alive, books = _check_on_dates(market, levels, books, counts, _take(steps, slice(-2)))
        return paid + alive * from_audit(market.move(books, *_take(steps, -2)), None, lambda _: 1.0)

    def survival(log_ratio: Array) -> Array:
        distances = books.log_ratio - levels.closure, log_ratio - levels.closure
        return bridge_survival(*distances, market.variance * case.audit_time)

    move = market.move(books, *_take(steps, 0))
    # Few paths touch the barrier and then end far above it, so those count by reflection.
    near, end = move.into(levels.closure, levels.forbearance)
    room = positive_part(books.log_ratio - levels.closure)
    recovered = jnp.exp(room) * move._replace(mean=move.mean - 2 * room).into(levels.forbearance, None)[0]
    touched = move.into(None, levels.closure)[0] + near * (1 - survival(end.log_ratio)) + recovered
    # An insurer that touches the barrier is closed exactly there, and its discounted liabilities never change.
    closed = touched * (positive_part(case.compensation_ratio - case.closure_ratio) * case.liabilities)
    total = closed + from_audit(move, levels.closure, survival)
    at_once = case.assets <= case.closure_ratio * case.liabilities
    return jnp.where(at_once, positive_part(market.top_up(books)), total)


def _start_of_grace(market: Market, levels: _Levels, move: Move, survival: Array | float) -> Array:
    """Zero, with the slope that the premium has in the grace period where there is none.

    That slope comes from insurers exactly at the compensation ratio (Tanaka's formula), and no path lands there.
    """
    case = market.case
    side = (jnp.sign(levels.compensation - levels.forbearance) + jnp.sign(levels.capital - levels.compensation)) / 2
    slope = side * move.density(levels.compensation) * market.variance * case.compensation_ratio * case.liabilities / 2
    return jnp.where(case.grace_period == 0, case.grace_period, 0) * jax.lax.stop_gradient(slope * survival)


def _check_on_dates(
    market: Market, levels: _Levels, books: Books, counts: Array, steps: Any
) -> tuple[Array, Array, Books]:
    """The payments at closures, the probability of none, and the books of the insurer that survives."""

    def check(state: tuple[Array, Array, Books], inputs: Any) -> tuple[tuple[Array, Array, Books], None]:
        (paid, alive, books), (counted, step) = state, inputs
        move, level = market.move(books, *step), jnp.where(counted, levels.closure, levels.closure - jnp.inf)
        closed, failed = move.into(None, _lesser(level, levels.compensation))
        survived, books = move.into(level, None)
        return (paid + alive * closed * market.top_up(failed), alive * survived, books), None

    start = jnp.zeros_like(books.log_assets), jnp.ones_like(books.log_assets), books
    return jax.lax.scan(check, start, (counts, steps))[0]


def _take(steps: Any, index: int | slice) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], steps)


def _lesser(first: Array, second: Array) -> Array:
    """The minimum, with the derivative of one side at a tie where `jnp.minimum` would mix the two."""
    return jnp.where(second < first, second, first)
