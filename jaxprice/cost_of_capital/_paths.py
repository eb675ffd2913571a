"""The capital of a `Contract` along one path of the drivers. Each function takes one row.

The `*_capital` functions return the sum over the years of `weights` times capital, in today's money.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.cost_of_capital._cases import MAX_YEARS, Contract
from jaxprice.cost_of_capital._drivers import as_driver
from jaxprice.cost_of_capital._expectation import (
    Expectation,
    discount_factor,
    drivers,
    end_grids,
    exceeds,
    mean_laws,
    settled_at,
    unless_flawed,
)
from jaxprice.cost_of_capital._grid import Stencil, grid_between, interpolation_error
from jaxprice.cost_of_capital._law import Law
from jaxprice.cost_of_capital._loop import backward, count, dot
from jaxprice.cost_of_capital._mesh import Flaws, Mesh, normal_rule
from jaxprice.cost_of_capital._payoff import Payoff
from jaxprice.cost_of_capital._risk_measure import IN_A_CELL, risk_measure_in_cells

# The shocks that one year's mean covers, and those that its risk measure does.
MEAN_REACH, _RISK_REACH = 8.5137, 6.5137


def industry_capital(contract: Contract, weights: Array) -> Array:
    contract, (x, y) = settled_at(contract, contract.years), drivers(contract)
    payoff, one = Payoff(contract), jnp.ones_like(contract.years)
    grids, laws = end_grids(contract, (x, y), one), mean_laws(contract, (x, y), one)
    law = Law.of_a_year(y, y.start, contract.nodes, discounted=contract.decrement)

    def capital(t: Array) -> tuple[Array, Flaws]:
        found = Expectation.on(payoff, settled_at(contract, t + 1), grids, laws)
        return last_capital(contract, found, law), found.flaws

    return _summed(contract, weights, capital)


def central_path_capital(contract: Contract, weights: Array) -> Array:
    contract, today = settled_at(contract, contract.years), drivers(contract)
    payoff, nodes = Payoff(contract), contract.nodes

    def capital(t: Array) -> tuple[Array, Flaws]:
        x, y = (driver._replace(start=driver.mean(driver.start, t)) for driver in today)
        left, one = contract.years - t, jnp.ones_like(t)
        found = Expectation.after(payoff, contract, (x, y), left)
        mesh, law = found.table.down, Law.of_a_year(y, y.start, nodes, discounted=contract.decrement)

        # Before the last year, the best estimate at the year's end is smooth, and an even grid holds it.
        def best_estimate(start: Array) -> Array:
            later = Law.of_the_mean(y, start, jnp.maximum(left - 1, 1), nodes // 2, discounted=contract.decrement)
            shocks, chances = normal_rule(mesh.shock_edges(later, nodes // 8 + 1, MEAN_REACH, mesh.breaks))
            ends = later.end(shocks)
            return dot(chances * later.discount(shocks), mesh.interpolate(found.hedged, ends, ends))

        middle = y.mean(y.start, one)
        grid = grid_between(y, middle, middle, (_RISK_REACH + 0.5) * y.spread(one), nodes // 2)
        smooth = jax.vmap(best_estimate)(grid.values())

        def at_the_end(end: Array, side: Array) -> Array:
            earlier = Stencil.at(grid.position(end), grid.size).interpolate(smooth)
            return jnp.where(left > 1, earlier, mesh.interpolate(found.hedged, end, side))

        risk = _risk(contract, mesh, law, at_the_end)
        error = jnp.max(interpolation_error(smooth)[grid.size // 4 : -grid.size // 4])
        coarse = (left > 1) & exceeds(error, found.size + jnp.abs(risk), contract.tolerance)
        return risk - found.mean, found.flaws.join(Flaws(coarse, jnp.bool_(False)))

    return _summed(contract, weights, capital)


def last_capital(contract: Contract, found: Expectation, law: Law) -> Array:
    """The capital of the year at whose end the payoff is due."""
    mesh = found.table.down
    return _risk(contract, mesh, law, lambda end, side: mesh.interpolate(found.hedged, end, side)) - found.mean


def _risk(contract: Contract, mesh: Mesh, law: Law, value: Callable[[Array, Array], Array]) -> Array:
    """The risk measure of the discounted `value(end, side)`, which is smooth between the breaks of `mesh`."""
    edges = mesh.shock_edges(law, contract.nodes // 2 + 1, _RISK_REACH, mesh.breaks)
    # A cell's outer samples lie on its edges. A point just inside says which side of a break is meant.
    t = np.array([IN_A_CELL, np.multiply(IN_A_CELL, 0.999)], edges.dtype)[..., None]
    shocks = edges[None, None, :-1] + jnp.diff(edges)[None, None] * (1 + t) / 2
    samples = value(*law.end(shocks)) * law.discount(shocks[0])
    return risk_measure_in_cells(samples, edges, contract.confidence, contract.measure)


def _summed(contract: Contract, weights: Array, capital: Callable[[Array], tuple[Array, Flaws]]) -> Array:
    """`capital(t)` is in the money of time `t`, for one who is then in force."""
    steps, t = count(contract.years), jnp.arange(MAX_YEARS, dtype=weights.dtype)
    held, flaws = backward(lambda _, t: (None, capital(t.astype(weights.dtype))), None, steps)
    total = dot(weights * held, _in_force(contract, jnp.where(t < contract.years, t, 0)))
    return unless_flawed(total, Flaws(*(jnp.any(flaw & (weights != 0)) for flaw in flaws)), contract)


def _in_force(contract: Contract, t: Array) -> Array:
    """Today's value of 1 at `t`, for those who are then still in force."""
    driver = as_driver(contract.unhedgeable)
    return discount_factor(contract, t) * (jnp.exp(driver.log_bond_price(driver.start, t)) if contract.decrement else 1)
