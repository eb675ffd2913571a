"""The present value of a whole life policy's cash flows, as a sum over cells.

Within a cell, time is the fraction `u` of it that has passed, and rates are for the whole cell.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._cells import Cell, Course, Limits, Pace, unless_unfinished
from jaxprice.life._interest import Outlook, Path, outlook
from jaxprice.life._varying import SOLVED_CELLS, History, across, survey
from jaxprice.models import MakehamSurvival
from jaxprice.numerics import (
    Polynomial,
    Position,
    capped_exp,
    growth_integral,
    march,
    nodes_and_weights,
    replace_where,
    sum_over_nodes,
    sum_over_steps,
    with_rows_of,
)
from jaxprice.runtime import accuracy_check

# Between yearly knots a few nodes are enough. With no knots, one long rule needs far fewer than many short ones.
_SHORT_CELLS = Limits(nodes=6, force=1, rise=0.2, memory=0.6, ageing=0.4, spare_cells=128)
_LONG_CELLS = Limits(nodes=32, force=50, rise=40, memory=80, ageing=11, spare_cells=10)
_FEW_KNOTS = 10


class Weights(NamedTuple):
    """How much of each kind of cash flow to count."""

    death_benefit: Array | float = 0
    cash_value: Array | float = 0
    maturity_benefit: Array | float = 0
    expense: Array | float = 0
    premium: Array | float = 0


class _Ageing(NamedTuple):
    """What Makeham's law adds as its force rises in a cell. Both are multiples of `(exp(growth u) − 1)/growth`."""

    growth: Array
    hazard: Array
    claims: Polynomial


class _Integrand(NamedTuple):
    """Multiplied out, so that each coefficient is used once and a gradient has little to add up at each node."""

    exponent: Polynomial  # −ln E, but for the change in interest and for ageing.
    steady: Polynomial  # The flows that depend on neither.
    surrenders: Polynomial  # The flow for each unit of rise in interest.
    ageing: _Ageing | None
    at_end: Array

    def at(self, node: Array, rise: Array, exponent: Array) -> Array:
        """A node's share of the value, where interest has risen by `rise` and that has added `exponent`."""
        u, weight, last = node
        flow, exponent = self.steady.at(u) + rise * self.surrenders.at(u), exponent + self.exponent.at(u)
        if self.ageing is not None:
            aged = growth_integral(self.ageing.growth, u)
            flow, exponent = flow + aged * self.ageing.claims.at(u), exponent + aged * self.ageing.hazard
        return capped_exp(-exponent) * (weight * flow + last * self.at_end)


def present_value(course: Course, weights: Weights) -> Array:
    """`∫ E [μ DB + ŵ CV + e + g] ds + E(T) × maturity_benefit`, with each part weighted."""
    if "lapse_sensitivity" in course.in_pieces:
        empty = with_rows_of(course, (jnp.zeros_like(course.end), History.empty(course)))
        step = functools.partial(_solved_cell, course, weights)
        (total, history), end = march(step, course.most_cells(SOLVED_CELLS), empty, course.start())
        interest = history.integral + history.lapsed
    else:
        few = course.knot_count <= _FEW_KNOTS and "survival" not in course.in_pieces
        limits = _LONG_CELLS if few else _SHORT_CELLS
        inputs = course, Weights(*(jnp.asarray(weight, course.end.dtype) for weight in weights))
        total, end = sum_over_steps(functools.partial(_cell, limits), course.most_cells(limits), inputs, course.start())
        interest = None
    if "survival" not in course.in_pieces:
        operands = jax.lax.stop_gradient((course, end, interest))
        outgrows = replace_where(course.cut_short, _outgrows_mortality, operands, jnp.asarray(False))
        cause = (
            "interest and lapses are so far below zero that lives beyond any real age add to the value; "
            "shorten the term"
        )
        total = accuracy_check(total, outgrows, cause)
    return unless_unfinished(total, end.done)


def _outgrows_mortality(operands: tuple[Course, Position, Array | None]) -> Array:
    """Makeham's law is followed until next to nobody is left, which will not do if their payments have grown enough."""
    course, end, interest = operands
    terms = Cell(course, end).terms
    if interest is None:
        sensitivity = terms.lapse_sensitivity.level
        interest = (1 + sensitivity) * outlook(course.rates, terms, course.end, sensitivity).integral
    return interest + terms.lapse_rate.integral(course.end) < -5


