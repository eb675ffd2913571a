"""The likelihoods of AR(1) and Vasicek series, and their simulation."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.calibration._ar1 import AR1
from jaxprice.calibration._observations import Family, Moments, Moves, Process, Series, lacks_persistence
from jaxprice.calibration._result import Status
from jaxprice.models import Vasicek
from jaxprice.numerics import decay_integral, mean_decay


def _loss(shift: Array, decay: Array, variance: Array, moves: Moves, moments: Moments) -> Array:
    """Minus the log-likelihood of normal changes with mean `shift − decay (before − centre)`."""
    if variance.ndim == 0:
        spread = moments.change_variance + decay * (2 * moments.covariance + decay * moments.variance)
        squares = spread + (moments.change - shift) ** 2
        return moments.size / 2 * (jnp.log(2 * math.pi * variance) + squares / variance)
    errors = moves.after - moves.before - shift + decay * (moves.before - moments.centre)
    return moves.total(jnp.log(2 * math.pi * variance) + errors**2 / variance) / 2


def _guess(
    moments: Moments, speed: Array, noise: Array, exact: tuple[Array, Array, Array] | None
) -> tuple[Array, Array]:
    """Start from the stationary process with the sample's mean, variance and variogram, or from the `exact` fit."""
    start = (0 * speed, speed, noise) if exact is None else exact
    return jnp.stack(start), jnp.stack([speed * jnp.sqrt(moments.variance), speed, start[2]])


def _process(point: Array, series: Series, moments: Moments) -> Process:
    drift, speed, noise = point
    return Process(moments.centre + drift / speed, speed, noise)


def _simulate(level: Array, decay: Array, variance: Array, moves: Moves, key: Array) -> Array:
    decay = jnp.where(moves.used, decay, 0)
    shocks = jnp.where(moves.used, jnp.sqrt(variance), 0) * jax.random.normal(key, moves.used.shape, level.dtype)

    def step(value: Array, move: tuple[Array, Array]) -> tuple[Array, Array]:
        value = value + move[0] * (level - value) + move[1]
        return value, value

    return jax.lax.scan(step, moves.first, (decay, shocks))[1]


def _ar1_sums(speed: Array, moves: Moves) -> tuple[Array, Array]:
    """`1 + b + b² + …` and `1 + b² + b⁴ + …`, with one term for each period in a move."""
    if moves.elapsed.ndim == 0:
        return jnp.ones_like(speed), jnp.ones_like(speed)
    # The closed forms are singular at b = ±1, and logarithms fail at b ≤ 0.
    factors = jnp.stack([1 - speed, (1 - speed) ** 2])
    longest = jnp.max(moves.elapsed)

    def extend(sums: Array, periods: Array) -> tuple[Array, Array]:
        sums = 1 + factors * jnp.where(periods <= longest, sums, 0)
        return sums, sums

    table = jax.lax.scan(extend, jnp.zeros_like(factors), jnp.arange(1, moves.used.size + 1, dtype=speed.dtype))[1]
    sums = table[moves.elapsed.astype(jnp.int32) - 1]
    return sums[:, 0], sums[:, 1]


def _ar1_start(series: Series, moves: Moves, moments: Moments) -> tuple[Array, Array]:
    speed = jnp.minimum(moments.decay, 1.9)
    decay, variance = moments.regression()
    exact = None if moves.elapsed.ndim else (moments.change, decay, jnp.sqrt(variance))
    return _guess(moments, speed, jnp.sqrt(moments.variance * speed * (2 - speed)), exact)


def _ar1_loss(point: Array, series: Series, moves: Moves, moments: Moments) -> Array:
    drift, speed, noise = point
    first, second = _ar1_sums(speed, moves)
    return _loss(drift * first, speed * first, noise**2 * second, moves, moments)


def _ar1_model(process: Process, series: Series, last: Array) -> AR1:
    level, speed, noise = process
    return AR1(initial_value=last, intercept=level * speed, coefficient=1 - speed, volatility=noise)


def _ar1_simulate(process: Process, series: Series, moves: Moves, key: Array) -> Array:
    first, second = _ar1_sums(process.speed, moves)
    return _simulate(process.level, process.speed * first, process.noise**2 * second, moves, key)


AR1_FAMILY = Family(
    names=("intercept", "coefficient", "volatility"),
    speed_name="coefficient",
    drift_is_positive=False,
    is_gaussian=True,
    # At b ≤ −1 the series swings ever wider.
    flaws=lambda moves, moments: [(moments.covariance <= -2 * moments.variance, Status.NO_MEAN_REVERSION)],
    start=_ar1_start,
    loss=_ar1_loss,
    process=_process,
    model=_ar1_model,
    simulate=_ar1_simulate,
)


def rough_speed(moments: Moments) -> Array:
    return -jnp.log1p(-jnp.minimum(moments.decay, 0.9)) / moments.elapsed


def _vasicek_start(series: Series, moves: Moves, moments: Moments) -> tuple[Array, Array]:
    rough, exact = rough_speed(moments), None
    if moves.elapsed.ndim == 0:
        decay, variance = moments.regression()
        speed = -jnp.log1p(-decay) / moves.elapsed
        first, second = _vasicek_spans(speed, moves)
        exact = moments.change / first, speed, jnp.sqrt(variance / second)
    return _guess(moments, rough, jnp.sqrt(2 * rough * moments.variance), exact)


def _vasicek_spans(speed: Array, moves: Moves) -> tuple[Array, Array]:
    """`D` over each move, and the same at twice the speed."""
    span = decay_integral(speed, moves.elapsed)
    return span, span * (1 - speed * span / 2)


def _vasicek_loss(point: Array, series: Series, moves: Moves, moments: Moments) -> Array:
    drift, speed, noise = point
    first, second = _vasicek_spans(speed, moves)
    return _loss(drift * first, speed * first, noise**2 * second, moves, moments)


def _vasicek_model(process: Process, series: Series, last: Array) -> Vasicek:
    """A yield is `slope r + (1 − slope)θ + spread`, so it reverts at the same speed, with less noise."""
    slope, zero = mean_decay(process.speed * series.maturity), jnp.zeros_like(last)
    volatility, premium = process.noise / slope, series.risk_premium
    spread = Vasicek(
        initial_rate=zero, mean_reversion=process.speed, long_run_mean=zero, volatility=volatility, risk_premium=premium
    )._zero_rate(series.maturity)
    mean = process.level - spread
    return Vasicek(
        initial_rate=(last - spread - (1 - slope) * mean) / slope,
        mean_reversion=process.speed,
        long_run_mean=mean,
        volatility=volatility,
        risk_premium=premium,
    )


def _vasicek_simulate(process: Process, series: Series, moves: Moves, key: Array) -> Array:
    first, second = _vasicek_spans(process.speed, moves)
    return _simulate(process.level, process.speed * first, process.noise**2 * second, moves, key)


VASICEK_FAMILY = Family(
    names=("initial_rate", "mean_reversion", "long_run_mean", "volatility"),
    speed_name="mean_reversion",
    drift_is_positive=False,
    is_gaussian=True,
    flaws=lacks_persistence,
    start=_vasicek_start,
    loss=_vasicek_loss,
    process=_process,
    model=_vasicek_model,
    simulate=_vasicek_simulate,
)
