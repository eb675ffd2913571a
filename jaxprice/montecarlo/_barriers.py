"""Barriers and thresholds as probabilities, which have derivatives where indicators have none."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics import (
    FAR,
    exp2_moderate,
    floor_rounding,
    normal_parts,
    normal_quantile,
    positive_part,
    smallest_probability,
)


def bridge_survival(start: ArrayLike, end: ArrayLike, variance: ArrayLike) -> Array:
    """The probability that a Brownian motion stayed above zero between two points: `1 − exp(−2 start end/variance)`.

    Multiply a payoff by it, step after step, in place of checking a continuous barrier (Glasserman, 2004,
    section 6.4). It is exact when the drift is a constant multiple of the variance's rate within the step.

    Args:
        start: The distance from the barrier before the step, such as `log(asset/barrier)`, positive on the safe side.
        end: The distance after it.
        variance: The variance of the step, which may be zero.

    >>> from jaxprice import montecarlo
    >>> print(f"{montecarlo.bridge_survival(0.1, 0.2, 0.04):.5f}")
    0.63212
    """
    dtype = jnp.result_type(start, end, variance, 1.0)
    start, end, variance = (jnp.asarray(value, dtype) for value in (start, end, variance))
    # A variance this small makes every crossing impossible, and its reciprocal still has derivatives.
    least = float(jnp.finfo(dtype).tiny) ** 0.25
    product = positive_part(start) * positive_part(end)
    return 1 - _decay(product * (2 / jnp.where(variance < least, least, variance)))


@jax.custom_jvp
def _decay(x: Array) -> Array:
    """`exp(−x)` for `x ≥ 0`."""
    return jnp.where(x > 700, 0, exp2_moderate(x * -math.log2(math.e)))


_decay.defjvps(lambda tangent, value, _: -value * tangent)


def condition(
    normal: ArrayLike,
    *,
    mean: ArrayLike = 0.0,
    deviation: ArrayLike = 1.0,
    at_least: ArrayLike | None = None,
    below: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Force the step `mean + deviation × normal` to end in a range, and give the probability that it would have.

    Continue the path with the new normal and multiply the payoff by the probability. The mean stays the same, and
    the jump at the edge of the range is gone (Glasserman and Staum, 2001; Alm, Harrach, Harrach and Keller, 2013).
    If several ranges pay, call it for each with the same normal and add the results.

    Args:
        normal: A standard normal that the path has not used yet.
        mean: Where the step ends if the normal is zero.
        deviation: The standard deviation of the step, which may be zero.
        at_least: The lower end of the range, if it has one.
        below: The upper end, if it has one. It must not be less than `at_least`.

    Returns:
        The probability of the range, and a standard normal conditioned on it.

    >>> from jaxprice import montecarlo
    >>> probability, normal = montecarlo.condition(0.0, at_least=0.0)
    >>> print(f"{probability:.2f} {normal:.5f}")
    0.50 0.67449
    """
    under, over = _tails(jnp.asarray(normal))
    left, from_left = (0.0, 1.0) if at_least is None else _tails(_standardise(at_least, mean, deviation))
    to_right, right = (1.0, 0.0) if below is None else _tails(_standardise(below, mean, deviation))
    probability = floor_rounding(jnp.where(left < right, to_right - left, from_left - right))
    # The floor keeps the normal and its derivatives finite in a range that has no probability.
    floor = smallest_probability(probability.dtype)
    lower, upper = left + under * probability, right + over * probability
    return probability, normal_quantile(jnp.where(lower < floor, floor, lower), jnp.where(upper < floor, floor, upper))


def _standardise(level: ArrayLike, mean: ArrayLike, deviation: ArrayLike) -> Array:
    distance = jnp.subtract(level, mean)
    far = jnp.abs(distance) >= FAR * jnp.asarray(deviation)
    near = jnp.where(far, 0, distance) * (1 / jnp.where(jnp.equal(deviation, 0), 1, deviation))
    limit = jnp.full_like(near, FAR)
    return jnp.where(far, jnp.where(distance > 0, limit, -limit), near)


def _tails(x: Array) -> tuple[Array, Array]:
    """The probabilities below and above `x`, each to full relative accuracy."""
    step, tail = normal_parts(x)
    return step + tail, (1 - step) - tail
