"""Functions of a driver that are a polynomial in each cell, with a break at every threshold.

A break moves with the contract's terms and takes the points beside it along. So a kink or a jump costs no accuracy,
in a value or in its derivatives of any order.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxprice.cost_of_capital._cases import Contract
from jaxprice.cost_of_capital._grid import Grid, lagrange, lagrange_slopes, spread_over, within
from jaxprice.cost_of_capital._law import Law, crossing
from jaxprice.cost_of_capital._loop import dot

POINTS = 8
_GAUSS, _GAUSS_WEIGHTS = (tuple(rule.tolist()) for rule in np.polynomial.legendre.leggauss(POINTS))
_MOST_BREAKS = 32
_LOOKS_IN_A_CELL = 8


class Mesh(NamedTuple):
    """The cells between a grid's nodes, cut again at `breaks`. A function is given by its values at `points`."""

    grid: Grid
    breaks: Array  # Positions on the grid. Those that are not in use are 0.

    def edges(self) -> Array:
        even = jnp.asarray(np.arange(self.grid.size, dtype=self.breaks.dtype))
        return jnp.sort(jnp.concatenate([even, self.breaks])) if len(self.breaks) else even

    def points(self) -> Array:
        """The Gauss points of every cell, in rising order."""
        return self.grid.at(_gauss_rule(self.edges())[0])

    def interpolate(self, values: Array, x: Array, side: Array) -> Array:
        """The function at `x`, from the cell that holds `side`."""
        cell, shares = self._locate(x, side)
        return jnp.sum(values.reshape(-1, POINTS)[cell] * shares, axis=-1)

    def sum_at(self, x: Array, weights: Array) -> Array:
        """The vector that takes a function to `Σ weights × f(x)`."""
        cell, shares = self._locate(x, x)
        size = POINTS * (self.grid.size - 1 + len(self.breaks))
        return spread_over(POINTS * cell, weights[:, None] * shares, size)

    def mean(self, law: Law, cells: int, reach: float) -> Array:
        """The vector that takes a function to its discounted mean, by a rule that is cut at every edge."""
        shocks, weights = normal_rule(self.shock_edges(law, cells, reach, self.edges()))
        return self.sum_at(law.end(shocks), weights * law.discount(shocks))

    def shock_edges(self, law: Law, cells: int, reach: float, cuts: Array) -> Array:
        """Even cells of the shock, cut again where it takes the driver to the positions `cuts`."""
        even = jnp.asarray(np.linspace(-reach, reach, cells + 1).astype(cuts.dtype))
        if not len(cuts):
            return even
        return jnp.sort(jnp.concatenate([even, jnp.where(cuts > 0, law.shocks_to(self.grid.at(cuts), reach), -reach)]))

    def misfit(self, values: Array, mean: Array) -> Array:
        """About how wrong `mean @ values` is, from how far the polynomials disagree where no break parts them.

        Beyond the mesh the function counts as 0, except below a driver that cannot be negative.
        """
        mesh, values, mean = stop_gradient((self, values, mean))
        edges, (starts, ends) = mesh.edges(), _at_the_edges(values, 0)
        gaps = jnp.abs(jnp.pad(starts, (0, 1)) - jnp.pad(ends, (1, 0)))
        counted = (edges % 1 == 0) & ((edges > 0) | (self.grid.offset is None))
        return jnp.sum(jnp.where(counted, gaps * _beside_the_edges(mean), 0)) / 4

    def corners(self, values: Array, mean: Array) -> Array:
        """The size of the jumps and kinks at the breaks. Rare ones count for more than their chance, as in capital."""
        mesh, values, mean = stop_gradient((self, values, mean))
        edges, (starts, ends), slopes = mesh.edges(), _at_the_edges(values, 0), _at_the_edges(values, 1)
        leaving, arriving = (2 * slope / jnp.maximum(jnp.diff(edges), 1e-3) for slope in slopes)
        sizes = jnp.abs(starts[1:] - ends[:-1]) + jnp.abs(leaving[1:] - arriving[:-1])
        return jnp.sum(jnp.where(edges[1:-1] % 1 > 0, sizes * jnp.sqrt(_beside_the_edges(mean)[1:-1]), 0))

    def _locate(self, x: Array, side: Array) -> tuple[Array, Array]:
        position = self.grid.position(x)
        near = jnp.clip(stop_gradient(position if side is x else self.grid.position(side)), 0, self.grid.size - 1)
        left, width = jnp.minimum(jnp.floor(near), self.grid.size - 2), jnp.ones_like(near)
        cell = left.astype(jnp.int32)
        if len(self.breaks):
            cell += jnp.sum(jnp.expand_dims(self.breaks, range(near.ndim)) <= near[..., None], axis=-1, dtype=jnp.int32)
            edges = self.edges()
            left, width = edges[cell], jnp.diff(edges)[cell]
        return cell, lagrange(within(2 * (position - left) / width - 1, -1.2, 1.2), _GAUSS)


