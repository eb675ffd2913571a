"""What the first two derivatives of a loss say about a point."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Loss = Callable[[Array], Array]


class Local(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    hessian: Array


def by_reverse_mode(loss: Loss, point: Array) -> Local:
    def gradient(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(loss)(point)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
    return Local(point, value, slope, hessian)


def by_forward_mode(loss: Loss, point: Array) -> Local:
    """From the curvature along each axis and each pair of axes. For a few parameters this is the smaller program."""
    size, axes = point.size, np.eye(point.size, dtype=point.dtype)
    first, second = np.triu_indices(size, 1)
    directions = np.concatenate([axes, axes[first] + axes[second]])

    def along(direction: Array) -> tuple[Array, Array, Array]:
        slopes = jax.jvp(lambda x: jax.jvp(loss, (x,), (direction,)), (point,), (direction,))
        return *slopes[0], slopes[1][1]

    value, slopes, curvatures = jax.vmap(along, out_axes=(None, 0, 0))(jnp.asarray(directions))
    lane = np.diag(np.arange(size))
    lane[first, second] = lane[second, first] = size + np.arange(len(first))
    own = curvatures[:size]
    hessian = jnp.where(axes > 0, own[None, :], (curvatures[lane] - (own[:, None] + own[None, :])) / 2)
    return Local(point, value, slopes[:size], hessian)


class Survey(NamedTuple):
    local: Local
    inverse_hessian: Array  # Of no use unless the point is in a bowl.
    distance: Array  # The relative length of Newton's step; infinite unless the point is in a bowl.
    finite: Array


def survey_of(local: Local) -> Survey:
    point, value, gradient, hessian = local
    finite = jnp.all(jnp.isfinite(value) & jnp.isfinite(gradient)[None, :] & jnp.isfinite(hessian))
    diagonal = _diagonal(hessian)
    inverse, definite = _inverse(hessian)
    # Just off the floor of a curved valley, the flat direction shows a curvature of the order of the gradient.
    flat = 100 * relative(gradient / diagonal, point) + 200 * float(jnp.finfo(point.dtype).eps)
    # With the Hessian scaled to a unit diagonal, its least curvature is about 1 over the trace of its inverse.
    bowl = finite & definite & (flat * jnp.sum(jnp.abs(_diagonal(inverse)) * diagonal) < 1)
    return Survey(local, inverse, jnp.where(bowl, relative(times(inverse, gradient), point), jnp.inf), finite)


def is_sliding(local: Local) -> Array:
    """Whether each entry would still move by a good part of 1."""
    return jnp.abs(local.gradient) > _diagonal(local.hessian) / 10


def unit_basis(local: Local) -> Array:
    """Directions along which the curvature is 1, shortened where Newton's step would be long."""
    point, _, gradient, hessian = local
    scale = jax.lax.rsqrt(_diagonal(hessian))
    scaled = hessian * scale[:, None] * scale[None, :]
    curvatures, axes = jnp.linalg.eigh(jnp.where(jnp.isfinite(scaled), scaled, 0), symmetrize_input=False)
    axes = axes * scale[:, None]
    size = jnp.maximum(jnp.abs(point), 1)
    reach = jnp.abs(times(axes.T, gradient)) * jnp.max(jnp.abs(axes) / size[:, None], axis=0)
    damped = jnp.maximum(jnp.maximum(jnp.abs(curvatures), reach), float(jnp.finfo(point.dtype).eps) ** 0.75)
    return axes * jax.lax.rsqrt(damped)[None, :]


def _diagonal(matrix: Array) -> Array:
    """The size of each entry on the diagonal, or 1 for a zero."""
    sizes = jnp.abs(jnp.sum(jnp.where(np.eye(len(matrix), dtype=bool), matrix, 0), axis=-1))
    return jnp.where(sizes > 0, sizes, 1)


def _inverse(matrix: Array) -> tuple[Array, Array]:
    """The inverse of a symmetric matrix by sweeping out each pivot, and whether it is positive definite.

    LAPACK takes a batch one matrix at a time, which for small ones costs more than the rest of a quick fit.
    """

    def sweep(carry: tuple[Array, Array], here: Array) -> tuple[tuple[Array, Array], None]:
        matrix, definite = carry
        column = jnp.sum(jnp.where(here[None, :], matrix, 0), axis=-1)
        pivot, column = jnp.sum(jnp.where(here, column, 0)), jnp.where(here, -1, column)
        rest = jnp.where(here[:, None] | here[None, :], 0, matrix)
        return (rest - column[:, None] / pivot * column[None, :], definite & (pivot > 0)), None

    (swept, definite), _ = jax.lax.scan(sweep, (matrix, jnp.bool_(True)), jnp.eye(len(matrix), dtype=bool))
    return -swept, definite


def relative(step: Array, point: Array) -> Array:
    return jnp.max(jnp.abs(step) / jnp.maximum(jnp.abs(point), 1))


def rounding(value: Array) -> Array:
    return 16 * float(jnp.finfo(value.dtype).eps) * jnp.abs(value)


def times(matrix: Array, vector: Array) -> Array:
    # For matrices this small, a fused sum beats a batched product, and a GPU keeps full precision.
    return jnp.sum(matrix * vector[None, :], axis=-1)
