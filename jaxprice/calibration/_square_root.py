"""The exact likelihood of a CIR series, and its exact simulation."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.calibration._gaussian import rough_speed
from jaxprice.calibration._observations import (
    Family,
    Moments,
    Moves,
    Process,
    Series,
    StandIn,
    lacks_persistence,
    transform,
)
from jaxprice.calibration._result import Fit, Status
from jaxprice.models import CIR
from jaxprice.numerics import decay_integral, log, log1p, log_square_root_density, mean_decay, reciprocal, sqrt


def _damping(speed: Array, series: Series) -> Array:
    """Roughly, the noise of the observed yield over the volatility of the short rate."""
    return mean_decay((speed - series.risk_premium) * series.maturity)


def _yield_line(inflow: Array, speed: Array, volatility: Array, series: Series) -> tuple[Array, Array]:
    """The observed yield at a short rate of 0, and its slope. `inflow` is `κθ`.

    A fit keeps the volatility above 0, so it can do without the limits that make `CIR` slow to differentiate twice.
    """
    short = series.maturity == 0
    maturity, speed = jnp.where(short, 1, series.maturity), speed - series.risk_premium
    gamma, per_year = sqrt(speed**2 + 2 * volatility**2), 1 / maturity
    growth, span = volatility**2 * reciprocal(gamma + speed), -jnp.expm1(-gamma * maturity) * reciprocal(gamma)
    floor = 2 * inflow * reciprocal(volatility**2) * (growth + log1p(-growth * span) * per_year)
    return jnp.where(short, 0, floor), jnp.where(short, 1, span * per_year * reciprocal(1 - growth * span))


def _flaws(moves: Moves, moments: Moments) -> list[tuple[Array, Status]]:
    lowest = jnp.minimum(moves.first, jnp.min(moves.after))
    return [(lowest <= 0, Status.NONPOSITIVE_RATES), *lacks_persistence(moves, moments)]


def _start(series: Series, moves: Moves, moments: Moments) -> tuple[Array, Array]:
    speed = rough_speed(moments)
    volatility = jnp.sqrt(2 * speed * moments.variance / moments.centre) / _damping(speed, series)
    floor = _yield_line(speed * moments.centre, speed, volatility, series)[0]
    # Every observed yield has to imply a positive short rate.
    room = jnp.minimum(moves.first, jnp.min(moves.after)) / 2
    guess = jnp.stack([speed * moments.centre * room / jnp.maximum(floor, room), speed, volatility])
    return guess, guess


def _loss(point: Array, series: Series, moves: Moves, moments: Moments) -> Array:
    """A multiple of the next rate is noncentral chi-square (Cox, Ingersoll and Ross, 1985)."""
    inflow, speed, volatility = point
    floor, slope = _yield_line(inflow, speed, volatility, series)
    log_scale = -log(volatility**2 / 2 * decay_integral(speed, moves.elapsed) * slope)
    order = 2 * inflow * reciprocal(volatility**2) - 1
    return -moves.total(
        log_square_root_density(moves.before, moves.after, order, floor, log_scale, speed * moves.elapsed)
    )


def _process(point: Array, series: Series, moments: Moments) -> Process:
    inflow, speed, volatility = point
    return Process(inflow / speed, speed, volatility * _damping(speed, series))


def _model(process: Process, series: Series, last: Array) -> CIR:
    level, speed, noise = process
    volatility = noise / _damping(speed, series)
    floor, slope = _yield_line(level * speed, speed, volatility, series)
    return CIR(
        initial_rate=jnp.maximum((last - floor) / slope, 0),
        mean_reversion=speed,
        long_run_mean=level,
        volatility=volatility,
        risk_premium=series.risk_premium,
    )


def _simulate(process: Process, series: Series, moves: Moves, key: Array) -> Array:
    """A noncentral chi-square is a central one plus a Poisson number of exponentials.

    Given the time of the first Poisson event, those exponentials sum to a noncentral chi-square with two degrees
    of freedom, which is two squared normals. So every draw can be made before the path is known.
    """
    model = _model(process, series, moves.first)
    inflow, shape, dtype = process.level * process.speed, moves.used.shape, moves.first.dtype
    keys = jax.random.split(key, 3)
    central = 2 * jax.random.gamma(keys[0], 2 * inflow / model.volatility**2, shape, dtype)
    wait = 2 * jax.random.exponential(keys[1], shape, dtype)
    normals = jax.random.normal(keys[2], (2, *shape), dtype)
    elapsed = jnp.broadcast_to(moves.elapsed, shape)
    unit = model.volatility**2 * decay_integral(process.speed, elapsed) / 4

    def step(rate: Array, move: tuple[Array, ...]) -> tuple[Array, Array]:
        used, kept, unit, central, wait, along, across = move
        left = rate * kept / unit - wait
        events = jnp.where(left > 0, (along + jnp.sqrt(jnp.abs(left))) ** 2 + across**2, 0)
        rate = jnp.where(used, unit * (central + events), rate)
        return rate, rate

    draws = (moves.used, jnp.exp(-process.speed * elapsed), unit, central, wait, *normals)
    floor, slope = _yield_line(inflow, process.speed, model.volatility, series)
    # A rate can come so close to zero that the derivatives of its likelihood would overflow.
    least = float(jnp.finfo(dtype).tiny) ** 0.25
    return floor + slope * jnp.maximum(jax.lax.scan(step, model.initial_rate, draws)[1], least)


def _stand_in(process: Process, series: Series, moves: Moves) -> StandIn:
    """Where `σ² > 2κθ`, the short rates in place of their yields.

    The density of the rate is then infinite at zero, so the likelihood of yields grows without limit as the
    parameters take the lowest implied rate there. Most simulated series would have no maximum, and be slow to fail.
    """
    model = _model(process, series, moves.first)
    touches = model.volatility**2 > 2 * process.speed * process.level
    seen = dataclasses.replace(series, maturity=jnp.where(touches, 0, series.maturity))

    def observed(point: Array) -> Process:
        level, speed, noise = point
        return Process(level, speed, noise * _damping(speed, series) / _damping(speed, seen))

    def restore(refit: Fit[Process]) -> Fit[Process]:
        # A refit without mean reversion has a failed status, and keeps its covariance.
        kept = dataclasses.replace(refit, status=jnp.full_like(refit.status, Status.CONVERGED.value))
        return dataclasses.replace(transform(kept, observed, Process._fields), status=refit.status)

    return StandIn(
        process._replace(noise=model.volatility * _damping(process.speed, seen)),
        seen,
        moves._replace(first=jnp.where(touches, model.initial_rate, moves.first)),
        restore,
    )


CIR_FAMILY = Family(
    names=("initial_rate", "mean_reversion", "long_run_mean", "volatility"),
    speed_name="mean_reversion",
    drift_is_positive=True,
    is_gaussian=False,
    flaws=_flaws,
    start=_start,
    loss=_loss,
    process=_process,
    model=_model,
    simulate=_simulate,
    stand_in=_stand_in,
)
