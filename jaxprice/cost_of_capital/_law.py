"""Where a driver ends, as a function of one standard normal shock."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.lax import stop_gradient

from jaxprice.cost_of_capital._drivers import Driver, SquareRoot
from jaxprice.cost_of_capital._grid import Grid, Stencil, averaging_matrix, within

LARGEST_SHOCK = 8.0


class Law(NamedTuple):
    """Tables over even shocks, of the driver's value and of its discount. Two entries stand for a straight line."""

    ends: Array
    log_discounts: Array | None

    @classmethod
    def of_a_year(cls, driver: Driver, start: Array, nodes: int, *, discounted: bool) -> Self:
        shocks = _shocks(driver, nodes, start)
        ends = driver.quantile(start, 1.0, shocks)
        return cls(ends, driver.log_discount(start, ends, shocks) if discounted else None)

    @classmethod
    def of_the_mean(cls, driver: Driver, start: Array, years: Array, nodes: int, *, discounted: bool) -> Self:
        """For discounted means alone: paths are weighted by their discount, and all then have the same."""
        ends = driver.quantile(start, years, _shocks(driver, nodes, start), forward=discounted)
        return cls(ends, jnp.broadcast_to(driver.log_bond_price(start, years), (2,)) if discounted else None)

    def end(self, shock: Array) -> Array:
        return _read(self.ends, shock)

    def discount(self, shock: Array) -> Array:
        return jnp.ones_like(shock) if self.log_discounts is None else jnp.exp(_read(self.log_discounts, shock))

    def shocks_to(self, ends: Array, reach: float) -> Array:
        """The shock that leads to each of `ends`, or `−reach` if there is none that near."""
        if len(self.ends) > 2:
            fraction = fraction_where(self.ends, ends)
            shocks = LARGEST_SHOCK * (2 * fraction - 1)
            return jnp.where((fraction > 0) & (jnp.abs(shocks) < reach), shocks, -reach)
        middle, deviation = _line(self.ends)
        near = jnp.abs(ends - middle) < reach * deviation
        return jnp.where(near, (ends - middle) / jnp.where(near, deviation, 1), -reach)


def _shocks(driver: Driver, nodes: int, like: Array) -> Array:
    count = nodes + 1 if isinstance(driver, SquareRoot) else 2
    return jnp.asarray(np.linspace(-LARGEST_SHOCK, LARGEST_SHOCK, count).astype(like.dtype))


def _line(table: Array) -> tuple[Array, Array]:
    return (table[0] + table[1]) / 2, (table[1] - table[0]) / (2 * LARGEST_SHOCK)


def _read(table: Array, shock: Array) -> Array:
    if len(table) == 2:
        middle, slope = _line(table)
        return middle + slope * shock
    last = len(table) - 1
    return Stencil.at(within((shock / LARGEST_SHOCK + 1) * (last / 2), 0, last), len(table)).interpolate(table)


def fraction_where(table: Array, values: Array) -> Array:
    """How far along a rising table its interpolant has each of the values, or 0 if it has not."""
    last, inside = len(table) - 1, (values > table[0]) & (values < table[-1])
    left = jnp.clip(jnp.sum(table[None] < values[:, None], axis=1) - 1, 0, last - 1).astype(table.dtype)

    def excess(position: Array) -> Array:
        return Stencil.at(position, len(table)).interpolate(table) - values

    return jnp.where(inside, crossing(excess, left, left + 1)[0] / last, 0)


def crossing(function: Callable[[Array], Array], outside: Array, inside: Array) -> tuple[Array, Array]:
    """Where an elementwise function turns positive, from `outside` to `inside`, and how far it jumps there.

    The result lies on the positive side and takes its derivatives from there, since the other side may be flat.
    """

    def bisect(function: Callable[[Array], Array], inside: Array) -> tuple[Array, Array]:
        def halve(_: Array, ends: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            outside, inside, below, above = ends
            middle = (outside + inside) / 2
            value = function(middle)
            new = (outside, middle, below, value), (middle, inside, value, above)
            return jax.tree.map(lambda a, b: jnp.where(value > 0, a, b), *new)

        start = stop_gradient(outside), inside, jnp.zeros_like(inside), jnp.zeros_like(inside)
        _, inside, below, above = lax.fori_loop(0, jnp.finfo(inside.dtype).nmant, halve, start)
        return inside, above - below

    def divide(linear: Callable[[Array], Array], change: Array) -> Array:
        slope = linear(jnp.ones_like(change))
        sloped = jnp.abs(slope) > jnp.finfo(slope.dtype).tiny ** 0.25
        return change * jnp.where(sloped, 1 / jnp.where(sloped, slope, 1), 0)

    return lax.custom_root(function, stop_gradient(inside), bisect, divide, has_aux=True)


class Year(NamedTuple):
    """One year of a driver, with a row for each node of its grid and a last one for today's value."""

    grid: Grid
    laws: Law

    @classmethod
    def on(cls, grid: Grid, driver: Driver, *, discounted: bool) -> Self:
        starts = jnp.append(grid.values(), driver.start)
        return cls(grid, jax.vmap(lambda start: Law.of_a_year(driver, start, grid.size, discounted=discounted))(starts))

    def today(self) -> Law:
        return jax.tree.map(lambda table: table[-1], self.laws)

    def outcomes(self, shocks: Array) -> tuple[Array, Array]:
        """Where on the grid each of the shocks ends the year, and the discount on the way."""
        return jax.vmap(lambda law: (self.grid.position(law.end(shocks)), law.discount(shocks)))(self.laws)

    def even_outcomes(self, count: int) -> tuple[Array, Array, Array]:
        """The same for `count` even shocks, or for all that the laws hold, and then the shocks' probabilities."""
        ends, log_discounts = self.laws
        shocks = np.linspace(-LARGEST_SHOCK, LARGEST_SHOCK, count if ends.shape[1] == 2 else ends.shape[1])
        density = np.exp(-(shocks**2) / 2)
        chances = jnp.asarray((density / math.fsum(density)).astype(ends.dtype))
        if ends.shape[1] == 2:
            return *self.outcomes(jnp.asarray(shocks.astype(ends.dtype))), chances
        discounts = jnp.ones_like(ends) if log_discounts is None else jnp.exp(log_discounts)
        return self.grid.position(ends), discounts, chances

    def mean(self) -> Array:
        """The matrix that takes a function on the grid to its discounted mean."""
        position, discounts, chances = self.even_outcomes(self.grid.size + 1)
        return averaging_matrix(position, chances[None] * discounts, self.grid.size)
