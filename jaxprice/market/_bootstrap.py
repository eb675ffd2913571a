"""Zero rates from par rates.

NumPy rates stay in NumPy, so that reading a file compiles nothing and keeps float64. JAX rates can be traced.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

_Rates = TypeVar("_Rates", np.ndarray, jax.Array)

_NEWTON_STEPS = 12
_LARGEST_FORWARD_RATE = 5.0


def zero_rates_from_par(maturities: np.ndarray, par_rates: _Rates, frequency: int) -> _Rates:
    """The continuous zero rates at which a bond of each maturity, with its par rate as its coupon, is worth 1.

    Coupons fall `frequency` times a year, counted back from maturity, and a short first period earns its share.
    So a bill earns simple interest. The forward rate is constant between maturities, as it is in `Curve`, which
    therefore prices these bonds at par exactly. The result is NaN from the first bond that no rate prices at par.
    """
    if not isinstance(par_rates, jax.Array):
        with np.errstate(all="ignore"):
            return _bootstrap(np, maturities, frequency, par_rates)

    bootstrap = jax.custom_jvp(functools.partial(_bootstrap, jnp, maturities, frequency))
    bootstrap.defjvps(
        lambda change, rates, _: jnp.matmul(slopes_by_par(maturities, rates, frequency), change, precision="highest")
    )
    return bootstrap(par_rates)


def slopes_by_par(maturities: np.ndarray, zero_rates: _Rates, frequency: int) -> _Rates:
    """The derivative of each of those zero rates, down the rows, by each par rate."""
    arrays: Any = jnp if isinstance(zero_rates, jax.Array) else np
    schedules, periods = _schedules(maturities, frequency)
    dates, places = np.unique(schedules, return_inverse=True)
    accruals = np.zeros((len(maturities), len(dates)), zero_rates.dtype)
    np.add.at(accruals, (np.arange(len(maturities))[:, None], places.reshape(schedules.shape)), periods)
    between = (interpolation(dates, maturities) * maturities).astype(zero_rates.dtype)
    years = maturities.astype(zero_rates.dtype)

    # A par rate is (1 − P) / annuity, and this inverts its slopes by the zero rates.
    with jax.default_matmul_precision("highest"):
        coupons = accruals * arrays.exp(-between @ zero_rates)[None, :]
        annuities = coupons.sum(axis=1)
        principal = arrays.exp(-years * zero_rates)
        par_rates = (1 - principal) / annuities
        by_zero_rates = arrays.diag(years * principal) + par_rates[:, None] * (coupons @ between)
    return arrays.linalg.inv(by_zero_rates / annuities[:, None])


def interpolation(times: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    """The matrix that takes `−ln P` at the maturities to its values at `times`, along straight lines from 0."""
    knots = np.append(0, maturities)
    return np.stack([np.interp(times, knots, unit) for unit in np.eye(len(knots))[1:]], axis=1)


def _schedules(maturities: np.ndarray, frequency: int) -> tuple[np.ndarray, np.ndarray]:
    """A row of dates for each bond, the last first, and the years that each accrues. Spare entries are 0."""
    counts = np.maximum(np.ceil(maturities * frequency - 1e-9), 1)
    periods = np.arange(counts.max())
    dates = np.where(periods < counts[:, None], maturities[:, None] - periods / frequency, 0)
    return dates, -np.diff(dates, append=0)


def _bootstrap(arrays: Any, maturities: np.ndarray, frequency: int, par_rates: Any) -> Any:
    knots = np.append(0, maturities).astype(par_rates.dtype)
    schedules, periods = (part.astype(knots.dtype) for part in _schedules(maturities, frequency))
    repayment = np.eye(1, schedules.shape[1], dtype=knots.dtype)[0]
    most_new = np.sum(schedules > knots[:-1, None], axis=1).max()  # Payments after the maturity before.

    def extend(logs: Any, start: Any, dates: Any, accruals: Any, coupon: Any) -> Any:
        """`logs` holds `−ln P` at the knots, and is level from `start`, where the bonds so far end."""
        values = (coupon * accruals + repayment) * arrays.exp(-arrays.interp(dates, knots, logs))
        unpaid = 1 - arrays.where(dates > start, 0, values).sum()
        flows = arrays.where(dates > start, values, 0) / unpaid

        guess = frequency * arrays.log1p(coupon / frequency)
        forward = _forward_rate(arrays, flows[:most_new], arrays.maximum(dates - start, 0)[:most_new], guess)
        return logs + arrays.where(knots > start, forward * (arrays.minimum(knots, dates[0]) - start), 0)

    logs = _fold(arrays, extend, np.zeros_like(knots), (knots[:-1], schedules, periods, par_rates))
    return logs[1:] / knots[1:]


def _forward_rate(arrays: Any, flows: Any, delays: Any, guess: Any) -> Any:
    """The rate at which the flows are worth 1, or NaN. Newton's method is on the logarithm, which is nearly linear."""

    def improve(rate: Any, _: Any) -> Any:
        values = flows * arrays.exp(-rate * delays)
        price = values.sum()
        return rate + arrays.log(price) * price / (delays * values).sum()

    rate = _fold(arrays, improve, guess, (np.arange(_NEWTON_STEPS),))
    error = (flows * arrays.exp(-rate * delays)).sum() - 1
    is_solved = (abs(error) < np.finfo(flows.dtype).eps ** (2 / 3)) & (abs(rate) < _LARGEST_FORWARD_RATE)
    return arrays.where(is_solved, rate, np.nan)


def _fold(arrays: Any, step: Callable[..., Any], state: Any, columns: tuple[Any, ...]) -> Any:
    """The state after `step(state, *row)` for each row."""
    if arrays is jnp:
        return jax.lax.scan(lambda state, row: (step(state, *row), None), state, columns)[0]
    for row in zip(*columns, strict=True):
        state = step(state, *row)
    return state
