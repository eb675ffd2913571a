"""A put that comes alive if a martingale avoids a barrier and then ends in a band."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.numerics._bivariate import Strip, strip_probability
from jaxprice.numerics._normal import near_mills_ratio, normal_cdf, normal_mass_across, normal_pdf
from jaxprice.numerics._passage import MARTINGALE_DRIFT, Passage
from jaxprice.numerics._stable import pair, same_rank
from jaxprice.runtime import computed_once

# From this many conditional deviations, `_WEDGE_TERMS` terms of the series are within 1e-9 of its sum.
_WEDGE_DEPTH = 4.25
_WEDGE_TERMS = 10


class _Terms:
    """The four strips of the put. Their axes are: the free motion or its image; the strike's term or the spot's."""

    def __init__(self, *arguments: Array) -> None:
        spot, strike, barrier, variance, *band = same_rank(*arguments)
        self.drift = MARTINGALE_DRIFT + pair(0.0, jnp.ones_like(spot, shape=(1,) * spot.ndim))
        law = Passage(barrier, variance, self.drift)
        self.variance, self.later_variance = law.floored_variance(), band[-1]
        self.strips, weights = law.images(*band)
        self.weights = computed_once(weights)
        self.strike, self.spot = strike, spot
        self.probabilities = computed_once(self.weights * strip_probability(self.strips))

    def priced(self, term: Callable[[int], Array]) -> Array:
        """The strike's term less the spot's."""
        return self.strike * term(0) - self.spot * term(1)

    def value(self) -> Array:
        deep, series = _deep_wedge(self.strips)
        free = jnp.where(deep, self.strike * series, self.priced(lambda term: self.probabilities[0, term]))
        value = free + self.priced(lambda term: self.probabilities[1, term])
        return computed_once(jnp.where(value < 0, 0, value))


def _deep_wedge(strips: Strip) -> tuple[Array, Array]:
    """Where the free motion must both rise far to reach the band and fall far after it, and its put per unit strike.

    The quadrature finds so small a probability as a difference, and keeps few digits. The series of Ruben (1964)
    expands it about the corner: `Pr(U > x, V < y) = q φ(x) φ(z) Σ (−ρ)^n m_n(−z) m_n(w)/n!`, with `z` and `w` the
    conditional scores and `m_n(a)` the integral of `t^n exp(−at − t²/2)` over positive `t`.
    """
    z, w = strips.y_given_x, strips.x_given_y
    deep = (z[0, 0, 0] < -_WEDGE_DEPTH) & (w[0, 0, 0] > _WEDGE_DEPTH)
    fall, spot_fall, rise = -z[:, 0, 0], -z[:, 0, 1], w[:, 0, 0]
    rho = strips.correlation[0]

    def moments(a: Array, mills: Array) -> list[Array]:
        found = [mills, 1 - a * mills]
        for n in range(1, _WEDGE_TERMS):
            found.append(n * found[n - 1] - a * found[n])
        return found

    mills = near_mills_ratio(-z)
    strike_side, spot_side = moments(fall, mills[:, 0, 0]), moments(spot_fall, mills[:, 0, 1])
    shared = moments(rise, near_mills_ratio(rise))
    # The strike times one density equals the spot times the other. The last term stands for the alternating rest.
    total = 0.8 * (strike_side[-1] - spot_side[-1]) * shared[-1]
    for n in reversed(range(_WEDGE_TERMS)):
        total = (strike_side[n] - spot_side[n]) * shared[n] - rho * total * (1 / (n + 1))
    density = normal_pdf(strips.limits[:, 0, 0]) * normal_pdf(fall)
    corners = computed_once(jnp.where(density > 0, density * total, 0))
    return deep, strips.complement[0, 0] * (corners[0] - corners[1])


@jax.custom_jvp
@jax.jit
def later_put(
    spot: Array,
    strike: Array,
    barrier: Array,
    variance: Array,
    lower: Array,
    upper: Array,
    level: Array,
    later_variance: Array,
) -> Array:
    """`Passage.put` on the event `Passage.ends_between_then_below`, where `level = ln(strike/spot)`.

    Most terms of its automatic derivative cancel between the strike and the spot. Leaving them out is faster, and
    stays right as `later_variance` goes to zero.
    """
    return _Terms(spot, strike, barrier, variance, lower, upper, level, later_variance).value()


@later_put.defjvp
def _later_put_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Any]:
    terms = _Terms(*primals)
    strips, probabilities, drift = terms.strips, terms.probabilities, terms.drift
    per_deviation = 1 / jnp.sqrt(terms.variance)

    # The densities of ending at each limit of the band and then below the level, and of ending at the level.
    at_limits = computed_once(terms.weights[None] * normal_pdf(strips.limits) * normal_cdf(strips.y_given_x))
    at_level = (
        terms.weights[:, 0] * normal_pdf(strips.y[:, 0]) * computed_once(normal_mass_across(strips.x_given_y))[:, 0]
    )
    at_level = computed_once(at_level)
    moved = computed_once(at_limits * (strips.limits * (0.5 * per_deviation)[None, None, None] + drift[None, None]))

    def edge(values: Array, limit: int, start: int) -> Array:
        return terms.priced(lambda term: values[limit, start, term]) * per_deviation

    by_later = 0.5 * terms.strike * (at_level[0] + at_level[1]) / jnp.sqrt(terms.variance + terms.later_variance)
    by_variance = by_later + edge(moved, 0, 0) + edge(moved, 0, 1) - edge(moved, 1, 0) - edge(moved, 1, 1)
    by_lower, by_upper = (edge(at_limits, limit, 0) + edge(at_limits, limit, 1) for limit in (0, 1))
    by_barrier = (
        2 * (edge(at_limits, 0, 1) - edge(at_limits, 1, 1))
        - terms.strike * probabilities[1, 0]
        - terms.spot * probabilities[1, 1]
    )
    by_strike, by_spot = (probabilities[0, term] + probabilities[1, term] for term in (0, 1))

    # The payoff vanishes at the level, so moving the level alone changes nothing.
    moving = (*tangents[:6], tangents[7])
    slopes = (-by_spot, by_strike, by_barrier, by_variance, -by_lower, by_upper, by_later)
    return later_put(*primals), sum(computed_once(slope) * change for slope, change in zip(slopes, moving, strict=True))
