"""From data to value: fit interest and mortality, then compare the cost-of-capital methods, as Cremers (2011) does.

    python examples/cost_of_capital.py [FOLDER] [--yields FILE] [--deaths FILE | --life-tables FILE FIRST LAST]

The built-in series run from 1962 to 2017 and are derived from US government figures, which are in the public domain:

- us_ten_year_yield.csv has each year's last ten-year constant-maturity Treasury yield. Source: Board of Governors
  of the Federal Reserve System, release H.15. These are par yields, which stand in for zero yields here.
- us_deaths_at_40.csv has the probability that a man of 40 dies within ten years, at each year's death rates. Source:
  Social Security Administration, period life tables of the 2020 Trustees Report.

Like the thesis, this reads the ten-year survival probability as the price of a ten-year bond. The fitted force of
mortality therefore follows the calendar and not age, which suits a comparison of methods and not a real tariff.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxprice as jp
from jaxprice import calibration, io
from jaxprice import cost_of_capital as coc

HERE = Path(__file__).parent
AGE, TERM = 40, 10
MATURITIES = (10, 20, 30)
METHODS = (coc.best_estimate, coc.industry_value, coc.central_path_value, coc.time_consistent_value)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("output"), help="where the picture goes")
    parser.add_argument("--yields", type=Path, help="a history of ten-year yields")
    parser.add_argument("--column", help="which series of that file")
    parser.add_argument("--unit", choices=("percent", "decimal"), help="its unit, if the file does not show it")
    parser.add_argument("--compounding", help="of the yields, where the file does not say")
    deaths = parser.add_mutually_exclusive_group()
    deaths.add_argument("--deaths", type=Path, help="a history of the ten-year death probability at 40")
    deaths.add_argument("--life-tables", nargs=3, metavar=("FILE", "FIRST", "LAST"), help="or a table for each year")
    parser.add_argument("--deaths-unit", choices=("percent", "decimal"), help="if --deaths does not show it")
    parser.add_argument("--sex", choices=("male", "female", "total"), help="if the life tables have several")
    return parser.parse_args(arguments)


def read_yields(options: argparse.Namespace) -> tuple[np.ndarray, np.ndarray]:
    """Continuously compounded yields, and their times in years."""
    if options.yields is None:
        series = io.read_series(HERE / "us_ten_year_yield.csv", compounding="semiannual")
    else:
        series = io.read_series(
            options.yields, column=options.column, unit=options.unit, compounding=options.compounding
        )
    return series.values, series.times


def read_mortality(options: argparse.Namespace) -> tuple[np.ndarray, np.ndarray]:
    """The mean force of mortality from 40 to 50, which is the counterpart of a yield, and its times."""
    if options.life_tables:
        path, first, last = options.life_tables
        times = np.arange(int(first), int(last) + 1)
        tables = (io.read_life_table(path, year=int(year), sex=options.sex) for year in times)
        survival = np.array([table.survival(AGE, TERM) for table in tables])
    else:
        path = options.deaths or HERE / "us_deaths_at_40.csv"
        series = io.read_series(path, unit=options.deaths_unit, compounding="continuous")  # So, as they stand.
        survival, times = 1 - series.values, series.times
    return -np.log(survival) / TERM, times.astype(float)


def fit(name: str, values: np.ndarray, times: np.ndarray) -> jp.Vasicek:
    result = calibration.vasicek(values, times=times, maturity=TERM)
    if not result.converged:
        raise ValueError(f"{name} could not be fitted: {result.cause}")
    print(f"{name}, from {len(values)} observations (standard errors in brackets)")
    for key in ("initial_rate", "mean_reversion", "long_run_mean", "volatility"):
        print(f"  {key:<16}{getattr(result.model, key):>10.6f} ({getattr(result.standard_errors, key):.6f})")
    return result.model


def plot(years: np.ndarray, maturities: np.ndarray, values: list[np.ndarray]) -> Figure:
    _, industry, central, consistent = values
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, name, other in zip(figure.subplots(1, 2), ("industry", "central-path"), (industry, central), strict=True):
        for maturity in MATURITIES:
            rows = maturities == maturity
            axes.plot(years[rows], 100 * (consistent / other - 1)[rows], marker=".", label=f"due in {maturity} years")
        axes.set(title=f"Time-consistent over {name} value", xlabel="years until settlement", ylabel="gap, %")
        axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    jax.config.update("jax_enable_x64", True)
    options = parse(arguments)
    rates, mortality = fit("Interest", *read_yields(options)), fit("Mortality", *read_mortality(options))

    years, maturities = np.array([(year, due) for due in MATURITIES for year in range(1, due)]).T
    case = coc.Endowment(years=years, maturity=maturities, rates=rates, mortality=mortality)
    values = [np.asarray(method(case)) for method in METHODS]
    print(f"\nA survival benefit of 1 due in {TERM} years")
    print("years", *(f"{method.__name__:>22}" for method in METHODS))
    for row in np.flatnonzero(maturities == TERM):
        print(f"{years[row]:>5}", *(f"{column[row]:>22.8f}" for column in values))

    options.folder.mkdir(parents=True, exist_ok=True)
    picture = options.folder / "cost_of_capital.png"
    plot(years, maturities, values).savefig(picture, dpi=110)
    print(f"\n{picture}")


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError) as error:
        raise SystemExit(f"error: {error}") from None
