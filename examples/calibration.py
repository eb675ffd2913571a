"""Fit Vasicek to fifty years of Treasury bill rates, and see how little they say about a price."""

import sys
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxprice as jp
from jaxprice import calibration, guaranty
from jaxprice.io import treasury_bills

WINDOW, STEP = 60, 4  # Fifteen years of quarters, moved on a year at a time.


def premium(rates: jp.Vasicek) -> jax.Array:
    return guaranty.premium(jp.replace(guaranty.example(), {"rates": rates}))


def main(folder: Path) -> None:
    bills = treasury_bills()
    result = calibration.bootstrap(calibration.vasicek, bills.values, jax.random.key(0), dt=0.25, maturity=0.25)
    print(f"{'':16}{'likelihood':>12}{'corrected':>12}{'95% interval':>22}")
    for name in "mean_reversion", "long_run_mean", "volatility":
        raw, corrected, low, high = (
            getattr(part, name) for part in (result.uncorrected, result.model, result.lower, result.upper)
        )
        print(f"{name:16}{raw:12.4f}{corrected:12.4f}{low:12.4f} to {high:.4f}")

    price = calibration.propagate(premium, result)
    print(f"Guaranty premium {price.value:.3f}, with a standard error of {price.standard_error:.3f} from the fit")

    windows = calibration.rolling(calibration.vasicek, bills.values, window=WINDOW, step=STEP, dt=0.25, maturity=0.25)
    years = 1959 + bills.times
    ends = years[WINDOW - 1 :: STEP]
    figure = Figure(figsize=(7.5, 7), layout="constrained")
    top, *panels = figure.subplots(3, sharex=True)
    top.plot(years, 100 * bills.values, color="0.2")
    top.set(title="US Treasury bills, and Vasicek fits to the 15 years before each date", ylabel="Rate, percent")
    for axes, name in zip(panels, ("mean_reversion", "volatility"), strict=True):
        value, error = (np.asarray(getattr(part, name)) for part in (windows.model, windows.standard_errors))
        axes.errorbar(ends, value, 2 * error, fmt="o", markersize=3, label="Window, with two standard errors")
        axes.axhline(getattr(result.uncorrected, name), color="C1", linestyle="--", label="Whole series")
        axes.set(ylabel=name.replace("_", " ").capitalize())
    panels[-1].legend(loc="upper left", frameon=False)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "calibration.png", dpi=120)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
