"""Each one-factor model as the finite-difference solver sees it: a state, its motion and a grid that holds it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._policies import Rates, WholeLife
from jaxprice.life._timeline import Terms
from jaxprice.models import CIR, Courtadon, Curve, Diffusion, HullWhite, LognormalRate, MultiFactor, Vasicek, riccati
from jaxprice.numerics import centred_grid, decay_integral

_DEVIATIONS = 5.6
_STEEPEST = 10
_PADDING = 0.005  # Keeps the grid open at zero volatility.
_DATES = 8  # On which the spread of a Gaussian rate is taken.


def initial_state(policy: WholeLife) -> Array:
    """The state is the short rate, except that for a model on a curve it is the rate less its mean."""
    return getattr(policy.rates, "initial_rate", jnp.zeros_like(policy.age))


def rate_less_state(rates: Rates, terms: Terms, t: Array) -> Array:
    if isinstance(rates, HullWhite):
        return terms.forward.at(t) + (rates.volatility * decay_integral(rates.mean_reversion, t)) ** 2 / 2
    return terms.forward.at(t) + jnp.zeros_like(t) if isinstance(rates, Curve) else jnp.zeros_like(t)


def drift_and_variance(rates: Rates, t: Array, state: Array) -> tuple[Array, Array]:
    assert not isinstance(rates, MultiFactor)
    if isinstance(rates, Curve):
        return jnp.zeros_like(state), jnp.zeros_like(state)
    if isinstance(rates, HullWhite):
        return -rates.mean_reversion * state, jnp.full_like(state, rates.volatility**2)
    if isinstance(rates, Diffusion):
        return rates.drift._at(t, state), rates.volatility._at(t, state) ** 2
    return rates._pricing_drift(state), rates._local_variance(state)


class Pose(NamedTuple):
    """A frame at one time: the state is `y + offset`, and the unknown has the factor `exp(slope (y − origin))`."""

    offset: Array
    offset_change: Array
    slope: Array
    slope_change: Array


class Frame(NamedTuple):
    """A change of variables that keeps a Gaussian rate with weak mean reversion within reach of a grid.

    Policies persist, and are worth more, where rates are low. So a distant payment is worth `exp(−(1 + ε) D r)`
    times a constant, which is too steep for differences, and it comes from paths far below the mean. The unknown sheds
    about half of that slope, and the grid sinks about half as far as those paths. Any frame gives the same solution.
    """

    origin: Array
    end: Array
    speed: Array
    leverage: Array  # The part of 1 + ε that is taken out.
    sinking: Array

    @classmethod
    def of(cls, policy: WholeLife, end: Array, exposures: Array, *, still: bool) -> "Frame | None":
        if not isinstance(rates := policy.rates, Vasicek | HullWhite):
            return None
        span = jnp.maximum(end, 1e-3)
        speed, leverage = rates.mean_reversion + 0.05 / span, jnp.sum(exposures) / span
        steepness = leverage * _fading(speed, end) * rates.volatility * jnp.sqrt(_fading(2 * speed, end))
        # It fades where it is not needed, and is held where its factor could overflow.
        leverage *= 0.6 * steepness**2 / (steepness**2 + 1) * jnp.minimum(_STEEPEST / (steepness + 1e-9), 1)
        sinking = (0.0 if still else 0.8) * leverage * rates.volatility**2
        return cls(initial_state(policy), end, speed, leverage, sinking)

    def at(self, t: Array) -> Pose:
        def place(t: Array) -> tuple[Array, Array]:
            left = _fading(self.speed, self.end - t)
            tilt = _fading(self.speed, t) ** 2 / 2 + _fading(2 * self.speed, t) * left
            return -self.sinking * tilt, self.leverage * left

        (offset, slope), changes = jax.jvp(place, (t,), (jnp.ones_like(t),))
        return Pose(offset, changes[0], slope, changes[1])


def _fading(speed: Array, t: Array) -> Array:
    """`decay_integral` for a speed that is kept from zero, in a tenth of the code."""
    return (1 - jnp.exp(-speed * t)) / speed


class Extent(NamedTuple):
    """The ends of a grid, where its points are densest, and over what distance."""

    lower: Array
    upper: Array
    centre: Array
    scale: Array
    floored: bool  # Whether the rate may reach the lower end.

    def up_to(self, barrier: Array | None) -> tuple["Extent", Array]:
        """With the barrier as its top, if that is within it, and whether it is."""
        if barrier is None:
            return self, jnp.asarray(False)
        absorbing = barrier <= self.upper
        upper = jnp.where(absorbing, jnp.maximum(barrier, self.lower + _PADDING / 100), self.upper)
        return self._replace(upper=upper), absorbing

    def grid(self, points: int) -> Array:
        if not self.floored:
            return centred_grid(self.lower, self.upper, self.centre, self.scale, points)
        # In square roots the first gap is of second order, and so is the one-sided slope there.
        centre, top = jnp.sqrt(self.centre - self.lower), jnp.sqrt(self.upper - self.lower)
        scale = jnp.sqrt(self.centre - self.lower + self.scale) - centre
        roots = centred_grid(jnp.zeros_like(top), top, centre, scale, points)
        return self.lower + roots**2


def extent_of(policy: WholeLife, end: Array, times: Array, exposures: Array, frame: Frame | None) -> Extent:
    """Where the rate may be while it matters to the policy.

    `exposures` are what a unit of the rate, around each of `times`, adds to the interest and lapses until the end.
    """
    rates, start, zero = policy.rates, initial_state(policy), jnp.zeros_like(end)
    if isinstance(rates, Vasicek | HullWhite):
        assert frame is not None
        return _gaussian_extent(rates, start, end, times, exposures, frame)
    if isinstance(rates, Diffusion):
        return _users_extent(rates, end)
    if isinstance(rates, CIR):
        speed, variance = rates.mean_reversion - rates.risk_premium, rates.volatility**2
        exposure = end * riccati(speed, variance, end).per_year
        pulled = rates.mean_reversion * rates.long_run_mean * exposure
        # A large risk premium makes the rate grow, until discounting outweighs it.
        growth = jnp.minimum(jnp.exp(jnp.maximum(-speed, 0) * end), 1 + speed**2 / (2 * variance + 1e-12))
        tail = _DEVIATIONS * jnp.sqrt(variance * exposure) / 2
        upper = (jnp.sqrt(1.5 * (start * growth + pulled)) + tail) ** 2 + _PADDING
        level = jnp.minimum(jnp.maximum(start, pulled), start + 0.05) + _PADDING
        return Extent(zero, jnp.minimum(upper, 5 + 10 * level + 4 * tail**2), zero, level, floored=True)
    if isinstance(rates, LognormalRate | Courtadon):
        level = jnp.maximum(start, getattr(rates, "long_run_mean", zero)) + _PADDING
        growth = jnp.maximum(rates._pricing_drift(zero + 1) - rates._pricing_drift(zero), 0)
        reach = jnp.exp(growth * end + _DEVIATIONS * rates.volatility * jnp.sqrt(end) + 0.4)
        # The tails are heavy, but a path that reaches a rate of several hundred percent is discounted away.
        return Extent(zero, jnp.minimum(level * reach, 5 + 10 * level), zero, level / 4, floored=True)
    return Extent(zero - _PADDING, zero + _PADDING, zero, zero + _PADDING, floored=False)


def _gaussian_extent(
    rates: Vasicek | HullWhite, start: Array, end: Array, times: Array, exposures: Array, frame: Frame
) -> Extent:
    """The paths that carry a payment lie below the mean by the rate's covariance with all that discounts it."""
    dates, speed = end * (np.arange(_DATES + 1) / _DATES).astype(end.dtype), frame.speed
    variance, earlier = (rates.volatility**2 * _fading(2 * speed, t) for t in (dates, times))
    gap = dates[:, None] - times[None]
    tilts = jnp.where(gap > 0, earlier[None], variance[:, None]) * jnp.exp(-speed * jnp.abs(gap)) * exposures[None]
    travel = drift_and_variance(rates, end, start)[0] * _fading(speed, dates)
    mean = start + travel - frame.at(dates).offset
    low, high = mean - jnp.sum(tilts, axis=1), mean - jnp.sum(jnp.where(gap > 0, tilts, 0), axis=1)
    reach = _DEVIATIONS * jnp.sqrt(variance) + _PADDING + jnp.abs(travel[-1]) / 4
    centre, spread = (jnp.min(low) + jnp.max(high)) / 2, (jnp.max(high) - jnp.min(low)) / 2
    scale = spread + 1.5 * jnp.sqrt(variance[-1]) + _PADDING
    return Extent(jnp.min(low - reach), jnp.max(high + reach), centre, scale, floored=False)


def _users_extent(rates: Diffusion, end: Array) -> Extent:
    """The limits may be far wider than the rate's spread, which is taken from its motion near today's rate."""
    dates = end * ((np.arange(_DATES) + 0.5) / _DATES).astype(end.dtype)
    start = jnp.full_like(dates, rates.initial_rate)
    near = rates._within_limits(start[None] + np.array([[-0.01], [0.01]], end.dtype))
    drift, variance = drift_and_variance(rates, jax.lax.broadcast(dates, (2,)), near)
    speed = jnp.maximum(jnp.mean((drift[0] - drift[1]) / (near[1] - near[0])), 0)
    travel = jnp.mean(drift) * decay_integral(speed, end)
    deviation = jnp.sqrt(jnp.mean(variance) * decay_integral(2 * speed, end))
    centre = rates._within_limits(rates.initial_rate + jnp.clip(travel / 2, -0.05, 0.05))
    scale = jnp.minimum(jnp.abs(travel) / 2 + 3 * deviation, 0.25) + _PADDING
    return Extent(rates.lowest_rate, rates.highest_rate, centre, scale, floored=True)
