"""Steps of the CIR rate that are accurate near zero and continuous in every parameter.

Andersen's (2008) quadratic-exponential scheme matches the mean and the variance of each step. It switches between
two laws, and the jump at the switch would bias derivatives. Here the mean passes gradually from one law to the other.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.models import CIR
from jaxprice.montecarlo._steps import stepping, variant, walk
from jaxprice.numerics import decay, decay_integral, normal_cdf, positive_part, running_sum, safe_sqrt

# Ratios of variance to squared mean between which the exponential law takes over.
_QUADRATIC_UNTIL, _EXPONENTIAL_FROM = 1.5, 2.5
_OUT_OF_REACH = 14  # Minus the logarithm of a chance too small to matter.


_State = tuple[Array, Array, Array, Array]


class _Step(NamedTuple):
    length: Array
    root: Array
    kept: Array  # exp(−κh)
    duration: Array
    second_duration: Array

    def moments(self, rate: Array, inflow: Array) -> tuple[Array, Array, Array]:
        """The means of the next rate and of the integral, and that rate's variance over `(σ × mean)²`."""
        mean, mean_area = (
            rate * self.kept + inflow * self.duration,
            rate * self.duration + inflow * self.second_duration,
        )
        return mean, mean_area, _ratio(self.duration * (rate * self.kept + inflow * self.duration / 2), mean, mean)

    @property
    def area_slope(self) -> Array:
        """The rise in the integral for each unit of surprise in the next rate."""
        return self.duration / (1 + self.kept)


class _Mixture(NamedTuple):
    """A law of mean 1: `1 − moved` times a quadratic one, plus a draw of mean `moved` that is zero or exponential."""

    variance: Array
    deviation: Array  # Of the quadratic law.
    moved: Array
    scale: Array  # The mean of the exponential.

    def draw(self, first: Array, second: Array) -> tuple[Array, Array]:
        active = self.moved > 0
        excess = jnp.log(jnp.where(active, self.moved / (self.scale * normal_cdf(-second)), 1))
        return (1 - self.moved) * _quadratic(self.deviation, first), self.scale * positive_part(excess)

    def correlation(self) -> Array:
        """With the first normal."""
        centre = jnp.sqrt(1 - self.deviation**2 / 2)
        return (1 - self.moved) * jnp.sqrt(2 * centre / (1 + centre) / jnp.maximum(self.variance / _QUADRATIC_UNTIL, 1))

    def third_cumulant(self) -> Array:
        square, moved = 1 - jnp.sqrt(1 - self.deviation**2 / 2), self.moved
        exponential = moved * (6 * self.scale * (self.scale - moved) + 2 * moved**2)
        return (1 - moved) ** 3 * 8 * square**2 * (3 - 2 * square) + exponential


