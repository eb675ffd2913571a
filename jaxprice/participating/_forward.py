"""A case under the measure of the bond that matures with the contract.

There `A(t)/P(t, T)` is a driftless lognormal, so every price is Black's formula. Amounts are per unit of assets.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.numerics import decay, decay_integral, floor_rounding, is_negligible, log_positive, normal_cdf
from jaxprice.participating._case import Case


class Forward(NamedTuple):
    """The options in a contract.

    They share one deviation, and the logarithms of their strikes are known. Using that makes a price over twice as
    fast as `black_put` would.
    """

    share: Array  # α
    log_share: Array
    growth: Array  # ln(K P(0, T)/(αA))
    deviation: Array

    @classmethod
    def of(cls, case: Case) -> "Forward":
        share, variance = case.policyholder_share, _variance(case, case.maturity, 0.0, 1.0)
        growth = case.guaranteed_rate * case.maturity + case.rates._log_bond_price(case.maturity)
        return cls(share, log_positive(share), growth, deviation_of(variance))

    @property
    def cost(self) -> Array:
        """`K P(0, T)/A`: the share of the assets that it takes to buy the guarantee today."""
        return self.share * jnp.exp(self.growth)

    @property
    def log_cost(self) -> Array:
        return self.log_share + self.growth

    def distance(self) -> Array:
        """`−log_cost`, held where the barrier is out of reach and its exponential is still finite."""
        remote = -math.log(jnp.finfo(self.growth.dtype).tiny) / 4
        return jnp.where(self.log_cost < -remote, remote, -self.log_cost)

    def default_put(self) -> Array:
        """`(K − A(T))⁺`."""
        return self._exchange(self.cost, 1.0, self.log_cost)

    def residual_call(self) -> Array:
        """`(A(T) − K)⁺`."""
        return self._exchange(1.0, self.cost, -self.log_cost)

    def surplus_call(self) -> Array:
        """`(αA(T) − K)⁺`."""
        return self._exchange(self.share, self.cost, -self.growth)

    def surplus_put(self) -> Array:
        """`(K − αA(T))⁺`."""
        return self._exchange(self.cost, self.share, self.growth)

    def knocked_in_call(self) -> Array:
        """`surplus_call` on paths that fall to `K P(t, T)`, which reflection turns into `(αK − A(T))⁺`."""
        return self._exchange(self.share * self.cost, 1.0, self.log_share + self.log_cost)

    def _exchange(self, gain: Array | float, loss: Array | float, log_ratio: Array) -> Array:
        score, half = log_ratio / self.deviation, self.deviation / 2
        return floor_rounding(gain * normal_cdf(score + half) - loss * normal_cdf(score - half))


def deviation_of(variance: Array) -> Array:
    """The square root, but no less than one rounding error, so that a certain outcome needs no formula of its own."""
    return jnp.sqrt(jnp.where(is_negligible(variance), float(jnp.finfo(variance.dtype).eps) ** 2, variance))


def variance_between(case: Case, start: Array | float, end: Array) -> Array:
    """`ξ(end) − ξ(start)` of eq. 26, without the subtraction, which would lose a short period."""
    speed, remaining = case.rates.mean_reversion, case.maturity - end
    return _variance(case, end - start, decay_integral(speed, remaining), jnp.exp(-speed * remaining))


@jax.jit  # Traced once for all the pricers.
def _variance(case: Case, period: Array, duration: Array | float, kept: Array | float) -> Array:
    """Over a period in which the bond's duration is `duration + kept × D(time left in the period)`."""
    speed, own, rho = case.rates.mean_reversion, case.asset_volatility, case.correlation
    steady, fading = rho * own + case.rates.volatility * duration, case.rates.volatility * kept
    _, area, squared_area = decay(speed, period)
    constant = steady**2 + own**2 * (1 - rho) * (1 + rho)
    return constant * period + 2 * steady * fading * area + fading**2 * squared_area
