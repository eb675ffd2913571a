"""Pictures of the data beside the model fitted to them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxprice.calibration import AR1, Fit
from jaxprice.cli.display import inert, picture
from jaxprice.io.rates import CurveQuotes, RateSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_series(path: Path, *, series: RateSeries, fit: Fit[Any], step: float | None) -> None:
    origin = 0 if series.dates is None else 1970 + series.dates[0].astype(int) / 365.25
    times = origin + series.times
    with picture(path) as figure:
        axes = figure.subplots()
        axes.plot(times, 100 * series.values, color="0.2", linewidth=0.9, label="Observed")
        if fit.converged:
            ahead, mean, variance, level = _outlook(fit.model, series.times[-1] / 3, step)
            low, high = (100 * (mean + side * 2 * np.sqrt(variance)) for side in (-1, 1))
            label = "Expected value" if isinstance(fit.model, AR1) else "Expected short rate"
            axes.plot(times[-1] + ahead, 100 * mean, color="C0", label=label)
            axes.fill_between(times[-1] + ahead, low, high, color="C0", alpha=0.15, label="Two standard deviations")
            if level is not None:
                axes.axhline(100 * level, color="C1", linestyle="--", linewidth=1, label="Long-run mean")
        _label(axes, series.name, fit, "Years" if series.dates is None else "Year")


def _outlook(model: Any, horizon: float, step: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray, float | None]:
    """Years ahead, the mean and the variance then, and the level to which the mean tends."""
    if not isinstance(model, AR1):
        ahead = horizon * np.linspace(0, 1, 100) ** 2
        level = float(model.long_run_mean) if float(model.mean_reversion) else None
        return ahead, np.asarray(model.mean(ahead)), np.asarray(model.variance(ahead)), level
    period = step or 1
    mean, variance = map(np.asarray, model.forecast(int(horizon / period)))
    level = float(model.long_run_mean)
    return period * np.arange(len(mean)), mean, variance, None if np.isnan(level) else level


def draw_curve(path: Path, *, quotes: CurveQuotes, fit: Fit[Any]) -> None:
    with picture(path) as figure:
        axes = figure.subplots()
        rates = 100 * np.asarray(quotes.curve.zero_rates)
        axes.plot(quotes.maturities, rates, ".", color="0.2", label="Observed zero rates")
        if fit.converged:
            times = np.linspace(0, quotes.maturities[-1], 300)
            axes.plot(times, 100 * np.asarray(fit.model.zero_rate(times)), color="C0", label="Model")
        _label(axes, quotes.name or str(quotes.date or "Yield curve"), fit, "Maturity in years")


def _label(axes: "Axes", name: str, fit: Fit[Any], across: str) -> None:
    verdict = "" if fit.converged else f" failed ({fit.cause.partition(':')[0]})"
    axes.set_title(f"{inert(name)[:50]}: {type(fit.model).__name__} fit{verdict}")
    axes.set(xlabel=across, ylabel="Percent, continuously compounded")
    axes.legend()
