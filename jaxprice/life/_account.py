"""Universal Life along one path of interest: the forward curve here, and simulated paths elsewhere."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.life._interest import Affine, forward_rates
from jaxprice.life._policies import UniversalLife
from jaxprice.life._timeline import Terms, Timeline
from jaxprice.models import hazard_and_force
from jaxprice.numerics import Cells, Radau, capped_exp
from jaxprice.records import Rule
from jaxprice.runtime import checked, computed_once

_NEWTON_ROUNDS = 6


class Margins(NamedTuple):
    """Present values of what the insurer charges beyond its costs. The value is the account less the other three."""

    account: Array
    interest: Array
    mortality: Array
    expense: Array


def _needs_forward_rates(policy: UniversalLife) -> Iterator[Rule]:
    if not isinstance(policy.rates, Affine):
        raise TypeError(f"{type(policy.rates).__name__} rates have no formula for the forward curve; use monte_carlo")
    yield from ()


_along_the_curve = checked(static=("stop_at_zero",), by_row=True, expects=UniversalLife, rules=_needs_forward_rates)


@_along_the_curve
def forward_value(policy: UniversalLife, *, stop_at_zero: bool = False) -> Array:
    """The liability with the account projected along forward rates (Manistre, 1990, chapter 4, eq. 27).

    `V = ∫ E(s) [μ DB + w R + e − g] ds + E(T) R(T)`, with `E = exp(−∫(μ + w + forward rate))`. It needs only a
    curve, and it is exact under any model if there is no minimum rate and the account may go negative. It ignores
    `minimum_rate`: add `guarantee_cost`, or use `monte_carlo`.

    Args:
        policy: Its `rates` may be a model or a `Curve`.
        stop_at_zero: Whether the policy lapses when the projected account runs out. This is exact, with the
            lapse, if rates are certain.

    >>> from jaxprice import life
    >>> print(f"{life.forward_value(life.universal_life_example()):.2f}")
    2641.56
    """
    path, weight, matures = _forward_projection(policy, stop_at_zero)
    return jnp.sum(weight * path.outgo) + jnp.where(matures, path.endowment[-1, -1] * path.account[-1, -1], 0)


@_along_the_curve
def margins(policy: UniversalLife, *, stop_at_zero: bool = False) -> Margins:
    """`forward_value` split into `R − ∫ E [ΔR + (μ̃ − μ)(DB − R) + ẽ − e] ds` (Manistre, 1990, chapter 4, eq. 23)."""
    path, weight, _ = _forward_projection(policy, stop_at_zero)
    terms, t, weight = path.terms, path.t, weight * path.endowment
    at_risk = terms.death_benefit.at(t) - path.account
    return Margins(
        account=policy.account,
        interest=jnp.sum(weight * terms.margin.at(t) * path.account),
        mortality=(policy.mortality_charge - 1) * jnp.sum(weight * path.mortality * at_risk),
        expense=jnp.sum(weight * (terms.expense_charge.at(t) - terms.expense.at(t))),
    )


class Projection:
    """The account and the discounted cash flow at each node of each cell.

    The account is `exp(growth)` times `fund`, which is the opening account plus the integral of `funding`.
    """

    def __init__(
        self, policy: UniversalLife, terms: Terms, cells: Cells, rule: Radau, interest: Array, bonus: Any = 0.0
    ) -> None:
        """`interest` is the integral of the short rate, and `bonus` that of anything credited beyond the margin."""
        self.terms, self.t = terms, (t := computed_once(cells.at(rule.nodes[:, None])))
        hazard, self.mortality = hazard_and_force(terms.survival, t)
        claims, premium = self.mortality * terms.death_benefit.at(t), terms.premium.at(t)
        growth = capped_exp(interest + bonus - terms.margin.integral(t) + policy.mortality_charge * hazard)
        self.funding = (premium - terms.expense_charge.at(t) - policy.mortality_charge * claims) / growth
        self.fund = policy.account + rule.integrate(self.funding, (cells.end - cells.start)[0])
        self.account = growth * self.fund
        self.endowment = capped_exp(-interest - hazard - terms.lapse_rate.integral(t))
        self.outgo = self.endowment * (claims + terms.lapse_rate.at(t) * self.account + terms.expense.at(t) - premium)


def in_time_order(at_nodes: Array, first: Array) -> Array:
    """Values at the nodes as one sequence, after the value at time zero."""
    return jnp.concatenate([first[None], at_nodes.T.ravel()])


def first_shortfall(fund: Array) -> tuple[Array, Array, Array]:
    """Whether a sequence goes negative, the last position before it does, and how far on a line would cross zero."""
    empty = fund[1:] < 0
    index, runs_out = jnp.argmax(empty), jnp.any(empty)
    before, after = fund[index], fund[index + 1]
    return runs_out, index, jnp.where(runs_out, before / jnp.where(runs_out, before - after, 1), 0)


def _forward_projection(policy: UniversalLife, stop_at_zero: bool) -> tuple[Projection, Array, Array]:
    """The projection, the quadrature weights, and whether the policy reaches maturity."""
    rates: Any = policy.rates
    timeline = Timeline(policy)
    cells, rule, _ = timeline.quadrature(fine=stop_at_zero)
    terms, width = timeline.terms(cells), cells.end - cells.start
    path = Projection(policy, terms, cells, rule, forward_rates(rates, terms, cells.at(rule.nodes[:, None]))[1])
    if not stop_at_zero:
        return path, rule.weights[:, None] * width, jnp.asarray(True)

    fund = in_time_order(path.fund, policy.account)
    runs_out, index, share = first_shortfall(fund)
    cell, node = jnp.divmod(index, len(rule.nodes))
    fractions = jnp.concatenate([jnp.zeros_like(rule.nodes[:1]), rule.nodes])
    early, late = fractions[node], fractions[node + 1]
    opening, inflow = fund[index - node], path.funding[:, cell] * width[0, cell]

    def balance(fraction: Array) -> Array:
        return opening + jnp.sum(rule.partial_weights(fraction) * inflow)

    # Newton's method has converged well before its last rounds, which then give the root its derivatives.
    def improve(_: Any, fraction: Array) -> Array:
        level, slope = jax.jvp(balance, (fraction,), (jnp.ones_like(fraction),))
        falling = runs_out & (slope < 0)
        fraction = fraction - jnp.where(falling, level / jnp.where(falling, slope, 1), 0)
        return jnp.where(fraction < early, early, jnp.where(fraction > late, late, fraction))

    stop = jax.lax.fori_loop(0, _NEWTON_ROUNDS, improve, jax.lax.stop_gradient(early + share * (late - early)))
    position = jnp.arange(width.size, dtype=cell.dtype)[None]
    stopped = jnp.where(position == cell, rule.partial_weights(stop)[:, None], 0)
    return path, jnp.where(runs_out & (position >= cell), stopped, rule.weights[:, None]) * width, ~runs_out
