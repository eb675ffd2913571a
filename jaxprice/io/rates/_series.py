"""A history of one interest rate, from a file as its publisher laid it out."""

import dataclasses
import functools
from typing import Any, get_args

import numpy as np

from jaxprice.io.rates._conventions import (
    Compounding,
    Unit,
    as_quoted,
    compounding_of,
    spike,
    to_continuous,
    to_decimal,
)
from jaxprice.io.rates._history import DAYS_A_YEAR, History, history, numbers_in, years_along
from jaxprice.io.rates._maturities import parse_maturity
from jaxprice.io.rates._publishers import maturity_of, published
from jaxprice.io.tables import (
    Column,
    DateLike,
    DateOrder,
    File,
    FileError,
    FilePath,
    Numbers,
    asking_all,
    first,
    matching,
    period,
    shown,
    the_one,
)

_SENTINELS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999)
_MOST_PERIODS = 10**7


@dataclasses.dataclass(frozen=True)
class RateSeries:
    """What `read_series` found, oldest first and without the missing values.

    Attributes:
        values: Decimal rates, continuously compounded.
        times: Years since the first value. Monthly dates count in twelfths, and others in days over 365.25.
        dt: The step between times if they are evenly spaced, and otherwise `None`.
        dates: As `datetime64[D]`, or `None` if the file has none.
        quoted: The values as the file gives them.
        name: The name of the series in the file.
        rows: How many rows the file has for the period.
        missing: How many of those have no value.
        gaps: How many steps are longer than usual. In daily data, a holiday is one and a weekend is not.
        unit: That of the file.
        compounding: That of the file.
        notes: Other remarks.
        sheet: The sheet that was read, if the file is a workbook.
        maturity: The rate's maturity in years, if it was given or a publisher's code has it.
    """

    values: np.ndarray
    times: np.ndarray
    dt: float | None
    dates: np.ndarray | None
    quoted: np.ndarray
    name: str
    rows: int
    missing: int
    gaps: int
    unit: str
    compounding: str
    notes: tuple[str, ...]
    sheet: str = ""
    maturity: float | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def compounding_is_slight(self) -> bool:
        """Whether annual and continuous rates, which differ by `r²/2`, are nearer than the series' median step."""
        return len(self) > 1 and bool(np.max(self.values**2) / 2 <= np.median(abs(np.diff(self.values))))

    def by_period(self) -> np.ndarray:
        """The values for `calibration.ar1`: one a period, with NaN in the gaps. Weekday data count working days."""
        if self.dt or len(self) < 2:
            return self.values

        dates = self.dates
        if dates is not None and np.is_busday(dates).all() and np.median(np.diff(dates).astype(int)) < 2:
            index = np.busday_count(dates[0], dates).astype(float)
        else:
            index = self.times / np.diff(self.times).min()
        whole = np.round(index).astype(int)
        if np.abs(index - whole).max() > 1e-6 or np.median(np.diff(whole)) > 1 or whole[-1] > _MOST_PERIODS:
            raise ValueError(
                "ar1 needs a fixed period, and these dates are uneven; vasicek is the same model on any dates"
            )

        values = np.full(whole[-1] + 1, np.nan)
        values[whole] = self.values
        return values

    def describe(self) -> list[str]:
        """What was read, as lines for the user."""
        span = "" if self.dates is None else f", {self.dates[0]} to {self.dates[-1]}"
        lines = [f"Read {shown(self.name, 100)}: {len(self):,} values in {self.rows:,} rows{span}."]
        if len(self) > 1:
            steps = np.diff(self.times)
            spacing = f"every {_duration(self.dt)}" if self.dt else f"uneven, mostly {_duration(np.median(steps))}"
            longest = f", the longest {_duration(steps.max())}" if self.gaps else ""
            lines.append(f"Spacing: {spacing}. Missing values: {self.missing:,}. Gaps: {self.gaps:,}{longest}.")
        return [*lines, f"Unit: {self.unit}. Compounding: {self.compounding}.", *self.notes]


