"""A driver on a grid, and where a year takes it.

Grids do not move with the inputs. Derivatives pass through the interpolation weights and never through the payoff's
arguments, so a payoff with a kink or a jump keeps its Greeks.
"""

import functools
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.lax import stop_gradient

from jaxprice.cost_of_capital._drivers import Driver, SquareRoot
from jaxprice.numerics import polynomial, safe_sqrt
from jaxprice.runtime import computed_once

STENCIL = 8
LARGEST_SHOCK = 8.0


class Grid(NamedTuple):
    """Even in the driver, or, with an `offset`, in `√(driver + offset)`, in which a CIR shock has constant size."""

    low: Array
    spacing: Array
    size: int
    offset: Array | None

    def values(self) -> Array:
        even = self.low + self.spacing * jnp.arange(self.size, dtype=self.low.dtype)
        return even if self.offset is None else jnp.maximum(even**2 - self.offset, 0)

    def position(self, x: Array) -> Array:
        """Where `x` lies, counted in nodes."""
        even = x if self.offset is None else jnp.sqrt(jnp.maximum(x + self.offset, self.offset / 4))
        return jnp.clip((even - self.low) / self.spacing, -0.25, self.size - 0.75)


def deviations_covered(size: int) -> float:
    """More nodes make a grid wider as well as finer, so that doubling them tests both."""
    return 9 * (size / 128) ** 0.25


def grid_between(driver: Driver, low: Array, high: Array, margin: Array, size: int) -> Grid:
    """The grid from `low` to `high` and a `margin` beyond, which is measured as `driver.spread` is."""
    low, high, margin, volatility = stop_gradient((low, high, margin, driver.volatility))
    rooted = isinstance(driver, SquareRoot)
    if rooted:
        low, high = jnp.maximum(safe_sqrt(low) - margin, 0) ** 2, (safe_sqrt(high) + margin) ** 2
    else:
        low, high = low - margin, high + margin
    # A driver that does not move still needs room for the differences that give its Greeks.
    still = high - low < 100 * jnp.finfo(low.dtype).eps ** 0.5 * jnp.abs(high) + 1e-7
    room = jnp.where(still, jnp.abs(high) / 20 + 1e-3, 0)
    low, high, offset = low - room, high + room, None
    if rooted:
        offset = volatility**2 / 4 + high / 1000
        low, high = jnp.sqrt(jnp.maximum(low, 0) + offset), jnp.sqrt(high + offset)
    return Grid(low, (high - low) / (size - 1), size, offset)


def path_grid(driver: Driver, years: Array, size: int, *, discounted: bool, push: Array | float = 0.0) -> Grid:
    """A grid for all the years, for a driver that is also pushed either way by `push` shocks a year."""
    end = driver.mean(driver.start, years)
    # However small the volatility, the expected path keeps several nodes away from the edges.
    room = jnp.abs(end - driver.start) / 5
    low, high = jnp.minimum(driver.start, end) - room, jnp.maximum(driver.start, end) + room
    if discounted and not isinstance(driver, SquareRoot):
        low -= (driver.volatility * driver.duration(years)) ** 2 / 2
    pushed = push * driver.spread(jnp.ones_like(years)) * driver.duration(years)
    return grid_between(driver, low, high, deviations_covered(size) * driver.spread(years) + pushed, size)


_MIDDLE = (STENCIL - 1) / 2
_NODES = np.arange(STENCIL) - _MIDDLE
_OTHERS = [np.delete(_NODES, index) for index in range(STENCIL)]
# Row `j` has the polynomial that is 1 at node `j` and 0 at the others, constant term first.
_LAGRANGE = np.array([(np.poly(o) / np.prod(n - o))[::-1] for n, o in zip(_NODES, _OTHERS, strict=True)])


