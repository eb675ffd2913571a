"""Where a curve's cells are: in a list of maturities, or on one date of a history, wide or long."""

import collections
import contextlib
import re
from typing import NamedTuple

import numpy as np

from jaxprice.io.rates._conventions import UNIT_WORDS
from jaxprice.io.rates._history import History, dated, is_date_header, numbers_in
from jaxprice.io.rates._kinds import of_one_kind
from jaxprice.io.rates._maturities import (
    beside_maturities,
    is_maturity,
    is_maturity_header,
    read_maturities,
    to_years,
    without_maturity,
)
from jaxprice.io.rates._publishers import explained, maturity_of, published
from jaxprice.io.tables import (
    ERRORS,
    HEADER_ROWS,
    Column,
    DateLike,
    DateOrder,
    FileError,
    NoTableError,
    Numbers,
    Table,
    key,
    listed,
    matching,
    period,
    phrase,
    shown,
    stated,
    the_one,
)

# Beside a list of rates, as EIOPA and `jaxprice curve` write them.
_ASIDES = {"weights": r"\bweights?\b", "liquid": r"^(?:dlt|liquid)(?: flag)?$", "adjustment": "^volatility adjustment$"}


class Options(NamedTuple):
    column: str | None
    date: DateLike | None
    until: np.datetime64 | None
    kind: str | None
    order: DateOrder | None
    decimal: str | None


class Points(NamedTuple):
    """The cells of one curve, before any convention is applied: a column, a row and a number for each maturity."""

    columns: list[Column]
    rows: np.ndarray
    maturities: np.ndarray
    numbers: Numbers
    name: str
    date: np.datetime64 | None
    asides: dict[str, np.ndarray]
    notes: list[str]

    def place(self, at: int) -> str:
        return self.columns[at].whole.place(int(self.rows[at]), self.columns[at].position)

    def take(self, chosen: np.ndarray) -> "Points":
        return self._replace(
            columns=[self.columns[at] for at in chosen],
            rows=self.rows[chosen],
            maturities=self.maturities[chosen],
            numbers=Numbers(*(part[chosen] for part in self.numbers)),
            asides={name: values[chosen] for name, values in self.asides.items()},
        )


def locate(table: Table, options: Options) -> Points:
    """The points that have a value, in order of maturity."""
    headers = {key(cell) for line in table.top() for cell in line if _is_tenor_header(cell)}
    history = None
    with contextlib.suppress(NoTableError):
        history = dated(table, options.order, headers)
    if history is None or _is_one_list(history):
        points = _from_list(table, history, options)
    else:
        points = _from_history(history, options)

    # A curve would bridge a failed formula. `#N/A` is how a workbook says that there is no quote.
    is_empty = np.isnan(points.numbers.values)
    for at in map(int, np.flatnonzero(is_empty & (points.maturities > 0))):
        if (text := points.columns[at].whole.line(int(points.rows[at]))[points.columns[at].position]).lower() in ERRORS:
            raise FileError(points.place(at), f"the cell holds the error {text}; mend it or empty it")
    if not (~is_empty & (points.maturities > 0)).any():
        raise FileError(table.source, "the curve has no values")
    if is_empty.any():
        points.notes.append(f"Maturities with no value: {is_empty.sum()}.")
    order = np.argsort(points.maturities, kind="stable")
    return points.take(order[~is_empty[order]])


def _is_tenor_header(text: str) -> bool:
    return is_maturity_header(text) and not is_date_header(text)


def _is_one_list(history: History) -> bool:
    """Whether maturities have a column, and the dates are all one, or are just the days on which they fall."""
    table, rows = history.columns[0].whole, np.flatnonzero(~np.isnat(history.axis))
    axes = [j for j, name in enumerate(table.names) if is_maturity_header(name) and j != history.columns[0].axis]
    for terms in (table.text(j).gather(rows) for j in axes):
        pairs = len(set(zip(history.axis[rows], terms, strict=True)))
        if pairs == terms.n_unique() and all(map(is_maturity, terms.unique())):
            return True
    return False


def _from_list(table: Table, history: History | None, options: Options) -> Points:
    try:
        columns = beside_maturities(table)
    except NoTableError:
        if table.height > HEADER_ROWS:
            raise
        columns = beside_maturities(table.turn())
    dated_by = None if history is None else history.columns[0].axis
    asides = {
        column: name for column in columns for name, said in _ASIDES.items() if re.search(said, phrase(column.header))
    }
    columns = [
        one for one in columns if not (one in asides or is_maturity_header(one.header) or one.position == dated_by)
    ]
    if not columns:
        raise NoTableError(table.source, "there are no rates beside the maturities")

    columns = explained(columns)
    fitting = of_one_kind(matching(columns, options.column), options.kind)
    is_ours = [column.header for column in fitting[:2]] == ["zero_rate", "annual_rate"]  # The same rates twice.
    curve = fitting[0] if is_ours else the_one(fitting or columns, options.column, "curve")
    asides = {column: name for column, name in asides.items() if column.rows[0] == curve.rows[0]}
    if len(set(asides.values())) < len(asides):
        raise FileError(
            table.source, f"{listed(column.name for column in asides)} cannot all be read; keep one of each"
        )

    dates = np.unique(history.axis[curve.rows]) if history else np.array([], "M8[D]")
    if options.date is not None and len(dates) != 1:
        raise NoTableError(table.source, "there are no dates to choose from")
    date = _date_among(dates, options.date, table.source) if len(dates) == 1 else None
    maturities = read_maturities(curve.table, curve.axis, options.decimal, curve.titles)
    read = numbers_in([curve, *asides], options.decimal)
    numbers = Numbers(*(part[curve.rows] for part in read[curve]))
    beside = {name: np.nan_to_num(read[column].values[curve.rows]) for column, name in asides.items()}
    return Points(
        [curve] * len(maturities), curve.rows, maturities, numbers, curve.header and curve.name, date, beside, []
    )


