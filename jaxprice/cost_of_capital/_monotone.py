"""The time-consistent recursion for a value that only rises, or only falls, with the unhedgeable driver.

The bad outcomes are then always the same tail, so capital is linear in the values. The hedgeable driver can be
averaged out of the payoff, and the recursion is in one dimension. Each route returns the sum over the years of
`weights` times mean capital, and an estimate of its error.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxprice.cost_of_capital._cases import MAX_YEARS, Contract
from jaxprice.cost_of_capital._expectation import Expectation
from jaxprice.cost_of_capital._grid import averaging_matrices, averaging_matrix, interpolation_error
from jaxprice.cost_of_capital._law import LARGEST_SHOCK, Law, Year, fraction_where
from jaxprice.cost_of_capital._loop import backward, count, dot, powers, with_today
from jaxprice.cost_of_capital._mesh import Mesh, normal_rule
from jaxprice.cost_of_capital._paths import MEAN_REACH
from jaxprice.numerics import normal_quantile


def bad_shock(contract: Contract) -> Array:
    return normal_quantile(contract.confidence, 1 - contract.confidence)


def on_the_grid(contract: Contract, weights: Array, found: Expectation, year: Year, sign: Array) -> tuple[Array, Array]:
    """For a smooth payoff every year is the same matrix. `sign` is 1 if the value rises, and −1 if it falls."""
    steps, (shocks, shares), nodes = count(contract.years), _tail_rule(contract), year.grid.values()
    # Even shocks half a deviation apart give the mean of whatever the grid resolves.
    usual, bad = year.even_outcomes(max(contract.nodes // 4, 32) + 1), (*year.outcomes(sign * shocks), shares)
    position, discounts, shares = (jnp.concatenate(parts, axis=-1) for parts in zip(usual, bad, strict=True))
    counts = len(shares) - len(shocks), len(shocks)
    mean, risk = with_today(averaging_matrices(position, shares[None] * discounts, year.grid.size, counts))
    to_capital = risk - mean
    payoffs = found.table.down.interpolate(found.hedged, nodes, nodes)

    # Row `t` of the first has the discounted probability of each node at time `t`, and of the second, the values
    # with `t` years left.
    starts = jnp.stack([jnp.zeros(len(mean), mean.dtype).at[-1].set(1), jnp.append(payoffs, 0)])
    matrices = jnp.stack([mean, (mean + contract.cost_rate * to_capital).T])
    reached, values = jax.vmap(powers, (0, 0, None))(starts, matrices, steps)

    left, charges = steps - 1 - jnp.arange(MAX_YEARS, dtype=jnp.int32), dot(reached[:-1], to_capital)
    by_year = jnp.sum(charges * values[jnp.maximum(left, 0)], axis=1)
    last, charged = stop_gradient((reached[steps, :-1], charges[steps - 1, :-1]))
    error = jnp.abs(dot(last, payoffs) - found.mean) + dot(jnp.abs(charged), interpolation_error(payoffs))
    return jnp.sum(jnp.where(left >= 0, weights * by_year, 0)), error


def _tail_rule(contract: Contract) -> tuple[Array, Array]:
    """The shocks and the weights that give the risk measure of a smooth rising function."""
    z = bad_shock(contract)[None]
    if contract.measure == "value_at_risk":
        return z, jnp.ones_like(z)
    nodes, weights = (rule.astype(z.dtype) for rule in np.polynomial.legendre.leggauss(contract.nodes // 2))
    shocks = z + (LARGEST_SHOCK - z) * (nodes + 1) / 2
    shares = weights * jnp.exp(-shocks * shocks / 2)
    return shocks, shares / shares.sum()


def between_breaks(
    contract: Contract, weights: Array, found: Expectation, year: Year, sign: Array
) -> tuple[Array, Array]:
    """A mean smooths a kink or a jump, but the risk measure keeps it, at the state whose bad shock leads to it.

    So each year has a mesh of its own, whose breaks are those of the next year taken back along the bad shock.
    """
    grid, worst, size = found.table.down.grid, sign * bad_shock(contract), year.grid.size
    bad_ends = jax.vmap(lambda law: law.end(worst))(year.laws)[:-1]

    def operators(mesh: Mesh, law: Law) -> tuple[Array, Array]:
        """The vectors that take next year's values to their discounted mean and risk measure."""
        edges = mesh.shock_edges(law, contract.nodes // 8 + 1, MEAN_REACH, mesh.breaks)
        shortfall = contract.measure == "expected_shortfall"
        shocks, chances = normal_rule(jnp.sort(jnp.append(edges, worst)) if shortfall else edges)
        ends, chances = law.end(shocks), chances * law.discount(shocks)
        if shortfall:
            in_tail = jnp.where(sign * (shocks - worst) > 0, chances / (1 - contract.confidence), 0)
            return mesh.sum_at(ends, chances), mesh.sum_at(ends, in_tail)
        return mesh.sum_at(ends, chances), mesh.sum_at(law.end(worst[None]), law.discount(worst[None]))

    def step(state: tuple[Array, Array], t: Array) -> tuple[tuple[Array, Array], Array]:
        """The columns of the values are the best estimate, the time-consistent value, and the sum of capital."""
        breaks, values = state
        earlier = jnp.where(breaks > 0, fraction_where(bad_ends, grid.at(breaks)) * (grid.size - 1), 0)
        position = year.grid.position(Mesh(grid, earlier).points())[:, None]
        to_points = averaging_matrix(position, jnp.ones_like(position), size)
        laws = jax.tree.map(lambda table: jnp.concatenate([dot(to_points, table[:-1]), table[-1:]]), year.laws)
        mean, risk = jax.vmap(operators, (None, 0))(Mesh(grid, breaks), laws)
        means = dot(mean, values)
        capital = dot(risk, values[:, 1]) - means[:, 1]
        values = means + capital[:, None] * jnp.stack([0, contract.cost_rate, weights[t]])[None]
        return (earlier, values[:-1]), values[-1]

    values = jnp.stack([found.hedged, found.hedged, jnp.zeros_like(found.hedged)], axis=1)
    best_estimate, _, capital = backward(step, (found.table.down.breaks, values), count(contract.years))[0]
    return capital, jnp.abs(best_estimate - found.mean)
