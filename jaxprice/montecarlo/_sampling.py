"""Standard normal draws. Each is a function of the key, the path's number and its place in the path alone."""

import functools
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from numpy.typing import NDArray

from jaxprice.montecarlo._bridge import bridge
from jaxprice.numerics import normal_from_bits

Sampler = Literal["sobol", "antithetic", "random"]


def most_draws(sampler: Sampler) -> int:
    """The most normals in a path. For Sobol points it is the length of Joe and Kuo's table."""
    return 21201 if sampler == "sobol" else 2**18


def replicate_seeds(sampler: Sampler, key: Array, replicates: int, dimensions: int) -> Array:
    """Two random words for each replicate, and for Sobol points for each of its dimensions."""
    return jax.random.bits(key, (replicates, 2, dimensions if sampler == "sobol" else 1, 1), jnp.uint32)


def drawer(
    sampler: Sampler, seeds: Array, steps: int, factors: int, *, points: int, batch: int, dtype: DTypeLike
) -> Callable[[Array], Array]:
    """The function from a batch's first point to its normals, with shape `(steps, factors, batch)`.

    `batch` is a power of two, and `points` the number of points in all batches.
    """
    dimensions = steps * factors
    if sampler == "sobol":
        directions = _directions(dimensions, max(1, (points - 1).bit_length()))
        # The points are linear in the bits of their number, so every batch is the first one, shifted.
        first_batch = _sobol(directions, jnp.arange(batch, dtype=jnp.uint32))

        def sobol(start: Array) -> Array:
            bits = _scramble(first_batch ^ _sobol(directions, start[None]), seeds)
            return bridge(normal_from_bits(bits, dtype).reshape(steps, factors, batch))

        return sobol

    def random(start: Array) -> Array:
        place, point = (jax.lax.broadcasted_iota(jnp.uint32, (dimensions, batch), axis) for axis in (0, 1))
        return normal_from_bits(threefry(seeds, place, start + point), dtype).reshape(steps, factors, batch)

    return random


def threefry(seed: Array, first: Array, second: Array) -> Array:
    """The first word of Threefry-2x32 (Salmon, Moraes, Dror and Shaw, 2011), which is also JAX's generator.

    On a CPU, JAX runs the rounds as a loop that passes through memory. Written out, they stay in registers.
    """
    keys = (seed[0], seed[1], seed[0] ^ seed[1] ^ 0x1BD11BDA)
    first, second = first + keys[0], second + keys[1]
    for block in range(1, 6):
        for turn in (13, 15, 26, 6) if block % 2 else (17, 29, 16, 24):
            first = first + second
            second = first ^ (second << turn | second >> 32 - turn)
        first, second = first + keys[block % 3], second + (keys[(block + 1) % 3] + block)
    return first


@functools.lru_cache(maxsize=16)
def _directions(dimensions: int, bits: int) -> NDArray[np.uint32]:
    """The Sobol direction numbers of Joe and Kuo (2008), one column for each bit, with their digits reversed."""
    from scipy.stats import qmc  # Slow to import, and only needed here.

    engine = qmc.Sobol(dimensions, scramble=False, bits=32)
    engine.random(1)
    columns = []
    for bit in range(bits):
        # SciPy steps through the points in Gray-code order, in which this one is the bit's own direction.
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        columns.append(engine.random(1)[0])
    return _reverse((np.stack(columns, axis=1) * 2.0**32).astype(np.uint32))


def _sobol(directions: NDArray[np.uint32], numbers: Array) -> Array:
    terms = (column[:, None] * (numbers[None] >> bit & 1) for bit, column in enumerate(directions.T))
    return functools.reduce(jnp.bitwise_xor, terms)


def _scramble(digits: Array, seeds: Array) -> Array:
    """Owen's nested scrambling by a hash in which each digit depends only on those before it (Burley, 2020).

    The constants are Vegdahl's (2021). Adding a uniform seed makes every point exactly uniform.
    """
    digits = digits ^ digits * 0x3D20ADEA
    digits = (digits + seeds[0]) * (seeds[1] | 1)
    digits = digits ^ digits * 0x05526C56
    return _reverse(digits ^ digits * 0x53A22864)


def _reverse(bits: Any) -> Any:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        bits = (bits >> shift & mask) | (bits & mask) << shift
    return bits >> 16 | bits << 16
