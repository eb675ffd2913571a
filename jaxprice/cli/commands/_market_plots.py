"""Pictures of a regulatory curve, of a fit to swaptions, and of the martingale tests."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from jaxprice.cli.display import inert, picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxprice.calibration import SwaptionFit


def draw_regulatory_curve(path: Path, title: str, zero_rates: np.ndarray, last: float, ultimate: float) -> None:
    """From the continuous zero rates at 1, 2, ... years."""
    years = np.arange(len(zero_rates) + 1)
    forwards = np.expm1(np.diff(years[1:] * zero_rates, prepend=0))
    with picture(path) as figure:
        axes = figure.subplots()
        axes.plot(years[1:], 100 * np.expm1(zero_rates), color="C0", label="Zero rate")
        axes.stairs(100 * forwards, years, baseline=None, color="C1", label="One-year forward rate")
        axes.axhline(100 * ultimate, color="0.4", linestyle="--", linewidth=0.9, label="Ultimate forward rate")
        axes.axvline(last, color="0.4", linestyle=":", linewidth=0.9, label="Start of the extrapolation")
        axes.set(title=inert(title)[-70:], xlabel="Maturity in years", ylabel="Percent, annually compounded")
        axes.legend()


def draw_swaptions(path: Path, *, table: pl.DataFrame, kind: str, fit: "SwaptionFit") -> None:
    scale, unit = (1e4, "basis points") if kind == "normal" else (100, "percent")
    groups = table.sort("tenor", "expiry").partition_by("tenor", maintain_order=True)
    with picture(path, (11, 4.8)) as figure:
        import matplotlib

        left, right = figure.subplots(1, 2, sharex=True)
        colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(groups)))
        line = "_" if "strike" in table.columns else "-"
        for group, colour in zip(groups, colours, strict=True):
            left.plot(group["expiry"], scale * group["volatility"], "o", color=colour, markersize=3.5)
            left.plot(group["expiry"], scale * group["model_volatility"], line if len(group) > 1 else "_", color=colour)
            style = "o" if "strike" in table.columns else "o-"
            right.plot(
                group["expiry"],
                100 * group["misfit"],
                style,
                color=colour,
                markersize=3.5,
                label=f"{group['tenor'][0]:.3g}",
            )
        right.axhline(0, color="0.4", linewidth=0.9)
        left.set(
            title="Quotes (dots) and model (lines)",
            xlabel="Expiry in years",
            ylabel=f"{kind.capitalize()} volatility, {unit}",
        )
        right.set(
            title="Misfit", xlabel="Expiry in years", ylabel="Model's price over the quoted one, less 1, in percent"
        )
        figure.legend(title="Tenor in years", loc="outside right center", ncols=-(-len(groups) // 16))
        found = f"mean reversion {fit.model.mean_reversion:.4f}, volatility {fit.model.volatility:.5f}"
        found += f", root mean square misfit {fit.root_mean_square:.1%}"
        figure.suptitle(f"Hull-White: {found if fit.converged else 'the fit failed'}")


def draw_martingale_tests(path: Path, tests: pl.DataFrame, paths: int) -> None:
    kinds = tests.partition_by("instrument", maintain_order=True)
    with picture(path, (4 * len(kinds), 4.4)) as figure:
        for axes, rows in zip(figure.subplots(1, len(kinds)), kinds, strict=True):
            _draw_errors(axes, rows)
        figure.axes[0].set_ylabel("Simulated price over today's, less 1, in percent")
        figure.suptitle(f"Martingale tests on {paths:,} paths, with two standard errors")


def _draw_errors(axes: "Axes", rows: pl.DataFrame) -> None:
    scale = pl.when(pl.col("expected") > 0).then(100 / pl.col("expected")).otherwise(0)
    rows = rows.with_columns(error=pl.col("error") * scale, band=2 * pl.col("standard_error") * scale)
    axes.axhline(0, color="0.4", linewidth=0.9)
    if (kind := rows["instrument"][0]) != "swaption":
        axes.fill_between(rows["time"], -rows["band"], rows["band"], color="C0", alpha=0.15, linewidth=0)
        axes.plot(rows["time"], rows["error"], ".-", color="C0", markersize=3)
        axes.set(title="Bonds" if kind == "bond" else "Equity", xlabel="Years")
        return
    groups = rows.partition_by("tenor", maintain_order=True)
    for index, group in enumerate(groups):
        places = np.arange(len(group)) + 0.15 * (index - (len(groups) - 1) / 2)
        axes.errorbar(
            places, group["error"], group["band"], fmt="o", markersize=3, linewidth=0.9, label=f"{group['tenor'][0]:g}"
        )
    axes.set_xticks(range(len(groups[0])), [f"{expiry:g}" for expiry in groups[0]["time"]])
    axes.set(title="Swaptions at the money", xlabel="Expiry in years")
    axes.margins(y=0.3)
    axes.legend(title="Tenor in years", ncols=len(groups), loc="upper center", columnspacing=0.6, handletextpad=0.1)