def _from_history(history: History, options: Options) -> Points:
    source, dates = history.columns[0].whole.source, history.axis
    years = _maturities(history.columns)
    columns, notes = _one_curve(history.columns, years, options)
    read = numbers_in(columns, options.decimal)
    quoted = np.concatenate([dates[one.rows][~np.isnan(read[one].values[one.rows])] for one in columns])
    days, counts = np.unique(quoted, return_counts=True)
    if not days.size:
        raise FileError(source, "the curve has no values")

    if options.date is None:
        known = len(days) if options.until is None else int((days <= options.until).sum())
        if not known:
            raise FileError(source, f"every curve is later than {options.until}", "date", days[:1])
        if known > 1 and counts[known - 1] < counts[known - 2]:
            problem = f"the curve of {days[known - 1]} has fewer quotes than the one before it"
            raise FileError(source, problem, "date", days[known - 2 : known])
        days = days[:known]
    date = _date_among(days, options.date, source)

    today = [(column, int(row)) for column in columns for row in column.rows[dates[column.rows] == date]]
    numbers = Numbers(*(np.array([read[column][part][row] for column, row in today]) for part in (0, 1)))
    columns, rows = [column for column, _ in today], np.array([row for _, row in today])
    return Points(columns, rows, np.array([years[column] for column in columns]), numbers, "", date, {}, notes)


def _maturities(columns: list[Column]) -> dict[Column, float]:
    """The years of each column that has them."""
    table = columns[0].whole
    header = next((name for name in table.names if _is_tenor_header(name) and key(name) in columns[0].facts), None)
    terms = {column: column.header if header is None else column.facts.get(key(header), "") for column in columns}
    plain = {column: text for column, text in terms.items() if is_maturity(text) and not published(column)}
    years = {}
    if len(plain) > 1:
        # The unit of plain numbers is beside them. Another row may give the same maturities in another unit.
        texts = [header or table.names[columns[0].axis], *columns[0].titles]
        years = dict(zip(plain, to_years(list(plain.values()), texts, table.source), strict=True))
    for column in columns:
        if (found := maturity_of(column)) is not None:
            years.setdefault(column, found)
    return years


def _one_curve(
    everything: list[Column], years: dict[Column, float], options: Options
) -> tuple[list[Column], list[str]]:
    """The columns of one curve, and a note of those that have no maturity."""
    source = everything[0].whole.source
    curves = _families(of_one_kind([column for column in everything if column in years], options.kind), years)
    chosen = curves.get(options.column or "") or matching(everything, options.column)
    unnamed = [column.name for column in chosen if column not in years]
    if unclear := [
        name for name in unnamed if re.search(r"\d", name) and not re.fullmatch(r"(beta|tau|lambda)\d", key(name))
    ]:
        raise FileError(source, f"the maturity of {listed(unclear)} is not clear; name columns as in '3M' and '10Y'")

    columns = of_one_kind([column for column in chosen if column in years], options.kind)
    if len({stated(UNIT_WORDS, column.labels) for column in columns} - {None}) > 1:
        raise FileError(source, "the columns are in different units; give them one")
    whole = [name for name, members in curves.items() if len(members) > 1]
    if len(columns) > 1 and len(_families(columns, years)) == 1:
        return columns, [f"These columns name no maturity and were not read: {listed(unnamed)}."] * bool(unnamed)
    if not whole:
        raise NoTableError(source, "there are dates, but not two columns named by maturity, such as '3 Mo' and '10 Yr'")
    problem = "there is more than one curve" if columns[1:] else f"no curve is called {shown(options.column)}"
    raise FileError(source, problem, "column", whole)


def _families(columns: list[Column], years: dict[Column, float]) -> dict[str, list[Column]]:
    """The columns that are labelled alike but for their maturity, under the words that set them apart."""
    if all(map(published, columns)) and len({years[column] for column in columns}) == len(columns):
        return {"all": columns}
    stems = {column: [without_maturity(label) for label in column.labels] for column in columns}
    counts = collections.Counter(stem for own in stems.values() for stem in set(own))
    groups = collections.defaultdict(list)
    for column, own in stems.items():
        # What only one column says is its code.
        groups[tuple(word for stem in own if counts[stem] > 1 for word in stem.split())].append(column)
    shared = set.intersection(*map(set, groups)) if groups else set()
    names = [" ".join(word for word in words if word not in shared)[:60].strip() or "plain" for words in groups]
    names = names if len(set(names)) == len(names) else [f"curve {i + 1}" for i in range(len(names))]
    return dict(zip(names, groups.values(), strict=True))


def _date_among(dates: np.ndarray, wanted: DateLike | None, source: str) -> np.datetime64:
    start, end = (dates[0], dates[-1]) if wanted is None else period(wanted, "date")
    earlier = dates[dates <= end]
    if earlier.size and earlier[-1] >= start:
        return earlier[-1]
    raise FileError(source, f"there is no curve on {wanted}", "date", earlier[-1:] if earlier.size else dates[:1])
