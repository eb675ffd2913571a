"""One simulated path of the short rate, and that path seen from the nodes of a policy's own cells."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.life._policies import Rates
from jaxprice.life._timeline import Terms, Timeline, factors_of
from jaxprice.models import (
    CIR,
    Courtadon,
    Curve,
    Diffusion,
    Formula,
    HullWhite,
    LognormalRate,
    MultiFactor,
    OneFactor,
    Schedule,
    Vasicek,
)
from jaxprice.montecarlo import Measure, dates_in_use, diffusion, short_rate, stepping, walk
from jaxprice.numerics import count, decay_integral, radau, running_sum, safe_sqrt

# A force of lapse above this a year gets cells of its own, each with this much hazard, until next to nobody is left.
_STEEP, _HAZARD_OF_A_CELL, _STEEP_CELLS = 1.0, 0.5, 24
_HIGH_RATE = 0.1  # At which a sensitivity is judged as a force.


class RandomPart(NamedTuple):
    """The short rate less any curve in its model, at each time.

    Attributes:
        density: That of the pricing measure along a real-world path, and otherwise 1.
    """

    times: Array
    rate: Array
    integral: Array
    density: Array


class Path:
    """The rate is simulated on a grid that ignores birthdays and schedules, so they cost no random numbers.

    Within a step it is the parabola with the simulated ends and integral, which is its conditional mean.

    Attributes:
        rate: The short rate at each node of each cell.
        integral: Its integral from zero.
        density: That of the pricing measure, which is 1 unless the path is from the real world.
    """

    def __init__(self, timeline: Timeline, normals: Array, measure: Measure) -> None:
        inner = timeline.steps(len(normals))
        times = jnp.concatenate([jnp.zeros_like(inner[:1]), inner, timeline.end[None]])
        times, rate, integral, density = random_part(timeline.policy.rates, times, normals, measure)
        inner = times[1:-1]
        self.cells = jax.tree.map(lambda leaf: leaf[None], timeline.cut(inner, shock_times(timeline))[0])
        self.rule, self.terms = radau(3, times.dtype), timeline.terms(self.cells)
        self.t, self.width = self.cells.at(self.rule.nodes[:, None]), (self.cells.end - self.cells.start)[0]

        step = count(inner, self.cells.at(0.5), inclusive=True)
        length = jnp.diff(times)[step]
        divisor = jnp.where(length > 0, length, 1)
        u, first, last = (self.t - times[step]) / divisor, rate[step], rate[step + 1]
        bulge = jnp.where(length > 0, jnp.diff(integral)[step] / divisor - (first + last) / 2, 0)
        forward, area = curves(self.terms, self.t)
        self.rate = forward + first + u * (last - first + 6 * bulge * (1 - u))
        mean = first + u * ((last - first) / 2 + bulge * (3 - 2 * u))
        self.integral = area + integral[step] + (self.t - times[step]) * mean
        self.density = density[step + 1]
        self._ends = u, forward + first, forward + last

    def of_rate(self, function: Callable[[Array], Array]) -> Array:
        """A function that is not linear, from the ends of the step: the parabola varies too little between them."""
        u, first, last = self._ends
        return (1 - u) * function(first) + u * function(last)


def curves(terms: Terms, t: Array) -> tuple[Array, Array]:
    """The forward rate of the curves in the model, which jumps, and its integral."""
    zeros = jnp.zeros_like(t)
    lines = [line for name, line in vars(terms).items() if name.startswith("forward")]
    return sum((line.at(t) for line in lines), zeros), sum((line.integral(t) for line in lines), zeros)


def shock_times(timeline: Timeline) -> Array | None:
    """Times that cut a shock lapse into cells short enough for quadrature. Those not needed lie at the end."""
    policy, end = jax.lax.stop_gradient((timeline.policy, timeline.end))

    def cuts(schedule: Schedule, scale: float) -> Array:
        times = jnp.minimum(jnp.concatenate([jnp.zeros_like(end)[None], schedule.times, end[None]]), end)
        force = scale * jnp.pad(schedule.values, 1, mode="edge")
        peak = jnp.maximum(force[:-1], force[1:])
        hazard = jnp.cumsum(jnp.where(peak > _STEEP, jnp.diff(times) * (force[:-1] + force[1:]) / 2, 0))
        levels = _HAZARD_OF_A_CELL * jnp.arange(1, _STEEP_CELLS + 1, dtype=end.dtype)
        return jnp.interp(levels, jnp.pad(hazard, (1, 0)), times)

    forces = (policy.lapse_rate, 1.0), (getattr(policy, "lapse_sensitivity", None), _HIGH_RATE)
    found = [cuts(force, scale) for force, scale in forces if isinstance(force, Schedule)]
    return jnp.sort(jnp.concatenate(found)) if found else None


def random_part(rates: Rates, times: Array, normals: Array, measure: Measure) -> RandomPart:
    """A path for a payoff that integrates over it, by a rule of second order in the step."""
    models = factors_of(rates)
    shocks = [normals[:, index :: len(models)] for index in range(len(models))]
    if isinstance(rates, MultiFactor):
        shocks = rates._correlate(shocks)
    with stepping("second_order_steps"):
        parts = [_factor(*pair, times, measure) for pair in zip(models, shocks, strict=True)]
    dates, rate, integral, density = zip(*parts, strict=True)
    return RandomPart(dates[0], sum(rate[1:], rate[0]), sum(integral[1:], integral[0]), density[0])


def _factor(model: OneFactor | Curve, normals: Array, times: Array, measure: Measure) -> RandomPart:
    kept = dates_in_use(len(normals))
    dates, ones = times[kept], jnp.ones_like(times[kept])
    if isinstance(model, Curve):
        return RandomPart(dates, ones * 0, ones * 0, ones)
    if isinstance(model, Vasicek | CIR | HullWhite):
        _, rate, integral, deflator, _ = (part[kept] for part in short_rate(model, times, normals, measure=measure))
        if isinstance(model, HullWhite):
            return RandomPart(dates, rate - model._forward_rate(dates), integral + model._log_bond_price(dates), ones)
        return RandomPart(dates, rate, integral, ones if measure == "pricing" else deflator * jnp.exp(integral))
    if isinstance(model, Diffusion):
        drift, volatility = (_held_within(model, formula) for formula in (model.drift, model.volatility))
        rate = model._within_limits(diffusion(drift, volatility, model.initial_rate, times, normals[:, :1]))[kept]
    else:
        rate = _proportional(model, times, normals[:, :1])[kept]
    return RandomPart(dates, rate, running_sum(jnp.diff(dates) * (rate[:-1] + rate[1:]) / 2), ones)


def _held_within(model: Diffusion, formula: Formula) -> Callable[[Array, Array], Array]:
    return lambda t, rate: formula._at(t, model._within_limits(rate))


def _proportional(model: LognormalRate | Courtadon, times: Array, normals: Array) -> Array:
    """`dr = (a − br) dt + σr dW`, by Strang splitting: second order, never negative, and exact if `a` is 0."""
    zero = jnp.zeros_like(times[0])
    speed = model._pricing_drift(zero) - model._pricing_drift(zero + 1)

    def law(now: Array, later: Array) -> tuple[Array, Array]:
        return decay_integral(speed, (later - now) / 2), model.volatility * safe_sqrt(later - now)

    def advance(rate: Array, step: tuple[Array, Array], shocks: list[Array]) -> Array:
        half, deviation = step
        rate = jnp.exp(deviation * (shocks[0] - deviation / 2)) * (rate + half * model._pricing_drift(rate))
        # Long after it has discounted everything away, a lognormal rate could overflow.
        return jnp.minimum(rate + half * model._pricing_drift(rate), 1e3)

    return walk(law, advance, jnp.asarray(model.initial_rate), times, normals)
