"""One simulated path of the short rate, seen from the nodes of a policy's own cells."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.life._timeline import Timeline, factors_of
from jaxprice.models import CIR, Curve, Diffusion, HullWhite, MultiFactor, Vasicek
from jaxprice.montecarlo import Measure, diffusion, short_rate
from jaxprice.numerics import count, decay_integral, radau, running_sum, safe_sqrt


class Path:
    """The rate is simulated on a grid that ignores birthdays and schedules, so they cost no random numbers.

    Within a step it is the parabola with the simulated ends and integral, which is its conditional mean.

    Attributes:
        rate: The short rate at each node of each cell.
        integral: Its integral from zero.
        density: That of the pricing measure, which is 1 unless the path is from the real world.
    """

    def __init__(self, timeline: Timeline, normals: Array, measure: Measure) -> None:
        rates, inner = timeline.policy.rates, timeline.steps(len(normals))
        times = jnp.concatenate([jnp.zeros_like(inner[:1]), inner, timeline.end[None]])
        self.cells = jax.tree.map(lambda leaf: leaf[None], timeline.cut(inner)[0])
        self.rule, self.terms = radau(3, times.dtype), timeline.terms(self.cells)
        self.t, self.width = self.cells.at(self.rule.nodes[:, None]), (self.cells.end - self.cells.start)[0]

        rate, integral, density = _random_part(rates, times, normals, measure)
        step = count(inner, self.cells.at(0.5), inclusive=True)
        length = jnp.diff(times)[step]
        divisor = jnp.where(length > 0, length, 1)
        u, first, last = (self.t - times[step]) / divisor, rate[step], rate[step + 1]
        bulge = jnp.where(length > 0, jnp.diff(integral)[step] / divisor - (first + last) / 2, 0)
        forward, area = self._curves()
        self.rate = forward + first + u * (last - first + 6 * bulge * (1 - u))
        mean = first + u * ((last - first) / 2 + bulge * (3 - 2 * u))
        self.integral = area + integral[step] + (self.t - times[step]) * mean
        self.density = density[step + 1]
        self._ends = u, forward + first, forward + last

    def _curves(self) -> tuple[Array, Array]:
        """The forward rate of the curves in the model, which jumps, and its integral."""
        zeros = jnp.zeros_like(self.t)
        curves = [line for name, line in vars(self.terms).items() if name.startswith("forward")]
        return sum((c.at(self.t) for c in curves), zeros), sum((c.integral(self.t) for c in curves), zeros)

    def of_rate(self, function: Callable[[Array], Array]) -> Array:
        """A function that is not linear, from the ends of the step: the parabola varies too little between them."""
        u, first, last = self._ends
        return (1 - u) * function(first) + u * function(last)


def _random_part(rates: Any, times: Array, normals: Array, measure: Measure) -> tuple[Array, Array, Array]:
    """The rate less any curve, its integral, and the density, at each time."""
    models = factors_of(rates)
    shocks = [normals[:, index :: len(models)] for index in range(len(models))]
    if isinstance(rates, MultiFactor):
        shocks = rates._correlate(shocks)
    rate, integral, density = zip(
        *(_factor(*pair, times, measure) for pair in zip(models, shocks, strict=True)), strict=True
    )
    return sum(rate[1:], rate[0]), sum(integral[1:], integral[0]), density[0]


def _factor(model: Any, normals: Array, times: Array, measure: Measure) -> tuple[Array, Array, Array]:
    ones = jnp.ones_like(times)
    if isinstance(model, Curve):
        return ones * 0, ones * 0, ones
    if isinstance(model, Vasicek | CIR | HullWhite):
        path = short_rate(model, times, normals, measure=measure)
        if isinstance(model, HullWhite):
            return path.rate - model._forward_rate(times), path.integral + model._log_bond_price(times), ones
        return path.rate, path.integral, ones if measure == "pricing" else path.deflator * jnp.exp(path.integral)
    if isinstance(model, Diffusion):
        drift, volatility = (_held_within(model, formula) for formula in (model.drift, model.volatility))
        rate = model._within_limits(diffusion(drift, volatility, model.initial_rate, times, normals[:, :1]))
    else:
        rate = _proportional(model, times, normals[:, 0])
    areas = jnp.diff(times) * (rate[:-1] + rate[1:]) / 2
    return rate, running_sum(areas), ones


def _held_within(model: Diffusion, formula: Any) -> Callable[[Array, Array], Array]:
    return lambda t, rate: formula._at(t, model._within_limits(rate))


def _proportional(model: Any, times: Array, normals: Array) -> Array:
    """`dr = (a − br) dt + σr dW`, by Strang splitting: second order, never negative, and exact if `a` is 0."""
    zero, length = jnp.zeros_like(times[0]), jnp.diff(times)
    speed = model._pricing_drift(zero) - model._pricing_drift(zero + 1)
    shocks = jnp.exp(model.volatility * (safe_sqrt(length) * normals - model.volatility * length / 2))

    def advance(rate: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        half, shock = inputs
        rate = shock * (rate + half * model._pricing_drift(rate))
        rate = rate + half * model._pricing_drift(rate)
        # Long after it has discounted everything away, a lognormal rate could overflow.
        return (jnp.minimum(rate, 1e3),) * 2

    later = jax.lax.scan(advance, model.initial_rate, (decay_integral(speed, length / 2), shocks))[1]
    return jnp.concatenate([model.initial_rate[None], later])
