"""The backward recursion for a `Contract`. Each function takes one row.

A value is the best estimate, which one step gives on a fine grid, plus the cost of the capital, which the recursion
gives. The `*_capital` functions return the sum over the years of `weights` times capital, in today's money. Arrays
of values have a row for each state of the unhedgeable driver and a column for each state of the hedgeable one.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.scipy.special import ndtri

from jaxprice.cost_of_capital._cases import MAX_YEARS, Contract
from jaxprice.cost_of_capital._drivers import as_driver
from jaxprice.cost_of_capital._lattice import (
    LARGEST_SHOCK,
    Grid,
    Year,
    at_the_end,
    averaging_matrix,
    deviations_covered,
    one_year,
    path_grid,
    stencil,
)
from jaxprice.cost_of_capital._loop import backward, in_any_row
from jaxprice.cost_of_capital._risk_measure import KEEP_SEARCH, REACH, risk_measure

# A GPU would otherwise round float32 products to ten bits.
_dot = functools.partial(jnp.matmul, precision="highest")


def best_estimate(contract: Contract) -> Array:
    years, size, width = stop_gradient(contract.years), 4 * contract.nodes, deviations_covered(contract.nodes) + 1
    x, across = at_the_end(as_driver(contract.hedgeable), years, size, width, discounted=contract.discount)
    y, down = at_the_end(as_driver(contract.unhedgeable), years, size, width, discounted=contract.decrement)
    return _dot(down, _dot(_payoffs(contract, x, y, years), across))


def time_consistent_value(contract: Contract) -> Array:
    every_year = jnp.ones(MAX_YEARS, contract.years.dtype)
    return best_estimate(contract) + contract.cost_rate * time_consistent_capital(contract, every_year)


def time_consistent_capital(contract: Contract, weights: Array) -> Array:
    years = stop_gradient(contract.years)
    x, y = _grids(contract, years)
    hedgeable, unhedgeable = _years_from(contract, x, y, jnp.zeros(1, years.dtype), from_nodes=True)
    payoffs = _payoffs(contract, x.values(), y.values(), years)
    rising, falling = _directions(stop_gradient(payoffs), contract.decrement)
    monotone = rising | falling

    quick = _monotone_capital(contract, weights, payoffs, hedgeable, unhedgeable, rising)

    def in_every_state() -> Array:
        return _general_capital(contract, weights, payoffs, hedgeable, unhedgeable, jnp.where(monotone, 0, years))

    def search_if_needed() -> Array:
        return jax.lax.cond(in_any_row(~monotone), in_every_state, lambda: jnp.zeros_like(quick))

    # Without the checkpoint, a gradient would fill the search's storage with zeros even when it is not needed.
    return jnp.where(monotone, quick, jax.checkpoint(search_if_needed)())


def central_path_capital(contract: Contract, weights: Array) -> Array:
    years = stop_gradient(contract.years)
    times = jnp.minimum(jnp.arange(MAX_YEARS, dtype=years.dtype), years)
    x, y = _grids(contract, years)
    hedgeable, unhedgeable = _years_from(contract, x, y, times, from_nodes=True)
    weights = weights * _in_force(contract, times)

    def step(state: tuple[Array, Array], t: Array) -> tuple[Array, Array]:
        values, total = state
        held = _capital_in_state(contract, _dot(values, hedgeable.mean[x.size + t]), unhedgeable, y.size + t)
        return _dot(unhedgeable.mean[: y.size], _dot(values, hedgeable.mean[: x.size].T)), total + weights[t] * held

    payoffs = _payoffs(contract, x.values(), y.values(), years)
    return backward(step, (payoffs, jnp.zeros_like(years)), years, block=1)[1]


def industry_capital(contract: Contract, weights: Array) -> Array:
    years = stop_gradient(contract.years)
    x, y = _grids(contract, jnp.ones_like(years))
    hedgeable, unhedgeable = _years_from(contract, x, y, jnp.zeros(1, years.dtype), from_nodes=False)
    weights = weights * _in_force(contract, jnp.minimum(jnp.arange(MAX_YEARS, dtype=years.dtype), years))

    def step(total: Array, t: Array) -> Array:
        payoffs = _payoffs(contract, x.values(), y.values(), jnp.minimum(t.astype(years.dtype) + 1, years))
        return total + weights[t] * _capital_in_state(contract, _dot(payoffs, hedgeable.mean[0]), unhedgeable, 0)

    return backward(step, jnp.zeros_like(years), years, block=1)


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


def _years_from(contract: Contract, x: Grid, y: Grid, times: Array, *, from_nodes: bool) -> tuple[Year, Year]:
    """A year of each driver, from every node if asked, and then from its expected value at each of `times`."""
    years = []
    for model, grid, flag in (contract.hedgeable, x, contract.discount), (contract.unhedgeable, y, contract.decrement):
        driver = as_driver(model)
        starts = driver.mean(driver.start, times)
        starts = jnp.concatenate([grid.values(), starts]) if from_nodes else starts
        years.append(one_year(driver, grid, starts, discounted=flag))
    return years[0], years[1]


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


def _monotone_capital(
    contract: Contract, weights: Array, payoffs: Array, hedgeable: Year, unhedgeable: Year, rising: Array
) -> Array:
    """Where the bad outcomes are always the same tail, capital is linear in the values.

    The hedgeable driver can then be averaged out at the end, and the recursion is in one dimension.
    """
    years, (size, columns) = stop_gradient(contract.years), payoffs.shape
    shocks, shares = _tail_rule(contract)
    steps = (jnp.where(rising, shocks, -shocks) + LARGEST_SHOCK) * (size / (2 * LARGEST_SHOCK))
    in_tail = averaging_matrix(steps[:, None], jnp.ones_like(steps[:, None]), size + 1).T
    factors = shares[None] * jnp.exp(_dot(unhedgeable.log_discount, in_tail))
    to_capital = averaging_matrix(_dot(unhedgeable.position, in_tail), factors, size) - unhedgeable.mean

    today = jnp.zeros(columns + 1, years.dtype).at[-1].set(1)
    reached = backward(lambda row, _: jnp.pad(_dot(row, hedgeable.mean), (0, 1)), today, years, block=8)

    def step(state: Array, t: Array) -> Array:
        held = _dot(to_capital, state[0, :-1])
        costs = jnp.stack([contract.cost_rate, weights[t]])
        return _dot(state[:, :-1], unhedgeable.mean.T) + costs[:, None] * held[None]

    values = jnp.pad(_dot(payoffs, reached[:-1]), (0, 1))
    return backward(step, jnp.stack([values, jnp.zeros_like(values)]), years, block=8)[1, -1]


def _tail_rule(contract: Contract) -> tuple[Array, Array]:
    """The shocks and the weights that give the risk measure of a rising function."""
    z = ndtri(contract.confidence)[None]
    if contract.measure == "value_at_risk":
        return z, jnp.ones_like(z)
    nodes, weights = (rule.astype(z.dtype) for rule in np.polynomial.legendre.leggauss(contract.nodes // 2))
    shocks = z + (LARGEST_SHOCK - z) * (nodes + 1) / 2
    shares = weights * jnp.exp(-shocks * shocks / 2)
    return shocks, shares / shares.sum()


def _general_capital(
    contract: Contract, weights: Array, payoffs: Array, hedgeable: Year, unhedgeable: Year, years: Array
) -> Array:
    """The recursion in both drivers. The last row and the last column are today's state."""

    def step(state: Array, t: Array) -> Array:
        hedged = _dot(state[:, :-1, :-1], hedgeable.mean.T)
        means = _dot(unhedgeable.mean[None], hedged)
        risk = functools.partial(_risk, contract, unhedgeable.position, unhedgeable.log_discount)
        # One column at a time stays in the cache.
        held = jax.lax.map(jax.checkpoint(risk, policy=KEEP_SEARCH, prevent_cse=False), hedged[0].T).T - means[0]
        return means + jnp.stack([contract.cost_rate, weights[t]])[:, None, None] * held[None]

    values = jnp.pad(payoffs, (0, 1))
    return backward(step, jnp.stack([values, jnp.zeros_like(values)]), years, block=1, policy=KEEP_SEARCH)[1, -1, -1]


