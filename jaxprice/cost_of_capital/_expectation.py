"""The payoff of a `Contract` at the points of two meshes, and its mean. Each function takes one row."""

import dataclasses
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxprice.cost_of_capital._cases import Contract
from jaxprice.cost_of_capital._drivers import Driver, as_driver
from jaxprice.cost_of_capital._grid import Grid, deviations_covered, end_grid
from jaxprice.cost_of_capital._law import Law
from jaxprice.cost_of_capital._loop import dot
from jaxprice.cost_of_capital._mesh import Flaws, Mesh, cut_at_thresholds
from jaxprice.cost_of_capital._payoff import Payoff, X, Y
from jaxprice.runtime import accuracy_check

_NEGLIGIBLE = 1e-14
# A threshold in both drivers is a front in the unhedgeable one. Breaks at these shocks of the other follow its width.
_FRONT = (0.0, -2.5, 2.5, -5.2, 5.2)


def drivers(contract: Contract) -> tuple[Driver, Driver]:
    return as_driver(contract.hedgeable), as_driver(contract.unhedgeable)


def settled_at(contract: Contract, years: Array) -> Contract:
    return dataclasses.replace(contract, years=stop_gradient(years))


def mean_over(mesh: Mesh, law: Law, contract: Contract) -> Array:
    # An odd count and an odd reach keep the edges off round numbers, where thresholds tend to be.
    return mesh.mean(law, 15, deviations_covered(contract.nodes) + 1.0137)


def exceeds(error: Array, size: Array, tolerance: float) -> Array:
    return error > max(tolerance, 100 * float(jnp.finfo(size.dtype).eps)) * size + _NEGLIGIBLE


class Table(NamedTuple):
    """The payoff, with a row for each point of `down`, the unhedgeable driver's mesh."""

    down: Mesh
    across: Mesh  # With thresholds in both drivers at once, each row has breaks of its own.
    amounts: Array

    def hedged(self, law: Law, contract: Contract) -> tuple[Array, Array]:
        """Each row's discounted mean over the hedgeable driver, and that mean's error."""

        def row(breaks: Array, amounts: Array) -> tuple[Array, Array]:
            mesh = self.across._replace(breaks=breaks)
            mean = mean_over(mesh, law, contract)
            return dot(amounts, mean), mesh.misfit(amounts, mean)

        return jax.vmap(row, (0 if self.across.breaks.ndim == 2 else None, 0))(self.across.breaks, self.amounts)


