"""The Cox-Ingersoll-Ross short rate."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.models._term_structure import ShortRate
from jaxprice.numerics import decay_integral, mean_decay, polynomial
from jaxprice.records import Real, field, record


@record
class CIR(ShortRate):
    """The short rate `dr = κ(θ − r) dt + σ√r dW` (Cox, Ingersoll and Ross, 1985), with `qr` added for pricing.

    With `γ² = (κ − q)² + 2σ²` and `h = (κ − q + γ)(exp(γt) − 1) + 2γ`, the forward rate is
    `4rγ² exp(γt)/h² + 2κθ(exp(γt) − 1)/h`. The rate may touch zero: `σ² > 2κθ` is allowed.

    >>> import jaxprice as jp
    >>> model = jp.CIR(initial_rate=0.03, mean_reversion=0.2, long_run_mean=0.05, volatility=0.1)
    >>> print(f"{model.bond_price(10):.5f}")
    0.67266
    """

    initial_rate: Real = field("Today's short rate, r0.", at_least=0, unit="rate")
    mean_reversion: Real = field("Speed at which the rate returns to its mean, per year, κ.", at_least=0)
    long_run_mean: Real = field("Level to which the rate returns, θ.", at_least=0, unit="rate")
    volatility: Real = field("Volatility of the short rate per square root of the rate, σr.", at_least=0, unit="share")
    risk_premium: Real = field("Market price of rate risk, q. A positive one raises yields.", default=0.0)

    def _drift(self, rate: Array) -> Array:
        return self.mean_reversion * (self.long_run_mean - rate)

    def _pricing_drift(self, rate: Array) -> Array:
        return self._drift(rate) + self.risk_premium * rate

    def _local_variance(self, rate: Array) -> Array:
        """The variance of `dr` per year at this rate."""
        return self.volatility**2 * rate

    def _mean(self, t: Array) -> Array:
        return self.initial_rate + self._drift(self.initial_rate) * decay_integral(self.mean_reversion, t)

    def _variance(self, t: Array) -> Array:
        duration = decay_integral(self.mean_reversion, t)
        remaining = self.initial_rate * jnp.exp(-self.mean_reversion * t)
        return self.volatility**2 * duration * (remaining + self.mean_reversion * self.long_run_mean * duration / 2)

    def _zero_rate(self, t: Array) -> Array:
        terms = riccati(self.mean_reversion - self.risk_premium, self.volatility**2, t)
        return terms.zero_rate(self.initial_rate, self.mean_reversion * self.long_run_mean, t)

    def _log_bond_price_at(self, t: Array, rate: Array, term: Array) -> Array:
        """`ln P(t, t + term)`, if the short rate at `t` is `rate`."""
        terms = riccati(self.mean_reversion - self.risk_premium, self.volatility**2, term)
        return -term * terms.zero_rate(rate, self.mean_reversion * self.long_run_mean, term)

    def _forward_rate(self, t: Array) -> Array:
        terms = riccati(self.mean_reversion - self.risk_premium, self.volatility**2, t)
        return terms.forward_rate(self.initial_rate, self.mean_reversion * self.long_run_mean, t)


class Riccati(NamedTuple):
    per_year: Array  # B/t
    slope: Array  # B'
    integral: Array  # ∫B/t²

    def zero_rate(self, rate: Array, inflow: Array, t: Array) -> Array:
        """`inflow` is the drift at a rate of zero, `κθ`."""
        return rate * self.per_year + inflow * t * self.integral

    def forward_rate(self, rate: Array, inflow: Array, t: Array) -> Array:
        return rate * self.slope + inflow * t * self.per_year


_SINH_SERIES = tuple(1 / (4**n * math.factorial(2 * n + 1)) for n in range(7))
_QUADRATURE = (np.array(np.polynomial.legendre.leggauss(7)) + np.array([[1], [0]])) / 2
_LOG_SERIES = tuple((-1) ** n / (n + 1) for n in range(14))


@jax.jit  # Traced once for all its callers.
def riccati(speed: Array, variance: Array, t: Array) -> Riccati:
    """The bond's exposure `B` to the short rate, which solves `B' = 1 − speed B − variance B²/2` from 0.

    The textbook solution divides by `variance` and has the square root `γ`, so it fails where either vanishes.
    Here `B = 2u'/(variance u)`, with `u` a sum of `exp(a)` and `exp(b)` for `a, b = (±γ − speed)t/2`. Then
    `u = 1 − ab exp[0, a, b]` and `B = t exp[a, b]/u` in divided differences of `exp`, which are smooth everywhere.
    """
    total, product = -speed * t, -variance * t * t / 2  # a + b and ab
    squared_gap = total * total - 4 * product
    small = squared_gap < 0.25
    near_first, near_second = _divided_differences(jnp.where(small, total, 0), jnp.where(small, squared_gap, 0))

    gap = jnp.sqrt(jnp.where(small, 1, squared_gap))
    rising = total > 0
    larger = (total + jnp.where(rising, gap, -gap)) / 2
    a, b = jnp.where(rising, larger, product / larger), jnp.where(rising, product / larger, larger)
    # Here exp(a) could overflow, and `u` is so large that its logarithm can be taken without cancellation.
    huge = (a > 40) & (b < -1e-9)
    second = jnp.where(small, near_second, (mean_decay(-jnp.where(huge, 0, a)) - mean_decay(-b)) / gap)
    integral = second * _mean_reciprocal(-product * second)
    huge_log = a + jnp.log(jnp.where(huge, (a * jnp.exp(-gap) - b) / gap, 1))
    log_u = jnp.where(huge, huge_log, -product * integral)
    return Riccati(
        per_year=jnp.where(small, near_first, (1 - jnp.exp(-gap)) / gap) * jnp.exp(jnp.where(small, 0, a) - log_u),
        slope=jnp.exp(total - 2 * log_u),
        integral=jnp.where(huge, -huge_log / jnp.where(huge, product, 1), integral),
    )


def _divided_differences(total: Array, squared_gap: Array) -> tuple[Array, Array]:
    """`exp[a, b]` and `exp[0, a, b]` for small `a` and `b`. The second is the integral of `x exp[xa, xb]` up to 1."""

    def first(total: Array, squared_gap: Array) -> Array:
        return jnp.exp(total / 2) * polynomial(squared_gap, _SINH_SERIES)

    x, weights = (jax.lax.broadcast_to_rank(jnp.asarray(row, total.dtype), total.ndim + 1) for row in _QUADRATURE)
    second = jnp.sum(weights * x * first(total[..., None] * x, squared_gap[..., None] * x * x), axis=-1)
    return first(total, squared_gap), second


def _mean_reciprocal(x: Array) -> Array:
    """`ln(1 + x)/x`."""
    small = jnp.abs(x) < 0.05
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    return jnp.where(small, polynomial(near, _LOG_SERIES), jnp.log1p(far) / far)
