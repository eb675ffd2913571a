"""Brownian-bridge ordering, which gives the best Sobol coordinates to the broad shape of a path."""

import functools
from collections import deque

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray


def bridge(normals: Array) -> Array:
    """Rotate normals along the first axis, so that the first sets their sum, the second splits it in two, and so on.

    The map is orthogonal. The results are again independent standard normals, whatever the steps' lengths.
    """
    steps = len(normals)
    if steps == 1:
        return normals
    places, weights = _splits(steps)

    def split(sums: Array, node: tuple[Array, Array, Array]) -> tuple[Array, None]:
        (start, middle), (share, deviation), normal = node
        whole = sums[start]
        first = share * whole + deviation * normal
        return sums.at[middle].set(whole - first).at[start].set(first), None

    sums = jnp.zeros_like(normals).at[0].set(normals[0] * steps**0.5)
    return jax.lax.scan(split, sums, (places, weights.astype(normals.dtype), normals[1:]))[0]


@functools.lru_cache(maxsize=16)
def _splits(steps: int) -> tuple[NDArray[np.uint32], NDArray[np.float64]]:
    places, weights = [], []
    spans = deque([(0, steps)])
    while spans:
        start, stop = spans.popleft()
        if stop - start > 1:
            middle = (start + stop) // 2
            share = (middle - start) / (stop - start)
            places.append((start, middle))
            weights.append((share, (share * (stop - middle)) ** 0.5))
            spans += [(start, middle), (middle, stop)]
    return np.array(places, np.uint32), np.array(weights)