def tabulate(
    payoff: Payoff, contract: Contract, x: Grid, y: Grid, laws: tuple[Law, Law], cells: int
) -> tuple[Table, Flaws]:
    both = payoff.crossings(X | Y)
    lines = laws[0].end(jnp.asarray(_FRONT, y.low.dtype))

    def margins_down(y: Array, contract: Contract) -> Array:
        fronts = jax.vmap(lambda x: payoff.margins(X | Y, x, y, contract))(lines)
        return jnp.concatenate([payoff.margins(Y, lines[0], y, contract), fronts.ravel()])

    jumps = np.concatenate([payoff.jumps(Y), np.tile(payoff.jumps(X | Y), len(_FRONT))])
    crossings = payoff.crossings(Y) + both * len(_FRONT)
    down, flaws = cut_at_thresholds(y.resized(cells + 1), laws[1], margins_down, contract, jumps, crossings)
    points, x = down.points(), x.resized((cells // 8 * 2 + 1 if both else cells) + 1)

    def cut_across(y: Array) -> tuple[Mesh, Flaws]:
        def margins(x: Array, contract: Contract) -> Array:
            return jnp.concatenate([payoff.margins(reads, x, y, contract) for reads in (X, X | Y)])

        return cut_at_thresholds(x, laws[0], margins, contract, payoff.jumps(X, X | Y), payoff.crossings(X, X | Y))

    axes = Mesh(None, 0 if both else None)  # type: ignore[arg-type]
    across, more = jax.vmap(cut_across, out_axes=(axes, 0))(points) if both else cut_across(y.at(cells / 2))
    amounts = jax.vmap(lambda mesh, y: on_a_line(payoff, contract, mesh.points(), y), (axes, 0))(across, points)
    return Table(down, across, amounts), flaws.join(more)


def on_a_line(payoff: Payoff, contract: Contract, x: Array, y: Array) -> Array:
    return jax.vmap(payoff.amount, (0, None, None))(x, y, contract)


class Expectation(NamedTuple):
    table: Table
    hedged: Array  # The discounted mean over the hedgeable driver, at the points of `table.down`.
    mean: Array
    size: Array  # The mean of the payoff's absolute value, against which errors are measured.
    flaws: Flaws

    @classmethod
    def on(
        cls,
        payoff: Payoff,
        contract: Contract,
        grids: tuple[Grid, Grid],
        laws: tuple[Law, Law],
        *,
        coarse: bool = False,
    ) -> Self:
        """Each mesh has about four points for each of the contract's nodes, or two if it is `coarse`."""
        table, flaws = tabulate(payoff, contract, *grids, laws, contract.nodes // (4 if coarse else 2) + 1)
        (hedged, errors), weights = table.hedged(laws[0], contract), mean_over(table.down, laws[1], contract)
        chances = jnp.abs(stop_gradient(weights))
        sizes, _ = stop_gradient(table._replace(amounts=jnp.abs(table.amounts))).hedged(
            stop_gradient(laws[0]), contract
        )
        size, error = dot(chances, sizes), dot(chances, errors) + table.down.misfit(hedged, weights)
        # However small a jump is, the Greek by its threshold may be all that there is.
        flaws = flaws.join(Flaws(exceeds(error, size, contract.tolerance), exceeds(error, size, 1e-8) & payoff.hidden))
        return cls(table, hedged, dot(weights, hedged), size, flaws)

    @classmethod
    def after(cls, payoff: Payoff, contract: Contract, pair: tuple[Driver, Driver], years: Array) -> Self:
        """When the drivers have moved for `years`."""
        return cls.on(payoff, contract, end_grids(contract, pair, years), mean_laws(contract, pair, years))

    def bounded(self, value: Array, contract: Contract) -> Array:
        """`value`, within the bounds that the payoff gives it. Only the method's error can have put it outside."""
        if not self.table.down.breaks.size + self.table.across.breaks.size:
            return value
        bond = discount_factor(contract, contract.years)
        least, most = bond * jnp.min(self.table.amounts), bond * jnp.max(self.table.amounts)
        if contract.decrement:
            least, most = jnp.where(least < 0, -jnp.inf, 0), jnp.where(most > 0, jnp.inf, 0)
        fixed = stop_gradient(value)
        return stop_gradient(jnp.clip(fixed, least, most)) + (value - fixed)


def end_grids(contract: Contract, pair: tuple[Driver, Driver], years: Array) -> tuple[Grid, Grid]:
    x = end_grid(pair[0], years, contract.nodes, discounted=contract.discount)
    return x, end_grid(pair[1], years, contract.nodes, discounted=contract.decrement)


def mean_laws(contract: Contract, pair: tuple[Driver, Driver], years: Array) -> tuple[Law, Law]:
    def law(driver: Driver, discounted: bool) -> Law:
        return Law.of_the_mean(driver, driver.start, years, 4 * contract.nodes, discounted=discounted)

    return law(pair[0], contract.discount), law(pair[1], contract.decrement)


def discount_factor(contract: Contract, t: Array) -> Array:
    driver = as_driver(contract.hedgeable)
    return jnp.exp(driver.log_bond_price(driver.start, stop_gradient(t))) if contract.discount else jnp.ones_like(t)


def unless_flawed(result: Array, flaws: Flaws, contract: Contract) -> Array:
    if contract.tolerance == math.inf:
        return result
    cause = (
        f"the grids do not resolve the payoff, so the result may be off by over {contract.tolerance:g} of its mean "
        "size; raise nodes or tolerance"
    )
    result = accuracy_check(result, flaws.unresolved, cause, by=contract)
    cause = (
        "the payoff has thresholds that coincide, are too many, or lie in a long loop, so Greeks by the terms that "
        "move them may be wrong; compare values at two settings of those terms"
    )
    return accuracy_check(result, flaws.untracked, cause, by=contract, order=1)


def best_estimate(contract: Contract) -> Array:
    contract = settled_at(contract, contract.years)
    found = Expectation.after(Payoff(contract), contract, drivers(contract), contract.years)
    return unless_flawed(found.bounded(found.mean, contract), found.flaws, contract)
