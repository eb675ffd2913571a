"""The joint law of a drifted Brownian motion and its minimum, and its Esscher transform.

Time is measured in variance: `X(v) = drift × v + W(v)`. So a drift `μ` and a volatility `σ` over `T` years are
`drift = μ/σ²` and `variance = σ²T`, and the logarithm of a martingale has `drift = −1/2`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.numerics._bivariate import Strip, standardise, strip_probability
from jaxprice.numerics._normal import mills_ratio, normal_cdf, normal_mass, normal_pdf
from jaxprice.numerics._stable import pair, safe_sqrt, same_rank
from jaxprice.runtime import computed_once

MARTINGALE_DRIFT = -0.5


def is_negligible(variance: Array) -> Array:
    """Whether a variance is too small to move a logarithm by one rounding error."""
    return variance < float(jnp.finfo(variance.dtype).eps) ** 2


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
        strips, weights = self.images(lower, upper, level, later_variance)
        terms = weights * strip_probability(strips)
        return terms[0] + terms[1]

    def images(self, lower: Array, upper: Array, level: Array, later_variance: Array) -> tuple[Strip, Array]:
        """`ends_between_then_below` as two weighted strips along a new first axis: the free motion and its image.

        One stacked formula compiles much faster than its terms do apart, and broadcasting shares what they have in
        common.
        """
        barrier, variance, drift, lower, upper, level, later_variance = same_rank(
            self.barrier, self.floored_variance(), self.drift, lower, upper, level, later_variance
        )
        start, limits = pair(0.0, 2 * barrier), pair(lower, upper)[:, None]
        variance, drift, level, later_variance = variance[None], drift[None], level[None], later_variance[None]
        total, later = variance + later_variance, safe_sqrt(later_variance)
        per_deviation, correlation = 1 / jnp.sqrt(total), jnp.sqrt(variance / total)
        strips = Strip(
            (limits - (start + drift * variance)[None]) * (1 / jnp.sqrt(variance))[None],
            (level - start - drift * total) * per_deviation,
            standardise((level - drift * later_variance)[None] - limits, later[None]),
            standardise(
                limits - level[None] + ((level - start) * (later_variance / total))[None], (later * correlation)[None]
            ),
            correlation,
            later * per_deviation,
        )
        return Strip(*map(computed_once, strips)), pair(1.0, -computed_once(jnp.exp(2 * drift[0] * barrier)))

    def put(self, spot: Array, strike: Array, event: Callable[["Passage"], Array]) -> Array:
        """`E[strike − spot × exp(X); event]` for a martingale, where `event` gives its probability under a law.

        Weighting by `exp(X)` adds 1 to the drift (the Esscher transform), so one formula serves both terms.
        """
        return strike * event(self) - spot * event(self._replace(drift=self.drift + 1))

    def floored_variance(self) -> Array:
        return jnp.where(is_negligible(self.variance), float(jnp.finfo(self.variance.dtype).eps) ** 2, self.variance)

    def _score(self, level: Array) -> Array:
        variance = self.floored_variance()
        return (level - self.drift * variance) * (1 / jnp.sqrt(variance))

    def _hit_and_ends_above(self, level: Array) -> Array:
        """The reflection principle: such paths mirror those that start at twice the barrier."""
        score = self._score(level - 2 * self.barrier)
        if isinstance(self.drift, float) and self.drift >= MARTINGALE_DRIFT:
            return jnp.exp(2 * self.drift * self.barrier) * normal_cdf(-score)
        # A steep fall overflows the weight and underflows the probability, so multiply the two in closed form.
        falling = jnp.asarray(self.drift) < 0
        rising = jnp.exp(2 * jnp.where(falling, 0, self.drift) * self.barrier) * normal_cdf(-score)
        bridge = jnp.exp(2 * self.barrier * (level - self.barrier) / self.floored_variance())
        steep = normal_pdf(self._score(level)) * bridge * mills_ratio(jnp.where(falling, score, 0))
        return jnp.where(falling, steep, rising)
