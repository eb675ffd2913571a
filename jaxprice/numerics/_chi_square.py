"""Quantiles of the noncentral chi-square distribution, with derivatives of every order by its parameters."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxprice.numerics._normal import normal_cdf

# Quantiles below this, in units of the scale, count as zero.
_LOG_LEAST = math.log(1e-12)


def _limits(like: Array) -> tuple[float, int, float]:
    """The mean at which the expansion takes over, the terms that the series needs, and the largest shock."""
    return (64.0, 168, 8.0) if like.dtype == jnp.float64 else (16.0, 72, 5.5)


def noncentral_gamma_quantile(central: Array, noncentral: Array, root_scale: Array, shock: Array) -> Array:
    """The quantile at `Φ(shock)` of `h Gamma(central/h + N)`, where `N` is Poisson with mean `noncentral/h`.

    This is `h/2` times a noncentral chi-square with mean `central + noncentral`, and `h = root_scale²` may be 0.
    """
    threshold, _, largest = _limits(shock)
    central, noncentral, shock = jnp.broadcast_arrays(central, noncentral, jnp.clip(shock, -largest, largest))
    scale = root_scale**2
    skewed = central + noncentral < threshold * scale
    divisor = jnp.where(skewed, scale, 1)
    shape, rate = (jnp.where(skewed, part, 1) / divisor for part in (central, noncentral))
    log_quantile = _log_quantile(shape, rate, shock)
    near = jnp.where(log_quantile > _LOG_LEAST, scale * jnp.exp(log_quantile), 0)
    return jnp.where(skewed, near, _cornish_fisher(central, noncentral, root_scale, shock, skewed))


def _cornish_fisher(central: Array, noncentral: Array, root_scale: Array, z: Array, unused: Array) -> Array:
    """The expansion through the sixth cumulant (Abramowitz and Stegun, 26.2.49)."""
    unused = unused | (central + noncentral <= 0)
    size = jnp.where(unused, 1, central + 2 * noncentral)
    small = jnp.where(unused, 0, root_scale) / jnp.sqrt(size)
    g1, g2, g3, g4 = (math.factorial(r + 1) * (1 + r * noncentral / size) for r in range(1, 5))
    h2, h3, h4, h5 = z**2 - 1, z**3 - 3 * z, z**4 - 6 * z**2 + 3, z**5 - 10 * z**3 + 15 * z
    first = g1 * h2 / 6
    second = g2 * h3 / 24 - g1**2 * (2 * h3 + z) / 36
    third = g3 * h4 / 120 - g1 * g2 * (h4 + h2) / 24 + g1**3 * (12 * h4 + 19 * h2) / 324
    fourth = (
        g4 * h5 / 720
        - g2**2 * (3 * h5 + 6 * h3 + 2 * z) / 384
        - g1 * g3 * (2 * h5 + 3 * h3) / 180
        + g1**2 * g2 * (14 * h5 + 37 * h3 + 8 * z) / 288
        - g1**4 * (252 * h5 + 832 * h3 + 227 * z) / 7776
    )
    standard = z + small * (first + small * (second + small * (third + small * fourth)))
    return central + noncentral + size * small * standard


def _tail(shape: Array, rate: Array, log_x: Array, upper: Array) -> tuple[Array, Array]:
    """The mass above or below `x`, as a sum of positive terms, and the density of `ln x`."""
    x = jnp.exp(log_x)
    first = jnp.exp(shape * log_x - x - gammaln(shape + 1))

    def add(carry: tuple[Array, ...], n: Array) -> tuple[tuple[Array, ...], None]:
        gamma, poisson, gammas, poissons, mass, density = carry
        poissons = poissons + poisson
        mass = mass + jnp.where(upper, poisson * gammas, gamma * poissons)
        density = density + poisson * gamma * (shape + n)
        return (gamma * x / (shape + n + 1), poisson * rate / (n + 1), gammas + gamma, poissons, mass, density), None

    zero = jnp.zeros_like(x)
    counts = jnp.arange(_limits(x)[1], dtype=x.dtype)
    start: tuple[Array, ...] = (first, jnp.exp(-rate), zero, zero, zero, zero)
    (_, _, below, _, mass, density), _ = lax.scan(add, start, counts)

    # Far out, 1 − `below` has no digits left, and Legendre's fraction gives the gamma's own tail.
    far = x > shape + 4 + 2 * jnp.sqrt(lax.stop_gradient(shape))
    gap = jnp.where(far, x - shape, 100)

    def deepen(fraction: Array, n: Array) -> tuple[Array, None]:
        return n * (shape - n) / (gap + 2 * n + 1 + fraction), None

    fraction, _ = lax.scan(deepen, zero, counts[20:0:-1])
    above = jnp.where(far, first * shape / (gap + 1 + fraction), 1 - below)
    return mass + jnp.where(upper, above, 0), density


@jax.custom_jvp
def _log_quantile(shape: Array, rate: Array, shock: Array) -> Array:
    """Newton's method on the logarithm of the nearer tail, within a bracket. `shock` is taken as a constant."""
    upper, target = shock > 0, normal_cdf(-jnp.abs(shock))
    tolerance = jnp.finfo(shock.dtype).eps ** 0.5

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, _, point, low, high = state
        mass, density = _tail(shape, rate, point, upper)
        too_high = (mass > target) != upper
        low, high = jnp.where(too_high, low, point), jnp.where(too_high, point, high)
        newton = point + jnp.where(upper, 1, -1) * jnp.log(mass / target) * mass / density
        newton = jnp.maximum(newton, _LOG_LEAST)
        moved = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        # The first pass looks at the least value, and so settles the quantiles that are zero.
        moved = jnp.where((count == 0) & ~too_high, guess, moved)
        return count + 1, jnp.any(jnp.abs(moved - point) > tolerance), moved, low, high

    guess = 2 * jnp.log(jnp.maximum(jnp.sqrt(shape + rate) + 0.6 * shock, 0.3))
    least, most = jnp.full_like(shock, _LOG_LEAST), jnp.full_like(shock, math.log(1.5 * _limits(shock)[1]))
    start: tuple[Array, ...] = (jnp.int32(0), jnp.bool_(True), least, least, most)
    return lax.while_loop(lambda state: state[1] & (state[0] < 50), improve, start)[2]


