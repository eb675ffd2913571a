"""Finding a jump in a payoff, which the derivatives of its paths would miss.

The payoff is followed along lines between paths, so it does not matter how it is written. On each line the search
closes in on the cell whose change its neighbours explain least. A jump keeps its size as that cell shrinks, and a
kink does not. It biases the Greeks if it is no longer there once the inputs have moved a little.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.montecarlo._sampling import drawer

_LINES = 512
_FOLLOWED = 64  # So many of the roughest lines, and so many more at random, since kinks can hide a small jump.
_CELLS = 8
_WIDEST = 4.0  # Some paths are stretched up to this much, to reach thresholds that few paths do.
_FARTHEST = 5.5  # No simulation would notice a jump beyond a normal of this size.
_SUDDEN = 10  # Near zero a CIR path is wild but continuous, and then the cells beside one change about as much.

_Payoff = Callable[[Any, Array], Any]


def has_moving_jump(payoff: _Payoff, inputs: Any, path: jax.ShapeDtypeStruct) -> Array:
    """Whether `payoff(inputs, normals)` jumps at a place that moves with the inputs."""
    inputs = jax.lax.stop_gradient(inputs)
    rounds, beside, nudge = (9, 256, 1e-5) if path.dtype.itemsize == 8 else (4, 4, 1e-2)
    edges = (np.arange(-1, _CELLS + 2) / _CELLS).astype(path.dtype)

    starts, spans = _lines(path)
    roughness, cell = _roughest(_along(payoff, inputs, starts, spans, edges[:, None]))
    chosen = jnp.append(jax.lax.top_k(roughness[_FOLLOWED:], _FOLLOWED)[1] + _FOLLOWED, np.arange(_FOLLOWED, dtype="i"))
    starts, spans, cell = starts[..., chosen], spans[..., chosen], cell[chosen]

    # The last two passes look at the cell that was found and to either side, the second with the inputs moved.
    widths = float(_CELLS) ** -np.minimum(np.arange(rounds + 2), rounds) / _CELLS
    around = np.pad([-beside, 0, 1, 1 + beside], (0, len(edges) - 4))
    places = widths[:, None] * np.vstack([*[edges] * rounds, around, around])
    nudges = nudge * (np.arange(rounds + 2) == rounds + 1)
    steps = np.where(np.arange(rounds + 2) < rounds, widths / _CELLS, 0)

    def close_in(low: Array, this_pass: list[Array]) -> tuple[Array, Array]:
        places, nudge, step = this_pass
        values = _along(payoff, _nudged(inputs, nudge), starts, spans, low[None] + places[:, None])
        return low + step * _roughest(values)[1], values[:4]

    passes = [jnp.asarray(each.astype(path.dtype)) for each in (places, nudges, steps)]
    values, moved = jax.lax.scan(close_in, cell / _CELLS, passes)[1][-2:]

    before, inside, after = jnp.abs(jnp.diff(values, axis=0))
    size = jnp.abs(values[1])
    is_jump = inside > _SUDDEN * (before + after) + _rounding(size + jnp.sort(size)[:, _FOLLOWED, None])
    stays = jnp.abs(moved[2] - moved[1]) > inside / 2
    return jnp.any(is_jump & ~stays)


def _lines(path: jax.ShapeDtypeStruct) -> tuple[Array, Array]:
    """Where each starts, and the way to its end, along the last axis. They are the same for every key."""
    seeds = jnp.zeros((2, 1, 1), jnp.uint32)
    draw = drawer("random", seeds, *path.shape, points=2 * _LINES, batch=2 * _LINES, dtype=path.dtype)
    starts, ends = jnp.split(draw(jnp.uint32(0)), 2, axis=-1)

    # Long lines cross more thresholds, and on short ones a small jump stands out.
    stretch = np.linspace(1, _WIDEST, _LINES).astype(path.dtype)
    share = np.where(np.arange(_LINES) < _FOLLOWED, 2.0 ** -(np.arange(_LINES) % 3), 1).astype(path.dtype)
    ends = jnp.clip(ends * stretch[None, None], -_FARTHEST, _FARTHEST)
    return starts, (ends - starts) * share[None, None]


def _along(payoff: _Payoff, inputs: Any, starts: Array, spans: Array, places: Any) -> Array:
    """The payoff at some places on each line, with axes for the place, the result and the line."""

    def results(normals: Array) -> Array:
        return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(payoff(inputs, normals))])

    paths = starts[:, :, None] + places[None, None] * spans[:, :, None]
    values = jax.vmap(results, in_axes=-1, out_axes=-1)(paths.reshape(*paths.shape[:2], -1))
    return values.reshape(-1, *paths.shape[2:]).swapaxes(0, 1)


def _roughest(values: Array) -> tuple[Array, Array]:
    """For each line, the largest unexplained share of its variation that one cell has, and that cell's number."""
    changes = jnp.diff(values, axis=0)
    unexplained = jnp.abs(changes[1:-1] - (changes[:-2] + changes[2:]) / 2)
    variation = jnp.abs(changes).sum(0, keepdims=True) + _rounding(jnp.abs(values[:1]))
    shares = jnp.nan_to_num(unexplained / variation).sum(1)
    return shares.max(0), shares.argmax(0).astype(values.dtype)


def _rounding(size: Array) -> Array:
    # Formulas that agree in theory, such as a series and its limit, differ in their last digits.
    return float(jnp.finfo(size.dtype).eps) ** 0.5 * size


def _nudged(inputs: Any, share: Array) -> Any:
    """Each moves by another share of itself, or a price and its strike would move together."""
    random = np.random.default_rng(0)

    def moved(leaf: Array) -> Array:
        if not jnp.issubdtype(leaf.dtype, jnp.floating):
            return leaf
        weights = random.uniform(0.2, 2, leaf.shape).astype(leaf.dtype)
        size = jnp.where(jnp.isfinite(leaf), jnp.abs(leaf), 0) + 0.01
        return leaf + share.astype(leaf.dtype) * weights * size

    return jax.tree.map(lambda leaf: moved(jnp.asarray(leaf)), inputs)
