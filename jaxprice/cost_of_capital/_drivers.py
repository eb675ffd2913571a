"""The laws of the drivers, as functions of a standard normal shock. Drifts include any risk premium."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.cost_of_capital._cases import Brownian
from jaxprice.models import CIR, Vasicek, gaussian_zero_rate, riccati
from jaxprice.numerics import bessel_ratio, decay_integral, mean_decay, noncentral_gamma_quantile

Time = Array | float


class Gaussian(NamedTuple):
    """`dx = (inflow − speed x) dt + volatility dW`."""

    start: Array
    inflow: Array
    speed: Array
    volatility: Array

    @classmethod
    def of(cls, model: Brownian | Vasicek) -> Self:
        if isinstance(model, Brownian):
            return cls(model.initial_value, model.drift, jnp.zeros_like(model.initial_value), model.volatility)
        inflow = model._pricing_drift(jnp.zeros_like(model.initial_rate))
        return cls(model.initial_rate, inflow, model.mean_reversion, model.volatility)

    def decay(self, t: Time) -> Array:
        return jnp.exp(-self.speed * t)

    def duration(self, t: Time) -> Array:
        return decay_integral(self.speed, t)

    def mean(self, x: Array, t: Time) -> Array:
        return x + (self.inflow - self.speed * x) * self.duration(t)

    def variance(self, t: Time) -> Array:
        return self.volatility**2 * self._unit_variance(t)

    def deviation(self, t: Time) -> Array:
        return self.volatility * jnp.sqrt(self._unit_variance(t))

    def _unit_variance(self, t: Time) -> Array:
        """`(1 − exp(−2κt))/2κ`."""
        duration = self.duration(t)
        return duration * (1 - self.speed * duration / 2)

    def log_bond_price(self, x: Array, t: Array) -> Array:
        return -t * gaussian_zero_rate(x, self.inflow, self.speed, self.volatility, t)

    def quantile(self, x: Array, t: Time, shock: Array, *, forward: bool = False) -> Array:
        """The value after `t` years. With `forward`, paths are weighted by their discount factors."""
        mean = self.mean(x, t) - ((self.volatility * self.duration(t)) ** 2 / 2 if forward else 0)
        return mean + self.deviation(t) * shock

    def log_discount(self, x: Array, end: Array, shock: Array) -> Array:
        """`ln E[exp(−∫x)]` over a year that goes from `x` to `end`, which is the quantile of `shock`."""
        tilt = self.volatility * self.duration(1.0) ** 2 / (2 * jnp.sqrt(self._unit_variance(1.0)))
        return self.log_bond_price(x, jnp.ones_like(tilt)) - tilt * (shock + tilt / 2)

    def spread(self, t: Array) -> Array:
        """The deviation after `t` years, in the coordinate of the grid."""
        return self.deviation(t)


class SquareRoot(NamedTuple):
    """`dx = (inflow − speed x) dt + volatility √x dW`, with the methods of `Gaussian`."""

    start: Array
    inflow: Array
    speed: Array
    volatility: Array

    @classmethod
    def of(cls, model: CIR) -> Self:
        inflow = model.mean_reversion * model.long_run_mean
        return cls(model.initial_rate, inflow, model.mean_reversion - model.risk_premium, model.volatility)

    def duration(self, t: Time) -> Array:
        return decay_integral(self.speed, t)

    def mean(self, x: Array, t: Time) -> Array:
        return x * jnp.exp(-self.speed * t) + self.inflow * self.duration(t)

    def log_bond_price(self, x: Array, t: Array) -> Array:
        return -t * riccati(self.speed, self.volatility**2, t).zero_rate(x, self.inflow, t)

    def quantile(self, x: Array, t: Time, shock: Array, *, forward: bool = False) -> Array:
        """The last axis of `shock` must hold an even grid that covers the normal distribution."""
        t = jnp.asarray(t, x.dtype)
        if forward:
            terms = riccati(self.speed, self.volatility**2, t)
            duration, decay = t * terms.per_year, terms.slope
        else:
            duration, decay = decay_integral(self.speed, t), jnp.exp(-self.speed * t)
        central, noncentral = self.inflow * duration, x * decay
        values = noncentral_gamma_quantile(central, noncentral, self.volatility * jnp.sqrt(duration / 2), shock)
        # Mass at zero puts a kink in the quantiles, which would bias a sum over the shocks.
        weights = jax.nn.softmax(-shock * shock / 2, axis=-1)
        return values - jnp.sum(weights * (values - central - noncentral), axis=-1, keepdims=True)

    def log_discount(self, x: Array, end: Array, shock: Array) -> Array:
        """The Laplace transform of the bridge's integral (Pitman and Yor, 1982).

        Its closed form cancels as the volatility falls. Its derivative by the argument of the transform is minus the
        mean integral of a bridge that reverts faster, and that is smooth enough for two Gauss points.
        """
        points = jnp.asarray([0.5 - 12**-0.5, 0.5 + 12**-0.5], x.dtype)
        geometric = jnp.sqrt(jnp.where(end < 0, 0, x * end) + jnp.finfo(x.dtype).eps ** 2.5)

        def mean_integral(point: Array) -> Array:
            squared = self.speed**2 / 4 + self.volatility**2 / 2 * point  # u², where u is half the speed.
            langevin = jnp.zeros_like(squared)  # (u coth u − 1)/u², by Lambert's fraction.
            for odd in range(27, 1, -2):
                langevin = 1 / (odd + squared * langevin)
            half_speed = jnp.sqrt(squared)
            linked = 4 * geometric * jnp.exp(-half_speed) / mean_decay(2 * half_speed)
            ratio = bessel_ratio(2 * self.inflow, linked, self.volatility**2)
            ends = (x + end) * (1 - langevin - squared * langevin**2)
            return (ends + langevin * (self.inflow + ratio * linked / 2)) / 2

        return -jnp.mean(jax.vmap(mean_integral)(points), axis=0)

    def spread(self, t: Array) -> Array:
        return self.volatility * jnp.sqrt(self.duration(t)) / 2


Driver = Gaussian | SquareRoot

# Far too small to move a value. It tells the recursion which way a shock hurts, which the Greek at 0 needs.
_LEAST_VOLATILITY = 1e-10


def as_driver(model: Brownian | Vasicek | CIR) -> Driver:
    driver = SquareRoot.of(model) if isinstance(model, CIR) else Gaussian.of(model)
    lift = jax.lax.stop_gradient(jnp.maximum(_LEAST_VOLATILITY - driver.volatility, 0))
    return driver._replace(volatility=driver.volatility + lift)
