"""A yield curve, from a list of maturities or from one date of a history."""

import dataclasses
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from jaxprice.io.rates._bootstrap import zero_rates_from_par
from jaxprice.io.rates._conventions import (
    PERIODS_A_YEAR,
    Choice,
    Compounding,
    Unit,
    choose_compounding,
    stated,
    to_continuous,
    to_decimal,
)
from jaxprice.io.rates._maturities import (
    in_years,
    is_maturity,
    is_maturity_header,
    maturity_in,
    maturity_panel,
    read_maturities,
)
from jaxprice.io.tables import (
    HEADER_ROWS,
    Column,
    DateLike,
    DateOrder,
    FileError,
    FilePath,
    NoTableError,
    Numbers,
    Panel,
    Table,
    check_choice,
    choose,
    dated_panel,
    find_table,
    first,
    key,
    listed,
    matching,
    period,
    read_numbers,
    shown,
)
from jaxprice.models import Curve

Kind = Literal["zero", "par", "discount"]

_KIND_WORDS = {
    "zero": r"\b(?:spot|zeros?|zc)\b(?!.* price)",
    "par": r"\b(?:par(?! an)|constant maturity|cmt|swaps?)\b",
    "discount": r"\bdiscount factors?\b|^(?:df|discount)$|\bprices?$",
    "forward": r"\b(?:forwards?|fwd)\b",
}
_KIND_NAMES = {"zero": "zero rates", "par": "par yields", "discount": "discount factors"}


@dataclasses.dataclass(frozen=True)
class CurveQuotes:
    """What `read_curve_quotes` found.

    Attributes:
        curve: Continuously compounded zero rates at the quoted maturities.
        maturities: In years, increasing.
        quoted: The value at each, as the file gives it.
        name: The name of the curve's column, if it has one.
        date: The curve's date, if the file is a history.
        kind: Whether the values were taken for zero rates, par yields or discount factors.
        unit: The unit that they were taken to have.
        compounding: The compounding that they were taken to have.
        notes: How those were chosen, and other remarks.
    """

    curve: Curve
    maturities: np.ndarray
    quoted: np.ndarray
    name: str
    date: np.datetime64 | None
    kind: str
    unit: str
    compounding: str
    notes: tuple[str, ...]

    def describe(self) -> list[str]:
        """What was read and what was assumed, as lines for the user."""
        which = (f" of {shown(self.name)}" if self.name else "") + ("" if self.date is None else f" on {self.date}")
        span = f"from {self.maturities[0]:.3g} to {self.maturities[-1]:.3g} years"
        return [f"Read {len(self.quoted)} {_KIND_NAMES[self.kind]}{which}, {span}.", *self.notes]


class _Points(NamedTuple):
    """The cells of one curve, before any convention is applied."""

    table: Table
    maturities: np.ndarray
    numbers: Numbers
    place: str
    name: str
    date: np.datetime64 | None
    labels: tuple[str, ...]
    remarks: tuple[str, ...]
    usual_kind: str | None  # What this layout holds when the file does not say.


class _Options(NamedTuple):
    column: str | None
    date: DateLike | None
    order: DateOrder | None
    decimal: str | None


def read_curve(path: FilePath, **options: Any) -> Curve:
    """Read a yield curve. The options are those of `read_curve_quotes`, which also reports what it assumed."""
    return read_curve_quotes(path, **options).curve