def _gauss_rule(edges: Array) -> tuple[Array, Array]:
    points, weights = (np.array([rule], edges.dtype) for rule in (_GAUSS, _GAUSS_WEIGHTS))
    half = (edges[1:, None] - edges[:-1, None]) / 2
    return (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()


def normal_rule(edges: Array) -> tuple[Array, Array]:
    """Shocks in the cells between `edges`, and their probabilities."""
    shocks, weights = _gauss_rule(edges)
    return shocks, weights * jnp.exp(-shocks * shocks / 2) / math.sqrt(2 * math.pi)


def _at_the_edges(values: Array, order: int) -> tuple[Array, ...]:
    rule = lagrange_slopes((-1, 1), _GAUSS, order).T.astype(values.dtype)
    return jnp.unstack(dot(values.reshape(-1, POINTS), rule), axis=1)


def _beside_the_edges(mean: Array) -> Array:
    cells = jnp.sum(jnp.abs(mean).reshape(-1, POINTS), axis=1)
    return (jnp.pad(cells, (0, 1)) + jnp.pad(cells, (1, 0))) / 2


class Flaws(NamedTuple):
    """Why a result may miss its accuracy."""

    unresolved: Array  # The grids are too coarse or too narrow, or a threshold may have been missed.
    untracked: Array  # Some threshold has no break of its own, so the Greeks by its terms may be wrong.

    def join(self, other: "Flaws") -> "Flaws":
        return Flaws(*(jnp.any(mine) | jnp.any(theirs) for mine, theirs in zip(self, other, strict=True)))


def cut_at_thresholds(
    grid: Grid,
    law: Law,
    margins: Callable[[Array, Contract], Array],
    contract: Contract,
    jumps: np.ndarray,
    crossings: int,
) -> tuple[Mesh, Flaws]:
    """The mesh with a break wherever one of the `margins(driver, contract)` changes sign.

    `jumps` says which of them the payoff may jump at, and `crossings` how many breaks to make room for.
    """
    dtype, cells, slots = grid.low.dtype, grid.size - 1, min(crossings + 2, _MOST_BREAKS)
    if not len(jumps):
        return Mesh(grid, jnp.zeros(0, dtype)), Flaws(jnp.bool_(False), jnp.bool_(False))
    looks = jnp.arange(cells * _LOOKS_IN_A_CELL + 1, dtype=dtype) / _LOOKS_IN_A_CELL
    seen = stop_gradient(jax.vmap(margins, (0, None), 1)(grid.at(looks), contract))
    changes = (seen[:, 1:] > 0) != (seen[:, :-1] > 0)

    # Twice the slots, as repeats and false crossings are dropped below.
    index = _first(changes.ravel(), 2 * slots)
    used = index < changes.size
    which, look = jnp.divmod(jnp.where(used, index, len(looks) // 2), len(looks) - 1)
    before, after = seen[which, look], seen[which, look + 1]

    def margin(position: Array, which: Array, contract: Contract) -> Array:
        return margins(grid.at(position), contract)[which]

    def all_margins(positions: Array) -> Array:
        return jax.vmap(margin, (0, 0, None))(positions, which, contract)

    falls = (before > 0).astype(look.dtype)
    found, leap = crossing(all_margins, looks[look + falls], looks[look + 1 - falls])
    # A margin that leaps over zero only echoes an earlier threshold.
    used &= leap <= jnp.abs(after - before) / 100
    close = 8 * jnp.finfo(dtype).eps ** 0.5
    repeats = jnp.tril(jnp.abs(found[:, None] - found[None]) < close, -1) & used[None] & used[:, None]
    kept = used & ~jnp.any(repeats, axis=1) & (found > close) & (found < cells - close)
    breaks = jnp.append(found, 0)[_first(kept, slots)]

    untracked = (jnp.sum(changes) > 2 * slots) | (jnp.sum(kept) > slots)
    if len(jumps) > 1:
        # Thresholds that meet share a break, which is right only if they also move together.
        at, fixed = stop_gradient((found, contract))
        slope, by_input = jax.vmap(jax.grad(margin, (0, 2)), (0, 0, None))(at, which, fixed)
        pulls = jnp.concatenate([leaf.reshape(len(at), -1) for leaf in jax.tree.leaves(by_input)], axis=1)
        speeds = pulls / slope[:, None]
        apart = jnp.abs(speeds[:, None] - speeds[None]) > 1e-3 * jnp.max(jnp.abs(speeds), axis=1)[:, None, None]
        untracked |= jnp.any(repeats & jnp.any(apart, axis=2))
    unresolved = _grazes(seen[jumps])
    if grid.offset is not None:
        # Where a CIR driver rests on zero its table is flat, and cannot say how much lies on each side of a jump.
        lowest, near_zero = law.end(jnp.full_like(grid.low, -4)), grid.offset / 100
        unresolved |= (lowest < near_zero) & jnp.any(used & jnp.asarray(jumps)[which] & (grid.at(found) < near_zero))
    return Mesh(grid, breaks), Flaws(unresolved, untracked)


def _first(flags: Array, count: int) -> Array:
    """The indices of the first `count` true flags, and then the number of flags."""
    running = jnp.cumsum(flags, dtype=jnp.int32)
    return jnp.searchsorted(running, jnp.arange(1, count + 1, dtype=jnp.int32))


def _grazes(seen: Array) -> Array:
    """Whether a margin turns back so near to zero that it may have crossed it twice between two looks."""
    before, middle, after = (jnp.sign(seen[:, 1:-1]) * seen[:, i : seen.shape[1] - 2 + i] for i in range(3))
    return jnp.any((before > middle) & (after >= middle) & (after > 0) & (2 * middle < jnp.maximum(before, after)))
