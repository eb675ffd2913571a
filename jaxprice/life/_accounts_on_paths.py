"""A Universal Life account along simulated paths, which all the policies of a book share.

Take out of the account and the discount factor all that is certain: mortality, lapses, the margin and a reference
forward rate. What is left of the discount factor is `P`, which depends on the path alone. What is left of the account,
times `P`, is `U`. With `b` the rate that the guarantee adds,

    dU = (b U + funding × P) dt,    value = ∫ (outgo × P + payouts × U) dt

`P` and `U` change slowly, and are taken as straight between dates. So each policy's amounts, however steep, become a
few weights for each date, and a step of a path is a few products.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxprice.life._paths import curves, random_part, shock_times
from jaxprice.life._policies import Rates, UniversalLife
from jaxprice.life._timeline import Timeline, factors_of
from jaxprice.models import CIR, Vasicek, hazard_and_force
from jaxprice.montecarlo import Branching, Measure, dates_in_use
from jaxprice.numerics import Cells, cut, positive_part, radau

_FIRST_SPAN = 30.0
_INSTANT = 1e-9  # Years. It gives a mean to a period of no length, which carries the derivative by a schedule's time.
_NO_FLOOR = -1e3

Pair = tuple[Array, Array]  # For the start of a period and for its end.


def calendar(steps: int) -> NDArray[np.float64]:
    """So many steps to 30 years and as many again to 150. They lengthen steadily, as money counts for less."""
    u = np.arange(steps + 1) / steps
    return _FIRST_SPAN * np.concatenate([u**2, 1 + 2 * u[1:] * (1 + u[1:])])


class _Flows(NamedTuple):
    """A policy at the nodes of each cell. Amounts are times the nodes' weights.

    Attributes:
        period: That in which each cell lies.
        span: The years that each node stands for.
        fund: The integral of the funding.
        strike: The rate, less any curve, below which the guarantee pays.
    """

    period: Array
    t: Array
    span: Array
    funding: Array
    fund: Array
    outgo: Array
    surrenders: Array
    maturity: Array
    strike: Array


class _Weights(NamedTuple):
    """A policy in each period."""

    funding: Pair  # Of `P`.
    outgo: Pair  # Of `P`.
    payouts: Pair  # Of `U`, on surrender and at maturity.
    years: Pair  # Of the rate's shortfall...
    strike: Pair  # ...from this.


class _Market(NamedTuple):
    """A path at the ends of the step in which each period lies."""

    rate: Pair
    discount: Pair
    density: Array | None


class Projected(NamedTuple):
    """All about a policy that does not depend on the path.

    Its periods are the steps of the calendar, cut at the times of its schedules.
    """

    rates: Rates
    account: Array
    term: Array
    minimum_rate: Array
    times: Array
    reference: Array
    schedules: dict[str, Array]
    periods: Cells
    flows: _Flows


def project(policy: UniversalLife, steps: int, used: int) -> Projected:
    """The first `used` steps of the calendar must cover the term."""
    timeline = Timeline(policy)
    times = jnp.asarray(calendar(steps)[: used + 1], timeline.end.dtype)
    schedules = {name: timeline.knots[name] for name in sorted(timeline.knots) if name in policy._SCHEDULES}
    periods, reference = _periods(times, schedules), _reference(policy.rates, times)
    flows = _flows(policy, timeline, periods, _ends(times, periods), _ends(reference, periods))
    return Projected(
        policy.rates, policy.account, timeline.end, policy.minimum_rate, times, reference, schedules, periods, flows
    )


class Account:
    """One policy on one path."""

    def __init__(self, policy: Projected, normals: Array, measure: Measure) -> None:
        """The two halves of the columns of `normals` serve the two spans of the calendar."""
        used, periods, flows = len(policy.times) - 1, policy.periods, policy.flows
        path = random_part(policy.rates, policy.times, jnp.concatenate(jnp.split(normals, 2, axis=1))[:used], measure)
        kept = dates_in_use(used)
        if len(path.times) <= used:  # The check on the bias reads the path at fewer dates, so periods are joined.
            dropped = np.cumsum(~np.isin(np.arange(used), np.arange(used + 1)[kept]), dtype=np.int32)
            flows = flows._replace(period=flows.period - jnp.asarray(dropped)[periods.passed["grid"]][flows.period])
            periods = _periods(path.times, policy.schedules)
        self._opening, self._weights = policy.account, _weights(flows, periods, policy.term, path.times)
        self._market = _Market(
            rate=_ends(path.rate, periods),
            discount=_ends(jnp.exp(policy.reference[kept] - path.integral), periods),
            density=None if measure == "pricing" else _ends(path.density, periods)[1],
        )

    def value(self, *, floor: bool, stops: bool) -> tuple[Branching, Array]:
        """The path's value with or without the minimum rate and lapse at zero, and whether the account ran out.

        The value jumps where an account just touches zero before it would be funded again. So the branch is the
        number of periods of inflow that the policy misses.
        """

        def advance(state: tuple[Array, Branching], period: tuple[_Weights, _Market]) -> tuple[Any, None]:
            (before, (total, missed)), (weights, market) = state, period
            half = _dot(weights.funding, market.discount) / 2
            growth: Array | float = 1.0
            share: Array | float = 1.0
            if floor:
                early, late = (positive_part(k - r) for k, r in zip(weights.strike, market.rate, strict=True))
                bonus = _dot(weights.years, (early, late))
                growth = 1 + bonus * (1 + bonus * (1 / 2 + bonus * (1 / 6)))  # As good as `exp` within a step.
            after = left = growth * (before + half) + half
            if stops:  # `U` stays negative from then on.
                after = jnp.where(before < 0, before, after)
                fall = jnp.where((after < 0) & (before >= 0), before - after, 1)
                share, left = jnp.where(after < 0, positive_part(before) / fall, 1), positive_part(after)
                missed += jnp.where((before < 0) & (jnp.minimum(*weights.funding) > 0), jnp.ones_like(missed), 0)
            flow = _dot(weights.outgo, market.discount) + _dot(weights.payouts, (before, left))
            flow = flow if market.density is None else flow * market.density
            return (after, Branching(total + share * flow, missed)), None

        zero = jnp.zeros_like(self._opening)
        last, result = jax.lax.scan(advance, (self._opening, Branching(zero, zero)), (self._weights, self._market))[0]
        return result, last < 0


def _periods(times: Array, schedules: dict[str, Array]) -> Cells:
    if not schedules:
        return Cells(times[:-1], times[1:], {"grid": jnp.arange(len(times) - 1, dtype=jnp.int32)})
    return cut(times[-1], {"grid": times[1:-1], **schedules})[0]


def _ends(values: Array, periods: Cells) -> Pair:
    """From values at the dates of the calendar to those at the ends of each period's step."""
    step = periods.passed["grid"]
    return (values[:-1], values[1:]) if len(step) < len(values) else (values[step], values[step + 1])


