"""Counting a grid's results on the devices that price them, so that the host gets only a few numbers a block."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxprice.analysis._sweep import Sweep
from jaxprice.analysis._tally import BINS, DROPPED_BITS, Tally
from jaxprice.runtime import Devices, device

_COUNTER = np.dtype(np.uint32)
_MOST_COUNTED = 2**31  # Rows, after which the devices' counters are emptied.
_MAGNITUDE = 2**63 - 1
_INFINITY = 0x7FF << 52
_FIRST_INFINITE = _INFINITY >> DROPPED_BITS  # The bins from here hold what does not count.
_OVERFLOW_SCALE = 2**64
_RUN, _TERMS = 256, 8  # A block's length is a power of two.

_Place = tuple[int, int]  # Of a column: which array of the results holds it, and where within a row.


def count_rows(sweep: Sweep, start: int, stop: int, advance: Callable[[int], None]) -> dict[str, Tally]:
    """The tally of each column over these rows. A table too wide for the device's memory takes several passes."""
    places = _places(sweep)
    names, most = list(places), max(device().memory // (4 * sweep.devices.size * BINS * _COUNTER.itemsize), 1)
    groups = [names[first : first + most] for first in range(0, len(names), most)]
    tallies = {name: Tally() for name in names}
    step = _MOST_COUNTED // sweep.block * sweep.block
    for first in range(start, stop, step):
        for group in groups:
            span, wanted = (first, min(first + step, stop)), {places[name]: tallies[name] for name in group}
            _count(sweep, span, wanted, advance if group is groups[-1] else lambda _: None)
    return tallies


def _places(sweep: Sweep) -> dict[str, _Place]:
    """Found by naming the columns of a row whose every number is its own serial number."""
    leaves, structure = jax.tree.flatten(sweep.row)
    every = [(index, within) for index, leaf in enumerate(leaves) for within in range(leaf.size)]
    parts = np.split(np.arange(len(every)), np.cumsum([leaf.size for leaf in leaves])[:-1])
    row = jax.tree.unflatten(
        structure, [part.reshape(1, *leaf.shape) for part, leaf in zip(parts, leaves, strict=True)]
    )
    return {name: every[column[0]] for name, column in sweep.columns(row).items()}


def _count(sweep: Sweep, span: tuple[int, int], tallies: dict[_Place, Tally], advance: Callable[[int], None]) -> None:
    devices, count = sweep.devices, _compiled(sweep.devices)
    histograms = {place: devices.zeros(BINS, _COUNTER) for place in tallies}
    offsets = np.arange(devices.size) * sweep.block

    def digest(results: Any, rows: int) -> list[Array]:
        leaves, found = jax.tree.leaves(results), []
        with jax.enable_x64():  # Sums are in float64, whatever the pricer is in.
            wanted = devices.divide(rows - offsets)
            for place in tallies:
                histograms[place], packed = count(place[1], histograms[place], leaves[place[0]], wanted)
                found.append(packed)
        return found

    for piece in sweep.run([span], digest):
        for tally, packed in zip(tallies.values(), piece.results, strict=True):
            for offset, (total, is_scaled, low, low_row, high, high_row) in zip(offsets, packed.tolist(), strict=True):
                if abs(low) < _INFINITY and piece.start + int(offset) < piece.stop:
                    first = piece.start + int(offset)
                    exact = Fraction(_unordered(total)) * (_OVERFLOW_SCALE if is_scaled else 1)
                    tally.add(exact, (_unordered(low), first + low_row), (_unordered(high), first + high_row))
        advance(piece.stop - piece.start)
    for place, tally in tallies.items():
        for counts in np.asarray(histograms.pop(place)).reshape(devices.size, BINS):
            bins = np.flatnonzero(counts != 0)
            bins = bins[bins % (BINS // 2) < _FIRST_INFINITE]
            tally.add_bins(bins, counts[bins])


@functools.cache
def _compiled(devices: Devices) -> Callable[..., tuple[Array, Array]]:
    return devices.compile(_count_column, shared=1, reusing=(1,))


def _count_column(within: int, histogram: Array, results: Array, rows: Array) -> tuple[Array, Array]:
    """The histogram with one column added, and the sum and extremes of its finite values, packed as integers."""
    values = results.reshape(len(results), -1)[:, within].astype(jnp.float64)
    wanted = jnp.arange(len(values), dtype=jnp.int32) < rows[0].astype(jnp.int32)
    bins = jnp.where(wanted, lax.shift_right_logical(_bits(values), DROPPED_BITS).astype(jnp.int32), _FIRST_INFINITE)
    histogram = histogram.at[bins].add(1, mode="promise_in_bounds", wrap_negative_indices=False)

    def packed(total: Array, is_scaled: Array, low: Array, high: Array) -> Array:
        lowest, highest = _ordered(values[low]), -_ordered(values[high])
        return jnp.stack([_ordered(total), is_scaled.astype(jnp.int64), lowest, low, highest, high])[None]

    def with_care() -> Array:
        counts = wanted & (abs(_ordered(values)) < _INFINITY)
        low, high = (jnp.where(counts, sign * _ordered(values), _INFINITY).argmin() for sign in (1, -1))
        is_scaled = jnp.maximum(abs(values[low]), abs(values[high])) > 1e290
        total = _sum(jnp.where(counts, values * jnp.where(is_scaled, 1 / _OVERFLOW_SCALE, 1.0), 0))
        return packed(total, is_scaled, low, high)

    # Nearly every block is whole and finite, and masks would triple its cost.
    total, runs = _sum(values), values.reshape(-1, min(_RUN, len(values)))
    lows, highs = runs.min(axis=1).argmin(), runs.max(axis=1).argmax()
    low, high = lows * runs.shape[1] + runs[lows].argmin(), highs * runs.shape[1] + runs[highs].argmax()
    plainly = packed(total, jnp.asarray(False), low, high)
    return histogram, lax.cond(wanted[-1] & jnp.isfinite(total), lambda: plainly, with_care)


def _sum(values: Array) -> Array:
    """In a fixed order. XLA cuts one long sum up by its number of threads, which would change the last digit."""
    while len(values) > 1:
        values = functools.reduce(jnp.add, jnp.split(values, min(len(values), _TERMS)))
    return values[0]


def _bits(values: Array) -> Array:
    return lax.bitcast_convert_type(values, jnp.int64)


def _ordered(values: Array) -> Array:
    """Integers in the order of these floats."""
    bits = _bits(values)
    return jnp.where(bits < 0, -(bits & _MAGNITUDE), bits)


def _unordered(key: int) -> float:
    return math.copysign(np.int64(abs(key)).view(np.float64), key)
