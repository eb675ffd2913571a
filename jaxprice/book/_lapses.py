"""Lapses that follow interest rates: a month's persistency is further multiplied by `exp(−ε∫r)`.

On a curve that is known, and the lapse rate is floored at 0. Under Vasicek and Hull-White, `∫r` is the forward
curve's plus a Gaussian `Y`, so the mean of each payment is exact. It is carried forward by one covariance.
"""

from typing import Any, NamedTuple, Self, TypeVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

from jaxprice.book._assumptions import Stress, monthly
from jaxprice.book._basis import Timing
from jaxprice.book._case import Case
from jaxprice.book._lookup import of_own_class
from jaxprice.models import GaussianShortRate, TermStructure
from jaxprice.numerics import decay, decay_integral, safe_sqrt
from jaxprice.runtime import accuracy_check

_T = TypeVar("_T")

_MOST_REVIVED = 1e-3
_REVIVED = (
    f"under this model of the rates, lapses would often be negative and bring back over {_MOST_REVIVED:.1%} of a row's "
    "policies; lower the lapse sensitivity, raise the lapse rates, or value on the curve alone"
)


class Leaving(NamedTuple):
    """One month's lapses, as shares of those who do not die. Each is a mean under the forward measure of its day."""

    lapsing: Array  # When claims are paid.
    staying: Array  # At the month's end.
    to_claim: Array | float = 1.0  # Takes the policies in force from the month's start to when claims are paid.


class Selection(NamedTuple):
    """What past lapses say about rates. High rates drive policies away, so those that are left have seen low ones."""

    covariance: Array  # Of the sum of `εY` so far, with the short rate.
    revived: Array  # The share of the policies that negative lapses have brought back.


def unless_revived(result: _T, end: Selection | None) -> _T:
    """The closed form cannot floor lapses at 0, so there is no number where that would matter."""
    return result if end is None else accuracy_check(result, end.revived > _MOST_REVIVED, _REVIVED)


def sensitivity_of(case: Case) -> Array:
    zero = jnp.zeros_like(case.entry_age)
    return of_own_class(case.basis.lapse, lambda lapses: zero if lapses.sensitivity is None else lapses.sensitivity)


def whole_rate(fixed: Array, exponent: Array, stress: Stress) -> Array:
    """The monthly lapse rate on the forward curve, where `exponent` is the month's `ε∫r`. A stress acts on it all."""
    yearly = 1 - ((1 - fixed) * jnp.exp(-exponent)) ** 12
    return monthly(stress.on_lapses(jnp.where(yearly < 0, 0, yearly)))


class GaussianRates(NamedTuple):
    """The model of one policy's rates, with what is the same in every month."""

    speed: Array
    volatility: Array
    exposure: Array  # Of a month's `Y` to the short rate at its start.
    fade: Array  # Of a shock to the short rate, over a month.
    own_variance: Array  # Of a month's `Y`, given that rate.
    timing: Timing

    @classmethod
    def of(cls, case: Case) -> Self:
        def parameter(name: str) -> Array:
            def of_class(rates: TermStructure) -> Array:
                return getattr(rates, name) if isinstance(rates, GaussianShortRate) else jnp.zeros_like(case.entry_age)

            return of_own_class(case.basis.rates, of_class)

        speed = parameter("mean_reversion")
        volatility = parameter("volatility")
        exposure, _, squared_area = decay(speed, 1 / 12)
        return cls(speed, volatility, exposure, jnp.exp(-speed / 12), volatility**2 * squared_area, case.basis.timing)

    def month(
        self, past: Any, month: Array, rate: Array, sensitivity: Array, in_force: Array
    ) -> tuple[Selection, Leaving]:
        """`rate` is the month's lapse rate on the forward curve, and `sensitivity` multiplies its `Y`."""
        rate_variance = self.volatility**2 * decay_integral(2 * self.speed, month / 12)
        variance = self.exposure**2 * rate_variance + self.own_variance
        with_next_rate = self.exposure * self.fade * rate_variance + (self.volatility * self.exposure) ** 2 / 2
        shortfall = self.exposure * past.covariance  # Of `Y`, among the policies that are left.

        # The mean of `Y` is half its variance under the measure of the month's start, and minus that at its end.
        at_start = (1 - rate) * jnp.exp(sensitivity * (shortfall + (sensitivity - 1) * variance / 2))
        at_end = (1 - rate) * jnp.exp(sensitivity * (shortfall + (sensitivity + 1) * variance / 2))
        to_end = jnp.exp(shortfall)

        deviation = sensitivity * safe_sqrt(variance)
        score = (rate - sensitivity * shortfall) / jnp.where(deviation > 0, deviation, 1)
        negative_part = deviation * (norm.pdf(score) - score * norm.sf(score))

        selection = Selection(
            covariance=self.fade * past.covariance + sensitivity * with_next_rate,
            revived=past.revived + in_force * negative_part,
        )
        if self.timing == "start":
            return selection, Leaving(1 - at_start, to_end * at_end)
        return selection, Leaving(1 - at_end, to_end * at_end, to_end)
