"""The interest `δ̂` where the sensitivity `ε` varies with time, by solving its differential equations cell by cell."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxprice.life._cells import Cell, Course, Limits
from jaxprice.life._interest import Outlook, outlook
from jaxprice.models import CIR, Curve
from jaxprice.numerics import Radau, radau

SOLVED_CELLS = Limits(nodes=8, force=2, rise=0.5, memory=1, ageing=0.7, spare_cells=128)

_NEWTON_ROUNDS = 8
_CHANGE_OF_LEVERAGE = 0.15  # In one cell. Newton's method holds it still, and gains a digit a round.


class History(NamedTuple):
    force: Array  # δ̂
    integral: Array  # ∫δ̂ from 0
    lapsed: Array  # ∫εδ̂ from 0
    memory: Array  # The option margin, or under CIR `b`.
    forgotten: Array  # Under CIR, ln(r/n).

    @classmethod
    def empty(cls, course: Course) -> Self:
        return cls(*[jnp.zeros_like(course.end)] * 5)


def survey(cell: Cell, history: History) -> tuple[Outlook, list[Array]]:
    """A rough outlook, as if the sensitivity had always been at its highest, and the cells a year for `across`."""
    course, sensitivity = cell.course, cell.terms.lapse_sensitivity
    highest = jnp.max(jnp.asarray(course.functions["lapse_sensitivity"].values))
    ahead = outlook(course.rates, cell.terms, cell.start, highest, course.shift)
    ahead = ahead._replace(force=jnp.maximum(jnp.abs(ahead.force), jnp.abs(history.force)))
    changing = jnp.abs(sensitivity.slope) / (_CHANGE_OF_LEVERAGE * (1 + sensitivity.at(cell.start)))
    return ahead, [changing, SOLVED_CELLS.for_transient(ahead, cell.start - sensitivity.origin)]


def across(cell: Cell, width: Array, before: History) -> tuple[History, History]:
    """At the nodes of the cell, and at its end."""
    rates, shift, rule = cell.course.rates, cell.course.shift, radau(SOLVED_CELLS.nodes, width.dtype)
    t = cell.start + width * rule.nodes
    sensitivity, memory, forgotten = cell.terms.lapse_sensitivity.at(t), jnp.zeros_like(t), jnp.zeros_like(t)
    if isinstance(rates, CIR):
        memory, forgotten = _square_root(rates, 1 + sensitivity, width, rule, before)
        rate = rates.initial_rate if shift is None else rates.initial_rate + shift
        force = rates.mean_reversion * rates.long_run_mean * memory + rate * jnp.exp(-forgotten)
    else:
        if not isinstance(rates, Curve):
            # The option margin solves m' = εv − κm, where v is the variance of the short rate.
            speed, source = rates.mean_reversion, sensitivity * rates._variance(t)
            memory = rule.collocate(lambda margin: source - speed * margin, before.memory, width, speed, 1)
        force = outlook(rates, cell.terms, t, 0.0, shift).force - memory
    integral = before.integral + width * rule.up_to_nodes(force)
    nodes = History(force, integral, before.lapsed + width * rule.up_to_nodes(sensitivity * force), memory, forgotten)
    return nodes, History(*(at_nodes[-1] for at_nodes in nodes))


def _square_root(rates: CIR, leverage: Array, width: Array, rule: Radau, before: History) -> tuple[Array, Array]:
    """Manistre's Riccati system, eq. 26, turned to run forward in time so that one pass serves every date.

    Among the policies in force the rate stays a scaled non-central chi-square. Its mean is `κθb + n`, where
    `b' = 1 − (κ − q)b − (1 + ε)σ²b²/2` from 0 and `n' = −(κ − q + (1 + ε)σ²b)n` from `r`.
    """
    speed, variance = rates.mean_reversion - rates.risk_premium, leverage * rates.volatility**2
    decay = speed + jnp.mean(variance) * before.memory
    b = rule.collocate(lambda b: 1 - b * (speed + variance * b / 2), before.memory, width, decay, _NEWTON_ROUNDS)
    return b, before.forgotten + width * rule.up_to_nodes(speed + variance * b)
