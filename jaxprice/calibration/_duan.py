"""A firm's assets and their volatility from the market value of its shares, by the likelihood of Duan (1994)."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.calibration._driver import Problem, Search, minimize
from jaxprice.calibration._fit import search_options
from jaxprice.calibration._observations import Moves, Series, moves_of
from jaxprice.calibration._result import FEWEST_OBSERVATIONS, Fit, Status, first_status, gather, sandwich, withhold
from jaxprice.calibration._series import describe
from jaxprice.numerics import black_call, find_root, nan_unless, normal_cdf
from jaxprice.records import (
    Input,
    Real,
    Spec,
    as_arrays,
    batch_shape,
    check,
    field,
    is_traced,
    is_valid,
    record,
    specs,
    to_real,
)
from jaxprice.runtime import map_rows

_NAMES = ("assets", "drift", "volatility")


@record
class Firm:
    """A firm whose assets are lognormal, and whose shares are a call on them."""

    assets: Real = field("Market value of the assets at the last observation, V.", above=0)
    liabilities: Real = field("Present value of the debt then.", above=0)
    drift: Real = field("Expected growth of the assets, per year, μ.")
    volatility: Real = field("Volatility of the assets, s.", above=0)


@record
class _Shares:
    series: Series
    debt: Real = field(above=0, rank=1)
    rate: Real = field(rank=1)
    horizon: Real = field(above=0)

    def terms(self) -> list[Input]:
        """The inputs that have rules. The values of the shares may have gaps."""
        names = "debt", "rate", "horizon"
        return [Input(name, getattr(self, name), specs(self)[name]) for name in names]


def duan(
    equity: ArrayLike,
    debt: ArrayLike,
    *,
    dt: ArrayLike | None = None,
    times: ArrayLike | None = None,
    rate: ArrayLike = 0,
    horizon: ArrayLike = 1,
    optimizer: Any = None,
    tolerance: float | None = None,
    max_steps: int = 2000,
) -> Fit[Firm]:
    """Fit a firm's assets, their drift and their volatility to the value of its shares (Duan, 1994).

    The shares are a call on the assets `V`, struck at the debt. For each volatility `s` the calls are inverted, and
    the likelihood is that of the lognormal `V`, with the Jacobian `1/Φ(d1)`, given the first observation.

    Args:
        equity: The market value of all the shares along the last axis, oldest first, with NaN for missing ones.
            Other axes are rows.
        debt: What is owed at the horizon, in the same unit: one number, or one for each observation.
        dt: The years between observations, if they are evenly spaced.
        times: Otherwise, the time of each in years, or its date as `datetime64`.
        rate: Discounts the debt: one number, or one for each observation. Leave it at 0 for a present value.
        horizon: The years from each observation until the call expires.
        optimizer: As for `fit`.
        tolerance: As for `fit`.
        max_steps: As for `fit`.

    Returns:
        The fit. The assets follow from the volatility, and the covariance carries that. A series that cannot be
        fitted has NaN for its estimates and a `cause`.
    """
    series = describe(equity, dt=dt, times=times)
    debt, rate = (_by_date(to_real(x, name), name, series) for name, x in (("debt", debt), ("rate", rate)))
    shares = _Shares(series=series, debt=debt, rate=rate, horizon=horizon)
    batch_shape(shares)
    check((), arguments=shares.terms())
    if not is_traced(series.values):
        values = np.asarray(series.values)
        check((), arguments=[Input("equity", np.where(np.isnan(values), 1, values), Spec(above=0, rank=1))])
    return _compiled(shares, search_options(optimizer, tolerance, max_steps))


def _by_date(values: Any, name: str, series: Series) -> Any:
    if np.shape(values)[-1:] not in ((), (1,), (count := series.values.shape[-1],)):
        raise ValueError(f"{name} must be one number or one for each of the {count} values, got {np.shape(values)}")
    return values if np.ndim(values) else values * np.ones(1, series.values.dtype)


@functools.partial(jax.jit, static_argnums=1)
def _compiled(shares: _Shares, search: Search) -> Fit[Firm]:
    return map_rows(functools.partial(_fit, search=search), as_arrays(shares))


def _assets(equity: Array, owed: Array, variance: Array) -> Array:
    """At which a call struck at `owed` is worth `equity`."""
    return find_root(lambda assets: black_call(assets, owed, variance) - equity, equity / 2, 2 * (equity + owed))


def _fit(shares: _Shares, search: Search) -> Fit[Firm]:
    values = shares.series.values
    seen = ~jnp.isnan(values)
    owed = jnp.broadcast_to(shares.debt * jnp.exp(-shares.rate * shares.horizon), values.shape)
    owed = nan_unless(is_valid((), arguments=shares.terms()), owed)
    equity = jnp.where(seen, values, owed)

    def moves_in(assets: Array) -> Moves:
        logarithms = jnp.where(seen, jnp.log(assets), jnp.nan)
        return moves_of(dataclasses.replace(shares.series, values=logarithms), even=False)

    # The search starts where the debt has no risk.
    rough = jax.lax.stop_gradient(moves_in(equity + owed))
    count = jnp.sum(seen, dtype=jnp.int32)
    start = jnp.sqrt(rough.total((rough.after - rough.before) ** 2 / rough.elapsed) / (count - 1).astype(values.dtype))

    def loss(point: Array, _: None) -> Array:
        drift, volatility = start * point[0], start * jnp.exp(point[1])
        variance = volatility**2 * shares.horizon
        assets = jax.vmap(_assets, (0, 0, None))(equity, owed, variance)
        moves, delta = moves_in(assets), normal_cdf((jnp.log(assets / owed) + variance / 2) / jnp.sqrt(variance))
        spread = volatility**2 * moves.elapsed
        surprise = moves.after - moves.before - drift * moves.elapsed + spread / 2
        return moves.total((jnp.log(2 * math.pi * spread) + surprise**2 / spread) / 2 + jnp.log(assets * delta)[1:])

    def firm(point: Array) -> tuple[Array, Firm]:
        last, volatility = values.size - 1 - jnp.argmax(seen[::-1]), start * jnp.exp(point[1])
        assets = _assets(equity[last], owed[last], volatility**2 * shares.horizon)
        model = Firm(assets=assets, liabilities=owed[last], drift=start * point[0], volatility=volatility)
        return gather(model, _NAMES), model

    found = minimize(Problem(loss, np.array([False, True]), compact=True), jnp.zeros(2, values.dtype), None, search)
    jacobian, model = jax.jacfwd(firm, has_aux=True)(found.point)
    faults = (count < FEWEST_OBSERVATIONS, Status.TOO_FEW_POINTS), (start == 0, Status.CONSTANT_SERIES)
    return withhold(
        Fit(
            model=model,
            standard_errors=model,
            covariance=sandwich(jacobian, found.inverse_hessian),
            names=_NAMES,
            status=first_status(*faults, otherwise=found.status),
            loss=found.loss,
            observations=count,
            steps=found.steps,
        )
    )
