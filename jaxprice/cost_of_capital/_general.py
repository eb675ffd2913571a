"""The time-consistent recursion in both drivers, with a search for the bad outcomes in every state.

Arrays of values have a row for each state of the hedgeable driver and a column for each state of the other.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxprice.cost_of_capital._cases import Contract
from jaxprice.cost_of_capital._drivers import as_driver
from jaxprice.cost_of_capital._expectation import Expectation, Table, exceeds, mean_over, on_a_line
from jaxprice.cost_of_capital._grid import Grid, Stencil, interpolation_error
from jaxprice.cost_of_capital._law import LARGEST_SHOCK, Law, Year
from jaxprice.cost_of_capital._loop import backward, count, dot, or_zeros, powers, with_today
from jaxprice.cost_of_capital._mesh import Mesh
from jaxprice.cost_of_capital._payoff import Payoff
from jaxprice.cost_of_capital._risk_measure import REACH, SEARCHED, risk_measure

_NEGLIGIBLE = 1e-25
_SHARP = 1e-4  # A corner of this share of the payoff's size is not to be rounded off.


def search(
    payoff: Payoff, contract: Contract, weights: Array, found: Expectation, x: Grid, year: Year, table: Table | None
) -> tuple[Array, tuple[Array, Array]]:
    """The sum of `weights` times mean capital, its error, and whether kinks or jumps had to be rounded off.

    `table` is the payoff if it has thresholds.
    """
    steps, hedgeable = count(contract.years), Year.on(x, as_driver(contract.hedgeable), discounted=contract.discount)
    to_hedged, to_mean = hedgeable.mean(), year.mean()
    across, down = (_reached(matrix, steps) for matrix in (to_hedged, to_mean))
    chances = stop_gradient((jnp.abs(across[steps - 1]), jnp.abs(down[steps, :-1])))
    if table is None:
        payoffs = jax.vmap(lambda y: on_a_line(payoff, contract, x.values(), y), out_axes=1)(year.grid.values())
        last, rounded = dot(to_hedged, payoffs), jnp.bool_(False)
    else:
        last, rounded = _onto_the_grid(contract, table, hedgeable, year.grid, chances, found.size)
    error = jnp.abs(dot(across[steps - 1], dot(last, down[steps, :-1])) - found.mean)
    error += dot(chances[0], dot(interpolation_error(last), chances[1]))

    unused = round(contract.nodes * (1 - REACH / LARGEST_SHOCK) / 2) - 1
    position, discounts = (outcome.T[unused:-unused] for outcome in year.even_outcomes(contract.nodes + 1)[:2])
    stencil = Stencil.at(position, contract.nodes)
    # Kept for the gradient, which then need not search again.
    keep = jax.checkpoint_policies.save_only_these_names(SEARCHED)

    def risk(values: Array) -> Array:
        samples = stencil.interpolate_without_ripples(values) * discounts
        return risk_measure(samples, contract.confidence, contract.measure)

    @functools.partial(jax.checkpoint, policy=keep, prevent_cse=False)
    def row(inputs: tuple[Array, Array, Array]) -> Array:
        values, mean, needed = inputs
        return jnp.where(needed, or_zeros(needed, risk, values) - mean, 0)

    def step(hedged: Array, t: Array) -> tuple[Array, Array]:
        mean = dot(hedged, to_mean.T)
        # States that the hedgeable driver cannot yet have reached are skipped.
        capital = jax.lax.map(row, (hedged, mean, jnp.abs(across[t]) > _NEGLIGIBLE))
        values = (mean + contract.cost_rate * capital)[:-1, :-1]
        return dot(to_hedged, values), dot(across[t], dot(capital, down[t]))

    return dot(weights, backward(step, last, steps, keep)), (error, rounded)


def _reached(mean: Array, steps: Array) -> Array:
    """Row `t` has the discounted probability of each node at time `t`, and then that of today's state."""
    return powers(jnp.zeros(len(mean), mean.dtype).at[-1].set(1), with_today(mean), steps)


def _onto_the_grid(
    contract: Contract, table: Table, hedgeable: Year, y: Grid, chances: tuple[Array, Array], size: Array
) -> tuple[Array, Array]:
    """The payoff's mean over the last year of the hedgeable driver, at the nodes of `y`, and whether it is rounded.

    A kink or a jump that this mean leaves is spread over about a node each way, by weights that are positive. The
    nodes then keep the payoff's bounds, and follow the threshold as it moves.
    """
    hedged = jax.lax.map(jax.checkpoint(lambda law: table.hedged(law, contract)[0], prevent_cse=False), hedgeable.laws)
    nodes, mesh = y.values(), table.down
    likely = mesh.sum_at(nodes, chances[1])

    def sharpness(values: Array) -> Array:
        steep = dot(chances[1], interpolation_error(mesh.interpolate(values, nodes, nodes)))
        return steep + mesh.corners(values, likely)

    rounded = exceeds(dot(chances[0], jax.vmap(sharpness)(stop_gradient(hedged))), size, _SHARP)

    # Positions on the mesh serve as the driver, so that the spread is the same share of a cell everywhere.
    zero, cells = jnp.zeros_like(y.low), mesh.grid.size - 1
    plain = Mesh(Grid(zero, zero + cells, None, mesh.grid.size), mesh.breaks)
    spread = jnp.where(rounded, 0.55 * cells / (y.size - 1), zero) * jnp.asarray([-1, 1], zero.dtype) * LARGEST_SHOCK
    to_nodes = jax.vmap(lambda node: mean_over(plain, Law(node + spread, None), contract))(mesh.grid.position(nodes))
    return dot(hedged, to_nodes.T), rounded
