"""One-factor short rates that have no bond formula. They are priced by finite differences or by simulation."""

import jax.numpy as jnp
from jax import Array

from jaxprice.models._formula import Formula
from jaxprice.records import Real, field, record


@record
class LognormalRate:
    """The short rate `dr = r(μ dt + σ dW)`, with `qσr` added to the drift for pricing (Manistre, 1990, section 5.3)."""

    initial_rate: Real = field("Today's short rate, r0.", at_least=0)
    growth: Real = field("Expected growth of the rate, per year, μ.")
    volatility: Real = field("Volatility of the logarithm of the rate, σr.", at_least=0)
    risk_premium: Real = field("Market price of rate risk, q. A positive one raises yields.", default=0.0)

    def _pricing_drift(self, rate: Array) -> Array:
        return (self.growth + self.risk_premium * self.volatility) * rate

    def _local_variance(self, rate: Array) -> Array:
        return (self.volatility * rate) ** 2


@record
class Courtadon:
    """The short rate `dr = κ(θ − r) dt + σr dW` (Courtadon, 1982), with `qσr` added to the drift for pricing."""

    initial_rate: Real = field("Today's short rate, r0.", at_least=0)
    mean_reversion: Real = field("Speed at which the rate returns to its mean, per year, κ.", at_least=0)
    long_run_mean: Real = field("Level to which the rate returns, θ.", at_least=0)
    volatility: Real = field("Volatility of the short rate per unit of the rate, σr.", at_least=0)
    risk_premium: Real = field("Market price of rate risk, q. A positive one raises yields.", default=0.0)

    def _pricing_drift(self, rate: Array) -> Array:
        return self.mean_reversion * (self.long_run_mean - rate) + self.risk_premium * self.volatility * rate

    def _local_variance(self, rate: Array) -> Array:
        return (self.volatility * rate) ** 2


@record
class Diffusion:
    """Your own short rate, `dr = drift(t, r) dt + volatility(t, r) dW` under the pricing measure.

    The formulas are only ever asked about rates between the two limits. Set those where the rate cannot go, or
    where it almost never does: the edges of the finite-difference grid lie there.

    >>> import jaxprice as jp
    >>> model = jp.Diffusion(
    ...     initial_rate=0.05,
    ...     drift=jp.Formula(function=lambda t, r: 0.3 * (0.06 - r)),
    ...     volatility=jp.Formula(function=lambda t, r, size: size * r**1.5, parameters={"size": 1.2}),
    ...     lowest_rate=0,
    ...     highest_rate=2,
    ... )
    """

    initial_rate: Real = field("Today's short rate, r0.", at_least="lowest_rate", at_most="highest_rate")
    drift: Formula = field("Drift of the rate under the pricing measure.")
    volatility: Formula = field("Volatility of the rate.")
    lowest_rate: Real = field("Lower limit of the rate.", below="highest_rate")
    highest_rate: Real = field("Upper limit of the rate.")

    def __post_init__(self) -> None:
        for name in ("drift", "volatility"):
            if not isinstance(getattr(self, name), Formula):
                raise TypeError(f"{name} must be a Formula, got {getattr(self, name)!r:.60}")

    def _within_limits(self, rate: Array) -> Array:
        return jnp.where(rate < self.lowest_rate, self.lowest_rate, jnp.minimum(rate, self.highest_rate))
