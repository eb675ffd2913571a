"""The time-consistent value of a `Contract`, by the cheapest route that its payoff allows. Each function takes one row.

A value is the best estimate, which one step gives, plus the cost of the capital, which a backward recursion gives.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxprice.cost_of_capital._cases import MAX_YEARS, Contract
from jaxprice.cost_of_capital._expectation import (
    Expectation,
    Table,
    drivers,
    exceeds,
    mean_laws,
    on_a_line,
    settled_at,
    unless_flawed,
)
from jaxprice.cost_of_capital._expectation import best_estimate as best_estimate
from jaxprice.cost_of_capital._general import search
from jaxprice.cost_of_capital._grid import Grid, path_grid
from jaxprice.cost_of_capital._law import Year
from jaxprice.cost_of_capital._loop import only_if
from jaxprice.cost_of_capital._mesh import POINTS
from jaxprice.cost_of_capital._monotone import bad_shock, between_breaks, on_the_grid
from jaxprice.cost_of_capital._paths import central_path_capital as central_path_capital
from jaxprice.cost_of_capital._paths import industry_capital as industry_capital
from jaxprice.cost_of_capital._paths import last_capital
from jaxprice.cost_of_capital._payoff import Payoff, X, Y
from jaxprice.runtime import accuracy_check


def time_consistent_value(contract: Contract) -> Array:
    found, capital = _recursion(contract, jnp.ones(MAX_YEARS, contract.years.dtype))
    return found.bounded(found.mean + contract.cost_rate * capital, contract)


def time_consistent_capital(contract: Contract, weights: Array) -> Array:
    return _recursion(contract, weights)[1]


def _recursion(contract: Contract, weights: Array) -> tuple[Expectation, Array]:
    """The best estimate, and the sum over the years of `weights` times mean capital, in today's money."""
    contract = settled_at(contract, contract.years)
    payoff, years, (hedgeable, unhedgeable) = Payoff(contract), contract.years, drivers(contract)
    x = path_grid(hedgeable, years, contract.nodes // 2, discounted=contract.discount)
    # The cost of capital acts like a drift towards the bad side.
    push = contract.cost_rate * bad_shock(contract)
    y = path_grid(unhedgeable, years, contract.nodes, discounted=contract.decrement, push=push)
    laws, smooth = mean_laws(contract, (hedgeable, unhedgeable), years), not payoff.crossings(X, Y, X | Y)
    found = Expectation.on(payoff, contract, (x, y), laws, coarse=smooth)
    year = Year.on(y, unhedgeable, discounted=contract.decrement)

    # Where the payoff's formula shows its direction, the search is not even compiled.
    proven = payoff.one_way and not contract.decrement
    rising, falling = (found.hedged[-1] >= found.hedged[0], True) if proven else _directions(payoff, contract, found)
    route = between_breaks if payoff.crossings(Y, X | Y) else on_the_grid
    capital, error = route(contract, weights, found, year, jnp.where(rising, jnp.ones_like(years), -1))
    if not proven:
        monotone = rising | falling
        searched = _any_shape(payoff, ~monotone, contract, weights, found, x, year)
        capital, error = (jnp.where(monotone, a, b) for a, b in zip((capital, error), searched, strict=True))

    coarse = exceeds(error, found.size + jnp.abs(capital) / jnp.maximum(jnp.sum(weights), 1), contract.tolerance)
    return found, unless_flawed(capital, found.flaws._replace(unresolved=found.flaws.unresolved | coarse), contract)


def _directions(payoff: Payoff, contract: Contract, found: Expectation) -> tuple[Array, Array]:
    """Whether the value rises with the unhedgeable driver in every year and state, and whether it falls.

    Means and risk measures keep the order of outcomes, and a driver that starts higher stays higher, so every year
    inherits the payoff's direction. Decrements pull the value towards zero, which must not oppose that direction.
    """
    contract, (down, across, _) = stop_gradient((contract, found.table))
    # If the rows have breaks of their own, the middle one's will do.
    middle = across._replace(breaks=across.breaks[len(across.breaks) // 2]) if across.breaks.ndim == 2 else across
    x = middle.points()[POINTS // 4 :: POINTS // 2]
    payoffs = jax.vmap(lambda y: on_a_line(payoff, contract, x, y))(down.points())
    change, rounding = payoffs[1:] - payoffs[:-1], 4 * jnp.finfo(payoffs.dtype).eps * jnp.abs(payoffs[1:])
    rises, falls = jnp.any(change > rounding), jnp.any(change < -rounding)
    if contract.decrement:
        rises, falls = rises | jnp.any(payoffs < 0), falls | jnp.any(payoffs > 0)
    return ~falls, ~rises


def _any_shape(
    payoff: Payoff, needed: Array, contract: Contract, weights: Array, found: Expectation, x: Grid, year: Year
) -> tuple[Array, Array]:
    """The sum of capital and its error where they are `needed`, for a payoff that may turn round."""
    table: Table | None = found.table if payoff.crossings(X, Y, X | Y) else None
    # A single year needs no grid of states, and so keeps its breaks.
    single = (contract.years == 1) & bool(payoff.crossings(Y, X | Y))
    totals = Expectation(None, None, found.mean, found.size, None)  # type: ignore[arg-type]
    inputs = contract, weights, totals, x, year, table
    capital, (error, rounded) = only_if(functools.partial(search, payoff), needed & ~single, inputs)
    if contract.tolerance < math.inf:
        cause = (
            "the payoff both turns round and has a kink or a jump in the unhedgeable driver, which a recursion of "
            "several years rounds off; see recursion_error, and set tolerance to infinity to accept that"
        )
        capital = accuracy_check(capital, rounded & needed & ~single, cause, by=contract)
    if payoff.crossings(Y, X | Y):
        capital = jnp.where(single, weights[0] * last_capital(contract, found, year.today()), capital)
    return capital, jnp.where(single | rounded, 0, error)