def _reference(rates: Rates, times: Array) -> Array:
    """The integral of a forward rate, less any curve. Any will do, and the model's own keeps the mean of `P` at 1."""
    total = jnp.zeros_like(times)
    for model in factors_of(rates):
        has_bonds = isinstance(model, Vasicek | CIR)
        total += -model._log_bond_price(times) if has_bonds else getattr(model, "initial_rate", 0.0) * times
    return total


def _dot(weights: Pair, values: Pair) -> Array:
    return weights[0] * values[0] + weights[1] * values[1]


def _flows(policy: UniversalLife, timeline: Timeline, periods: Cells, step: Pair, reference: Pair) -> _Flows:
    """Cells lie within periods, and also between birthdays and the points of a curve."""
    end = timeline.end
    knots = {name: knots for name, knots in timeline.knots.items() if name not in periods.passed}
    shocks = {} if (times := shock_times(timeline)) is None else {"shocks": times}
    cells = cut(end, {"periods": periods.end[:-1], **knots, **shocks})[0]
    period = cells.passed["periods"]
    passed = {name: cells.passed[name] if name in knots else periods.passed[name][period] for name in timeline.knots}
    cells = jax.tree.map(lambda leaf: leaf[None], cells._replace(passed=passed))
    rule, terms, width = radau(3, end.dtype), timeline.terms(cells), (cells.end - cells.start)[0]
    t, weight = cells.at(rule.nodes[:, None]), rule.weights[:, None] * width[None]

    (forward, interest), (hazard, mortality) = curves(terms, t), hazard_and_force(terms.survival, t)
    slope = (reference[1] - reference[0]) / (step[1] - step[0])
    interest += (reference[0] - slope * step[0])[period][None] + slope[period][None] * t
    growth = jnp.exp(interest - terms.margin.integral(t) + policy.mortality_charge * hazard)
    endowment = jnp.exp(-interest - hazard - terms.lapse_rate.integral(t))
    claims, premium = mortality * terms.death_benefit.at(t), terms.premium.at(t)
    funding = (premium - terms.expense_charge.at(t) - policy.mortality_charge * claims) / growth
    floor = jnp.where(policy.minimum_rate < _NO_FLOOR, _NO_FLOOR, policy.minimum_rate)
    return _Flows(
        period=period,
        t=t,
        span=weight,
        funding=weight * funding,
        fund=rule.integrate(funding, width),
        outgo=weight * endowment * (claims + terms.expense.at(t) - premium),
        surrenders=weight * endowment * growth * terms.lapse_rate.at(t),
        maturity=(endowment * growth)[-1, -1],
        strike=floor + terms.margin.at(t) - forward,
    )


