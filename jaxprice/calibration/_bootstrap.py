"""The parametric bootstrap of a series fit."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.calibration._driver import Search
from jaxprice.calibration._fit import search_options
from jaxprice.calibration._gaussian import AR1_FAMILY, VASICEK_FAMILY
from jaxprice.calibration._observations import (
    Family,
    Moments,
    Moves,
    Process,
    Series,
    fit_of_model,
    fit_process,
    moments_of,
    moves_of,
)
from jaxprice.calibration._result import Fit, Model, Status, first_status, gather, revise, scatter, withhold
from jaxprice.calibration._series import ar1, by_evenness, cir, describe, fit_rows, known_evenness, vasicek
from jaxprice.calibration._square_root import CIR_FAMILY
from jaxprice.records import as_arrays, batch_shape, inputs, whole_number
from jaxprice.runtime import map_rows

_FAMILIES: dict[Any, Family] = {ar1: AR1_FAMILY, vasicek: VASICEK_FAMILY, cir: CIR_FAMILY}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Bootstrap(Fit[Model]):
    """A `Fit` whose model is corrected for bias, and whose covariance is that of `samples`.

    `loss` and `steps` are those of the fit before the correction.

    Attributes:
        uncorrected: The maximum-likelihood model.
        lower: A record like `model` with the lower end of each parameter's confidence interval.
        upper: The same for the upper end.
        level: The confidence level of the intervals.
        samples: Corrected fits to series simulated from `model`, along a last axis. One that failed is NaN.
        failures: How many of those failed.
    """

    uncorrected: Model
    lower: Model
    upper: Model
    level: float = dataclasses.field(metadata={"static": True})
    samples: Model
    failures: Array


def bootstrap(
    estimator: Callable[..., Fit[Model]],
    values: ArrayLike,
    key: Array,
    *,
    samples: int = 1000,
    level: float = 0.95,
    **options: Any,
) -> Bootstrap[Model]:
    """Fit a series, remove the bias of its mean reversion, and find confidence intervals, by simulating and refitting.

    The simulated series have the first value, the dates and the gaps of the real one. Intervals are studentised.
    The t-statistic of the mean reversion has a distribution that depends on the true value, so each end of its
    interval is simulated afresh at that end, as in Hansen's (1999) grid bootstrap. A lower end of 0 means that the
    data do not rule out a random walk. The corrected mean reversion can be 0 too.

    Args:
        estimator: `ar1`, `vasicek` or `cir`.
        values: The series, as the estimator takes it.
        key: A JAX random key.
        samples: How many series to simulate in each of the four passes.
        level: The confidence level of the intervals.
        **options: Further arguments of the estimator, such as `dt` or `times`.
    """
    if estimator not in _FAMILIES:
        raise TypeError(f"estimator must be calibration.ar1, vasicek or cir, got {estimator!r:.60}")
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, got {level}")
    # Each tail needs at least one sample.
    samples = whole_number("samples", samples, int(np.ceil(2 / (1 - level) - 1e-9)) - 1, 10**6)
    search = search_options(
        options.pop("optimizer", None), options.pop("tolerance", None), options.pop("max_steps", 2000)
    )
    if estimator is ar1 and options:
        raise TypeError(f"ar1 takes no argument {next(iter(options))!r}")
    series = describe(values, **({"dt": 1} if estimator is ar1 else options))
    family = _FAMILIES[estimator]
    return _compiled(family, series, key, float(level), samples, search, known_evenness(series))


@functools.partial(jax.jit, static_argnums=(0, 3, 4, 5, 6))
def _compiled(
    family: Family, series: Series, key: Array, level: float, samples: int, search: Search, even: bool | None
) -> Bootstrap[Any]:
    series, shape = as_arrays(series), batch_shape(series)
    numbers = jnp.arange(np.prod(shape, dtype=int)).reshape(shape)

    def rows(even: bool) -> Bootstrap[Any]:
        fits = fit_rows(family, series, search, even)

        def one(row: tuple[Series, Array]) -> Bootstrap[Any]:
            keys = jax.random.split(jax.random.fold_in(key, row[1]), samples)
            original, fit = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[len(shape) :])[row[1]], fits)
            return _bootstrap(family, row[0], original, fit, keys, level, search, even)

        return map_rows(one, (series, numbers))

    return by_evenness(rows, series, even)


def _bootstrap(
    family: Family,
    series: Series,
    original: Fit[Any],
    fit: Fit[Process],
    keys: Array,
    level: float,
    search: Search,
    even: bool,
) -> Bootstrap[Any]:
    moves = moves_of(series, even=even)
    speed, error = fit.model.speed, fit.standard_errors.speed
    # With no mean reversion at all, the level would drop out of the simulation and CIR would stick at zero.
    slowest = 0.1 / moves.total(jnp.broadcast_to(moves.elapsed, moves.used.shape))

    def model_of(process: Process) -> Any:
        return family.model(process, series, moves.last)

    def one_pass(speeds: Array, index: Array) -> tuple[Array, tuple[Array, Fit[Process]]]:
        """Simulate at one of the estimate, the corrected speed and the two ends, and improve the later ones."""
        true = jnp.where(fit.converged, jnp.maximum(speeds[index], slowest), jnp.nan)
        refits = _refit(family, fit.model._replace(speed=true), series, moves, keys, search, even)
        # Refits without mean reversion count, or the bias would be overstated.
        excess = jnp.where(jnp.isnan(refits.standard_errors.speed), jnp.nan, refits.model.speed - true)
        low, high = _tails(excess / refits.standard_errors.speed, level)
        better = jnp.stack([speed, speed - jnp.nanmean(excess), speed - high * error, speed - low * error])
        passes = jnp.arange(4)
        improve = ((index < 2) | (passes == index)) & jnp.isfinite(better)
        return jnp.where(improve, better, speeds), (true, refits)

    speeds, passes = jax.lax.scan(one_pass, jnp.full(4, speed), jnp.arange(4))
    true, refits = jax.tree.map(lambda leaf: leaf[1], passes)
    _, corrected, *ends = (fit.model._replace(speed=value) for value in jnp.maximum(speeds, 0))

    others = jax.vmap(lambda refit: fit_of_model(family, refit, series, moves.last))(refits)
    lower, upper = _intervals(original, others, model_of(fit.model._replace(speed=true)), level)
    one_end, other_end = (getattr(model_of(end), family.speed_name) for end in ends)
    lower = dataclasses.replace(lower, **{family.speed_name: jnp.minimum(one_end, other_end)})
    upper = dataclasses.replace(upper, **{family.speed_name: jnp.maximum(one_end, other_end)})

    failed = jnp.isnan(refits.standard_errors.speed)
    shifted = jnp.maximum(refits.model.speed - (speed - speeds[1]), 0)
    # At a speed of 0 the level has no effect, and its estimate no meaning.
    draws = Process(jnp.where(shifted > 0, refits.model.level, corrected.level), shifted, refits.model.noise)
    models = jax.tree.map(lambda leaf: jnp.where(failed, jnp.nan, leaf), jax.vmap(model_of)(draws))

    status = first_status((fit.converged & (jnp.mean(failed) > 0.5), Status.NOT_IDENTIFIED), otherwise=fit.status)
    covariance = _covariance(jax.vmap(lambda model: gather(model, family.names))(models), ~failed)
    result = withhold(revise(original, model=model_of(corrected), covariance=covariance, status=status))
    lower, upper = (withhold(dataclasses.replace(result, model=end)).model for end in (lower, upper))
    return Bootstrap(
        **vars(result),
        uncorrected=original.model,
        lower=lower,
        upper=upper,
        level=level,
        samples=models,
        failures=jnp.sum(failed),
    )


def _refit(
    family: Family, process: Process, series: Series, moves: Moves, keys: Array, search: Search, even: bool
) -> Fit[Process]:
    process, series, moves, restore = family.stand_in(process, series, moves)

    def simulated(index: Array) -> Moves:
        after = family.simulate(process, series, moves, keys[index])
        # A simulation holds its value through a gap, so the entry before each move is the one that it starts from.
        return moves._replace(before=jnp.concatenate([moves.first[None], after[:-1]]), after=after)

    def refit(moves: Moves, moments: Moments) -> Fit[Process]:
        return restore(fit_process(family, series, moves, moments, search))

    numbers = jnp.arange(len(keys))
    if even and family.is_gaussian:
        return map_rows(functools.partial(refit, moves), map_rows(lambda n: moments_of(simulated(n)), numbers))
    return map_rows(lambda n: refit(path := simulated(n), moments_of(path)), numbers)


def _tails(statistics: Array, level: float) -> tuple[Array, Array]:
    """The quantiles along the first axis that a further draw falls between with probability `level`. NaN is skipped."""
    ordered = jnp.sort(statistics, axis=0)
    count = jnp.sum(~jnp.isnan(statistics), axis=0, keepdims=True).astype(statistics.dtype)

    def quantile(probability: float) -> Array:
        rank = jnp.clip(probability * (count + 1) - 1, 0, count - 1)
        below, above = (jnp.take_along_axis(ordered, f(rank).astype(jnp.int32), 0) for f in (jnp.floor, jnp.ceil))
        return (below + (rank - jnp.floor(rank)) * (above - below))[0]

    return quantile((1 - level) / 2), quantile((1 + level) / 2)


def _intervals(fit: Fit[Model], refits: Fit[Model], truth: Model, level: float) -> tuple[Model, Model]:
    """Studentised intervals, cut off at the lower bounds of the fields."""
    names = fit.names
    estimate, error = gather(fit.model, names), gather(fit.standard_errors, names)
    values, errors = jax.vmap(lambda r: (gather(r.model, names), gather(r.standard_errors, names)))(refits)
    # An estimate that was cut off at its bound has no standard error to measure by.
    statistics = jnp.where(errors > 0, (values - gather(truth, names)[None, :]) / errors, jnp.nan)
    least = {item.name: -np.inf if item.spec.at_least is None else item.spec.at_least for item in inputs(truth)}
    floor = jnp.asarray([least[name] for name in names], estimate.dtype)
    upper, lower = (
        scatter(fit.model, names, jnp.maximum(estimate - jnp.where(error == 0, 0, tail * error), floor))
        for tail in _tails(statistics, level)
    )
    return lower, upper


def _covariance(draws: Array, kept: Array) -> Array:
    count = jnp.sum(kept).astype(draws.dtype)
    # Measuring from one of the draws makes the variance of a constant exactly 0.
    deviations = jnp.where(kept[:, None], draws - draws[jnp.argmax(kept)][None, :], 0)
    deviations = jnp.where(kept[:, None], deviations - jnp.sum(deviations, axis=0, keepdims=True) / count, 0)
    return jnp.sum(deviations[:, :, None] * deviations[:, None, :], axis=0) / (count - 1)