def read_curve_quotes(
    path: FilePath,
    *,
    column: str | None = None,
    date: DateLike | None = None,
    kind: Kind | None = None,
    unit: Unit | None = None,
    compounding: Compounding | None = None,
    date_order: DateOrder | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> CurveQuotes:
    """Read a yield curve from a CSV, xlsx or Parquet file, and bootstrap it if it holds par yields.

    Args:
        path: The file: maturities with rates beside them, or a history with one column for each maturity.
        column: Which curve, where there are several: its name, or some words of its name or description.
        date: Which date of a history. A month or a year means its last curve. By default, the latest.
        kind: `"zero"` rates, `"par"` yields or `"discount"` factors, where the file does not say.
        unit: `"percent"`, `"decimal"` or `"basis-points"`, where the file does not show it.
        compounding: As in `read_series`. Unless the file says otherwise, par yields are semiannual, zero rates that
            come with an ultimate forward rate are annual, as under Solvency II, and other zero rates are continuous.
        date_order: `"day-first"` or `"month-first"`, where no date shows it.
        sheet: The sheet of a workbook. By default, the first with a curve.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.

    Raises:
        ValueError: With the row and column of a bad cell, or with the option that settles an ambiguity.

    >>> import pathlib, tempfile
    >>> import jaxprice as jp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("Tenor,Par yield\\n6M,4\\n2Y,4")
    ...     quotes = jp.io.read_curve_quotes(path)
    >>> print(quotes.kind, quotes.compounding, quotes.curve.zero_rates.round(6))
    par semiannual [0.039605 0.039605]
    """
    check_choice("kind", kind, get_args(Kind))
    options = _Options(column, date, date_order, decimal)
    points = find_table(path, lambda table: _locate(table.as_text(), options), sheet=sheet, encoding=encoding)
    texts, place = (points.labels, points.remarks), points.place
    sort = Choice(kind, "as given") if kind else _kind(points, Path(path).stem)

    # Only a zero rate says anything at maturity 0.
    order = np.argsort(points.maturities, kind="stable")
    order = order[~np.isnan(points.numbers.values[order]) & ((points.maturities[order] > 0) | (sort.value == "zero"))]
    times, numbers = points.maturities[order], Numbers(*(part[order] for part in points.numbers))
    if not times.size:
        raise FileError(place, "the curve has no values")
    if (twice := first(np.diff(times) == 0)) is not None:
        raise FileError(place, f"the maturity of {times[twice]:g} years appears twice")
    notes = [sort.line("kind")]

    if sort.value == "discount":
        if (bad := first((numbers.values <= 0) | (numbers.values > 2))) is not None:
            raise FileError(place, f"{numbers.values[bad]:g}, at {times[bad]:g} years, is not a discount factor")
        zero_rates, quoted_in, basis = -np.log(numbers.values) / times, Choice("decimal", ""), Choice("continuous", "")
    else:
        stored = bool(points.table.sheet)
        rates, quoted_in = to_decimal(numbers, unit, place, *texts, years=times[-1], stored=stored, curve=True)
        basis = choose_compounding(compounding, _usual_compounding(sort.value, points.remarks), *texts)
        convert = _bootstrap if sort.value == "par" else to_continuous
        zero_rates = convert(rates, basis.value, times, place)
        notes += [quoted_in.line("unit"), basis.line("compounding")]
    if empty := np.isnan(points.numbers.values).sum():
        notes.append(f"Maturities with no value: {empty}.")
    return CurveQuotes(
        curve=Curve(times=times, zero_rates=zero_rates),
        maturities=times,
        quoted=np.where(numbers.percent, 100 * numbers.values, numbers.values),
        name=points.name,
        date=points.date,
        kind=sort.value,
        unit=quoted_in.value,
        compounding=basis.value,
        notes=(*notes, *points.table.notes),
    )


def _kind(points: _Points, file_name: str) -> Choice:
    said = stated(_KIND_WORDS, points.labels, points.remarks, [points.table.sheet], [file_name])
    if said is None and points.usual_kind is not None:
        return Choice(points.usual_kind, "assumed")
    if said is not None and said.value != "forward":
        return said
    problem = (
        "these seem to be forward rates, which are not read" if said else "the file does not say what the rates are"
    )
    raise FileError(points.place, f"{problem}; say zero, par or discount", "kind")


def _usual_compounding(kind: str, remarks: tuple[str, ...]) -> Choice:
    if kind == "par":
        return Choice("semiannual", "assumed")
    if {"ufr", "llp", "ultimateforwardrate"} & set(map(key, remarks)):
        return Choice("annual", "as is usual for a Solvency II curve")
    return Choice("continuous", "assumed")


def _bootstrap(yields: np.ndarray, compounding: str, maturities: Any, place: str) -> np.ndarray:
    if compounding not in PERIODS_A_YEAR:
        raise FileError(
            place,
            f"par yields need the frequency of their coupons; give one of {listed(PERIODS_A_YEAR)}",
            "compounding",
        )
    rates = zero_rates_from_par(maturities, yields, PERIODS_A_YEAR[compounding])
    if (bad := first(np.isnan(rates))) is not None:
        raise FileError(
            place, f"no curve prices a {maturities[bad]:g}-year bond with a {yields[bad]:.2%} coupon at par"
        )
    return rates


def _locate(table: Table, options: _Options) -> _Points:
    try:
        panel, dates = dated_panel(table, options.order)
    except NoTableError:
        if options.date is not None:
            raise NoTableError(table.source, "there are no dates to choose from") from None
        try:
            panel = maturity_panel(table)
        except NoTableError:
            if table.height > HEADER_ROWS:
                raise
            panel = maturity_panel(table.turn())
        assert panel.axis is not None
        return _from_list(panel, panel.axis, None, options)
    body = panel.table
    for axis, name in enumerate(body.names):
        if axis != panel.axis and is_maturity_header(name) and key(name) not in ("year", "month", "day", "time"):
            date = _choose_date(dates, options.date, body.source)
            columns = [column for column in panel.columns if column.position != axis]
            day = dataclasses.replace(panel, table=body.take(np.flatnonzero(dates == date)), columns=columns)
            return _from_list(day, axis, date, options)
    return _from_history(panel, dates, options)


def _from_list(panel: Panel, axis: int, date: np.datetime64 | None, options: _Options) -> _Points:
    table = panel.table
    maturities = read_maturities(table, axis, options.decimal)
    columns = [column for column in panel.columns if not is_maturity_header(column.name)]
    if not columns:
        raise NoTableError(table.source, "there are no rates beside the maturities")
    curve = choose(table.source, columns, options.column, "curve")
    (numbers,) = read_numbers(table, [curve.position], options.decimal, gaps=True)
    # Maturities such as 3M are the market's, whose quotes are as often par yields as zero rates.
    usual = None if maturity_in(table.text(axis)) else "zero"
    place = table.place(column=curve.position)
    return _Points(table, maturities, numbers, place, curve.name, date, curve.labels, panel.remarks, usual)


def _from_history(panel: Panel, dates: np.ndarray, options: _Options) -> _Points:
    table, columns = panel.table, panel.columns
    if options.column is not None:
        columns = matching(columns, options.column) or [choose(table.source, columns, options.column, "curve")]
    maturities, usual = _column_maturities(panel, columns)
    unnamed = [column.name for column, years in zip(columns, maturities, strict=True) if np.isnan(years)]
    if len(columns) - len(unnamed) < 2:
        raise NoTableError(
            table.source, "there are dates, but not two columns named by maturity, such as '3 Mo' and '10 Yr'"
        )
    if any(character.isdigit() for name in unnamed for character in name):
        raise FileError(
            table.source, f"the maturity of {listed(unnamed)} is not clear; name columns as in '3M' and '10Y'"
        )
    if unnamed:
        table = table.noting(f"These columns name no maturity and were not read: {listed(unnamed)}.")
    columns = [column for column in columns if column.name not in unnamed]
    history = read_numbers(table, [column.position for column in columns], options.decimal, gaps=True)
    values, percent = (np.stack(part, axis=1) for part in zip(*history, strict=True))
    quoted = ~np.isnan(values).all(axis=1)
    date = _choose_date(dates[quoted], options.date, table.source)
    row, *again = map(int, np.flatnonzero(quoted & (dates == date)))
    if again:
        raise FileError(table.place(again[0], panel.axis), f"there is more than one curve on {date}")
    labels = tuple(label for column in columns for label in column.labels)
    numbers = Numbers(values[row], percent[row])
    return _Points(
        table, maturities[~np.isnan(maturities)], numbers, table.place(row), "", date, labels, panel.remarks, usual
    )


def _column_maturities(panel: Panel, columns: list[Column]) -> tuple[np.ndarray, str]:
    """The years of each column, or NaN. Histories by market tenor hold par yields, and others zero rates."""
    years = np.array([maturity_in(column.labels) for column in columns], float)
    if not np.isnan(years).all() or not all(is_maturity(column.name) for column in columns):
        return years, "par"
    counts = np.array([float(column.name.replace(",", ".")) for column in columns])
    return in_years(counts, next(filter(is_maturity_header, panel.remarks), ""), panel.table.source), "zero"


def _choose_date(dates: np.ndarray, wanted: DateLike | None, source: str) -> np.datetime64:
    if wanted is None:
        return dates.max()
    start, end = period(wanted, "date")
    earlier = dates[dates <= end]
    if earlier.size and earlier.max() >= start:
        return earlier.max()
    nearest = f"the last before it is on {earlier.max()}" if earlier.size else f"the first is on {dates.min()}"
    raise FileError(source, f"there is no curve on {wanted}, and {nearest}; choose another", "date")