def _weights(flows: _Flows, periods: Cells, end: Array, times: Array) -> _Weights:
    period, count, step = flows.period, len(periods.end), _ends(times, periods)
    start, stop = (jnp.where(edge < end, edge, end) for edge in (periods.start, periods.end))
    # How far each node is through its step of the calendar, for `P`, and through its period, for `U`.
    u = (flows.t - step[0][period][None]) / (step[1] - step[0])[period][None]
    v = (flows.t - start[period][None]) / (stop - start + _INSTANT)[period][None]

    def totals(amounts: Array, *factors: Array) -> list[Array]:
        """Over each period, of the amounts and of their product with each factor."""
        sums = jnp.stack([jnp.sum(terms, axis=0) for terms in (amounts, *(amounts * x for x in factors))], axis=1)
        return list(jax.ops.segment_sum(sums, period, count, indices_are_sorted=True).T)

    (funded, late_funded), (spent, late_spent) = totals(flows.funding, u), totals(flows.outgo, u)
    paid, late_paid, held = totals(flows.surrenders, v, flows.fund)
    # The account's own course within a period is known, and is not a straight line.
    bend = (held - paid * (jnp.cumsum(funded) - funded) - late_paid * funded) / 2
    maturity = jnp.where(jnp.arange(count, dtype=period.dtype) == period[-1], flows.maturity, 0)

    # The guarantee is valued at the step's two ends, with strikes that have the period's mean and trend.
    length, strike = stop - start, flows.strike
    instant = length < 1e3 * _INSTANT
    span = jnp.where(instant[period][None], flows.span + _INSTANT, flows.span)
    whole, *sums = totals(span, u, strike, strike * (2 * v - 1), (strike > 0).astype(v.dtype), positive_part(strike))
    late, level, trend, above, excess = (total / jnp.where(whole > 0, whole, 1) for total in sums)
    spread = jnp.clip(jnp.where(instant, 0, 3 * trend), -jnp.abs(level), jnp.abs(level))
    strikes = level - 2 * spread * late, level + 2 * spread * (1 - late)
    # Where a curve jumps across the minimum rate, each end stands for the time on one side.
    crosses, rising = (above > 1e-4) & (above < 1 - 1e-4), trend > 0
    high, low = excess / jnp.where(crosses, above, 1), (level - excess) / jnp.where(crosses, 1 - above, 1)
    sides = jnp.where(rising, low, high), jnp.where(rising, high, low)
    late = jnp.where(crosses, jnp.where(rising, above, 1 - above), late)
    return _Weights(
        funding=(funded - late_funded, late_funded),
        outgo=(spent - late_spent + bend, late_spent + bend),
        payouts=(paid - late_paid, late_paid + maturity),
        years=(length * (1 - late), length * late),
        strike=(jnp.where(crosses, sides[0], strikes[0]), jnp.where(crosses, sides[1], strikes[1])),
    )
