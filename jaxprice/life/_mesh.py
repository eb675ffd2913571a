"""Where the finite-difference solver puts its time steps and its rates, from a survey of one policy.

Nothing here is differentiated: a derivative moves the policy's own knots and a barrier, and no other point.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._policies import WholeLife
from jaxprice.life._rate_grid import Extent, Frame, extent_of, initial_state, rate_less_state
from jaxprice.life._timeline import Timeline, at_rate
from jaxprice.models import Diffusion, Formula, GaussianShortRate, force_of_mortality
from jaxprice.numerics import find_jumps

_SURVEY = 64
_FORMULA_SURVEY = 8192  # Two points to a week, over 75 years.
_RATE_SURVEY, _RATE_SURVEY_DATES = 256, 8
_FADING = 4  # A step's error goes as this power of its hazard, so steps may lengthen as this root of what is left.
_NOTICEABLE = 1e-4  # A jump, as a share of the largest value of its formula.
_NUDGE = 1e-3


class Breaks(NamedTuple):
    """What the policy's formulas do that no mesh can follow."""

    too_many_dates: Array | bool = False
    moving_date: Array | bool = False  # It jumps on a date that its parameters set.
    jump_in_rate: Array | bool = False
    kink_in_rate: Array | bool = False


class Mesh(NamedTuple):
    edges: Array  # Of the longest time steps, in order, apart from the policy's own knots.
    extent: Extent
    frame: Frame | None
    breaks: Breaks


def formulas_of(policy: WholeLife) -> list[Formula]:
    motion = (policy.rates.drift, policy.rates.volatility) if isinstance(policy.rates, Diffusion) else ()
    return [term for term in (policy.lapse_rate, policy.expense, *motion) if isinstance(term, Formula)]


