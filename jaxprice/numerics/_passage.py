"""The joint law of a drifted Brownian motion and its minimum, and its Esscher transform.

Time is measured in variance: `X(v) = drift × v + W(v)`. So a drift `μ` and a volatility `σ` over `T` years are
`drift = μ/σ²` and `variance = σ²T`, and the logarithm of a martingale has `drift = −1/2`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics._bivariate import Corner, Opening, conditional_score, strip_side
from jaxprice.numerics._normal import mills_ratio, normal_cdf, normal_mass, normal_pdf
from jaxprice.numerics._stable import safe_sqrt, same_rank
from jaxprice.runtime import for_all_choices, for_each, sum_of_terms

MARTINGALE_DRIFT = -0.5


def is_negligible(variance: Array) -> Array:
    """Whether a variance is too small to move a logarithm by one rounding error."""
    return variance < float(jnp.finfo(variance.dtype).eps) ** 2


def floored(variance: Array) -> Array:
    """A variance that can be divided by."""
    return jnp.where(is_negligible(variance), float(jnp.finfo(variance.dtype).eps) ** 2, variance)


def _per_root(x: Array) -> Array:
    """`1/√x`, or 0 at 0. XLA would turn the plain quotient into a function that is four times slower on a CPU."""
    return safe_sqrt(x) / jnp.where(x > 0, x, 1)


class TwoDates(NamedTuple):
    """A Brownian motion that is looked at after `variance`, which is positive, and after a further `later_variance`."""

    variance: Array
    later_variance: Array
    per_deviation: Array
    per_later: Array
    per_total: Array

    @classmethod
    def of(cls, variance: Array, later_variance: Array) -> "TwoDates":
        return cls(variance, later_variance, *for_each(_per_root, variance, later_variance, variance + later_variance))

    def score(self, limit: Array, start: Array, drift: ArrayLike) -> Array:
        return (limit - start - drift * self.variance) * self.per_deviation

    def corner(self, limit: Array, level: Array, start: Array, drift: ArrayLike) -> Corner:
        """Of the event that a motion from `start` is below `limit` on the first date, and `level` on the later."""
        variance, later, per_deviation, per_later, per_total = self
        total = variance + later
        return Corner(
            self.score(limit, start, drift),
            (level - start - drift * total) * per_total,
            conditional_score(level - limit - drift * later, per_later),
            conditional_score(
                limit - level + (level - start) * (later * per_total**2), per_later * per_deviation * total * per_total
            ),
            variance * per_deviation * per_total,
            later * per_later * per_total,
        )


class Passage(NamedTuple):
    """`X` from 0 until `variance`, stopped if it falls to `barrier`.

    The barrier is finite and at most 0, and levels lie at or above it. A variance of zero is allowed.
    """

    barrier: Array
    variance: Array
    drift: Array | float = MARTINGALE_DRIFT

    def hit(self) -> Array:
        """`Pr(min X ≤ barrier)`."""
        return self.hit_or_ends_below(self.barrier)

    def hit_or_ends_below(self, level: Array) -> Array:
        """`Pr(min X ≤ barrier or X ≤ level)`."""
        return normal_cdf(self._score(level)) + self._hit_and_ends_above(level)

    def ends_between(self, lower: Array, upper: Array) -> Array:
        """`Pr(lower < X < upper, min X > barrier)`."""
        hit = self._hit_and_ends_above(lower) - self._hit_and_ends_above(upper)
        return normal_mass(self._score(lower), self._score(upper)) - hit

    def ends_between_then_below(self, lower: Array, upper: Array, level: Array, later_variance: Array) -> Array:
        """`ends_between`, and `X < level` after a further `later_variance` in which the barrier no longer applies.

        Unlike the others, this needs `exp(2 × drift × barrier)` to be finite.
        """
        variance, later_variance, barrier, drift = same_rank(
            floored(self.variance), later_variance, self.barrier, self.drift
        )
        inputs = (
            barrier,
            drift,
            jnp.exp(2 * drift * barrier),
            lower,
            upper,
            level,
            TwoDates.of(variance, later_variance),
        )
        (barrier, drift, weight, lower, upper, level, dates), (at_upper, image) = for_all_choices(inputs, 2)
        start = jnp.where(image, 2 * barrier, 0)
        corner = dates.corner(jnp.where(at_upper, upper, lower), level, start, drift)
        side = strip_side(corner, Opening.at(corner, dates.score(lower, start, drift)))
        return sum_of_terms(jnp.where(image, -weight, 1) * jnp.where(at_upper, side, -side), 2)

    def put(self, spot: Array, strike: Array, event: Callable[["Passage"], Array]) -> Array:
        """`E[strike − spot × exp(X); event]` for a martingale, where `event` gives its probability under a law.

        Weighting by `exp(X)` adds 1 to the drift (the Esscher transform), so one formula serves both terms.
        """
        return strike * event(self) - spot * event(self._replace(drift=self.drift + 1))

    def _score(self, level: Array) -> Array:
        variance = floored(self.variance)
        return (level - self.drift * variance) * (1 / jnp.sqrt(variance))

    def _hit_and_ends_above(self, level: Array) -> Array:
        """The reflection principle: such paths mirror those that start at twice the barrier."""
        score = self._score(level - 2 * self.barrier)
        if isinstance(self.drift, float) and self.drift >= MARTINGALE_DRIFT:
            return jnp.exp(2 * self.drift * self.barrier) * normal_cdf(-score)
        # A steep fall overflows the weight and underflows the probability, so multiply the two in closed form.
        falling = jnp.asarray(self.drift) < 0
        rising = jnp.exp(2 * jnp.where(falling, 0, self.drift) * self.barrier) * normal_cdf(-score)
        bridge = jnp.exp(2 * self.barrier * (level - self.barrier) / floored(self.variance))
        steep = normal_pdf(self._score(level)) * bridge * mills_ratio(jnp.where(falling, score, 0))
        return jnp.where(falling, steep, rising)
