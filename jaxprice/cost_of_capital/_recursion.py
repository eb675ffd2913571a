"""The backward recursion for a `Contract`. Each function takes one row.

A value is the best estimate, which one step gives on a fine grid, plus the cost of the capital, which the recursion
gives. The `*_capital` functions return the sum over the years of `weights` times capital, in today's money. Arrays
of values have a row for each state of the unhedgeable driver and a column for each state of the hedgeable one.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.scipy.special import ndtri

from jaxprice.cost_of_capital._cases import MAX_YEARS, Contract
from jaxprice.cost_of_capital._drivers import Driver, as_driver
from jaxprice.cost_of_capital._lattice import (
    LARGEST_SHOCK,
    Grid,
    Stencil,
    Year,
    at_the_end,
    averaging_matrix,
    deviations_covered,
    one_year,
    path_grid,
)
from jaxprice.cost_of_capital._loop import backward, count, dot, only_if, or_zeros, powers
from jaxprice.cost_of_capital._risk_measure import REACH, SEARCHED, risk_measure

_NEGLIGIBLE = 1e-25


class _Problem(NamedTuple):
    """The time-consistent recursion on its grids. Each driver's years start from its nodes, and then from today."""

    contract: Contract
    weights: Array
    payoffs: Array
    hedgeable: Year
    unhedgeable: Year
    # Row `t` has the discounted probability of each of those starts at time `t`.
    across: Array
    down: Array


def best_estimate(contract: Contract) -> Array:
    years, size, width = stop_gradient(contract.years), 4 * contract.nodes, deviations_covered(contract.nodes) + 1
    x, across = at_the_end(as_driver(contract.hedgeable), years, size, width, discounted=contract.discount)
    y, down = at_the_end(as_driver(contract.unhedgeable), years, size, width, discounted=contract.decrement)
    # A part of the rows at a time stays in the cache, and so do its derivatives.
    few = jax.checkpoint(lambda rows: dot(_payoffs(contract, x, rows, years), across), prevent_cse=False)
    hedged = jax.lax.map(few, y.reshape(4, -1))
    return dot(down, hedged.ravel())


def time_consistent_value(contract: Contract) -> Array:
    problem, rising, monotone = _pose(contract, jnp.ones(MAX_YEARS, contract.years.dtype))
    steps, (_, values) = count(contract.years), _monotone_values(problem, rising)
    # The cost of all the capital is what the value has over its mean, which spares finding each year's.
    monotone_cost = values[steps, -1] - dot(problem.down[steps], values[0])
    general_cost = contract.cost_rate * only_if(_general_capital, ~monotone, problem)
    return best_estimate(contract) + jnp.where(monotone, monotone_cost, general_cost)


def time_consistent_capital(contract: Contract, weights: Array) -> Array:
    problem, rising, monotone = _pose(contract, weights)
    to_capital, values = _monotone_values(problem, rising)
    left = count(contract.years) - 1 - jnp.arange(MAX_YEARS, dtype=jnp.int32)
    by_year = jnp.sum(dot(problem.down[:-1], to_capital) * values[jnp.maximum(left, 0)], axis=1)
    capital = jnp.sum(jnp.where(left >= 0, weights * by_year, 0))
    return jnp.where(monotone, capital, only_if(_general_capital, ~monotone, problem))


def _pose(contract: Contract, weights: Array) -> tuple[_Problem, Array, Array]:
    """The problem, whether the value rises with the unhedgeable driver, and whether it is monotone in it."""
    years = stop_gradient(contract.years)
    x, y = _grids(contract, years)
    hedgeable, unhedgeable = _years_from(contract, x, y, None, from_nodes=True)
    payoffs = _payoffs(contract, x.values(), y.values(), years)
    across, down = (_reached(year, count(years)) for year in (hedgeable, unhedgeable))
    rising, falling = _directions(stop_gradient(payoffs), contract.decrement)
    return _Problem(contract, weights, payoffs, hedgeable, unhedgeable, across, down), rising, rising | falling


def central_path_capital(contract: Contract, weights: Array) -> Array:
    years = stop_gradient(contract.years)
    times = jnp.minimum(jnp.arange(MAX_YEARS, dtype=years.dtype), years)
    x, y = _grids(contract, years)
    hedgeable, unhedgeable = _years_from(contract, x, y, times, from_nodes=True)

    def step(values: Array, t: Array) -> tuple[Array, Array]:
        earlier = dot(unhedgeable.mean[: y.size], dot(values, hedgeable.mean[: x.size].T))
        return earlier, dot(values, hedgeable.mean[x.size + t])

    hedged = backward(step, _payoffs(contract, x.values(), y.values(), years), count(years), None)
    on_the_path = jax.tree.map(lambda table: table[y.size :], unhedgeable)
    return _along_a_path(contract, weights, hedged, on_the_path)


