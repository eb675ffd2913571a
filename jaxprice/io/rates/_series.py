"""A history of one interest rate, from a file as its publisher laid it out."""

import dataclasses
import math

import numpy as np

from jaxprice.io.rates._codes import decoded
from jaxprice.io.rates._conventions import (
    Compounding,
    Unit,
    choose_compounding,
    notes_on_unit,
    slips,
    to_continuous,
    to_decimal,
)
from jaxprice.io.rates._maturities import maturity_in, parse_maturity
from jaxprice.io.tables import (
    Choice,
    Column,
    DateLike,
    DateOrder,
    FileError,
    FilePath,
    NoTableError,
    Numbers,
    Panel,
    Table,
    choose,
    dated_panel,
    describe_columns,
    find_table,
    first,
    is_date_header,
    is_number_like,
    key,
    matching,
    no_effect,
    notes_on_numbers,
    period,
    read_numbers,
    shown,
    unstacked,
    value_columns,
)

_SENTINELS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999)
_DAYS_A_YEAR = 365.25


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
        unit: The unit that the file was taken to use.
        compounding: The compounding that the file was taken to use.
        notes: How those were chosen, and other remarks.
        sheet: The sheet that was read, if the file is a workbook.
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

    def __len__(self) -> int:
        return len(self.values)

    def describe(self) -> list[str]:
        """What was read and what was assumed, as lines for the user."""
        span = "" if self.dates is None else f", {self.dates[0]} to {self.dates[-1]}"
        where = f" in sheet {shown(self.sheet)}" if self.sheet else ""
        lines = [f"Read {shown(self.name, 100)}{where}: {len(self):,} values in {self.rows:,} rows{span}."]
        if len(self) > 1:
            steps = np.diff(self.times)
            spacing = f"every {_duration(self.dt)}" if self.dt else f"uneven, mostly {_duration(np.median(steps))}"
            longest = f", the longest {_duration(steps.max())}" if self.gaps else ""
            lines.append(f"Spacing: {spacing}. Missing values: {self.missing:,}. Gaps: {self.gaps:,}{longest}.")
        return [*lines, *self.notes]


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
        unit: `"percent"`, `"decimal"` or `"basis-points"`, where the file does not show it.
        compounding: How the rates are quoted: `"continuous"`, `"annual"`, `"semiannual"`, `"quarterly"`,
            `"monthly"`, `"simple"` or a bill's `"discount"`. Continuous, unless the file says otherwise.
        maturity: The rate's maturity in years, which `"simple"` and `"discount"` need.
        date_order: `"day-first"` or `"month-first"`, where no date shows it.
        start: The first date, month or year to keep.
        end: The last.
        dt: Years between rows, for a file with no dates.
        sheet: The sheet of a workbook. By default, the first with a series.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.

    Raises:
        ValueError: With the row and column of a bad cell, or with the option that settles an ambiguity.

    >>> import pathlib, tempfile
    >>> import jaxprice as jp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("Date,Rate\\nMar 2024,5.25\\nFeb 2024,ND\\nJan 2024,5.5")
    ...     series = jp.io.read_series(path)
    >>> print(series.dates, series.values, series.missing)
    ['2024-01-01' '2024-03-01'] [0.055  0.0525] 1
    """
    if dt is not None and not 0 < dt < math.inf:
        raise ValueError(f"dt must be a number of years above 0, got {dt}")
    panel, axis = find_table(
        path, lambda t: locate_series(t.as_text(), date_order, dt, decimal), sheet=sheet, encoding=encoding
    )
    series = _choose(panel, axis, column)
    table, axis = in_order(panel, series, axis)
    place = table.place(column=series.position)

    (numbers,) = read_numbers(table, [series.position], decimal, gaps=True)
    numbers = Numbers(np.where(np.isin(numbers.values, _SENTINELS), np.nan, numbers.values), numbers.percent)
    valid = ~np.isnan(numbers.values)
    if not valid.any():
        raise FileError(place, f"{shown(series.name)} has no values")
    texts = series.labels, panel.about(series)
    # The unit is judged on the whole history, because a short period of low rates may not show it.
    years = float(years_along(axis[valid])[-1])
    rates, quoted_in = to_decimal(numbers, unit, place, *texts, years=years, stored=bool(table.sheet))
    basis = choose_compounding(compounding, Choice("continuous", "assumed"), *texts)

    inside = _in_period(axis, start, end, table.source)
    kept = inside & valid
    if not kept.any():
        raise FileError(
            place, f"there are no values in that period; they run from {axis[valid][0]} to {axis[valid][-1]}"
        )
    times = years_along(axis[kept])
    steps = np.diff(times)
    return RateSeries(
        values=to_continuous(rates[kept], basis.value, maturity, place),
        times=times,
        dt=float(dt or steps[0]) if steps.size and np.allclose(steps, dt or steps[0], rtol=1e-9, atol=0) else None,
        dates=axis[kept] if _is_dates(axis) else None,
        quoted=np.where(numbers.percent, 100 * numbers.values, numbers.values)[kept],
        name=series.name,
        rows=int(inside.sum()),
        missing=int((inside & ~valid).sum()),
        gaps=_gaps(axis[kept]),
        unit=quoted_in.value,
        compounding=basis.value,
        notes=(
            quoted_in.line("unit"),
            basis.line("compounding"),
            *notes_on_unit(numbers, rates, unit, *texts),
            *notes_on_numbers(table, [series.position], decimal),
            *slips(rates[kept], lambda at: f"in {table.position(int(np.flatnonzero(kept)[at]))}"),
            *table.notes,
        ),
        sheet=table.sheet,
    )


def _is_dates(axis: np.ndarray) -> bool:
    return axis.dtype.kind == "M"


def locate_series(
    table: Table, order: DateOrder | None, dt: float | None, decimal: str | None
) -> tuple[Panel, np.ndarray]:
    """The panel, and the date of each of its rows or else the time in years."""
    try:
        panel, dates = dated_panel(table, order)
    except NoTableError:
        return _undated(table.noting(no_effect("date_order", "there are no dates")) if order else table, dt, decimal)
    if dt is not None:
        raise FileError(table.source, "the file has dates, which give the spacing, so leave out dt (--dt)")
    return panel, dates


def _undated(table: Table, dt: float | None, decimal: str | None) -> tuple[Panel, np.ndarray]:
    lines = table.top()
    start = next((row for row, line in enumerate(lines) if any(map(is_number_like, line))), None)
    if start is None:
        raise NoTableError(table.source, "there are no rows of numbers")
    body = table.take(slice(start, None)).named(lines[start - 1] if start else [""] * table.width)
    axis = next((j for j, name in enumerate(body.names) if is_date_header(name) or key(name) in ("t", "years")), None)
    panel = describe_columns(body, axis, lines[:start], [])
    if dt is not None:
        # Counted by the file's own rows, so that an empty one is a missing value.
        return panel, (body.rows - body.rows[0]) * float(dt)
    if (
        axis is not None
        and key(body.names[axis]) in ("t", "time", "year", "years")
        and is_number_like(lines[start][axis])
    ):
        times = read_numbers(body, [axis], decimal)[0].values
        if (times % 1).any():  # Whole numbers may count months or days.
            return dataclasses.replace(panel, table=body.noting(f"{shown(body.names[axis])} was read as years.")), times
    problem = "there are no dates" if axis is None else f"{shown(lines[start][axis])} is not a date"
    place = table.source if axis is None else body.place(0, axis)
    raise NoTableError(place, f"{problem}; if the rows are evenly spaced, oldest first, give the step in years", "dt")


def _choose(panel: Panel, axis: np.ndarray, wanted: str | None) -> Column:
    columns = unstacked(panel.table, axis, value_columns(panel.table, panel.columns, wanted), panel.tags)
    if wanted is not None and not matching(columns, str(wanted)) and (years := parse_maturity(str(wanted))):
        same = [column for column in columns if (decoded(column)[1] or maturity_in(column.labels)) == years]
        if len(same) == 1:
            return same[0]
    return choose(panel.table.source, columns, wanted, "series")


def in_order(panel: Panel, series: Column, axis: np.ndarray) -> tuple[Table, np.ndarray]:
    rows = np.arange(len(axis)) if series.rows is None else series.rows
    rows = rows[np.argsort(axis[rows], kind="stable")]
    table, axis = panel.table.take(rows), axis[rows]
    if (row := first(axis[1:] == axis[:-1])) is not None:
        earlier = table.position(row)
        raise FileError(
            table.place(row + 1, panel.axis),
            f"{axis[row]} is also in {earlier}; a series has one value a day, so remove one of the two",
        )
    return table, axis


def _in_period(axis: np.ndarray, start: DateLike | None, end: DateLike | None, source: str) -> np.ndarray:
    inside = np.ones(len(axis), bool)
    if (start is not None or end is not None) and not _is_dates(axis):
        raise FileError(source, "there are no dates, so a period cannot be chosen")
    if start is not None:
        inside &= axis >= period(start, "start (--from)")[0]
    if end is not None:
        inside &= axis <= period(end, "end (--to)")[1]
    return inside


def years_along(axis: np.ndarray) -> np.ndarray:
    if not _is_dates(axis):
        return axis - axis[0]
    months = axis.astype("M8[M]")
    count = (months - months[0]).astype(int)
    # Monthly dates keep their distance from the start or the end of the month, but for weekends and holidays.
    edges = months, months + np.timedelta64(1, "M")
    if np.diff(count).all() and min(np.ptp((axis - edge.astype("M8[D]")).astype(int)) for edge in edges) <= 4:
        return count / 12
    return (axis - axis[0]).astype(int) / _DAYS_A_YEAR


def _gaps(axis: np.ndarray) -> int:
    steps = np.diff(years_along(axis))
    if not steps.size:
        return 0
    if _is_dates(axis) and np.median(steps) < 1.5 / _DAYS_A_YEAR and np.is_busday(axis).all():
        return int((np.busday_count(axis[:-1], axis[1:]) > 1).sum())
    return int((steps > 1.5 * np.quantile(steps, 0.5, method="lower")).sum())


def _duration(years: float) -> str:
    for name, count in ("year", years), ("month", years * 12), ("day", years * _DAYS_A_YEAR):
        if count > 0.5 and abs(count - round(count)) < 1e-6:
            return f"{round(count):,} {name}{'s' * (round(count) > 1)}"
    return f"{years:.4g} years"
