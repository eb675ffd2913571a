"""Where a curve's cells are: in a list of maturities, or on one date of a history, wide or long."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxprice.io.rates._codes import as_we_wrote, decoded
from jaxprice.io.rates._conventions import UNIT_WORDS
from jaxprice.io.rates._kinds import kinds_of, of_one_kind
from jaxprice.io.rates._maturities import (
    in_years,
    is_maturity_header,
    is_plain,
    maturity_in,
    maturity_panel,
    read_maturities,
    without_maturity,
)
from jaxprice.io.tables import (
    HEADER_ROWS,
    Column,
    DateLike,
    DateOrder,
    FileError,
    NoTableError,
    Numbers,
    Panel,
    Table,
    choose,
    dated_panel,
    error_like,
    first,
    key,
    listed,
    matching,
    named,
    no_effect,
    notes_on_numbers,
    period,
    read_numbers,
    shown,
    unstacked,
    value_columns,
)

# Beside dates, these are parts of a date and no maturities.
_CALENDAR = {
    *("year", "month", "week", "day", "time", "jahr", "monat", "woche", "tag"),
    *("annee", "mois", "jour", "ano", "mes", "dia", "anno", "mese", "jaar", "maand"),
}
_PARAMETER = re.compile(r"(?:beta|tau|lambda)\d")


class Points(NamedTuple):
    """The cells of one curve, before any convention is applied."""

    table: Table
    maturities: np.ndarray
    numbers: Numbers
    place: str
    name: str
    date: np.datetime64 | None
    columns: list[Column]
    remarks: tuple[str, ...]
    headings: tuple[str, ...]
    usual_kind: str | None  # What this layout holds when the file does not say.


class Options(NamedTuple):
    column: str | None
    date: DateLike | None
    kind: str | None
    order: DateOrder | None
    decimal: str | None


def locate(table: Table, options: Options) -> Points:
    try:
        panel, dates = dated_panel(table, options.order)
    except NoTableError:
        if options.date is not None:
            raise NoTableError(table.source, "there are no dates to choose from") from None
        if options.order is not None:
            table = table.noting(no_effect("date_order", "there are no dates"))
        try:
            panel = maturity_panel(table)
        except NoTableError:
            if table.height > HEADER_ROWS:
                raise
            panel = maturity_panel(table.turn())
        assert panel.axis is not None
        return _from_list(panel, panel.axis, None, options)
    for axis, name in enumerate(panel.table.names):
        if axis != panel.axis and is_maturity_header(name) and key(name) not in _CALENDAR:
            date = _choose_date(dates, options.date, table.source)
            day = dataclasses.replace(
                panel,
                table=panel.table.take(np.flatnonzero(dates == date)),
                columns=[column for column in panel.columns if column.position != axis],
                headings=(),
            )
            return _from_list(day, axis, date, options)
    return _from_history(panel, dates, table.top(), options)


def _from_list(panel: Panel, axis: int, date: np.datetime64 | None, options: Options) -> Points:
    table = panel.table
    maturities = read_maturities(table, axis, options.decimal, [*panel.headings, *panel.remarks])
    columns = [column for column in panel.columns if not is_maturity_header(column.name)]
    if not columns:
        raise NoTableError(table.source, "there are no rates beside the maturities")
    columns = as_we_wrote(value_columns(table, columns, options.column))
    columns = unstacked(table, maturities, columns, [j for j in panel.tags if j != axis])
    if options.column is None or len(matching(columns, options.column)) > 1:
        columns = _narrowed(table.source, columns, options)
    curve = choose(table.source, columns, options.column, "curve")
    remarks = panel.about(curve)
    if curve.rows is not None:
        table, maturities = table.take(curve.rows), maturities[curve.rows]
    (numbers,) = read_numbers(table, [curve.position], options.decimal, gaps=True)
    _refuse_errors(table.take(np.flatnonzero(maturities > 0)), curve.position)
    table = table.noting(*notes_on_numbers(table, [axis, curve.position], options.decimal))
    # Maturities such as 3M are the market's, whose quotes are as often par yields as zero rates.
    usual = None if maturity_in(table.text(axis)) else "zero"
    place = table.place(column=curve.position)
    return Points(table, maturities, numbers, place, curve.name, date, [curve], remarks, panel.headings, usual)


def _narrowed(source: str, columns: list[Column], options: Options) -> list[Column]:
    """The columns that the options leave."""
    if options.column is not None:
        columns = matching(columns, options.column) or [choose(source, columns, options.column, "curve")]
    if [column.name for column in columns[:2]] == ["zero_rate", "annual_rate"]:
        columns = columns[:1] + columns[2:]  # The same rates twice.
    return of_one_kind(columns, options.kind)


def _refuse_errors(table: Table, column: int) -> None:
    """A curve would bridge a failed formula. `#N/A` is how a workbook says that there is no quote."""
    text = table.text(column)
    if (row := first(error_like(text) & (text != "#N/A").to_numpy())) is not None:
        raise FileError(table.place(row, column), f"the cell holds the error {text[row]}; mend it or empty it")


def _from_history(panel: Panel, dates: np.ndarray, top: list[list[str]], options: Options) -> Points:
    """A history has a column for each maturity, or else one of values, beside a column that says whose each is."""
    table, columns = panel.table, panel.columns
    stacked = unstacked(table, dates, value_columns(table, columns, None), panel.tags)
    if stacked[0].rows is not None:
        columns = stacked
    legend = [line for line in top if any(cell.upper().endswith("XX") for cell in line)]
    years, usual = _maturities(panel, columns, legend)
    columns = [decoded(column, legend)[0] for column in columns]
    columns, unread = _one_curve(table, columns, years, options)
    if unread:
        table = table.noting(f"These columns name no maturity and were not read: {listed(unread)}.")

    positions = sorted({column.position for column in columns})
    read = dict(zip(positions, read_numbers(table, positions, options.decimal, gaps=True), strict=True))
    rows = [np.arange(table.height) if column.rows is None else column.rows for column in columns]
    quoted = [at[~np.isnan(read[column.position].values[at])] for column, at in zip(columns, rows, strict=True)]
    if not any(map(len, quoted)):
        raise FileError(table.source, "the curve has no values")
    date = _choose_date(dates[np.concatenate(quoted)], options.date, table.source)
    numbers = Numbers(np.full(len(columns), np.nan), np.zeros(len(columns), bool))
    today = np.unique([row for at in quoted for row in at[dates[at] == date]])
    for i, (column, at) in enumerate(zip(columns, rows, strict=True)):
        _refuse_errors(table.take(at[dates[at] == date]), column.position)
        if len(at := np.intersect1d(at, today)) > 1:
            problem = f"there is more than one curve on {date}; keep one"
            raise FileError(table.place(int(at[1]), panel.axis), problem)
        if at.size:
            numbers.values[i], numbers.percent[i] = (part[at[0]] for part in read[column.position])
    table = table.noting(*notes_on_numbers(table.take(today), positions, options.decimal))
    if len(columns) < len(years):
        which = f"{shown(columns[0].name)} to {shown(columns[-1].name)}"
        table = table.noting(f"Of {len(years)} series, these were read: {which}.")
    maturities = np.array([years[column.alias] for column in columns])
    place = table.place(int(today[0]))
    return Points(table, maturities, numbers, place, "", date, columns, panel.about(*columns), panel.headings, usual)


def _maturities(panel: Panel, columns: list[Column], legend: Sequence[Sequence[str]]) -> tuple[dict[str, float], str]:
    """The years of each column that has them, by alias. Histories by tenor hold par yields, and others zero rates."""
    table = panel.table
    headers = {column.alias: table.names[column.position] for column in columns}
    plain = {alias: float(text.replace(",", ".")) for alias, text in headers.items() if is_plain(text)}
    if len(plain) > 1 and not any(re.search(r"\d", text) for alias, text in headers.items() if alias not in plain):
        # The numbers' unit is beside them. Another row may give the same maturities in another unit.
        texts = [table.names[panel.axis or 0], *panel.headings, *panel.remarks]
        return dict(zip(plain, in_years(np.array([*plain.values()]), texts, table.source), strict=True)), "zero"
    own = {c.alias: [c.name, *(label for label in c.labels if label not in panel.remarks)] for c in columns}
    found = {column.alias: decoded(column, legend)[1] or maturity_in(own[column.alias]) for column in columns}
    return {alias: years for alias, years in found.items() if years is not None}, "par"


def _one_curve(
    table: Table, columns: list[Column], years: dict[str, float], options: Options
) -> tuple[list[Column], list[str]]:
    """The columns of one curve, and the names of those that have no maturity."""
    everything = columns
    if options.column is not None:
        families = _families(columns, years)
        columns = families.get(options.column) or matching(columns, options.column)
        if len(columns) < 2:
            whole = [name for name, members in families.items() if len(members) > 1]
            problem = f"{shown(options.column)} does not name two maturities"
            if len(whole) < 2:
                raise FileError(table.source, f"{problem}; the file has one curve, so no column need be named")
            raise FileError(table.source, f"{problem}; name a curve, one of {listed(whole)},", "column")
    unnamed = [column.name for column in columns if column.alias not in years]
    columns = of_one_kind([column for column in columns if column.alias in years], options.kind)
    if len(columns) < 2:
        raise NoTableError(
            table.source, "there are dates, but not two columns named by maturity, such as '3 Mo' and '10 Yr'"
        )
    if unclear := [name for name in unnamed if re.search(r"\d", name) and not _PARAMETER.fullmatch(key(name))]:
        raise FileError(
            table.source, f"the maturity of {listed(unclear)} is not clear; name columns as in '3M' and '10Y'"
        )
    units = {unit for column in columns for unit in named(UNIT_WORDS, [column.name])}
    is_mixed = len(units) > 1 or len({tuple(kinds_of(column)) for column in columns} - {()}) > 1
    if is_mixed or len({years[column.alias] for column in columns}) < len(columns):
        mine = {column.alias for column in columns}
        whole = [name for name, f in _families(everything, years).items() if len(f) > 1 and f[0].alias in mine]
        if len(whole) > 1:
            raise FileError(table.source, f"there are {len(whole)} curves; name one, of {listed(whole)},", "column")
    if len(units) > 1:
        raise FileError(table.source, f"the columns are in different units, {listed(sorted(units))}; give them one")
    return columns, unnamed


def _families(columns: list[Column], years: dict[str, float]) -> dict[str, list[Column]]:
    """The columns that are named alike but for their maturity, under the words that tell them from the others."""
    groups: dict[tuple[str, ...], list[Column]] = {}
    for column in columns:
        if column.alias in years:
            label = next((text for text in (column.name, *column.labels) if maturity_in([text])), None)
            stem = without_maturity(label) if label else column.name.rstrip("0123456789.,")
            groups.setdefault(tuple(re.findall(r"[^\W_]+", stem)), []).append(column)
    shared = set.intersection(*map(set, groups)) if groups else set()
    names = [" ".join([word for word in stem if word not in shared] or stem)[:60].strip() or "plain" for stem in groups]
    is_clear = len(set(names)) == len(names)
    return {
        name if is_clear else f"curve {i}": c for i, (name, c) in enumerate(zip(names, groups.values(), strict=True), 1)
    }


def _choose_date(dates: np.ndarray, wanted: DateLike | None, source: str) -> np.datetime64:
    if wanted is None:
        return dates.max()
    start, end = period(wanted, "date")
    earlier = dates[dates <= end]
    if earlier.size and earlier.max() >= start:
        return earlier.max()
    nearest = f"the last before it is on {earlier.max()}" if earlier.size else f"the first is on {dates.min()}"
    raise FileError(source, f"there is no curve on {wanted}, and {nearest}; choose another", "date")