def industry_capital(contract: Contract, weights: Array) -> Array:
    years = stop_gradient(contract.years)
    x, y = _grids(contract, jnp.ones_like(years))
    hedgeable, unhedgeable = _years_from(contract, x, y, None, from_nodes=False)

    def hedged(settled: Array) -> Array:
        return dot(_payoffs(contract, x.values(), y.values(), settled), hedgeable.mean[0])

    ends = jnp.minimum(jnp.arange(1, MAX_YEARS + 1, dtype=years.dtype), years)
    return _along_a_path(contract, weights, jax.vmap(hedged)(ends), unhedgeable)


def _along_a_path(contract: Contract, weights: Array, hedged: Array, year: Year) -> Array:
    """Row `t` of `hedged` has the values at the end of year `t`, which starts as that row of `year` says."""
    t = jnp.arange(MAX_YEARS, dtype=weights.dtype)
    held = t < contract.years
    year = jax.tree.map(lambda table: jnp.broadcast_to(table, (MAX_YEARS, table.shape[1])), year)
    stencil, discounts = _sampling(year, contract.nodes)
    samples = jax.vmap(Stencil.interpolate_without_ripples, (1, 0), 1)(stencil, hedged) * discounts
    capital = risk_measure(samples, contract.confidence, contract.measure) - jnp.sum(year.mean * hedged, axis=1)
    return jnp.sum(jnp.where(held, weights * _in_force(contract, jnp.where(held, t, 0)) * capital, 0))


def discount_factor(contract: Contract, t: Array) -> Array:
    driver = as_driver(contract.hedgeable)
    return jnp.exp(driver.log_bond_price(driver.start, stop_gradient(t))) if contract.discount else jnp.ones_like(t)


def _in_force(contract: Contract, t: Array) -> Array:
    """Today's value of 1 at `t`, for those who are then still in force."""
    driver = as_driver(contract.unhedgeable)
    return discount_factor(contract, t) * (jnp.exp(driver.log_bond_price(driver.start, t)) if contract.decrement else 1)


def _payoffs(contract: Contract, x: Array, y: Array, years: Array) -> Array:
    contract = dataclasses.replace(contract, years=years)

    def one(x: Array, y: Array) -> Array:
        amount = jnp.asarray(contract.payoff(x, y, contract), x.dtype)
        if amount.shape:
            raise ValueError(f"payoff must return one number for one state, got shape {amount.shape}")
        return amount

    return jax.vmap(jax.vmap(one, (0, None)), (None, 0))(x, y)