def plan(policy: WholeLife, cells: int, *, still: bool) -> Mesh:
    """About `cells` edges. A third follow the hazard of interest, lapse and death, and the rest follow the clock.

    `still` asks for a grid whose rates stay the same at all times.
    """
    policy = jax.lax.stop_gradient(policy)
    timeline = Timeline(policy)
    end, formulas = timeline.end, formulas_of(policy)
    dates = timeline.steps(_SURVEY)
    knots = [timeline.knots[name] for name in ("lapse_rate", "lapse_sensitivity") if name in timeline.knots]
    *jumps, breaks = _jumps_in_time(policy, end, cells // 4 + 1) if formulas else (Breaks(),)
    if isinstance(policy.lapse_rate, Formula):
        dates = timeline.steps(_FORMULA_SURVEY // 8)
    dates = _merged(end, jnp.stack([jnp.zeros_like(end), end]), dates, *knots, *jumps)
    middle, widths = (dates[:-1] + dates[1:]) / 2, jnp.diff(dates)

    terms = timeline.terms_at(middle)
    rate = initial_state(policy) + rate_less_state(policy.rates, terms, middle)
    lapses, leverage = at_rate(terms.lapse_rate, middle, rate), 1 + terms.lapse_sensitivity.at(middle)
    forces = leverage * (jnp.abs(rate) + 0.01) + jnp.abs(lapses) + force_of_mortality(terms.survival, middle)
    added = jnp.clip(jnp.where(widths > 0, forces * widths, 0), 1e-9, 1e3)
    hazard = jnp.cumsum(added)
    shares = (np.arange(1, cells // 3 + 1) / (cells // 3 + 1)).astype(end.dtype)
    levels = -_FADING * jnp.log1p(shares * (jnp.exp(-hazard[-1] / _FADING) - 1))
    by_hazard = jnp.sum(widths[None] * jnp.clip(1 + (levels[:, None] - hazard[None]) / added[None], 0, 1), axis=1)

    if isinstance(policy.lapse_rate, Formula) and isinstance(policy.rates, GaussianShortRate):
        leverage += jnp.maximum(lapses - policy.lapse_rate._at(middle, rate - 0.1), 0) / 0.1
    frame = Frame.of(policy, end, leverage * widths, still=still)
    extent = extent_of(policy, end, middle, leverage * widths, frame)
    if formulas:
        breaks = _with_breaks_in_rate(breaks, policy, timeline, extent)
    return Mesh(_merged(end, timeline.steps(cells - cells // 3), by_hazard, *jumps), extent, frame, breaks)


def _merged(end: Array, *times: Array) -> Array:
    return jnp.sort(jnp.clip(jnp.concatenate(times), 0, end))


def _probe(formulas: list[Formula], t: Array, rate: Array) -> Callable[..., Array]:
    """One function with the jumps of all the formulas, each in units of its largest value on these points."""
    sizes = [jnp.max(jnp.abs(formula._at(t, rate))) for formula in formulas]
    # Unequal weights keep the jumps of two formulas from cancelling.
    weights = [(1 + index / 3.7) / jnp.where(size > 0, size, 1) for index, size in enumerate(sizes)]

    def probe(t: Array, rate: Array, formulas: list[Formula] = formulas) -> Array:
        parts = (weight * formula._at(t, rate) for weight, formula in zip(weights, formulas, strict=True))
        return sum(parts, jnp.zeros_like(rate))

    return probe


def _jumps_in_time(policy: WholeLife, end: Array, most: int) -> tuple[Array, Breaks]:
    """The dates on which a formula jumps, at a low rate or a high one. Spare places go where it is roughest."""
    formulas, rates = formulas_of(policy), initial_state(policy) + np.array([[0.0], [0.2]], end.dtype)
    rates = policy.rates._within_limits(rates) if isinstance(policy.rates, Diffusion) else rates
    dates = end * ((np.arange(_FORMULA_SURVEY) + 0.5) / _FORMULA_SURVEY).astype(end.dtype)

    def on_dates(t: Array) -> list[Array]:
        return list(jnp.broadcast_arrays(t.reshape(1, -1), rates))

    probe = _probe(formulas, *on_dates(dates[::64]))

    def along(t: Array, formulas: list[Formula] = formulas) -> Array:
        return jnp.sum(probe(*on_dates(t), formulas), axis=0).reshape(t.shape)

    jumps = find_jumps(along, dates, most + 1)
    noticed = jnp.abs(jumps.size) > _NOTICEABLE
    breaks = Breaks(too_many_dates=jnp.all(noticed))
    if jax.tree.leaves(formulas):
        nudged = jax.tree.map(lambda leaf: leaf + _NUDGE * (1 + jnp.abs(leaf)), formulas)
        left = jnp.diff(along(jnp.stack([jumps.before, jumps.after]), nudged), axis=0)[0]
        breaks = breaks._replace(moving_date=jnp.any(noticed & (jnp.abs(left) < jnp.abs(jumps.size) / 4)))
    return jumps.after[:most], breaks


def _with_breaks_in_rate(breaks: Breaks, policy: WholeLife, timeline: Timeline, extent: Extent) -> Breaks:
    dates = timeline.end * ((np.arange(_RATE_SURVEY_DATES) + 0.5) / _RATE_SURVEY_DATES).astype(timeline.end.dtype)
    shifts = rate_less_state(policy.rates, timeline.terms_at(dates), dates)
    states = extent.grid(_RATE_SURVEY)[8:-8]

    def on_rates(state: Array) -> list[Array]:
        return list(jnp.broadcast_arrays(dates[:, None], state.reshape(1, -1) + shifts[:, None]))

    probe = _probe(formulas_of(policy), *on_rates(states[::8]))

    def along(state: Array) -> Array:
        return jnp.mean(probe(*on_rates(state)), axis=0).reshape(state.shape)

    def slope(state: Array) -> Array:
        return extent.scale * jax.jvp(along, (state,), (jnp.ones_like(state),))[1]

    jump, kink = (jnp.max(jnp.abs(find_jumps(function, states, 2).size)) for function in (along, slope))
    return breaks._replace(jump_in_rate=jump > _NOTICEABLE, kink_in_rate=kink > 10 * _NOTICEABLE)
