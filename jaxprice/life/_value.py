"""The value of a whole life policy, by discounting along its Equivalent Single Scenario."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._interest import Affine, Interest, interest, level_interest
from jaxprice.life._policies import WholeLife
from jaxprice.life._quick import may_be_quick, quick_value
from jaxprice.life._timeline import Terms, Timeline, curve_of
from jaxprice.models import Formula, Schedule, alive_and_dying
from jaxprice.numerics import Cells, in_any_row, nodes_and_weights, replace_where, sum_over_nodes
from jaxprice.records import Rule, replace
from jaxprice.runtime import checked


class Components(NamedTuple):
    """Present values. The policy's value is the first four less the last."""

    death_benefits: Array
    surrender_benefits: Array
    maturity_benefit: Array
    expenses: Array
    premiums: Array


def has_closed_form(policy: WholeLife) -> bool:
    formulas = any(isinstance(getattr(policy, name), Formula) for name in policy._FORMULAS)
    return isinstance(policy.rates, Affine) and not formulas


def needs_closed_form(policy: WholeLife) -> Iterator[Rule]:
    if not has_closed_form(policy):
        cause = "a Formula" if isinstance(policy.rates, Affine) else f"{type(policy.rates).__name__} rates"
        raise TypeError(f"a policy with {cause} has no closed form; use life.pde_value or life.monte_carlo")
    yield from ()


# A loop over nodes wants many rows at a time. An array of all the nodes wants few.
_looped = checked(by_row=True, expects=WholeLife, rules=needs_closed_form)
_closed_form = checked(by_row=True, expects=WholeLife, rules=needs_closed_form)


@_looped
def value(policy: WholeLife) -> Array:
    """The liability under Vasicek, CIR, Hull-White or a fixed curve (Manistre, 1990, section 3.2).

    `V = ∫ E(s) [μ DB + ŵ CV + e − g] ds + E(T) × maturity_benefit`, with `E = exp(−∫(μ + ŵ + δ̂))`, `ŵ = w0 + εδ̂`
    and the interest `δ̂` of `equivalent_scenario`. The quadrature breaks at every birthday of a life table and
    every point of a schedule or curve, and is good to 1e-9 of the benefits.

    >>> from jaxprice import life
    >>> print(f"{life.value(life.example()):.2f}")
    2300.71
    """
    return _liability(policy)


@_closed_form
def components(policy: WholeLife) -> Components:
    """The present value of each kind of cash flow."""
    return _components(policy)


@_closed_form
def fair_premium(policy: WholeLife) -> Array:
    """The premium a year that makes the value zero. A schedule keeps its shape, and this is its highest point.

    >>> from jaxprice import life
    >>> print(f"{life.fair_premium(life.example()):.2f}")
    1152.39
    """
    if isinstance(premium := policy.premium, Schedule):
        unit = replace(policy, {"premium.values": premium.values / jnp.max(premium.values)})
    else:
        unit = replace(policy, {"premium": jnp.ones_like(premium)})
    flows = _components(unit)
    return (_net(flows) + flows.premiums) / flows.premiums


@_looped
def duration(policy: WholeLife) -> Array:
    """`−V_r/V`, where `r` is today's short rate or, for a curve and for Hull-White, a parallel shift of the curve.

    It has no bound where the value passes through zero, as it does at the fair premium. `jp.greeks` gives `V_r`.
    """
    level, slope = jax.jvp(_shifted(_liability, policy), (jnp.zeros_like(policy.age),), (jnp.ones_like(policy.age),))
    return -slope / level


@_closed_form
def convexity(policy: WholeLife) -> Array:
    """`V_rr/V`, with `r` as in `duration`."""
    level, _, curvature = rate_derivatives(policy)
    return curvature / level


def _liability(policy: WholeLife) -> Array:
    if not may_be_quick(policy):
        return _general_value(policy)
    quick, good = quick_value(policy)
    return replace_where(~good, _general_value, policy, quick)


