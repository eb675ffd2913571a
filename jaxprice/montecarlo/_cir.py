"""Steps of the CIR rate that are accurate near zero and continuous in every parameter.

Andersen's (2008) quadratic-exponential scheme matches the mean and the variance of each step. It switches between
two laws, and the jump at the switch would bias derivatives. Here the mean passes gradually from one law to the other.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.models import CIR
from jaxprice.montecarlo._times import after
from jaxprice.numerics import decay, normal_cdf, positive_part, safe_sqrt

# Ratios of variance to squared mean between which the exponential law takes over.
_QUADRATIC_UNTIL, _EXPONENTIAL_FROM = 1.5, 2.5


def cir_path(model: CIR, times: Array, normals: Array, real_world: bool) -> tuple[Array, Array, Array, Array | float]:
    """The rate, its integral, its pricing-measure Brownian motion, and the log density of the pricing measure."""
    speed = model.mean_reversion if real_world else model.mean_reversion - model.risk_premium
    inflow, volatility, length = model.mean_reversion * model.long_run_mean, model.volatility, jnp.diff(times)
    # W enters the rate as σ√r dW, so a drift of qr is a price of risk of q√r/σ.
    price = model.risk_premium / jnp.where((model.risk_premium == 0) & (volatility == 0), 1, volatility)
    duration, second_duration, _ = decay(speed, length)

    def advance(state: Any, inputs: tuple[Array, ...]) -> tuple[Any, Any]:
        rate, integral, brownian, noise = state
        length, root, kept, duration, second_duration, first, second = inputs
        mean, mean_area = rate * kept + inflow * duration, rate * duration + inflow * second_duration
        spread = _ratio(duration * (rate * kept + inflow * duration / 2), mean, mean)
        following, quadratic_share, correlation = _unit_mean(volatility, spread, first, second)
        surprise = mean * (following - 1)
        # Given both ends, the integral keeps a variance of σ²rh³/12, which the second normal supplies when it is free.
        rest = volatility * length * quadratic_share * safe_sqrt(_ratio(1 / 12, mean_area))
        area = (mean_area + surprise * (duration / (1 + kept))) * _quadratic(jnp.minimum(rest, 1), second)
        brownian = brownian + root * first
        if real_world:
            brownian = brownian - price * safe_sqrt(mean_area) * root * correlation
        state = mean * following, integral + area, brownian, noise + surprise + speed * (area - mean_area)
        return state, state

    zero = jnp.zeros_like(model.initial_rate)
    steps = (length, safe_sqrt(length), jnp.exp(-speed * length), duration, second_duration)
    start = (model.initial_rate, zero, zero, zero)
    states = jax.lax.scan(advance, start, (*steps, normals[:, 0], normals[:, 1]))[1]
    rate, integral, brownian, noise = map(after, start, states)
    if not real_world:
        return rate, integral, brownian, 0.0
    return rate, integral, brownian, price * (_ratio(noise, volatility) - price * integral / 2)


def _ratio(top: Array | float, *bottoms: Array) -> Array:
    """A quotient that is zero where a divisor is too small for its derivatives to be held."""
    for bottom in bottoms:
        usable = bottom > float(jnp.finfo(bottom.dtype).tiny) ** 0.25
        top = jnp.where(usable, top / jnp.where(usable, bottom, 1), 0)
    return jnp.asarray(top)


def _quadratic(deviation: Array, normal: Array) -> Array:
    """`(a + b normal)²` with mean 1 and this standard deviation, which must be below √2."""
    centre = jnp.sqrt(1 - deviation**2 / 2)
    return (jnp.sqrt(centre) + deviation * jax.lax.rsqrt(2 + 2 * centre) * normal) ** 2


def _unit_mean(volatility: Array, spread: Array, first: Array, second: Array) -> tuple[Array, Array, Array]:
    """A draw with mean 1 and variance `volatility² × spread`, the quadratic law's share, and its tie to `first`."""
    deviation = volatility * safe_sqrt(spread)
    variance = deviation**2
    ramp = jnp.clip((variance - _QUADRATIC_UNTIL) / (_EXPONENTIAL_FROM - _QUADRATIC_UNTIL), 0, 1)
    moved = ramp * ramp * (3 - 2 * ramp)
    capped = jnp.minimum(deviation, _QUADRATIC_UNTIL**0.5)
    # The rest is zero or exponential, with mean `moved` and the variance that is still missing.
    active = moved > 1e-6
    moved = jnp.where(active, moved, 0)
    scale = jnp.where(active, moved**2 + variance - ((1 - moved) * capped) ** 2, 1) / jnp.where(active, 2 * moved, 1)
    excess = jnp.log(jnp.where(active, moved / (scale * normal_cdf(-second)), 1))
    centre = jnp.sqrt(1 - capped**2 / 2)
    correlation = (1 - moved) * jnp.sqrt(2 * centre / (1 + centre) / jnp.maximum(variance / _QUADRATIC_UNTIL, 1))
    return (1 - moved) * _quadratic(capped, first) + scale * positive_part(excess), 1 - moved, correlation
