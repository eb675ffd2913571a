"""Universal Life along the forward curve."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._cells import Cell, Course, Limits, Pace, care_after, unless_unfinished
from jaxprice.life._interest import Affine, Outlook, outlook
from jaxprice.life._policies import UniversalLife
from jaxprice.models import MakehamSurvival, hazard_and_force
from jaxprice.numerics import Line, Position, Radau, capped_exp, march, radau, with_rows_of
from jaxprice.records import Rule
from jaxprice.runtime import accuracy_check, checked

_CELLS = Limits(nodes=8, force=2, rise=0.5, memory=1, ageing=0.7, spare_cells=384)
# Part of a cell is integrated to only half the order of a whole one.
_CELLS_THAT_MAY_STOP = _CELLS._replace(nodes=12)
_PROBES = np.linspace(0, 1, 65)
_NEWTON_ROUNDS = 6
_MOST_CANCELLATION = 1e4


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
    account, interest, mortality, expense = _margins(policy, stop_at_zero)
    return account - interest - mortality - expense


@_along_the_curve
def margins(policy: UniversalLife, *, stop_at_zero: bool = False) -> Margins:
    """`forward_value` split into `R − ∫ E [ΔR + (μ̃ − μ)(DB − R) + ẽ − e] ds` (Manistre, 1990, chapter 4, eq. 23)."""
    return _margins(policy, stop_at_zero)


class _Projection(NamedTuple):
    """The policy so far. The account is held times `E`, as it could overflow by itself."""

    exponent: Array  # −ln E
    account: Array
    interest: Array
    mortality: Array
    expense: Array
    # These tell how many digits are left.
    gross: Array  # The account, had every charge been a deposit.
    benefit: Array  # The largest so far.
    at_stake: Array  # The largest amount whose rounding reaches the result.


def _margins(policy: UniversalLife, stop_at_zero: bool) -> Margins:
    course, zero, limits = (
        Course.of(policy),
        jnp.zeros_like(policy.age),
        _CELLS_THAT_MAY_STOP if stop_at_zero else _CELLS,
    )
    step = functools.partial(_project, course, policy.mortality_charge, limits, stop_at_zero)
    today = _Projection(zero, policy.account, zero, zero, zero, policy.account, policy.account, zero)
    last, end = march(step, course.most_cells(limits), with_rows_of(policy, today), course.start())
    margins = unless_unfinished(Margins(policy.account, last.interest, last.mortality, last.expense), end.done)
    cause = (
        "the cost of insurance magnifies rounding in the account beyond the stated accuracy; "
        "end the term before death is nearly certain"
    )
    return accuracy_check(margins, last.at_stake > _MOST_CANCELLATION * last.benefit, cause)


def _project(
    course: Course, charge: Array, limits: Limits, stop_at_zero: bool, before: _Projection, position: Position
) -> tuple[_Projection, Position]:
    """Across one cell. There `ER` is `growth` times a fund: its opening value plus the integral of `funding`."""
    cell, rule = Cell(course, position), radau(limits.nodes, course.end.dtype)
    terms, start, u = cell.terms, cell.start, rule.nodes
    ahead, survival = outlook(course.rates, terms, start, 0.0), terms.survival.since(start)[1]
    if isinstance(survival, Line):
        survival = Line.from_zero(jnp.ones_like(start), survival.slope / survival.level)
    width, after = cell.close(*_densities(cell, limits, ahead, survival, charge, before))

    t, (hazard, mortality) = start + width * u, hazard_and_force(survival, width * u)
    margin, lapses = (
        width * term.within(start, width).primitive(jnp.zeros_like(start)).at(u)
        for term in (terms.margin, terms.lapse_rate)
    )
    discount = before.exponent + ahead.force * width * u + ahead.within(width, 1).at(u)[1]
    exponent, growth = discount + hazard + lapses, capped_exp((charge - 1) * hazard - margin - lapses)
    benefit, expense_charge = terms.death_benefit.at(t), terms.expense_charge.at(t)
    deposits = terms.premium.at(t) - expense_charge - charge * mortality * benefit
    funding = width * deposits * capped_exp(margin - discount - charge * hazard)
    account, endowment = growth * (before.account + rule.up_to_nodes(funding)), capped_exp(-exponent)

    weights = rule.weights
    if stop_at_zero:
        runs_out, fraction = _first_zero(rule, before.account, funding)
        weights = jnp.where(runs_out, rule.partial_weights(fraction), weights)
        after = after._replace(done=after.done | runs_out)

    def total(flow: Array) -> Array:
        return width * jnp.sum(weights * flow)

    gross = growth[-1] * (before.gross + jnp.sum(rule.weights * jnp.abs(funding)))
    # Next to a table's pole, the rounding of time itself counts as well.
    at_stake = jnp.where(position.done, 0, gross * (1 + jnp.abs(charge - 1) * mortality[-1] / 10))
    projection = _Projection(
        exponent=exponent[-1],
        account=account[-1],
        interest=before.interest + total(terms.margin.at(t) * account),
        mortality=before.mortality + (charge - 1) * total(mortality * (endowment * benefit - account)),
        expense=before.expense + total(endowment * (expense_charge - terms.expense.at(t))),
        gross=jax.lax.stop_gradient(gross),
        benefit=jax.lax.stop_gradient(jnp.maximum(before.benefit, jnp.max(jnp.maximum(benefit, jnp.abs(account))))),
        at_stake=jax.lax.stop_gradient(jnp.maximum(before.at_stake, at_stake)),
    )
    return projection, after


def _densities(
    cell: Cell, limits: Limits, ahead: Outlook, survival: Line | MakehamSurvival, charge: Array, before: _Projection
) -> list[Array | float]:
    """The cost of insurance can make the account outgrow any discount, so only lapses may be taken less carefully."""
    lapses, margin, start = cell.terms.lapse_rate, cell.terms.margin, cell.start
    if isinstance(survival, Line):
        # The force of mortality has a pole where this line reaches zero. Go a third of the way there.
        mortality, by_age = -survival.slope, -3 * survival.slope
    else:
        mortality, by_age = survival.accidents + survival.ageing, limits.for_ageing(survival)
    left = jnp.where(before.gross > 0, before.gross / before.benefit, 0)
    care = care_after(jnp.minimum(before.exponent, -jnp.log(left)))
    force = care * lapses.at(start) + jnp.abs(margin.at(start)) + jnp.maximum(charge, 1) * mortality
    pace = Pace(force, care * jnp.abs(lapses.slope) + jnp.abs(margin.slope), 1)
    by_decay = limits.for_decay(pace, ahead._replace(force=jnp.abs(ahead.force)), cell.reach - start)
    return [by_age, by_decay, ahead.density(), limits.for_transient(ahead, start)]


def _first_zero(rule: Radau, opening: Array, funding: Array) -> tuple[Array, Array]:
    """Whether the fund goes negative in a cell, and after what fraction of it."""

    def fund(fraction: Array) -> Array:
        return opening + jnp.matmul(rule.partial_weights(fraction), funding, precision="highest")

    probes = jnp.asarray(_PROBES.astype(opening.dtype))
    empty = fund(probes[1:]) < 0
    runs_out, late = jnp.any(empty), jnp.min(jnp.where(empty, probes[1:], 1))
    early = late - probes[1]

    # Newton's method has converged well before its last rounds, which then give the root its derivatives.
    def improve(_: int, fraction: Array) -> Array:
        level, slope = jax.jvp(fund, (fraction,), (jnp.ones_like(fraction),))
        falling = runs_out & (slope < 0)
        fraction = jnp.where(falling, fraction - level / jnp.where(falling, slope, 1), early)
        return fraction + jax.lax.stop_gradient(jnp.clip(fraction, early, late) - fraction)

    return runs_out, jax.lax.fori_loop(0, _NEWTON_ROUNDS, improve, late)
