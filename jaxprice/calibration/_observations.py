"""One observed series, and the steps that fitting it takes under any model."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.calibration._driver import Problem, Search, minimize
from jaxprice.calibration._result import FEWEST_OBSERVATIONS, Fit, Status, first_status, gather, revise, sandwich
from jaxprice.records import Real, field, record


@record
class Series:
    values: Real = field("The observations, with NaN for missing ones.", rank=1)
    times: Any = field("When each was made. None if they are `dt` apart.", default=None, rank=1)
    dt: Real
    maturity: Real
    risk_premium: Real


class Moves(NamedTuple):
    """Each observation after the first, with the last one before it. Unused entries hold harmless numbers."""

    before: Array
    after: Array
    elapsed: Array  # One number for an even series without gaps.
    used: Array
    first: Array
    last: Array

    def total(self, terms: Array) -> Array:
        return jnp.sum(jnp.where(self.used, terms, 0))


def moves_of(series: Series, *, even: bool) -> Moves:
    """Pair the observations up. `even` promises even spacing and no gaps."""
    values = series.values
    if even:
        return Moves(values[:-1], values[1:], series.dt, jnp.ones(values.size - 1, bool), values[0], values[-1])
    present, index = ~jnp.isnan(values), jnp.arange(values.size, dtype=jnp.int32)
    latest = jax.lax.cummax(jnp.where(present, index, -1))
    previous = latest[:-1]
    used = present[1:] & (previous >= 0)
    if series.times is None:
        elapsed = (index[1:] - previous).astype(values.dtype) * series.dt
    else:
        elapsed = series.times[1:] - series.times[previous]
    first = values[jnp.argmax(present)]
    before, after = jnp.where(used, values[previous], first), jnp.where(used, values[1:], first)
    elapsed = jnp.where(used, elapsed, jnp.max(jnp.where(used, elapsed, 0)))
    return Moves(before, after, elapsed, used, first, values[latest[-1]])


class Moments(NamedTuple):
    """Means over the moves. For an even Gaussian series, they are all that the likelihood needs."""

    size: Array
    elapsed: Array
    centre: Array  # Of the value before.
    change: Array
    variance: Array  # Of the value before.
    covariance: Array  # Of that value with the change.
    change_variance: Array
    rounding: Array  # Of the variance about the regression line.

    @property
    def decay(self) -> Array:
        """A rough share of a deviation that fades in one move, from the variogram. It is always positive."""
        return (self.change_variance + self.change**2) / (2 * self.variance)

    def regression(self) -> tuple[Array, Array]:
        """By least squares, the share of a deviation that fades in one move, and the variance that is left."""
        decay = -self.covariance / self.variance
        return decay, self.change_variance + decay * self.covariance


def moments_of(moves: Moves) -> Moments:
    # Measuring from one of the values keeps the digits, and makes the variance of a constant series exactly 0.
    origin = moves.before[moves.before.size // 2]
    level, change = (jnp.where(moves.used, x, 0) for x in (moves.before - origin, moves.after - moves.before))
    terms = level, change, level * level, level * change, change * change
    if moves.elapsed.ndim:
        size, elapsed, *sums = _totals(
            (moves.used.astype(level.dtype), jnp.where(moves.used, moves.elapsed, 0), *terms)
        )
        elapsed = elapsed / size
    else:
        size, elapsed, sums = jnp.asarray(level.size, level.dtype), moves.elapsed, list(_totals(terms))
    per_move = 1 / size
    level, change, square, product, change_square = (total * per_move for total in sums)
    variance = square - level * level
    rounding = 64 * float(jnp.finfo(level.dtype).eps) * change_square * square / variance
    spreads = variance, product - level * change, change_square - change * change
    return Moments(size, elapsed, origin + level, change, *spreads, rounding)


@jax.custom_jvp
def _totals(terms: tuple[Array, ...]) -> tuple[Array, ...]:
    """The sum of each, in one pass over the series."""
    zeros = tuple(jnp.zeros((), term.dtype) for term in terms)
    return jax.lax.reduce(terms, zeros, lambda a, b: tuple(map(jnp.add, a, b)), (0,))


_totals.defjvp(lambda primals, tangents: (_totals(*primals), tuple(map(jnp.sum, tangents[0]))))


class Process(NamedTuple):
    """A mean-reverting series in terms of what the observations show most directly."""

    level: Array  # Where it returns to.
    speed: Array  # How fast, which an estimate may put at or below 0.
    noise: Array


class StandIn(NamedTuple):
    """What a bootstrap simulates and refits, and how to express a refit in the terms of the real series."""

    process: Process
    series: Series
    moves: Moves
    restore: Callable[[Fit[Process]], Fit[Process]] = lambda refit: refit


class Family(NamedTuple):
    """What differs between the models of a series.

    The optimiser moves a drift, a speed and a noise. A level in place of the drift would be infinite at speed 0,
    and the search could never cross over to find that there is no mean reversion.
    """

    names: tuple[str, ...]  # Of the estimated fields of the model.
    speed_name: str
    drift_is_positive: bool
    is_gaussian: bool  # The loss is then short, and on an even series needs only the moments.
    flaws: Callable[[Moves, Moments], list[tuple[Array, Status]]]
    # A first guess at the three parameters, and the size of each. A positive one is its own size.
    start: Callable[[Series, Moves, Moments], tuple[Array, Array]]
    loss: Callable[[Array, Series, Moves, Moments], Array]
    process: Callable[[Array, Series, Moments], Process]
    model: Callable[[Process, Series, Array], Any]  # Given the last observation.
    simulate: Callable[[Process, Series, Moves, Array], Array]  # Values like `after`, given a key.
    stand_in: Callable[[Process, Series, Moves], StandIn] = StandIn


def lacks_persistence(moves: Moves, moments: Moments) -> list[tuple[Array, Status]]:
    return [(moments.covariance <= -moments.variance, Status.NO_PERSISTENCE)]


def fit_process(family: Family, series: Series, moves: Moves, moments: Moments, search: Search) -> Fit[Process]:
    """Maximise the likelihood. A fit that finds a speed at or below 0 keeps its numbers, with a failed status."""
    epsilon = float(jnp.finfo(moments.centre.dtype).eps)
    decay, residual = moments.regression()
    rounding = (8 * epsilon) ** 2 * (moments.centre**2 + moments.variance)
    exact = residual <= rounding + moments.rounding
    drifting = decay * moments.size <= epsilon**0.5
    flaw = first_status(
        (moments.size + 1 < FEWEST_OBSERVATIONS, Status.TOO_FEW_POINTS),
        (~jnp.isfinite(moments.change_variance + moments.variance + moments.elapsed), Status.NOT_FINITE),
        (moments.variance <= rounding, Status.CONSTANT_SERIES),
        *family.flaws(moves, moments),
        (exact & drifting, Status.NO_MEAN_REVERSION),
        (exact, Status.NO_NOISE),
    )
    flawed = flaw != Status.CONVERGED.value

    positive = np.array([family.drift_is_positive, False, True])

    def parameters(point: Array, units: Array) -> Array:
        return units * jnp.where(positive, jnp.exp(jnp.where(positive, point, 0)), point)

    def loss(point: Array, given: tuple[Any, ...]) -> Array:
        return family.loss(parameters(point, given[0]), *given[1:])

    guess, units = jax.lax.stop_gradient(family.start(series, moves, moments))
    # A NaN start ends the search at once, so a flawed series does not hold up its batch.
    start = jnp.where(flawed, jnp.nan, jnp.where(positive, 0, guess / units))
    found = minimize(Problem(loss, positive, not family.is_gaussian), start, (units, series, moves, moments), search)
    count = moments.size.astype(jnp.int32) + 1 if moves.elapsed.ndim == 0 else jnp.sum(~jnp.isnan(series.values))
    fit = Fit(
        model={"point": found.point},
        standard_errors=None,
        covariance=found.inverse_hessian,
        names=("point",),
        status=found.status,
        loss=found.loss,
        observations=count.astype(jnp.int32),
        steps=found.steps,
    )
    result = transform(fit, lambda point: family.process(parameters(point, units), series, moments), Process._fields)
    still = result.model.speed * moments.elapsed * moments.size <= epsilon**0.5
    drifted = jnp.where(fit.converged, still, drifting & (found.status != Status.STEP_LIMIT.value))
    status = first_status((flawed, flaw), (drifted, Status.NO_MEAN_REVERSION), otherwise=found.status)
    return dataclasses.replace(result, status=status)


def transform(fit: Fit[Any], function: Callable[[Array], Any], names: tuple[str, ...]) -> Fit[Any]:
    """The fit of a model that is a function of the vector of `fit`'s parameters."""

    def vector(point: Array) -> tuple[Array, Any]:
        model = function(point)
        return gather(model, names), model

    jacobian, model = jax.jacfwd(vector, has_aux=True)(gather(fit.model, fit.names))
    return revise(fit, model=model, names=names, covariance=sandwich(jacobian, fit.covariance))


def fit_of_model(family: Family, fit: Fit[Process], series: Series, last: Array) -> Fit[Any]:
    return transform(fit, lambda point: family.model(Process(*point), series, last), family.names)
