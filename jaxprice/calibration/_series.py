"""Fit AR(1), Vasicek and CIR to series of rates by maximum likelihood."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxprice.calibration._ar1 import AR1
from jaxprice.calibration._driver import Search
from jaxprice.calibration._fit import search_options
from jaxprice.calibration._gaussian import AR1_FAMILY, VASICEK_FAMILY
from jaxprice.calibration._observations import (
    Family,
    Moments,
    Process,
    Series,
    fit_of_model,
    fit_process,
    moments_of,
    moves_of,
)
from jaxprice.calibration._result import Fit, Model, withhold
from jaxprice.calibration._rounds import Optimizer
from jaxprice.calibration._square_root import CIR_FAMILY
from jaxprice.models import CIR, Vasicek
from jaxprice.numerics import in_any_row
from jaxprice.records import (
    Real,
    Rule,
    as_arrays,
    batch_shape,
    check,
    field,
    float_type,
    is_traced,
    is_valid,
    record,
    to_real,
    whole_number,
)
from jaxprice.runtime import TunedJit, map_rows, warn_if_single_precision

_T = TypeVar("_T")

_FEW_POINTS, _MOST_WINDOW_POINTS = 2**15, 2**27


def ar1(
    values: ArrayLike, *, optimizer: Optimizer | None = None, tolerance: float | None = None, max_steps: int = 2000
) -> Fit[AR1]:
    """Fit `x' = a + bx + sZ` by the likelihood given the first value. Without gaps, this is least squares.

    Args:
        values: The series along the last axis, oldest first, with NaN for a missing period. Other axes are rows.
        optimizer: As for `fit`.
        tolerance: As for `fit`.
        max_steps: As for `fit`.

    Returns:
        The fit. A series that cannot be fitted has NaN for its estimates and a `cause`.
    """
    return fit_series(AR1_FAMILY, describe(values, dt=1), search_options(optimizer, tolerance, max_steps))


def vasicek(
    values: ArrayLike,
    *,
    dt: ArrayLike | None = None,
    times: ArrayLike | None = None,
    maturity: ArrayLike = 0,
    risk_premium: ArrayLike = 0,
    optimizer: Optimizer | None = None,
    tolerance: float | None = None,
    max_steps: int = 2000,
) -> Fit[Vasicek]:
    """Fit a Vasicek model by the exact likelihood of each observation given the one before.

    Over `Δ` years the rate is normal, with mean `θ + (r − θ)exp(−κΔ)` and variance `σ²(1 − exp(−2κΔ))/(2κ)`.
    The estimate of `κ` is too high by about 4 over the years observed; `bootstrap` corrects that.

    Args:
        values: Continuously compounded decimal rates along the last axis, oldest first, with NaN for missing
            ones. Other axes are rows.
        dt: The years between observations, if they are evenly spaced.
        times: Otherwise, the time of each in years, or its date as `datetime64`.
        maturity: The maturity of the zero yields observed, in years. At 0 they are short rates.
        risk_premium: The market price of rate risk to assume, which one series cannot reveal. See `yield_curve`.
        optimizer: As for `fit`.
        tolerance: As for `fit`.
        max_steps: As for `fit`.

    Returns:
        The fit, whose `initial_rate` is the short rate at the last observation. A series that cannot be fitted
        has NaN for its estimates and a `cause`.
    """
    series = describe(values, dt=dt, times=times, maturity=maturity, risk_premium=risk_premium)
    return fit_series(VASICEK_FAMILY, series, search_options(optimizer, tolerance, max_steps))


def cir(
    values: ArrayLike,
    *,
    dt: ArrayLike | None = None,
    times: ArrayLike | None = None,
    maturity: ArrayLike = 0,
    risk_premium: ArrayLike = 0,
    optimizer: Optimizer | None = None,
    tolerance: float | None = None,
    max_steps: int = 2000,
) -> Fit[CIR]:
    """Fit a CIR model by its exact, noncentral chi-square likelihood (Cox, Ingersoll and Ross, 1985).

    The arguments and the result are those of `vasicek`. Every rate must be above zero. The fit is free to find
    `σ² > 2κθ`.
    """
    series = describe(values, dt=dt, times=times, maturity=maturity, risk_premium=risk_premium)
    return fit_series(CIR_FAMILY, series, search_options(optimizer, tolerance, max_steps))


def rolling(
    estimator: Callable[..., Fit[Model]], values: ArrayLike, *, window: int, step: int = 1, **options: Any
) -> Fit[Model]:
    """Fit every window of a series in one batch, to show how the parameters shift.

    Args:
        estimator: `ar1`, `vasicek` or `cir`.
        values: The series, as the estimator takes it.
        window: How many entries each window holds, missing ones included.
        step: How many entries lie between the starts of successive windows.
        **options: Further arguments of the estimator, such as `dt` or `times`.

    Returns:
        A fit with one more axis of rows. Entry `i` is the fit to `values[..., i * step : i * step + window]`.
    """
    series = _along_last_axis(values)
    window, step = whole_number("window", window, 2, max(series.shape[-1], 2)), whole_number("step", step, 1)
    starts = np.arange(0, series.shape[-1] - window + 1, step)
    if (size := series[..., 0].size * starts.size * window) > _MOST_WINDOW_POINTS:
        raise ValueError(f"the windows hold {size:,} values, over the limit of {_MOST_WINDOW_POINTS:,}; raise step")
    index = starts[:, None] + np.arange(window)
    if options.get("times") is not None:
        options["times"] = _years(options["times"], series)[..., index]
    for name in ("dt", "maturity", "risk_premium"):
        if options.get(name) is not None and np.ndim(value := to_real(options[name], name)):
            options[name] = value[..., None]
    return estimator(series[..., index], **options)


@record
class _Sampling:
    """The inputs that have rules. What is wrong with the values themselves is a fit's `cause`."""

    times: Any = field(default=None, rank=1)
    dt: Real = field(above=0)
    maturity: Real = field(at_least=0)
    risk_premium: Real = field()

    def _rules(self) -> Iterator[Rule]:
        if (times := self.times) is not None:
            yield Rule("times", "increasing", times[..., 1:] > times[..., :-1], times[..., 1:], rank=1)


