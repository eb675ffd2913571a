"""The joint law of a drifted Brownian motion and its minimum, and its Esscher transform.

Time is measured in variance: `X(v) = drift × v + W(v)`. So a drift `μ` and a volatility `σ` over `T` years are
`drift = μ/σ²` and `variance = σ²T`, and the logarithm of a martingale has `drift = −1/2`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.numerics._bivariate import Correlation, Edge, standardise, strip_probability
from jaxprice.numerics._normal import normal_cdf, normal_mass
from jaxprice.numerics._stable import safe_sqrt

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
        below = normal_cdf(self._score(self.barrier))
        return below + self._image_weight() * normal_cdf(self._replace(drift=-self.drift)._score(self.barrier))

    def ends_between(self, lower: Array, upper: Array) -> Array:
        """`Pr(lower < X < upper, min X > barrier)`."""
        return self._reflect(lambda start: normal_mass(self._score(lower - start), self._score(upper - start)))

    def ends_above(self, level: Array) -> Array:
        """`Pr(X > level, min X > barrier)`."""
        return self._reflect(lambda start: normal_cdf(-self._score(level - start)))

    def ends_between_then_below(self, lower: Array, upper: Array, level: Array, later_variance: Array) -> Array:
        """`ends_between`, and `X < level` after a further `later_variance` in which the barrier no longer applies."""
        variance = self._variance()
        total = variance + later_variance
        share, later = variance / total, safe_sqrt(later_variance)
        per_deviation = 1 / jnp.sqrt(total)
        correlation = Correlation(jnp.sqrt(share), later * per_deviation)
        bridge = later * correlation.value

        def free(start: Array | float) -> Array:
            def edge(x: Array) -> Edge:
                # The first conditional does not depend on the start, nor the second on the drift: XLA shares them.
                return Edge(
                    self._score(x - start),
                    standardise(level - x - self.drift * later_variance, later),
                    standardise(x - level + (level - start) * (later_variance / total), bridge),
                )

            y = (level - start - self.drift * total) * per_deviation
            return strip_probability(edge(lower), edge(upper), y, correlation)

        return self._reflect(free)

    def put(self, spot: Array, strike: Array, event: Callable[["Passage"], Array]) -> Array:
        """`E[strike − spot × exp(X); event]` for a martingale, where `event` gives its probability under a law.

        Weighting by `exp(X)` adds 1 to the drift (the Esscher transform), so one formula serves both terms.
        """
        return strike * event(self) - spot * event(self._replace(drift=self.drift + 1))

    def _variance(self) -> Array:
        return jnp.where(is_negligible(self.variance), float(jnp.finfo(self.variance.dtype).eps) ** 2, self.variance)

    def _score(self, level: Array) -> Array:
        variance = self._variance()
        return (level - self.drift * variance) * (1 / jnp.sqrt(variance))

    def _image_weight(self) -> Array:
        return jnp.exp(2 * self.drift * self.barrier)

    def _reflect(self, free: Callable[[Array | float], Array]) -> Array:
        """The reflection principle: paths that touch the barrier mirror those that start at twice the barrier."""
        return free(0.0) - self._image_weight() * free(2 * self.barrier)