def _capital_in_state(contract: Contract, values: Array, year: Year, row: Array | int) -> Array:
    risk = _risk(contract, year.position[row][None], year.log_discount[row][None], values)[0]
    return risk - _dot(year.mean[row], values)


def _risk(contract: Contract, position: Array, log_discount: Array, values: Array) -> Array:
    """The risk measure of next year's `values` on the grid, from the start that each row of `position` has."""
    size = len(values)
    unused = round(size * (1 - REACH / LARGEST_SHOCK) / 2) - 1
    position, log_discount = (table[:, unused:-unused].T for table in (position, log_discount))
    nodes, shares = stencil(position, size)
    samples = jnp.sum(shares * values[nodes], axis=0)

    # Polynomials ripple beside a kink, and a high quantile would pick out the crests. So a sample may pass the nodes
    # on either side only as far as both of them bend that way.
    bend = jnp.pad(jnp.diff(values, 2), 1, mode="edge") / 4
    highest = jnp.maximum(values[:-1], values[1:]) - jnp.minimum(jnp.maximum(bend[:-1], bend[1:]), 0)
    lowest = jnp.minimum(values[:-1], values[1:]) - jnp.maximum(jnp.minimum(bend[:-1], bend[1:]), 0)
    cell = jnp.clip(jnp.floor(position), 0, size - 2).astype(jnp.int32)
    slack = 64 * jnp.finfo(values.dtype).eps * jnp.abs(samples)
    samples = jnp.where(samples > highest[cell] + slack, highest[cell], samples)
    samples = jnp.where(samples < lowest[cell] - slack, lowest[cell], samples)
    return risk_measure(samples * jnp.exp(log_discount), contract.confidence, contract.measure)
