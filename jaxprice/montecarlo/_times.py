"""The time grid that every path shares."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics import nan_unless
from jaxprice.records import is_traced


def time_grid(times: ArrayLike, normals: Array, factors: int) -> Array:
    """`times` in the precision of `normals`. A bad grid is refused if concrete, and becomes NaN if traced."""
    if np.ndim(times) != 1 or normals.shape != (np.size(times) - 1, factors):
        raise ValueError(
            f"this path needs normals of shape (steps, {factors}) and steps + 1 times, "
            f"got shapes {normals.shape} and {np.shape(times)}"
        )
    grid = jnp.asarray(times) if is_traced(times) else np.asarray(times)
    valid = (grid[0] == 0) & (grid[1:] >= grid[:-1]).all()
    if not is_traced(valid) and not valid:
        raise ValueError(f"times must start at 0 and never fall, got {grid}")
    return nan_unless(valid, jnp.asarray(grid, normals.dtype))


def after(start: ArrayLike, rest: Array) -> Array:
    """A path from its value at time zero and its values after each step."""
    return jnp.concatenate([jnp.broadcast_to(jnp.asarray(start, rest.dtype), (1, *rest.shape[1:])), rest])