def read_series(
    path: FilePath,
    *,
    column: str | None = None,
    unit: Unit | None = None,
    compounding: Compounding | None = None,
    maturity: float | None = None,
    date_order: DateOrder | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    dt: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> RateSeries:
    """Read a history of rates from a CSV, xlsx or Parquet file, with its dates down a column or across a row.

    Args:
        path: The file.
        column: Which series, where there are several: its name, or some words of its name or description.
        unit: `"percent"`, `"decimal"` or `"basis-points"`. Stating it also insists on rates that are implausible.
        compounding: How the rates are quoted: `"continuous"`, `"annual"`, `"semiannual"`, `"quarterly"`,
            `"monthly"`, `"simple"` or a bill's `"discount"`. It is needed unless the file says.
        maturity: The rate's maturity in years, which `"simple"` and `"discount"` need.
        date_order: `"day-first"` or `"month-first"`, where no date shows it.
        start: The first date, month or year to keep.
        end: The last.
        dt: Years between rows, for a file with no dates.
        sheet: The sheet of a workbook, where several have a series.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.

    Raises:
        ValueError: With the row and column of a bad cell, or with every option that is needed.

    >>> import pathlib, tempfile
    >>> import jaxprice as jp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("Date,Rate\\nMar 2024,5.25\\nFeb 2024,ND\\nJan 2024,5.5")
    ...     series = jp.io.read_series(path, compounding="continuous")
    >>> print(series.dates, series.values, series.missing)
    ['2024-01-01' '2024-03-01'] [0.055  0.0525] 1
    """
    options = {"column": column, "unit": unit, "compounding": compounding, "date_order": date_order}
    options |= {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    return asking_all(functools.partial(_read, File.read(path), maturity, (start, end), dt), options)


def _read(
    file: File, maturity: float | None, span: tuple[DateLike | None, DateLike | None], dt: float | None, **given: Any
) -> RateSeries:
    found = file.find(
        lambda table: history(table, given["date_order"], dt, given["decimal"]), given["sheet"], given["encoding"]
    )
    series, axis = found.in_order(_chosen(found, given["column"]))
    values, percent = (part[series.rows] for part in numbers_in([series], given["decimal"])[series])
    valid = ~np.isnan(values) & ~np.isin(values, _SENTINELS)
    if not valid.any():
        raise FileError(series.place, f"{shown(series.name)} has no values")

    # The unit is judged on the whole history, because a short period of low rates may not show it.
    numbers = Numbers(np.where(valid, values, np.nan), percent)
    rates, unit, notes = to_decimal(numbers, given["unit"], series, years=years_along(axis[valid])[-1], curve=False)
    compounding = compounding_of(series, given["compounding"], get_args(Compounding)[:3])
    if maturity is None and (code := published(series)):
        maturity = code[0]

    inside = _in_period(axis, *span, file.source)
    kept = np.flatnonzero(inside & valid)
    if not kept.size:
        raise FileError(
            series.place, f"there are no values in that period; they run from {axis[valid][0]} to {axis[valid][-1]}"
        )
    times = years_along(axis[kept])
    steps = np.diff(times)
    if given["unit"] is None and (at := _slip(rates[kept], steps)) is not None:
        problem = f"a rate of {100 * rates[kept[at]]:.3g}% is far from those beside it; correct it, or insist"
        raise FileError(
            series.table.place(int(kept[at]), series.position), problem, "unit", [unit] * (unit in get_args(Unit))
        )

    return RateSeries(
        values=to_continuous(rates[kept], compounding, maturity, series.place),
        times=times,
        dt=float(dt or steps[0]) if steps.size and np.allclose(steps, dt or steps[0], rtol=1e-9, atol=0) else None,
        dates=axis[kept] if axis.dtype.kind == "M" else None,
        quoted=as_quoted(numbers, unit)[kept],
        name=series.name,
        rows=int(inside.sum()),
        missing=int((inside & ~valid).sum()),
        gaps=_gaps(axis[kept]),
        unit=unit,
        compounding=compounding,
        notes=(*notes, *series.whole.notes),
        sheet=series.whole.sheet,
        maturity=maturity,
    )


def _slip(rates: np.ndarray, steps: np.ndarray) -> int | None:
    """A rate far from both neighbours, or the first after a change from percent to decimals or back."""
    low, high = np.sort([abs(rates[:-1]), abs(rates[1:])], axis=0)
    changed = first((high > 80 * low) & (high < 125 * low) & (high > 0.015) & (steps < 0.1))
    at = spike(rates, 8) if len(rates) > 3 else None
    return changed + 1 if at is None and changed is not None else at


def _chosen(found: History, wanted: str | None) -> Column:
    columns = found.columns
    if wanted is not None and not matching(columns, wanted) and (years := parse_maturity(str(wanted))):
        same = [one for one in columns if maturity_of(one) == years]
        if same:
            return the_one(same, None, "series")
    return the_one(columns, wanted, "series")


def _in_period(axis: np.ndarray, start: DateLike | None, end: DateLike | None, source: str) -> np.ndarray:
    inside = np.ones(len(axis), bool)
    if (start is not None or end is not None) and axis.dtype.kind != "M":
        raise FileError(source, "there are no dates, so a period cannot be chosen")
    if start is not None:
        inside &= axis >= period(start, "start (--from)")[0]
    if end is not None:
        inside &= axis <= period(end, "end (--to)")[1]
    return inside


def _gaps(axis: np.ndarray) -> int:
    steps = np.diff(years_along(axis))
    if not steps.size:
        return 0
    if axis.dtype.kind == "M" and np.median(steps) < 1.5 / DAYS_A_YEAR and np.is_busday(axis).all():
        return int((np.busday_count(axis[:-1], axis[1:]) > 1).sum())
    return int((steps > 1.5 * np.quantile(steps, 0.5, method="lower")).sum())


def _duration(years: float) -> str:
    for name, count in ("year", years), ("month", years * 12), ("day", years * DAYS_A_YEAR):
        if count > 0.5 and abs(count - round(count)) < 1e-6:
            return f"{round(count):,} {name}{'s' * (round(count) > 1)}"
    return f"{years:.4g} years"