def _locate(position: Array, size: int) -> tuple[Array, Array, Array]:
    """The node to the left of each position, the first node of its stencil, and its offset from the middle of that."""
    cell = jnp.clip(jnp.floor(stop_gradient(position)), 0, size - 2)
    first = jnp.clip(cell - (STENCIL // 2 - 1), 0, size - STENCIL)
    return cell.astype(jnp.int32), first.astype(jnp.int32), computed_once(position - first - _MIDDLE)


class Stencil(NamedTuple):
    """Lagrange interpolation at some positions on a grid."""

    cell: Array  # The node to the left of each position.
    first: Array  # The first of the nodes that are used.
    shares: tuple[Array, ...]  # Kept apart, because XLA fuses a written-out sum far better than a short axis.

    @classmethod
    def at(cls, position: Array, size: int) -> Self:
        cell, first, offset = _locate(position, size)
        return cls(cell, first, tuple(polynomial(offset, tuple(row)) for row in _LAGRANGE.tolist()))

    def interpolate(self, values: Array) -> Array:
        layout = lax.GatherDimensionNumbers((self.first.ndim,), (), (0,))
        nearby = jnp.unstack(lax.gather(values, self.first[..., None], layout, (STENCIL,), mode="clip"), axis=-1)
        return functools.reduce(jnp.add, map(jnp.multiply, self.shares, nearby))

    def interpolate_without_ripples(self, values: Array) -> Array:
        """Polynomials ripple beside a kink, and a high quantile would pick out the crests.

        So a result may pass the nodes on either side of it only as far as both of them bend that way.
        """
        bend = jnp.pad(jnp.diff(values, 2), 1, mode="edge") / 4
        highest = jnp.maximum(values[:-1], values[1:]) - jnp.minimum(jnp.maximum(bend[:-1], bend[1:]), 0)
        lowest = jnp.minimum(values[:-1], values[1:]) - jnp.maximum(jnp.minimum(bend[:-1], bend[1:]), 0)
        free = self.interpolate(values)
        limited = jnp.clip(free, lowest[self.cell], highest[self.cell])
        return jnp.where(jnp.abs(limited - free) > 64 * jnp.finfo(free.dtype).eps * jnp.abs(free), limited, free)


def averaging_matrix(position: Array, weights: Array, size: int) -> Array:
    """Row `i` takes a function on the grid to `Σ weights[i, k] × f(position[i, k])`."""
    _, first, offset = _locate(position, size)
    starts = first + size * jnp.arange(len(position), dtype=jnp.int32)[:, None]

    # One node of the stencils at a time stays in the cache, and compiles once.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def add(flat: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        shift, coefficients = node
        share = functools.reduce(lambda total, coefficient: total * offset + coefficient, coefficients[::-1])
        return flat.at[starts + shift].add(weights * share, mode="clip", wrap_negative_indices=False), None

    nodes = np.arange(STENCIL, dtype=np.int32), _LAGRANGE.astype(position.dtype)
    return lax.scan(add, jnp.zeros(len(position) * size, position.dtype), nodes)[0].reshape(-1, size)


class Year(NamedTuple):
    """One year of a driver. Rows are starting values, and columns are shocks."""

    position: Array  # Where the year ends, on the grid.
    log_discount: Array
    mean: Array  # The matrix that takes a function on the grid to its discounted mean.


def one_year(driver: Driver, grid: Grid, starts: Array, *, discounted: bool) -> Year:
    shocks = np.linspace(-LARGEST_SHOCK, LARGEST_SHOCK, grid.size + 1)
    row = jnp.asarray(shocks[None].astype(starts.dtype))
    ends = driver.quantile(starts[:, None], 1.0, row)
    log_discount = driver.log_discount(starts[:, None], ends, row) if discounted else jnp.zeros_like(ends)
    position, weights = grid.position(ends), _normal_weights(shocks, starts.dtype) * jnp.exp(log_discount)
    return Year(position, log_discount, averaging_matrix(position, weights, grid.size))


def at_the_end(driver: Driver, years: Array, size: int, width: float, *, discounted: bool) -> tuple[Array, Array]:
    """Values of the driver after `years`, over `width` deviations each way, and the discounted probability of each."""
    # Four shocks in every cell of a Gaussian's grid, so that the sum does not beat against the nodes.
    count = 4 * (size - 1)
    shocks = width * (2 * np.arange(count) + 1 - count) / count
    ends = driver.quantile(driver.start, years, jnp.asarray(shocks.astype(years.dtype)), forward=discounted)
    grid = grid_between(driver, ends[0], ends[-1], driver.spread(years) * (width / count), size)
    weights = averaging_matrix(grid.position(ends)[None], _normal_weights(shocks, years.dtype), size)[0]
    return grid.values(), weights * jnp.exp(driver.log_bond_price(driver.start, years)) if discounted else weights


def _normal_weights(shocks: np.ndarray, dtype: np.dtype) -> Array:
    density = np.exp(-(shocks**2) / 2)
    return jnp.asarray((density / math.fsum(density))[None].astype(dtype))