def _cell(limits: Limits, inputs: tuple[Course, Weights], position: Position) -> tuple[Array, Position]:
    """With a constant sensitivity, a cell needs nothing from those before it."""
    course, weights = inputs
    cell, sensitivity = Cell(course, position), course.functions["lapse_sensitivity"].level
    ahead = outlook(course.rates, cell.terms, cell.start, sensitivity, course.shift)
    densities = [ahead.density(), limits.for_transient(ahead, cell.start)]
    width, after, spent = _close(cell, limits, densities, ahead, (1 + sensitivity) * ahead.integral)
    integrand = _integrand(cell, width, after, spent, ahead.force, weights)
    return sum_over_nodes(_at_node, _rule(limits), (integrand, ahead.within(width, 1 + sensitivity))), after


def _at_node(inputs: tuple[_Integrand, Path], node: Array) -> Array:
    integrand, path = inputs
    return integrand.at(node, *path.at(node[0]))


def _solved_cell(
    course: Course, weights: Weights, state: tuple[Array, History], position: Position
) -> tuple[tuple[Array, History], Position]:
    (total, before), cell = state, Cell(course, position)
    ahead, densities = survey(cell, before)
    width, after, spent = _close(cell, SOLVED_CELLS, densities, ahead, before.integral + before.lapsed)
    (path, history), nodes = across(cell, width, before), jnp.asarray(_rule(SOLVED_CELLS).T.astype(width.dtype))
    exponent = path.integral - before.integral + (path.lapsed - before.lapsed)
    shares = _integrand(cell, width, after, spent, jnp.zeros_like(width), weights).at(nodes, path.force, exponent)
    return (total + jnp.sum(shares), history), after


def _close(
    cell: Cell, limits: Limits, densities: Sequence[Array | float], ahead: Outlook, interest: Array
) -> tuple[Array, Position, Array]:
    """The cell's width, the position after it, and `−ln E` before it, to which `interest` is `∫(1 + ε)δ̂`."""
    terms, start = cell.terms, cell.start
    hazard, now = terms.survival.since(start)
    spent, force = interest + hazard + terms.lapse_rate.integral(start), terms.lapse_rate.at(start)
    # A life table's survival is a straight line, which costs the rule next to nothing.
    if isinstance(now, MakehamSurvival):
        force += now.accidents + now.ageing
        densities = [*densities, limits.for_ageing(now)]
    pace = Pace(force, terms.lapse_rate.slope, 1 + terms.lapse_sensitivity.at(start), spent)
    return *cell.close(*densities, limits.for_decay(pace, ahead, cell.reach - start)), spent


def _integrand(
    cell: Cell, width: Array, after: Position, spent: Array, interest: Array, weights: Weights
) -> _Integrand:
    """`interest` is the force from which its rise is measured."""
    terms, start = cell.terms, cell.start
    death, cash, expense, premium = (
        getattr(terms, name).within(start, width) * getattr(weights, name)
        for name in ("death_benefit", "cash_value", "expense", "premium")
    )
    sensitivity = terms.lapse_sensitivity.within(start, width)
    lapses = (terms.lapse_rate.within(start, width) + sensitivity * interest) * width
    steady, surrenders = lapses * cash + (expense + premium) * width, sensitivity * width * cash
    at_end = jnp.where(after.done & ~cell.position.done, weights.maturity_benefit * cell.course.maturity_benefit, 0)
    force, survival = lapses + interest * width, terms.survival.since(start)[1]
    if isinstance(survival, MakehamSurvival):
        accidents, hazard, growth = (rate * width for rate in survival)
        ageing = _Ageing(growth, hazard, death * (hazard * growth))
        return _Integrand(
            (force + accidents).primitive(spent), steady + death * (accidents + hazard), surrenders, ageing, at_end
        )
    alive = survival.within(jnp.zeros_like(start), width)
    steady = steady * alive + death * (-survival.slope * width)
    return _Integrand(force.primitive(spent), steady, surrenders * alive, None, at_end * survival.at(width))


def _rule(limits: Limits) -> np.ndarray:
    """For each node, the fraction of the cell, the weight, and whether it is the last."""
    x, weights = nodes_and_weights(limits.nodes)
    if limits is _LONG_CELLS:  # Drawn towards the start, where the transients are.
        x, weights = x * (1 + x) / 2, weights * (0.5 + x)
    return np.stack([x, weights, x == 1], axis=1)
