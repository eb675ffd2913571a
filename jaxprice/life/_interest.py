"""The interest `δ̂` of the Equivalent Single Scenario, for lapses with a constant sensitivity `ε` to the short rate.

`(1 + ε)r` is a model of the same family as `r`, and `δ̂` is its forward rate, scaled back.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.life._timeline import Terms
from jaxprice.models import CIR, Curve, HullWhite, Vasicek, riccati
from jaxprice.numerics import polynomial, stored_decay

Affine = Vasicek | CIR | HullWhite | Curve

_ARTANH_SERIES = tuple(2 / (2 * n + 3) for n in range(14))


class Level(NamedTuple):
    """Interest in a cell. Here and below, `at` takes the fraction of the cell that has passed.

    It gives the rise in the force since the start of the cell, and a multiple of that rise's integral.
    """

    def at(self, u: Array) -> tuple[Array, Array]:
        return jnp.zeros_like(u), jnp.zeros_like(u)


class Gaussian(NamedTuple):
    """With `D = (1 − exp(−speed u))/speed`, the rise is made of `D` and `D²`, and its integral of `D²` and `∫D²`."""

    speed: Array
    rise: tuple[Array, Array]
    integral: tuple[Array, Array]

    def at(self, u: Array) -> tuple[Array, Array]:
        duration, _, squared_area = stored_decay(self.speed, u)
        rise = duration * (self.rise[0] + self.rise[1] * duration)
        return rise, self.integral[0] * duration**2 + self.integral[1] * squared_area


class SquareRoot(NamedTuple):
    """With `B = D/(1 − bend D)`, the rise is made of `B` and `B²`, and its integral of `B`, `∫D` and a logarithm."""

    speed: Array
    bend: Array  # At most 1/(2D) in size.
    rise: tuple[Array, Array]
    integral: tuple[Array, Array, Array]

    def at(self, u: Array) -> tuple[Array, Array]:
        duration, area, _ = stored_decay(self.speed, u)
        z = self.bend * duration
        exposure, half = duration / (1 - z), 1 / (2 - z)
        # (−ln(1 − z) − z)/z², from the series of artanh(z/(2 − z)).
        excess = half * (1 + z * half**2 * polynomial((z * half) ** 2, _ARTANH_SERIES))
        integral = self.integral[0] * (exposure - u) + self.integral[1] * area + self.integral[2] * duration**2 * excess
        return exposure * (self.rise[0] + self.rise[1] * exposure), integral


Path = Level | Gaussian | SquareRoot


class Exposure(NamedTuple):
    """Under CIR the force moves as `rate B' + inflow B`, with `B` as in `SquareRoot`."""

    rate: Array
    inflow: Array
    speed: Array
    bend: Array


class Outlook(NamedTuple):
    """Interest from some time to the next point of any curve.

    The force moves by `linear D + quadratic D²`, where `D` grows like the time from then, up to about `1/memory`.
    """

    force: Array
    integral: Array  # From time 0.
    linear: Array
    quadratic: Array
    memory: Array
    exposure: Exposure | None = None
    certain: bool = False

    def within(self, width: Array, leverage: Array | float) -> Path:
        """In a cell of this width, with integrals multiplied by `leverage`."""
        if self.certain:
            return Level()
        rise, scale = (self.linear * width, self.quadratic * width**2), leverage * width
        if self.exposure is None:
            speed = self.memory * width
            return Gaussian(speed, rise, (scale * rise[0] / 2, scale * (rise[0] * speed + rise[1])))
        rate, inflow, speed, bend = self.exposure
        inflow, share = scale * width * inflow, bend / (speed - bend)
        return SquareRoot(speed * width, bend * width, rise, (scale * rate, inflow * (1 + share), -inflow * share))

    def lowest(self, duration: Array) -> Array:
        """A bound on the force while `D` is below this."""
        if self.exposure is not None:
            return jnp.zeros_like(self.force)
        return self.force + duration * (jnp.minimum(self.linear, 0) + self.quadratic * duration)

    def density(self) -> Array | float:
        """The fewest cells a year for `within`. Only CIR needs any, while its exposure grows exponentially."""
        return 0.0 if self.exposure is None else jnp.where(self.exposure.speed < 0, self.memory / math.log(2), 0)


def forward_rates(rates: Affine, terms: Terms, t: Array) -> tuple[Array, Array]:
    """The forward rate and its integral from 0."""
    return outlook(rates, terms, t, 0.0)[:2]


def outlook(rates: Affine, terms: Terms, t: Array, sensitivity: Array | float, shift: Array | None = None) -> Outlook:
    """From time `t`. `shift` is added to today's short rate, or to the whole curve."""
    if isinstance(rates, Vasicek | CIR):
        rate = rates.initial_rate if shift is None else rates.initial_rate + shift
        if isinstance(rates, CIR):
            return _square_root(rates, rate, (1 + sensitivity) * rates.volatility**2, t)
        return _gaussian(rates, rate, rate * t, rates._pricing_drift(rate), 1 + sensitivity, t)
    force, integral, zero = terms.forward.at(t), terms.forward.integral(t), jnp.zeros_like(t)
    if shift is not None:
        force, integral = force + shift, integral + shift * t
    if isinstance(rates, HullWhite):
        return _gaussian(rates, force, integral, zero, sensitivity, t)
    return Outlook(force, integral, zero, zero, zero, certain=True)


def _gaussian(
    rates: Vasicek | HullWhite, level: Array, integral: Array, drift: Array, share: Array | float, t: Array
) -> Outlook:
    """`δ̂ = level + drift D − share σ²D²/2`, and `D(t + s) = D(t) + exp(−κt) D(s)`."""
    speed, cost = rates.mean_reversion, share * rates.volatility**2 / 2
    duration, area, squared_area = stored_decay(speed, t)
    left = 1 - speed * duration
    force, linear = level + duration * (drift - cost * duration), left * (drift - 2 * cost * duration)
    return Outlook(force, integral + drift * area - cost * squared_area, linear, -cost * left**2, speed)


def _square_root(rates: CIR, rate: Array, variance: Array, t: Array) -> Outlook:
    """`δ̂ = rB' + κθB`. From `t` on, `B` grows by `B'(t)` times the exposure of another model with the same `γ`."""
    speed, inflow = rates.mean_reversion - rates.risk_premium, rates.mean_reversion * rates.long_run_mean
    exposure = riccati(speed, variance, t)
    reached, slope = t * exposure.per_year, exposure.slope
    later, squared = speed + variance * reached, speed**2 + 2 * variance
    least = float(jnp.finfo(t.dtype).eps) ** 1.25
    memory = jnp.sqrt(jnp.where(squared > least, squared, least))
    # Either root will do, and this one does not cancel.
    root = jnp.where(later < 0, -memory, memory)
    onward = Exposure(rate * slope, inflow * slope, root, (root - later) / 2)
    force, integral = exposure.forward_rate(rate, inflow, t), t * exposure.zero_rate(rate, inflow, t)
    return Outlook(
        force, integral, onward.inflow - onward.rate * later, -onward.rate * variance * slope / 2, memory, onward
    )
