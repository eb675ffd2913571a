"""Brownian-bridge ordering, which gives the best Sobol coordinates to the broad shape of a path."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray


def bridge(normals: Array) -> Array:
    """Rotate normals along the first axis, so that the first sets their sum, the second splits it in two, and so on.

    The map is orthogonal. The results are again independent standard normals, whatever the steps' lengths.
    """
    steps, shape = len(normals), normals.shape
    if steps == 1:
        return normals
    rows = normals.reshape(steps, -1)
    # One weighted row from each level, in a single pass: faster than the usual recursion or a matrix product.
    terms = (
        weights[:, None].astype(rows.dtype) * rows.at[sources].get(mode="promise_in_bounds")
        for sources, weights in _levels(steps)
    )
    return functools.reduce(jnp.add, terms).reshape(shape)


@functools.lru_cache(maxsize=16)
def _levels(steps: int) -> list[tuple[NDArray[np.int32], NDArray[np.float64]]]:
    """For each halving, which normal moves each step, and by how much."""
    levels = [(np.zeros(steps, np.int32), np.full(steps, steps**-0.5))]
    spans, used = [(0, steps)], 1
    while spans:
        sources, weights, halves = np.zeros(steps, np.int32), np.zeros(steps), []
        for start, stop in spans:
            middle = (start + stop) // 2
            left, right = middle - start, stop - middle
            deviation = math.sqrt(left * right / (left + right))
            sources[start:stop], used = used, used + 1
            weights[start:middle], weights[middle:stop] = deviation / left, -deviation / right
            halves += [(start, middle), (middle, stop)]
        levels.append((sources, weights))
        spans = [(start, stop) for start, stop in halves if stop - start > 1]
    return levels