def cir_path(model: CIR, times: Array, normals: Array, real_world: bool) -> tuple[Array, Array, Array, Array | float]:
    """The rate, its integral, its pricing-measure Brownian motion, and the log density of the pricing measure."""
    speed = model.mean_reversion if real_world else model.mean_reversion - model.risk_premium
    inflow, volatility = model.mean_reversion * model.long_run_mean, model.volatility
    # W enters the rate as σ√r dW, so a drift of qr is a price of risk of q√r/σ.
    price = model.risk_premium / jnp.where((model.risk_premium == 0) & (volatility == 0), 1, volatility)

    def law(now: Array, later: Array) -> _Step:
        length = later - now
        return _Step(length, safe_sqrt(length), jnp.exp(-speed * length), *decay(speed, length)[:2])

    def advance(state: _State, step: _Step, shocks: list[Array]) -> _State:
        (rate, integral, brownian, noise), (first, second) = state, shocks
        mean, mean_area, spread = step.moments(rate, inflow)
        mixture = _mixture(volatility * safe_sqrt(spread))
        quadratic, exponential = (mean * part for part in mixture.draw(first, second))
        # Given both ends, the integral keeps a variance of σ²rh³/12, which the second normal supplies when it is free.
        # That factor leaves out the exponential draw, which comes from the same normal and would shift the mean.
        rest = volatility * step.length * (1 - mixture.moved) * safe_sqrt(_ratio(1 / 12, mean_area))
        area = (mean_area + (quadratic - mean) * step.area_slope) * _quadratic(jnp.minimum(rest, 1), second)
        area, following = area + exponential * step.area_slope, quadratic + exponential
        brownian = brownian + step.root * first
        if real_world:
            brownian = brownian - price * safe_sqrt(mean_area) * step.root * mixture.correlation()
        return following, integral + area, brownian, noise + (following - mean) + speed * (area - mean_area)

    zero = jnp.zeros_like(model.initial_rate)
    with stepping("cir_steps"):
        rate, integral, brownian, noise = walk(law, advance, (model.initial_rate, zero, zero, zero), times, normals)
    log_density = price * (_ratio(noise, volatility) - price * integral / 2) if real_world else 0.0
    if variant.value == "corrected":
        integral = integral + _discount_error(model, law(times[:-1], times[1:]), times, rate)
    return rate, integral, brownian, log_density


def has_wild_derivatives(model: CIR, end: Array) -> Array:
    """Whether the rate lingers at zero, and gets there by the `end` on more than about one path in a million."""
    variance = model.volatility**2
    spread = variance * decay_integral(model.risk_premium - model.mean_reversion, end) / 2
    return (variance > 4 * model.mean_reversion * model.long_run_mean) & (model.initial_rate < _OUT_OF_REACH * spread)


def _discount_error(model: CIR, step: _Step, times: Array, rates: Array) -> Array:
    """A generous estimate of the relative error that the steps up to each time leave in the price of a bond.

    It adds up the sizes of the leading terms by which a step's cumulants differ from the exact ones, each times the
    bond's exposure to the rate. Near zero the error is not monotonic in the step, so longer steps would not show it.
    """
    speed, variance, rate = model.mean_reversion - model.risk_premium, model.volatility**2, rates[:-1]
    inflow, growth = model.mean_reversion * model.long_run_mean, safe_sqrt(speed**2 + 2 * variance)
    remaining = decay_integral(growth, times[-1] - times[1:])
    exposure = remaining / (1 + (speed - growth) * remaining / 2) + step.area_slope
    mean, mean_area, spread = step.moments(rate, inflow)
    mixture = _mixture(model.volatility * safe_sqrt(spread))

    exact = (variance * step.duration) ** 2 * (3 * rate * step.kept + inflow * step.duration) / 2
    skew = jnp.abs(mixture.third_cumulant() * mean**3 - exact) * exposure**3 / 6
    share, scale = (1 - mixture.moved) ** 2, variance * step.length**2
    wrong_share = variance * exposure**2 + 1 - share + (share * mixture.variance + (speed * step.length) ** 2) / 4
    drift = running_sum(scale * (mean - rate) * exposure / 12)
    return running_sum(skew + scale * mean_area / 24 * wrong_share) + jnp.abs(drift)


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


def _mixture(deviation: Array) -> _Mixture:
    variance = deviation**2
    ramp = jnp.clip((variance - _QUADRATIC_UNTIL) / (_EXPONENTIAL_FROM - _QUADRATIC_UNTIL), 0, 1)
    moved = ramp * ramp * (3 - 2 * ramp)
    capped = jnp.minimum(deviation, _QUADRATIC_UNTIL**0.5)
    active = moved > 1e-6
    moved = jnp.where(active, moved, 0)
    # The exponential supplies the variance that is still missing.
    scale = jnp.where(active, moved**2 + variance - ((1 - moved) * capped) ** 2, 1) / jnp.where(active, 2 * moved, 1)
    return _Mixture(variance, capped, moved, scale)
