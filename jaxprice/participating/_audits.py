"""Protection against a shortfall of the assets from `K P(t, T)` on given dates."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxprice.numerics import chebyshev, floor_rounding, normal_cdf, normal_pdf
from jaxprice.participating._case import Case
from jaxprice.participating._forward import Forward, deviation_of, variance_between
from jaxprice.participating._schedule import AuditedCase, Numbers, with_audits
from jaxprice.runtime import checked

_TERMS = 40  # Of the Chebyshev series for the value after an audit.
_NODES = 40  # Of the Gauss-Legendre rule for one period.
_REACH = 7.0  # Standard deviations beyond which a normal move is neglected.
_GRADING = 300  # The most by which a series resolves the barrier more finely than its far end.


def _put(forward: Forward, variance: Array) -> Array:
    return forward._replace(deviation=deviation_of(variance)).default_put()


@checked(by_row=True)
def _put_strip(case: AuditedCase) -> Array:
    forward = Forward.of(case)

    def add(total: Array, index: Array) -> Array:
        _, end, protection = case.period(index)
        return total + protection * _put(forward, variance_between(case, 0.0, end))

    return case.assets * case.fold_backwards(add, jnp.zeros_like(case.assets))


class _Series(NamedTuple):
    """The value just after a passed audit, per unit of `K P(t, T)`, as a function of `y = ln(A/(K P))`.

    It is a Chebyshev series in `ln(1 + y/scale)` up to `top`, and zero beyond. The logarithm lets one series hold
    both the thin layer that a near audit leaves at the barrier and the wide one from distant audits.
    """

    coefficients: Array
    scale: Array
    top: Array

    def __call__(self, logarithm: Array) -> Array:
        return chebyshev(self.coefficients, logarithm * (2 / jnp.log1p(self.top / self.scale)) - 1)

    def expected(self, mean: Array, deviation: Array) -> Array:
        """`E[series(Y); Y > 0]` for a normal `Y` with each of these means.

        The nodes are placed for today's inputs and then held still, so only the density and the coefficients are
        differentiated.
        """
        centre, width = stop_gradient((mean[:, None], deviation))
        low, high = (jnp.clip((edge - centre) / width, -_REACH, _REACH) for edge in (0, self.top))
        base = jnp.clip(centre + width * low, 0, self.top) + self.scale
        span = jnp.log1p((high - low) * width / base)
        nodes, weights = (jnp.asarray(part[None] / 2, mean.dtype) for part in np.polynomial.legendre.leggauss(_NODES))
        step = span * (nodes + 0.5)
        growth = jnp.expm1(step)
        score = (width * low + base * growth + (centre - mean[:, None])) / deviation
        values = self(jnp.log(base / self.scale) + step)
        return jnp.sum(weights * (1 + growth) * normal_pdf(score) * values, axis=1) * (span * base)[:, 0] / deviation


@checked(by_row=True)
def _discrete_protection(case: AuditedCase) -> Array:
    forward, periods = Forward.of(case), jax.vmap(case.period)(jnp.arange(case.capacity))
    cost, distance, variances = forward.cost, forward.distance(), variance_between(case, periods.start, periods.end)
    deviations, most = deviation_of(variances), math.log(jnp.finfo(cost.dtype).max) / 2
    angles = (np.arange(_TERMS) + 0.5) * math.pi / _TERMS
    transform = np.cos(np.outer(np.arange(_TERMS), angles)) * np.where(np.arange(_TERMS), 2, 1)[:, None] / _TERMS
    fractions, to_coefficients = jnp.asarray((np.cos(angles) + 1) / 2, cost.dtype), jnp.asarray(transform, cost.dtype)

    def step(later: tuple[_Series, Array, Array], index: Array) -> tuple[_Series, Array, Array]:
        """Carries the series, the variance up to the last audit, and the value at today's distance."""
        (series, variance, _), deviation = later, deviations[index]
        variance += stop_gradient(deviation) ** 2
        top = variance / 2 + _REACH * jnp.sqrt(variance)
        scale = jnp.maximum(2 * stop_gradient(deviation), top / _GRADING)
        y = jnp.append(scale * jnp.expm1(fractions * jnp.log1p(top / scale)), distance)
        mean = y - deviation**2 / 2
        # The cap is far beyond where the put is worthless, and keeps the exponential finite.
        assets = jnp.exp(jnp.minimum(y, most)) * normal_cdf(-mean / deviation - deviation)
        values = periods.protection[index] * (normal_cdf(-mean / deviation) - assets) + series.expected(mean, deviation)
        return _Series(jnp.matmul(to_coefficients, values[:-1], precision="highest"), scale, top), variance, values[-1]

    zero, one = jnp.zeros_like(cost), jnp.ones_like(cost)
    price = floor_rounding(
        cost * case.fold_backwards(step, (_Series(jnp.zeros_like(fractions), one, one), zero, zero))[2]
    )
    # Far from the barrier, the error of the series can be larger than the whole strip, which bounds the price.
    strip = jnp.sum(periods.protection * _put(forward, jnp.cumsum(variances)))
    return case.assets * (price - stop_gradient(price) + stop_gradient(jnp.minimum(price, strip)))


def put_strip(case: Case, *, audit_dates: Numbers | None = None, protections: Numbers = 1.0) -> Array:
    """The price of one put for each audit, each paying the shortfall `(K P(t, T) − A(t))⁺` on its date.

    This is the sum of eq. 27 of Bernard, Le Courtois and Quittard-Pinon over the dates. It pays the same shortfall
    again at every audit, so it costs far more than `discrete_protection`, whose arguments it shares.
    """
    return _put_strip(with_audits(case, audit_dates, protections))


def discrete_protection(case: Case, *, audit_dates: Numbers | None = None, protections: Numbers = 1.0) -> Array:
    """The price of protection that pays the shortfall `K P(t, T) − A(t)` at the first audit that finds one.

    This is the payoff of section 3.3 of Bernard, Le Courtois and Quittard-Pinon. It is priced by backward induction
    over the dates, to about 1e-8 of the assets or better, and the cost is proportional to their number.

    Args:
        case: The contract. Its own `protection` is not used.
        audit_dates: In years, increasing, and no later than maturity. Axes in front of the dates are rows. By
            default there is an audit after each whole year and one at maturity.
        protections: The share `ψ` of the shortfall that is paid: one number, or one for each audit.
    """
    return _discrete_protection(with_audits(case, audit_dates, protections))
