"""The Vasicek short rate."""

import jax.numpy as jnp
from jax import Array

from jaxprice.models._term_structure import GaussianShortRate
from jaxprice.numerics import decay_integral, unit_decay
from jaxprice.records import Real, field, record


@record
class Vasicek(GaussianShortRate):
    """The short rate `dr = κ(θ − r) dt + σ dW` (Vasicek, 1977), with `qσ` added to the drift for pricing.

    With `D = (1 − exp(−κt))/κ`, the forward rate is `r exp(−κt) + (κθ + qσ)D − σ²D²/2`.

    >>> import jaxprice as jp
    >>> model = jp.Vasicek(initial_rate=0.03, mean_reversion=0.2, long_run_mean=0.05, volatility=0.02)
    >>> print(f"{model.bond_price(10):.5f}")
    0.67402
    """

    initial_rate: Real = field("Today's short rate, r0.", unit="rate")
    mean_reversion: Real = field("Speed at which the rate returns to its mean, per year, κ.", at_least=0)
    long_run_mean: Real = field("Level to which the rate returns, θ.", unit="rate")
    volatility: Real = field("Volatility of the short rate, σr.", at_least=0, unit="rate")
    risk_premium: Real = field("Market price of rate risk, q. A positive one raises yields.", default=0.0)

    def _drift(self, rate: Array) -> Array:
        return self.mean_reversion * (self.long_run_mean - rate)

    def _pricing_drift(self, rate: Array) -> Array:
        return self._drift(rate) + self.risk_premium * self.volatility

    def _local_variance(self, rate: Array) -> Array:
        """The variance of `dr` per year at this rate."""
        return self.volatility**2 * jnp.ones_like(rate)

    def _mean(self, t: Array) -> Array:
        return self.initial_rate + self._drift(self.initial_rate) * decay_integral(self.mean_reversion, t)

    def _zero_rate(self, t: Array) -> Array:
        inflow = self._pricing_drift(jnp.zeros_like(self.initial_rate))
        return gaussian_zero_rate(self.initial_rate, inflow, self.mean_reversion, self.volatility, t)

    def _forward_rate(self, t: Array) -> Array:
        duration = decay_integral(self.mean_reversion, t)
        drift = self._pricing_drift(self.initial_rate)
        return self.initial_rate + drift * duration - (self.volatility * duration) ** 2 / 2


def gaussian_zero_rate(rate: Array, inflow: Array, speed: Array, volatility: Array, t: Array) -> Array:
    """The zero rate under `dr = (inflow − speed r) dt + volatility dW`."""
    unit = unit_decay(speed * t)
    return rate * unit.duration + inflow * t * unit.area - (volatility * t) ** 2 / 2 * unit.squared_area
