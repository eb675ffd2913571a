"""Even grids of a driver, and interpolation on them.

Grids do not move with the inputs. Derivatives by a driver's parameters pass through the weights of the points, and
never through the payoff's arguments.
"""

import dataclasses
import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.lax import stop_gradient

from jaxprice.cost_of_capital._drivers import Driver, SquareRoot
from jaxprice.cost_of_capital._loop import dot
from jaxprice.numerics import safe_sqrt

STENCIL = 8
_MIDDLE = (STENCIL - 1) / 2
_NODES = tuple(node - _MIDDLE for node in range(STENCIL))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Grid:
    """Even in the driver, or, with an `offset`, in `√(driver + offset)`, in which a CIR shock has constant size."""

    low: Array
    high: Array
    offset: Array | None
    size: int = dataclasses.field(metadata={"static": True})

    def resized(self, size: int) -> Self:
        return dataclasses.replace(self, size=size)

    def at(self, position: Array | float) -> Array:
        even = self.low + (self.high - self.low) / (self.size - 1) * position
        return even if self.offset is None else jnp.maximum(even**2 - self.offset, 0)

    def values(self) -> Array:
        return self.at(jnp.arange(self.size, dtype=self.low.dtype))

    def position(self, x: Array) -> Array:
        """Where `x` lies, counted in nodes."""
        even = x if self.offset is None else jnp.sqrt(jnp.maximum(x + self.offset, self.offset / 4))
        return within((even - self.low) * ((self.size - 1) / (self.high - self.low)), -0.25, self.size - 0.75)


def within(x: Array, low: float, high: float) -> Array:
    """`jnp.clip`, with a far shorter derivative."""
    limited = lax.clamp(jnp.full_like(x, low), stop_gradient(x), jnp.full_like(x, high))
    return lax.select(limited == x, x, limited)


def deviations_covered(nodes: int) -> float:
    """More nodes make a grid wider as well as finer, so that doubling them tests both."""
    return 9 * (nodes / 128) ** 0.25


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
    return Grid(low, high, offset, size)


def end_grid(driver: Driver, years: Array, nodes: int, *, discounted: bool) -> Grid:
    """A grid for where the driver is after `years`."""
    driver, years = stop_gradient((driver, years))
    end, margin = driver.mean(driver.start, years), (deviations_covered(nodes) + 1) * driver.spread(years)
    return grid_between(driver, end - _pull(driver, years, discounted), end, margin, nodes)


def path_grid(driver: Driver, years: Array, nodes: int, *, discounted: bool, push: Array | float = 0.0) -> Grid:
    """A grid for all the years, for a driver that is also pushed either way by `push` shocks a year."""
    driver, years, push = stop_gradient((driver, years, push))
    end = driver.mean(driver.start, years)
    # However small the volatility, the expected path keeps several nodes away from the edges.
    room = jnp.abs(end - driver.start) / 5
    low, high = jnp.minimum(driver.start, end) - room, jnp.maximum(driver.start, end) + room
    pushed = push * driver.spread(jnp.ones_like(years)) * driver.duration(years)
    margin = deviations_covered(nodes) * driver.spread(years) + pushed
    return grid_between(driver, low - _pull(driver, years, discounted), high, margin, nodes)


def _pull(driver: Driver, years: Array, discounted: bool) -> Array | float:
    """How far discounting moves the weight towards low values."""
    pulled = discounted and not isinstance(driver, SquareRoot)
    return (driver.volatility * driver.duration(years)) ** 2 / 2 if pulled else 0.0


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
@functools.partial(jax.jit, static_argnums=1)
def lagrange(t: Array, nodes: tuple[float, ...]) -> Array:
    """Along a new last axis, the polynomials that are 1 at one of the nodes and 0 at the others."""
    others = np.array([np.delete(nodes, index) for index in range(len(nodes))]).T
    scale = 1 / np.prod(np.array(nodes) - others, axis=0)
    first, *roots = np.expand_dims(np.vstack([scale, others]), tuple(range(1, t.ndim + 1))).astype(t.dtype)
    return functools.reduce(jnp.multiply, (t[..., None] - root for root in roots), first)


@lagrange.defjvp
def _lagrange_jvp(nodes: tuple[float, ...], primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # A slope is a polynomial too, and so is the interpolant of its values at the nodes.
    shares = lagrange(primals[0], nodes)
    return shares, dot(shares, lagrange_slopes(nodes, nodes).astype(shares.dtype)) * tangents[0][..., None]


def lagrange_slopes(points: tuple[float, ...], nodes: tuple[float, ...], order: int = 1) -> np.ndarray:
    """The derivatives of `lagrange` at fixed points, which are the rows."""
    coefficients = np.polynomial.polynomial.polyder(np.linalg.inv(np.vander(nodes, increasing=True)), order)
    return np.polynomial.polynomial.polyval(np.array(points), coefficients).T


def _locate(position: Array, size: int) -> tuple[Array, Array, Array]:
    """The node to the left of each position, the first node of its stencil, and the shares of the stencil's nodes."""
    cell = jnp.clip(jnp.floor(stop_gradient(position)), 0, size - 2)
    first = jnp.clip(cell - (STENCIL // 2 - 1), 0, size - STENCIL)
    return cell.astype(jnp.int32), first.astype(jnp.int32), lagrange(position - first - _MIDDLE, _NODES)


class Stencil(NamedTuple):
    """Lagrange interpolation at some positions on a grid."""

    cell: Array  # The node to the left of each position.
    first: Array  # The first of the nodes that are used.
    shares: tuple[Array, ...]

    @classmethod
    def at(cls, position: Array, size: int) -> Self:
        cell, first, shares = _locate(position, size)
        return cls(cell, first, jnp.unstack(shares, axis=-1))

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


def spread_over(first: Array, shares: Array, size: int) -> Array:
    """A vector of `size` zeros, to which each row of `shares` is added from its index in `first` on."""
    layout = lax.ScatterDimensionNumbers((1,), (), (0,))
    return lax.scatter_add(jnp.zeros(size, shares.dtype), first[:, None], shares, layout, mode="promise_in_bounds")


def averaging_matrices(position: Array, weights: Array, size: int, counts: tuple[int, ...]) -> Array:
    """Row `i` takes a function on the grid to `Σ weights[i, k] × f(position[i, k])`, for each run of `counts`."""
    _, first, shares = _locate(position, size)
    rows = np.arange(len(position))[:, None] + len(position) * np.repeat(range(len(counts)), counts)
    first, shares = first + (size * rows).astype(np.int32), (weights[..., None] * shares).reshape(-1, STENCIL)
    return spread_over(first.ravel(), shares, len(counts) * len(position) * size).reshape(len(counts), -1, size)


def averaging_matrix(position: Array, weights: Array, size: int) -> Array:
    return averaging_matrices(position, weights, size, (position.shape[1],))[0]


def interpolation_error(values: Array) -> Array:
    """About how far interpolation along the last axis is from the truth near each node: the first term left out."""
    size, half = values.shape[-1], STENCIL // 2
    differences = np.pad(np.diff(np.eye(size), STENCIL), ((0, 0), (half, half)), mode="edge")
    return jnp.abs(dot(stop_gradient(values), (differences / 1000).astype(values.dtype)))
