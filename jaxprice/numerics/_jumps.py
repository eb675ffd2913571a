"""Finding where a function of one variable jumps."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_SECTIONS, _ROUNDS = 16, 4


class Jumps(NamedTuple):
    """Narrow intervals, and the change across each. That is next to nothing where the function is continuous."""

    before: Array
    after: Array
    size: Array


def find_jumps(function: Callable[[Array], Array], points: Array, most: int) -> Jumps:
    """Close in on the `most` gaps between sorted points whose change differs most from their neighbours'.

    The function is elementwise.
    """
    most = min(most, len(points) - 1)
    fractions = (np.arange(_SECTIONS + 1) / _SECTIONS).astype(points.dtype)[:, None]

    def narrow(jumps: Jumps, _: None) -> tuple[Jumps, None]:
        inner = jumps.before[None] + fractions * (jumps.after - jumps.before)[None]
        inner = jnp.where(fractions == 1, jumps.after[None], inner)
        excess = _excess(function(inner))
        index = jnp.argmax(jnp.abs(excess), axis=0)[None]
        return Jumps(*(jnp.take_along_axis(x, index, axis=0)[0] for x in (inner[:-1], inner[1:], excess))), None

    size, index = jax.lax.top_k(jnp.abs(_excess(function(points))), most)
    return jax.lax.scan(narrow, Jumps(points[index], points[index + 1], size), length=_ROUNDS)[0]


def _excess(values: Array) -> Array:
    """Each change along the first axis, less the median of it and the two nearest."""
    change = jnp.diff(values, axis=0)
    before, after = jnp.concatenate([change[2:3], change[:-1]]), jnp.concatenate([change[1:], change[-3:-2]])
    return change - jnp.clip(change, jnp.minimum(before, after), jnp.maximum(before, after))