def rate_derivatives(policy: WholeLife) -> tuple[Array, Array, Array]:
    """`V`, `V_r` and `V_rr`."""
    function, one = _shifted(lambda policy: _net(_components(policy)), policy), (jnp.ones_like(policy.age),)
    (level, slope), (_, curvature) = jax.jvp(lambda x: jax.jvp(function, (x,), one), (jnp.zeros_like(policy.age),), one)
    return level, slope, curvature


def _shifted(function: Callable[[WholeLife], Array], policy: WholeLife) -> Callable[[Array], Array]:
    rates: Any = policy.rates
    if (curve := curve_of(rates)) is None:
        name, level = "rates.initial_rate", rates.initial_rate
    else:
        name, level = "rates.zero_rates" if curve is rates else "rates.curve.zero_rates", curve.zero_rates
    return lambda shift: function(replace(policy, {name: level + shift}))


def _net(flows: Components) -> Array:
    return flows.death_benefits + flows.surrender_benefits + flows.maturity_benefit + flows.expenses - flows.premiums


def _flows(terms: Terms, t: Array, weight: Array, maturity: Array, path: Interest) -> Components:
    lapses = terms.lapse_rate.at(t) + terms.lapse_sensitivity.at(t) * path.force
    alive, dying = alive_and_dying(terms.survival, t, terms.lapse_rate.integral(t) + path.lapsed + path.integral)
    return Components(
        death_benefits=weight * dying * terms.death_benefit.at(t),
        surrender_benefits=weight * alive * lapses * terms.cash_value.at(t),
        maturity_benefit=alive * maturity,
        expenses=weight * alive * terms.expense.at(t),
        premiums=weight * alive * terms.premium.at(t),
    )


def _components(policy: WholeLife) -> Components:
    rates: Any = policy.rates
    timeline = Timeline(policy)
    cells, rule, _ = timeline.quadrature()
    terms, t = timeline.terms(cells), cells.at(rule.nodes[:, None])
    maturity = jnp.where(np.arange(t.size).reshape(t.shape) == t.size - 1, policy.maturity_benefit, 0)
    weight = rule.weights[:, None] * (cells.end - cells.start)
    return jax.tree.map(jnp.sum, _flows(terms, t, weight, maturity, interest(rates, terms, cells, rule)))


def _general_value(policy: WholeLife) -> Array:
    """The net of `_components`. With a constant sensitivity the cells are independent, and a loop is much faster."""
    if isinstance(policy.lapse_sensitivity, Schedule):
        return _net(_components(policy))
    timeline = Timeline(policy)
    cells, rule, _ = timeline.quadrature()
    cells = jax.tree.map(lambda leaf: leaf[0], cells)
    nodes = np.stack(nodes_and_weights(len(rule.nodes)), axis=1)
    # A curve is already among the terms.
    rates = jax.tree.map(lambda leaf: None if leaf.ndim else leaf, policy.rates)

    def add(total: Array, inputs: tuple[Cells, Array]) -> tuple[Array, None]:
        cell, last = inputs
        maturity = jnp.where(last, policy.maturity_benefit, 0)
        idle = ((cell.end <= 0) | (cell.start >= timeline.end)) & (timeline.end > 0) & ~last
        operands = cell.start, cell.end, maturity, rates, vars(timeline.terms(cell))
        run, skip = functools.partial(sum_over_nodes, _at_node, nodes), lambda _: jnp.zeros_like(total)
        return total + jax.lax.cond(in_any_row(~idle), run, skip, operands), None

    last = np.arange(len(cells.end)) == len(cells.end) - 1
    return jax.lax.scan(add, jnp.zeros_like(policy.age), (cells, last))[0]


def _at_node(operands: Any, node: Array) -> Array:
    (start, end, maturity, rates, fields), (fraction, weight) = operands, node
    terms, t = Terms(**fields), start + fraction * (end - start)
    maturity = jnp.where(fraction == 1, maturity, 0)
    return _net(_flows(terms, t, weight * (end - start), maturity, level_interest(rates, terms, t)))