def _sampling(series: Series) -> _Sampling:
    return _Sampling(times=series.times, dt=series.dt, maturity=series.maturity, risk_premium=series.risk_premium)


def _along_last_axis(values: Any) -> Any:
    series = to_real(values, "values")
    if not getattr(series, "ndim", 0):
        raise ValueError(f"values must be a series of numbers, got {values!r:.60}")
    return series


def _years(times: Any, values: Any) -> Any:
    if not is_traced(times) and (dates := np.asarray(times)).dtype.kind == "M" and dates.size:
        dates = dates.astype("datetime64[s]")
        times = (dates - dates.flat[0]) / np.timedelta64(1, "D") / 365.25
    times = to_real(times, "times")
    if np.shape(times)[-1:] != values.shape[-1:]:
        raise ValueError(f"times must have one entry for each of the {values.shape[-1]} values, got {np.shape(times)}")
    return times


def describe(values: Any, *, dt: Any = None, times: Any = None, maturity: Any = 0, risk_premium: Any = 0) -> Series:
    """Check the arguments of an estimator, and gather them."""
    warn_if_single_precision()
    if (dt is None) == (times is None):
        raise ValueError("give either dt, the years between observations, or times, the time of each in years")
    values = _along_last_axis(values)
    times = None if times is None else _years(times, values)
    if values.shape[-1] < 2:
        # Missing values make up a pair, so that even an empty series gets as far as its cause.
        values = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, 2)], constant_values=np.nan)
        times, dt = None, 1 if dt is None else dt
    series = Series(
        values=values, times=times, dt=1 if dt is None else dt, maturity=maturity, risk_premium=risk_premium
    )
    check(_sampling(series))
    batch_shape(series)
    # Python's numbers and NumPy's would each compile the fit again.
    dtype = float_type(series)
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype) if isinstance(leaf, int | float) else leaf, series)


def _validated(series: Series) -> Series:
    """One series, with NaN for its times if traced inputs break a rule."""
    valid = is_valid(_sampling(series))
    times = None if series.times is None else jnp.where(valid, series.times, jnp.nan)
    return Series(
        values=series.values,
        times=times,
        dt=jnp.where(valid, series.dt, jnp.nan),
        maturity=series.maturity,
        risk_premium=series.risk_premium,
    )


def known_evenness(series: Series) -> bool | None:
    """Whether every row is evenly spaced and without gaps, or None if that depends on traced values."""
    if series.times is not None:
        return False
    return None if is_traced(series.values) else not np.isnan(np.asarray(series.values)).any()


def by_evenness(function: Callable[[bool], _T], series: Series, even: bool | None) -> _T:
    """Call `function(even)`, deciding at run time if need be. The even case is a shortcut to the same result."""
    if even is not None:
        return function(even)
    gaps = in_any_row(jnp.any(jnp.isnan(series.values)))
    return jax.lax.cond(gaps, lambda: function(False), lambda: function(True))


def fit_series(family: Family, series: Series, search: Search) -> Fit[Any]:
    compiled = _compiled_briefly if series.values.size <= _FEW_POINTS else _compiled
    return compiled(series, family, search, known_evenness(series))


def _fits(series: Series, family: Family, search: Search, even: bool | None) -> Fit[Any]:
    return fit_rows(family, series, search, even)[0]


_compiled, _compiled_briefly = TunedJit(_fits, static=3), TunedJit(_fits, static=3, brief=True)


def fit_rows(family: Family, series: Series, search: Search, even: bool | None) -> tuple[Fit[Any], Fit[Process]]:
    """The fit of every row, and the same in the terms that the bootstrap starts from."""
    series = as_arrays(series)

    def rows(even: bool) -> tuple[Fit[Any], Fit[Process]]:
        def one(given: tuple[Series, Moments]) -> tuple[Fit[Any], Fit[Process]]:
            row = _validated(given[0])
            moves = moves_of(row, even=even)
            process = fit_process(family, row, moves, given[1], search)
            return withhold(fit_of_model(family, process, row, moves.last)), process

        moments = map_rows(lambda row: moments_of(moves_of(_validated(row), even=even)), series)
        if even and family.is_gaussian:
            return map_rows(one, (dataclasses.replace(series, values=series.values[..., -2:]), moments))
        return map_rows(one, (series, moments))

    return by_evenness(rows, series, even)
