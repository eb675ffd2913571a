"""Paths of lognormal assets and of a user's own diffusion."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.montecarlo._rates import RatePath
from jaxprice.montecarlo._steps import stepping, variant, walk
from jaxprice.montecarlo._times import time_grid
from jaxprice.numerics import nan_unless, running_sum, safe_sqrt


class AssetPath(NamedTuple):
    """One path of one or more assets, with an entry for each time, zero included.

    Attributes:
        log_growth: The logarithm of the price over today's price. Several assets are its columns.
        deflator: The rate's deflator, extended to the assets' own risks.
    """

    log_growth: Array
    deflator: Array


def lognormal(
    rates: RatePath,
    normals: Array,
    *,
    volatility: ArrayLike,
    correlation: ArrayLike | None = None,
    risk_premium: ArrayLike = 0.0,
) -> AssetPath:
    """Assets with `dS/S = r dt + σ dW` under the pricing measure, along a path of the short rate.

    The steps are exact, jointly with those of a Vasicek or Hull-White rate.

    Args:
        rates: From `short_rate`, under either measure.
        normals: Of shape `(steps, assets)`, and none of those that drove the rate.
        volatility: A number for one asset, or one for each asset.
        correlation: For one asset, its correlation with the short rate. For several, the positive definite
            matrix of correlations among the short rate, which comes first, and the assets. The default is none.
        risk_premium: For a real-world path, the excess return for each unit of volatility that an asset takes
            from each column of `normals`.
    """
    volatility = jnp.asarray(volatility, normals.dtype)
    count = volatility.size
    times = time_grid(rates.times, normals, count)
    loadings = _loadings(correlation, volatility)
    premium = jnp.broadcast_to(jnp.asarray(risk_premium, normals.dtype), (count,))
    root = safe_sqrt(jnp.diff(times))
    own = [running_sum(root * normals[:, column]) for column in range(count)]
    shocks = [rates.brownian, *(motion + price * times for motion, price in zip(own, premium, strict=True))]
    growth = [
        rates.integral + size * (sum(map(jnp.multiply, row, shocks)) - size * times / 2)
        for size, row in zip(volatility.reshape(count), loadings, strict=True)
    ]
    log_density = -sum(price * (motion + price * times / 2) for motion, price in zip(own, premium, strict=True))
    return AssetPath(jnp.stack(growth, axis=1) if volatility.ndim else growth[0], rates.deflator * jnp.exp(log_density))


def _loadings(correlation: ArrayLike | None, volatility: Array) -> Array:
    """Each asset's row of the Cholesky factor. Impossible correlations give NaN."""
    size = volatility.size + 1
    if correlation is None:
        return jnp.eye(size, dtype=volatility.dtype)[1:]
    matrix = jnp.asarray(correlation, volatility.dtype)
    if matrix.ndim == 0 and size == 2:
        return nan_unless(jnp.abs(matrix) <= 1, jnp.stack([matrix, safe_sqrt(1 - matrix**2)])[None])
    if matrix.shape != (size, size):
        raise ValueError(f"correlation must have shape {(size, size)}, the short rate first, got {matrix.shape}")
    valid = jnp.allclose(jnp.diagonal(matrix), 1) & jnp.allclose(matrix, matrix.T)
    return nan_unless(valid, jnp.linalg.cholesky(matrix)[1:])


def diffusion(
    drift: Callable[[Array, Array], ArrayLike],
    volatility: Callable[[Array, Array], ArrayLike],
    start: ArrayLike,
    times: ArrayLike,
    normals: Array,
) -> Array:
    """One path of `dx = drift(t, x) dt + volatility(t, x) dW`, with an entry for each time, zero included.

    Each Euler step is repeated with the mean of the drifts at its two ends (Kloeden and Platen, 1992, section 15.5).
    The bias is of second order in the step if the volatility is constant, and of first order otherwise. `simulate`
    refuses one above the standard error. To discount, add a state with the short rate as its drift and no volatility.

    Args:
        drift: Has the shape of the state.
        volatility: Has the shape of the state and then an axis of factors, which one factor may omit.
        start: The state at time zero: a number or a vector.
        times: From 0, never falling, one more than there are steps.
        normals: Of shape `(steps, factors)`.
    """
    dtype, factors = normals.dtype, normals.shape[-1]
    times, start = time_grid(times, normals, factors), jnp.asarray(start, dtype)

    def slope(time: Array, state: Array) -> Array:
        value = jnp.asarray(drift(time, state), dtype)
        if value.shape != state.shape:
            raise ValueError(f"drift must return shape {state.shape}, got {value.shape}")
        return value

    def advance(state: Array, step: tuple[Array, Array, Array], shocks: list[Array]) -> Array:
        now, later, root = step
        loadings = jnp.asarray(volatility(now, state), dtype)
        loadings = loadings[..., None] if factors == 1 and loadings.shape == state.shape else loadings
        if loadings.shape != (*state.shape, factors):
            raise ValueError(f"volatility must return shape {(*state.shape, factors)}, got {loadings.shape}")
        moved = state + root * sum(loadings[..., column] * shock for column, shock in enumerate(shocks))
        early = slope(now, state)
        return moved + (early + slope(later, moved + early * (later - now))) * ((later - now) / 2)

    with stepping("first_order_steps"):
        states = walk(lambda now, later: (now, later, safe_sqrt(later - now)), advance, start, times, normals)
    # A step that is nearly the whole path has no longer one to be compared with, so its bias is unknown.
    return nan_unless(jnp.diff(times).max() <= 0.9 * times[-1], states) if variant.value == "coarse" else states


def pricing_density(risk_premium: ArrayLike, times: ArrayLike, normals: Array) -> Array:
    """The density `exp(−∫λ dW − ∫λ² dt/2)` of the pricing measure along a real-world path, at each time.

    Its product with the discount factor is the deflator.

    Args:
        risk_premium: The price `λ` of each factor's risk: the real-world drift exceeds the pricing drift by
            `volatility × λ`. It broadcasts to `normals`, and may depend on the state at the start of each step.
            For a Vasicek rate it is minus the model's `risk_premium`.
        times: From 0, never falling, one more than there are steps.
        normals: Those that drove the path, of shape `(steps, factors)`.
    """
    root = safe_sqrt(jnp.diff(time_grid(times, normals, normals.shape[-1])))
    shift = jnp.broadcast_to(jnp.asarray(risk_premium, normals.dtype), normals.shape) * root[:, None]
    return jnp.exp(-running_sum(jnp.sum(shift * (normals + shift / 2), axis=1)))
