"""`jaxprice scenarios`: paths for another valuation system, and the tests that they reproduce today's prices."""

from pathlib import Path
from typing import Annotated

import jax
import numpy as np
import polars as pl
import typer

from jaxprice import market
from jaxprice.cli.commands._fields import blaming
from jaxprice.cli.commands._market import OUTPUT, in_panel, rate
from jaxprice.cli.commands._market_plots import draw_martingale_tests
from jaxprice.cli.commands._output import check_outputs, check_room, report_missing, write
from jaxprice.cli.display import note
from jaxprice.cli.products import parse_count, parse_number, parse_numbers
from jaxprice.io.stores import load_model
from jaxprice.models import CIR, HullWhite, Vasicek

_MOST_VALUES = 2**27


def scenarios(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model file from `jaxprice calibrate`.")],
    *,
    paths: Annotated[str, in_panel(None, "How many paths. By default 1000.", metavar="COUNT")] = "1000",
    years: Annotated[int, in_panel(None, "How far they run. By default 50.", metavar="N", min=1, max=150)] = 50,
    steps_per_year: Annotated[int, in_panel(None, "Times a year. By default 1.", metavar="N", min=1, max=365)] = 1,
    maturities: Annotated[
        str, in_panel(None, "Of the zero rates at each time. By default 1,5,10,20.", metavar="YEARS")
    ] = "1,5,10,20",
    equity_volatility: Annotated[str, in_panel(None, "Of the index. By default 20%.", metavar="RATE")] = "20%",
    correlation: Annotated[str, in_panel(None, "Of the index with the short rate. By default 0.", metavar="RHO")] = "0",
    antithetic: Annotated[bool, in_panel(None, "Make each second path mirror the one before.", "--antithetic")] = False,
    seed: Annotated[int, in_panel(None, "By default 0.", metavar="N", min=0, max=2**32 - 1)] = 0,
    output: Annotated[
        Path | None, in_panel(OUTPUT, "Save the paths, as Parquet or CSV.", "--output", "-o", metavar="FILE")
    ] = None,
    report: Annotated[Path | None, in_panel(OUTPUT, "Save the martingale report.", metavar="FILE")] = None,
    plot: Annotated[Path | None, in_panel(OUTPUT, "Draw the martingale report.", metavar="PICTURE")] = None,
) -> None:
    """Simulate rates, deflators and an equity index under the pricing measure.

    The martingale report prices bonds, equity and swaptions on the paths. Standard output gets the paths, or the
    report if the paths go to a file.
    """
    setting = _setting(paths, years, steps_per_year, maturities, antithetic)
    volatility = rate("--equity-volatility", equity_volatility, -1e-300, 2)
    with blaming("--correlation"):
        if not -1 <= (rho := parse_number(correlation)) <= 1:
            raise ValueError(f"it must be from -1 to 1, got {rho:g}")
    to_file = output is not None and str(output) != "-"
    if report is not None and (str(report) == str(output or "-") or report.resolve() == (output or Path()).resolve()):
        raise ValueError("the paths and the report need different places; give -o FILE and another to --report")
    check_outputs([output, report], [model], plot)
    check_room(output, setting.paths * len(setting.times))
    rates = load_model(model).model
    if not isinstance(rates, HullWhite | Vasicek | CIR):
        raise ValueError(f"{model} holds an AR(1), which has no pricing measure; fit hull-white, vasicek or cir")

    note(
        f"Simulating {setting.paths:,} paths of {type(rates).__name__} over {years} years under the pricing measure, "
        f"with an equity volatility of {100 * volatility:g}%, a correlation of {rho:g} and seed {seed}."
    )
    if isinstance(rates, HullWhite) and (last := years + max(setting.maturities)) > rates.curve.times[-1]:
        note(f"The curve ends at {rates.curve.times[-1]:.3g} years, and its last forward rate goes on to {last:g}.")
    simulated = jax.device_get(market.scenarios(rates, jax.random.key(seed), setting, volatility, rho))
    tests = market.martingale_tests(rates, simulated, setting)
    _summarise(tests)
    write(table := _table(simulated, setting), output)
    if report is not None or to_file:
        write(_report(tests), report)
    if plot is not None:
        draw_martingale_tests(plot, _report(tests), setting.paths)
    report_missing(table)


def _setting(paths: str, years: int, steps_per_year: int, maturities: str, antithetic: bool) -> market.Setting:
    with blaming("--paths"):
        if (count := parse_count(paths)) < 4 or (antithetic and count % 2):
            raise ValueError(f"it must be at least 4, and even with --antithetic, got {count}")
    with blaming("--maturities"):
        terms = np.unique(parse_numbers(maturities))
        if not (0 < terms[0] <= terms[-1] <= 150) or len({f"{term:g}" for term in terms[:1000]}) < len(terms):
            raise ValueError("they must be up to 1,000 distinct numbers of years, above 0 and at most 150")
    if (values := count * (years * steps_per_year + 1) * (5 + len(terms))) > _MOST_VALUES:
        raise ValueError(
            f"the paths would hold {values:,} values, over the limit of {_MOST_VALUES:,}; "
            "take fewer, and make more files with other seeds"
        )
    return market.Setting(count, years, steps_per_year, tuple(terms.tolist()), antithetic)


def _table(simulated: market.Scenarios, setting: market.Setting) -> pl.DataFrame:
    times = setting.times
    columns = {"path": np.repeat(np.arange(1, setting.paths + 1), len(times)), "time": np.tile(times, setting.paths)}
    columns |= {name: np.ravel(getattr(simulated, name)) for name in ("short_rate", "deflator", "equity")}
    columns |= {
        f"zero_rate_{term:g}": np.ravel(simulated.zero_rates[:, j]) for j, term in enumerate(setting.maturities)
    }
    return pl.DataFrame(columns)


def _report(tests: list[market.Repricing]) -> pl.DataFrame:
    names = "instrument", "time", "tenor", "expected", "simulated", "standard_error", "error", "deviations"
    frames = (pl.DataFrame(dict(zip(names, (*test, test.errors, test.deviations), strict=True))) for test in tests)
    return pl.concat(frames).with_columns(pl.col("tenor").fill_nan(None))


def _summarise(tests: list[market.Repricing]) -> None:
    count = sum(len(test.times) for test in tests)
    listed = ", ".join(f"{test.instrument} {abs(test.deviations).max():.1f}" for test in tests)
    note(f"The largest errors in {count} martingale tests, in standard errors: {listed}.")
    if all(test.instrument != "swaption" for test in tests):
        note("Swaptions are not tested under CIR, for which there is no formula here.")
    if not all(test.passed for test in tests):
        note("Warning: the paths fail a martingale test; take more paths or fewer years.")
