"""Elementwise functions for the inside of a quadrature loop, where many derivatives share them."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxprice.numerics._decay import Decay
from jaxprice.numerics._elementary import exp2_in_parts
from jaxprice.numerics._stable import polynomial
from jaxprice.runtime import computed_once, hidden_one

_NEGLIGIBLE = 1e-20
_SLOPE_SERIES = tuple((n + 1) / math.factorial(n + 2) for n in range(5))
_SQUARED_SERIES = tuple((-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(9))
_SQUARED_SLOPE_SERIES = tuple(n * coefficient for n, coefficient in enumerate(_SQUARED_SERIES))[1:]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def capped_exp(x: Array, most_bits: int = 1000) -> Array:
    """A faster `exp(x)`, which stops growing at `2^most_bits`."""
    power, rest = _exp_in_parts(x, most_bits)
    return power + power * rest


@capped_exp.defjvp
def _exp_jvp(most_bits: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = computed_once(capped_exp(primals[0], most_bits))
    # Dividing by a hidden one stores the product on the way back, where every input needs it.
    return value, value * (tangents[0] / hidden_one(value))


@jax.custom_jvp
@jax.jit
def growth_integral(growth: Array, t: Array) -> Array:
    """`(exp(gt) − 1)/g`, which is `t` at `g = 0`."""
    growth = jnp.where(jnp.abs(growth) < _NEGLIGIBLE, _NEGLIGIBLE, growth)
    power, rest = _exp_in_parts(growth * t, 1000)
    return (power * rest + (power - 1)) * (1 / growth)


@jax.jit
def _growth_slope(value: Array, growth: Array, t: Array) -> Array:
    x = growth * t
    near = jnp.abs(x) < (0.01 if x.dtype == jnp.float64 else 0.3)
    return jnp.where(near, t * t * _series(x, _SLOPE_SERIES), (t + (x - 1) * value) * _inverse(growth))


@functools.partial(growth_integral.defjvp, symbolic_zeros=True)
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    growth, t = primals
    value = computed_once(growth_integral(growth, t))
    changes = []
    if not isinstance(tangents[0], SymbolicZero):
        changes.append(_growth_slope(value, growth, t) * tangents[0])
    if not isinstance(tangents[1], SymbolicZero):
        changes.append((1 + growth * value) * tangents[1])
    return value, functools.reduce(jnp.add, changes)


def stored_decay(speed: Array, t: Array) -> Decay:
    """`decay` in half the operations, for times up to 1,000. The area loses digits if `speed × t` is far below 0."""
    duration, squared_area = _durations(speed, t)
    return Decay(duration, speed * squared_area + duration * duration / 2, squared_area)


@jax.custom_jvp
@jax.jit
def _durations(speed: Array, t: Array) -> tuple[Array, Array]:
    duration = growth_integral(-speed, t)
    far = (t - duration - speed * duration * duration / 2) * _inverse(speed) ** 2
    near = t * t * t * _series(speed * t, _SQUARED_SERIES)
    return duration, jnp.where(_is_near(speed * t), near, far)


@functools.partial(_durations.defjvp, symbolic_zeros=True)
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    speed, t = primals
    duration, squared_area = map(computed_once, _durations(speed, t))
    changes = []
    if not isinstance(tangents[0], SymbolicZero):
        changes.append([slope * tangents[0] for slope in _by_speed(speed, t, duration, squared_area)])
    if not isinstance(tangents[1], SymbolicZero):
        changes.append([slope * tangents[1] for slope in (1 - speed * duration, duration * duration)])
    return (duration, squared_area), tuple(functools.reduce(jnp.add, each) for each in zip(*changes, strict=True))


@jax.jit
def _by_speed(speed: Array, t: Array, duration: Array, squared_area: Array) -> tuple[Array, Array]:
    half_square, scaled = duration * duration / 2, speed * squared_area
    slope = scaled + half_square - t * duration
    far = -(slope * (1 + speed * duration) + half_square + 2 * scaled) * _inverse(speed) ** 2
    return slope, jnp.where(_is_near(speed * t), t**4 * _series(speed * t, _SQUARED_SLOPE_SERIES), far)


def _exp_in_parts(x: Array, most_bits: int) -> tuple[Array, Array]:
    bits, most_bits = x * math.log2(math.e), min(most_bits, jnp.finfo(x.dtype).maxexp - 2)
    # Two instructions, where `jnp.clip` takes eight to treat NaN in the same way.
    bits = jnp.where(bits < -1000, -1000, bits)
    return exp2_in_parts(jnp.where(bits > most_bits, most_bits, bits))


def _is_near(x: Array) -> Array:
    return jnp.abs(x) < (0.1 if x.dtype == jnp.float64 else 0.6)


def _series(x: Array, coefficients: tuple[float, ...]) -> Array:
    """For `|x| < 1`, and finite beyond."""
    return polynomial(jnp.where(x < 1, x, 1), coefficients)


def _inverse(speed: Array) -> Array:
    """For the formula that takes over from a series, which at so low a speed it never does."""
    return 1 / jnp.where(jnp.abs(speed) < 1e-5, 1, speed)
