"""Each one-factor model as the finite-difference solver sees it: a state, its motion and a grid that holds it."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.life._policies import WholeLife
from jaxprice.life._timeline import Terms, curve_of
from jaxprice.models import CIR, Courtadon, Curve, Diffusion, HullWhite, LognormalRate, Schedule, Vasicek, riccati
from jaxprice.numerics import centred_grid, decay_integral, floored_grid

_DEVIATIONS = 6
_PADDING = 0.005  # Keeps the grid open at zero volatility.


def initial_state(policy: WholeLife) -> Array:
    """The state is the short rate, except that for a model on a curve it is the rate less its mean."""
    return getattr(policy.rates, "initial_rate", jnp.zeros_like(policy.age))


def rate_less_state(rates: Any, terms: Terms, t: Array) -> Array:
    if isinstance(rates, HullWhite):
        return terms.forward.at(t) + (rates.volatility * decay_integral(rates.mean_reversion, t)) ** 2 / 2
    return terms.forward.at(t) if isinstance(rates, Curve) else jnp.zeros_like(t)


def drift_and_variance(rates: Any, t: Array, state: Array) -> tuple[Array, Array]:
    if isinstance(rates, Curve):
        return jnp.zeros_like(state), jnp.zeros_like(state)
    if isinstance(rates, HullWhite):
        return -rates.mean_reversion * state, jnp.full_like(state, rates.volatility**2)
    if isinstance(rates, Diffusion):
        return rates.drift._at(t, state), rates.volatility._at(t, state) ** 2
    return rates._pricing_drift(state), rates._local_variance(state)


def state_grid(policy: WholeLife, end: Array, points: int, barrier: Array | None) -> tuple[Array, Array]:
    """The grid, and whether its top is the barrier. Of the inputs, only the barrier moves it under a derivative."""
    lower, upper, centre, scale = _extent(*jax.lax.stop_gradient((policy, end)))
    absorbing = jnp.asarray(False)
    if barrier is not None:
        absorbing = barrier <= upper
        upper = jnp.where(absorbing, jnp.maximum(barrier, lower + _PADDING / 100), upper)
    if centre is None:
        return floored_grid(lower, upper, scale, points), absorbing
    return centred_grid(lower, upper, centre, scale, points), absorbing


def _extent(policy: WholeLife, end: Array) -> tuple[Array, Array, Array | None, Array]:
    """The ends of the grid, where its points are densest unless that is the lower end, and over what distance."""
    rates: Any = policy.rates
    start, zero = initial_state(policy), jnp.zeros_like(end)
    if isinstance(rates, Diffusion):
        span = rates.highest_rate - rates.lowest_rate
        return rates.lowest_rate, rates.highest_rate, None, jnp.maximum(start - rates.lowest_rate, span / 100)
    if isinstance(rates, CIR):
        speed, variance = rates.mean_reversion - rates.risk_premium, rates.volatility**2
        exposure = end * riccati(speed, variance, end).per_year
        pulled = rates.mean_reversion * rates.long_run_mean * exposure
        # A large risk premium makes the rate grow, until discounting outweighs it.
        growth = jnp.minimum(jnp.exp(jnp.maximum(-speed, 0) * end), 1 + speed**2 / (2 * variance + 1e-12))
        tail = _DEVIATIONS * jnp.sqrt(variance * exposure) / 2
        upper = (jnp.sqrt(start * growth + pulled) + tail) ** 2 + _PADDING
        return zero, upper, None, jnp.maximum(start, pulled) + _PADDING
    if isinstance(rates, LognormalRate | Courtadon):
        level = jnp.maximum(start, getattr(rates, "long_run_mean", zero)) + _PADDING
        growth = jnp.maximum(rates._pricing_drift(zero + 1) - rates._pricing_drift(zero), 0)
        reach = jnp.exp(growth * end + _DEVIATIONS * rates.volatility * jnp.sqrt(end) + 0.1)
        # The tails are heavy, but a path that reaches a rate of several hundred percent is discounted away.
        return zero, jnp.minimum(level * reach, 5 + 10 * level), None, level / 2
    if isinstance(rates, Curve):
        return zero - _PADDING, zero + _PADDING, zero, zero + _PADDING

    deviation, duration = jnp.sqrt(rates._variance(end)), decay_integral(rates.mean_reversion, end)
    travel = rates._pricing_drift(start) * duration if isinstance(rates, Vasicek) else zero
    sensitivity = policy.lapse_sensitivity
    leverage = 1 + (jnp.max(sensitivity.values) if isinstance(sensitivity, Schedule) else sensitivity)
    # Policies persist, and are worth more, where rates are low.
    tilt = leverage * (rates.volatility * duration) ** 2 / 2
    reach = jnp.abs(travel) * 0.6 + _DEVIATIONS * deviation + _PADDING
    centre = start + travel / 2
    return centre - reach - tilt, centre + reach, centre, jnp.abs(travel) / 2 + 2 * deviation + _PADDING


def check_barrier(policy: WholeLife, barrier: Any) -> None:
    if barrier is not None and curve_of(policy.rates) is not None:
        raise ValueError("surrender_at needs a model whose state is the short rate, and not one fitted to a curve")
