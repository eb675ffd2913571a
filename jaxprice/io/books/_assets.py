"""The cash flows of the assets, from a table of when each is paid and how much it is."""

import numpy as np

from jaxprice.book import Assets
from jaxprice.io.books._basis import BasisFile
from jaxprice.io.books._files import answered_under
from jaxprice.io.books._points import days_in
from jaxprice.io.cases import LABELS, is_row_number, read_fields
from jaxprice.io.tables import (
    File,
    FileError,
    FilePath,
    Table,
    below_header,
    for_toml,
    key,
    listed,
    number_like,
    scale_in,
    without_total,
)

_YEARS, _MONTHS, _DATES = ("time", "year", "years"), ("month", "months"), ("date", "paymentdate")
_WHEN, _AMOUNTS = (*_YEARS, *_MONTHS, *_DATES), ("amount", "cashflow", "cashflows")
_WANTED = "the assets need one column amount, and one of years, months or date"
_LAST_YEAR, _DAYS_IN_A_YEAR = 150, 365.25


def read_assets(path: FilePath, basis: BasisFile | None) -> tuple[Assets, list[str]]:
    """The flows, added up by time, and notes on them. The basis has the valuation date and the reader's options."""
    options = basis["assets"] if basis else {}
    with answered_under("assets"):
        table = File.read(path).find(
            lambda x: below_header(x, {*_WHEN, *_AMOUNTS}, _WANTED), options.get("sheet"), options.get("encoding")
        )
        when, amount = _columns(table, options.get("keep", []))
        table, kind = without_total(table, [amount], options.get("decimal")), key(table.names[when])
        if scale := scale_in(table.heading(amount)) or scale_in(table.above.get(0, "")):
            raise FileError(table.place(column=amount), f"the amounts are in {scale}; give them in the book's own unit")
        columns = {"amount": amount} | ({} if kind in _DATES else {"time": when})
        numbers = read_fields(table, columns, {"amount": "money", "time": "count"}, options.get("decimal"))
        if kind not in _DATES:
            times = numbers["time"] / (12 if kind in _MONTHS else 1)
        elif basis is None:
            raise FileError(table.place(column=when), "dates need a basis with a valuation date")
        else:
            (days,) = days_in(table, [when], options.get("date_order"))
            times = (days - basis.today(table.place(column=when))).astype(float) / _DAYS_IN_A_YEAR

    problem = f"a payment must fall from 0 to {_LAST_YEAR} years from today, got {{}}"
    table.refuse(
        ~((times >= 0) & (times <= _LAST_YEAR)),
        when,
        f"{problem}; count from the valuation date, or give a column date",
    )
    table.refuse(~np.isfinite(amounts := numbers["amount"]), amount, "this must be a sum of money, got {}")
    different, places = np.unique(times, return_inverse=True)
    summary = (
        f"From {table.source}: {table.height:,} cash flow{'s' * (table.height != 1)} of {amounts.sum():,.2f} in all, "
        f"from {different[0]:.4g} to {different[-1]:.4g} years from today."
    )
    return Assets(times=different, amounts=np.bincount(places, amounts)), [*table.notes, summary]


def _columns(table: Table, keep: list[str]) -> tuple[int, int]:
    """Those of the times and the amounts. As in a table of cases, any others must be text, or be listed."""
    keys = {
        j: key(name.partition("(")[0])
        for j, name in enumerate(table.names)
        if key(name) not in map(key, (*keep, *LABELS))
    }
    when, amount = ([j for j, name in keys.items() if name in names] for names in (_WHEN, _AMOUNTS))
    if len(when) != 1 or "(" in table.names[when[0]] or len(amount) != 1:
        raise FileError(table.source, f"{_WANTED}; there are {listed(table.names)}, and [assets] keep passes some over")
    others = [j for j in keys if j not in (*when, *amount) and not is_row_number(table, j)]
    if unread := [table.names[j] for j in others if number_like(table.text(j)).any()]:
        problem = f"nothing reads {listed(unread, len(unread))}; list those that do not change the flows"
        raise FileError(table.source, problem, lines={"assets": [f"keep = {for_toml([*keep, *unread])}"]})
    return when[0], amount[0]