def _grids(contract: Contract, years: Array) -> tuple[Grid, Grid]:
    # The cost of capital acts like a drift towards the bad side.
    push = contract.cost_rate * ndtri(contract.confidence)
    return (
        path_grid(as_driver(contract.hedgeable), years, contract.nodes // 2, discounted=contract.discount),
        path_grid(as_driver(contract.unhedgeable), years, contract.nodes, discounted=contract.decrement, push=push),
    )


def _years_from(contract: Contract, x: Grid, y: Grid, times: Array | None, *, from_nodes: bool) -> tuple[Year, Year]:
    """A year of each driver: from every node if asked, and then from its mean at each of `times`, or from today."""

    def year(driver: Driver, grid: Grid, discounted: bool) -> Year:
        starts = driver.start[None] if times is None else driver.mean(driver.start, times)
        starts = jnp.concatenate([grid.values(), starts]) if from_nodes else starts
        return one_year(driver, grid, starts, discounted=discounted)

    hedgeable, unhedgeable = as_driver(contract.hedgeable), as_driver(contract.unhedgeable)
    return year(hedgeable, x, contract.discount), year(unhedgeable, y, contract.decrement)


def _square(matrix: Array) -> Array:
    """Add the column for today's state, to which no year leads."""
    return jnp.pad(matrix, ((0, 0), (0, 1)))


def _reached(year: Year, steps: Array) -> Array:
    today = jnp.zeros(len(year.mean), year.mean.dtype).at[-1].set(1)
    return powers(today, _square(year.mean), steps)


def _directions(payoffs: Array, decrement: bool) -> tuple[Array, Array]:
    """Whether the value rises with the unhedgeable driver in every year and state, and whether it falls.

    Means and risk measures keep the order of outcomes, and a driver that starts higher stays higher, so every year
    inherits the payoff's direction. Decrements pull the value towards zero, which must not oppose that direction.
    """
    change, rounding = payoffs[1:] - payoffs[:-1], 4 * jnp.finfo(payoffs.dtype).eps * jnp.abs(payoffs[1:])
    rises, falls = jnp.any(change > rounding), jnp.any(change < -rounding)
    if decrement:
        rises, falls = rises | jnp.any(payoffs < 0), falls | jnp.any(payoffs > 0)
    return ~falls, ~rises


def _monotone_values(problem: _Problem, rising: Array) -> tuple[Array, Array]:
    """The matrix from next year's values to this year's capital, and the values by years left.

    Where the bad outcomes are always the same tail, capital is linear in the values. The hedgeable driver can then
    be averaged out of the payoff, and the recursion is in one dimension.
    """
    contract, year = problem.contract, problem.unhedgeable
    steps, size = count(contract.years), contract.nodes
    shocks, shares = _tail_rule(contract)
    columns = (jnp.where(rising, shocks, -shocks) + LARGEST_SHOCK)[:, None] * (size / (2 * LARGEST_SHOCK))
    in_tail = averaging_matrix(columns, jnp.ones_like(columns), size + 1).T
    factors = shares[None] * jnp.exp(dot(year.log_discount, in_tail))
    to_capital = _square(averaging_matrix(dot(year.position, in_tail), factors, size) - year.mean)

    payoffs = jnp.pad(dot(problem.payoffs, problem.across[steps, :-1]), (0, 1))
    return to_capital, powers(payoffs, (_square(year.mean) + contract.cost_rate * to_capital).T, steps)


def _tail_rule(contract: Contract) -> tuple[Array, Array]:
    """The shocks and the weights that give the risk measure of a rising function."""
    z = ndtri(contract.confidence)[None]
    if contract.measure == "value_at_risk":
        return z, jnp.ones_like(z)
    nodes, weights = (rule.astype(z.dtype) for rule in np.polynomial.legendre.leggauss(contract.nodes // 2))
    shocks = z + (LARGEST_SHOCK - z) * (nodes + 1) / 2
    shares = weights * jnp.exp(-shocks * shocks / 2)
    return shocks, shares / shares.sum()


def _general_capital(problem: _Problem) -> Array:
    """The recursion in both drivers, with a search for the bad outcomes in every state."""
    contract, year = problem.contract, problem.unhedgeable
    stencil, discounts = _sampling(year, contract.nodes)
    # Kept for the gradient, which then need not search again.
    keep = jax.checkpoint_policies.save_only_these_names(SEARCHED)

    def risk(values: Array) -> Array:
        samples = stencil.interpolate_without_ripples(values) * discounts
        return risk_measure(samples, contract.confidence, contract.measure)

    @functools.partial(jax.checkpoint, policy=keep, prevent_cse=False)
    def column(inputs: tuple[Array, Array, Array]) -> Array:
        values, mean, needed = inputs
        return jnp.where(needed, or_zeros(needed, risk, values) - mean, 0)

    def step(values: Array, t: Array) -> tuple[Array, Array]:
        hedged = dot(problem.hedgeable.mean, values.T)
        mean = dot(hedged, year.mean.T)
        # One column at a time stays in the cache. Those that the hedgeable driver cannot yet have reached are skipped.
        reached = jnp.abs(problem.across[t]) > _NEGLIGIBLE
        capital = jax.lax.map(column, (hedged, mean, reached))
        return (mean + contract.cost_rate * capital)[:-1, :-1].T, dot(problem.across[t], dot(capital, problem.down[t]))

    return dot(problem.weights, backward(step, problem.payoffs, count(contract.years), keep))


def _sampling(year: Year, size: int) -> tuple[Stencil, Array]:
    """Where the year ends, and its discount factor, with the shocks that `risk_measure` wants on the first axis."""
    unused = round(size * (1 - REACH / LARGEST_SHOCK) / 2) - 1
    position, log_discount = (table.T[unused:-unused] for table in (year.position, year.log_discount))
    return Stencil.at(position, size), jnp.exp(log_discount)