@_log_quantile.defjvp
def _log_quantile_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    shape, rate, shock = primals
    root = _log_quantile(shape, rate, shock)

    # Forward mode along the two parameters spares reverse mode from storing every term of the series.
    def along(direction: Array) -> tuple[Array, Array]:
        pushed = (jnp.full_like(shape, direction), jnp.full_like(rate, 1 - direction))
        (_, density), (change, _) = jax.jvp(lambda a, b: _tail(a, b, root, shock > 0), (shape, rate), pushed)
        return change, density

    (by_rate, by_shape), density = jax.vmap(along, out_axes=(0, None))(jnp.arange(2, dtype=shape.dtype))
    moves = (root > _LOG_LEAST) & (density > 0)
    factor = jnp.where(moves, jnp.where(shock > 0, 1, -1) / jnp.where(moves, density, 1), 0)
    return root, factor * by_shape * tangents[0] + factor * by_rate * tangents[1]


def bessel_ratio(order: Array, x: Array, unit: Array) -> Array:
    """`I(ν, u)/I(ν − 1, u)` for `ν = order/unit` and `u = x/unit`, to 1e-7, by Perron's fraction. `unit` may be 0."""
    total = order + x + unit
    order, x, unit = order / total, x / total, unit / total

    def deepen(fraction: Array, n: Array) -> tuple[Array, None]:
        return (2 * order + (2 * n + 1) * unit) * x / (2 * order + (n + 2) * unit + 2 * x - fraction), None

    fraction, _ = lax.scan(deepen, jnp.zeros_like(total), jnp.arange(24, 0, -1, dtype=total.dtype))
    # The fraction is for the next order up, where it does not cancel as ν falls to 0.
    return x / (2 * order + x * x / (2 * order + 2 * unit + x - fraction))
