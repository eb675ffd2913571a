"""The cash flows of the assets, from a table of when each is paid and how much it is."""

from typing import Any

import numpy as np

from jaxprice.book import Assets
from jaxprice.io.books._basis import BasisFile
from jaxprice.io.books._files import as_keys, reworded
from jaxprice.io.books._points import _dates
from jaxprice.io.tables import (
    FileError,
    FilePath,
    NoTableError,
    Table,
    find_table,
    first,
    key,
    listed,
    read_numbers,
    shown,
    without_total,
)

_YEARS, _MONTHS, _DATES = ("time", "year", "years"), ("month", "months"), ("date", "paymentdate")
_WHEN, _AMOUNTS = (*_YEARS, *_MONTHS, *_DATES), ("amount", "cashflow", "cashflows")
_OPTIONS = {"sheet": (), "decimal": (".", ","), "encoding": (), "date_order": ("day-first", "month-first")}
_LAST_YEAR, _DAYS_IN_A_YEAR = 150, 365.25


def read_assets(path: FilePath, basis: BasisFile | None) -> tuple[Assets, list[str]]:
    """The flows, added up by time, and notes on them. The basis has the valuation date and the reader's options."""
    entries = basis.document.child("assets").table(_OPTIONS) if basis else {}
    options: dict[str, Any] = {name: entry.text(*_OPTIONS[name]) for name, entry in entries.items()}
    try:
        table, when, amount = find_table(path, _locate, sheet=options.get("sheet"), encoding=options.get("encoding"))
        if not table.height:
            raise FileError(table.source, "there are no rows below the header")
        table.check_alignment()
        table, kind = without_total(table, [amount], options.get("decimal")), key(table.names[when])
        numbers = read_numbers(table, [amount] if kind in _DATES else [amount, when], options.get("decimal"))
        if kind not in _DATES:
            times = numbers[1].values / (12 if kind in _MONTHS else 1)
        elif basis is None or basis.valuation_date is None:
            raise FileError(table.place(column=when), "dates need valuation_date under [projection] in the basis")
        else:
            days = _dates(table, when, options.get("date_order")) - basis.valuation_date
            times = days.astype(float) / _DAYS_IN_A_YEAR
    except FileError as error:
        raise reworded(error, "under [assets] in the basis") from None
    amounts = numbers[0].values
    if (row := first(~((times >= 0) & (times <= _LAST_YEAR)))) is not None:
        problem = f"a payment must fall from 0 to {_LAST_YEAR} years from today, got {shown(table.text(when)[row])}"
        raise FileError(table.place(row, when), f"{problem}; count from the valuation date, or give a column date")
    if (row := first(~np.isfinite(amounts) | numbers[0].percent)) is not None:
        raise FileError(table.place(row, amount), f"this must be a sum of money, got {shown(table.text(amount)[row])}")
    different, places = np.unique(times, return_inverse=True)
    summary = (
        f"From {table.source}: {table.height:,} cash flow{'s' * (table.height != 1)} of {amounts.sum():,.2f} in all, "
        f"from {different[0]:.4g} to {different[-1]:.4g} years from today."
    )
    return Assets(times=different, amounts=np.bincount(places, amounts)), [*map(as_keys, table.notes), summary]


def _locate(sheet: Table) -> tuple[Table, int, int]:
    """The rows below the header, and the columns of the times and the amounts."""
    lines = [list(sheet.names)] if sheet.names else sheet.top()
    for place, line in enumerate(lines):
        when, amount = ([j for j, cell in enumerate(line) if key(cell) in names] for names in (_WHEN, _AMOUNTS))
        if when and amount:
            for columns in (when, amount):
                if len(columns) > 1:
                    raise FileError(sheet.source, f"keep only one of the columns {listed(line[j] for j in columns)}")
            return sheet if sheet.names else sheet.below(place), when[0], amount[0]
    wanted = "the assets need a column amount, and one of years, months or date"
    raise NoTableError(sheet.source, f"{wanted}; the first row has {listed(lines[0])}")
