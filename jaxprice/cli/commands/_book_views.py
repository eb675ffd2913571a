"""What a person reads of a book: one policy month by month, the risk report, and a picture of the cash flows."""

from pathlib import Path

import numpy as np
import polars as pl

from jaxprice import book
from jaxprice.cli.commands._book_run import without_other
from jaxprice.cli.display import inert, note, picture, show
from jaxprice.io.books import Book
from jaxprice.io.tables import shown
from jaxprice.records import inputs, split_shape

_LINES = 100  # The most that a terminal is given in one table.
_POINTS = {"mortality": "age", "lapse": "policy year", "commission": "policy year"}


def rows_named(part: Book, wanted: str) -> np.ndarray:
    """The places of the rows that `--trace` means."""
    column, equals, label = wanted.rpartition("=")
    if equals:
        return np.flatnonzero((part._labels([column]).to_series() == label.strip()).to_numpy())
    if not wanted.isdecimal():
        raise ValueError(f"--trace takes COLUMN=VALUE or the number of a row of the file, got {shown(wanted)}")
    return np.flatnonzero(part._cells.rows == int(wanted))


def traced(part: Book, row: int) -> pl.DataFrame:
    """The projection of one row. `value` is that of all its later flows, at the month's start."""
    fields = [item for item in inputs(part.case) if split_shape(item)[0] and "." not in item.name]
    note(f"Traced {part._cells.place(row)}: {', '.join(f'{name}={values[row]:.12g}' for name, values, _ in fields)}")
    return pl.DataFrame({name: x + 0 for name, x in without_other(book.trace(part.case, row), part.case).items()})


def show_risks(report: pl.DataFrame) -> None:
    """For a terminal: each assumption as a whole, and then a table for each that has points, with classes across."""
    groups = report.columns[: -len(book.Risk._fields)]
    for labels, lines in report.partition_by(groups, as_dict=True).items() if groups else [((), report)]:
        title = "".join(f"{inert(label)}: " for label in labels)
        whole = lines.filter(pl.col("at") == "all")
        _section(f"{title}Value, and its change for each shift", whole.select("measure", "class", "shift", "amount"))
        for (measure, shift), points in lines.filter(pl.col("at") != "all").group_by(
            "measure", "shift", maintain_order=True
        ):
            axis = _POINTS.get(measure, "entry" if measure.startswith("product.") else "maturity")
            named = points.with_columns(pl.col("class").replace("", "amount"), pl.col("at").alias(f"{axis} "))
            across = named.pivot("class", index=f"{axis} ", values="amount")
            order = pl.nth(0).str.strip_suffix("+").cast(pl.Float64)
            _section(f"{title}Change in value for {measure} {shift}, by {axis}", across.sort(order))


def _section(title: str, table: pl.DataFrame) -> None:
    print(f"\n{title}")
    # Cents, since the far ages of a table would otherwise fill the page with exponents.
    table = table.with_columns(pl.selectors.float().round(2))
    table = table.filter(pl.any_horizontal(pl.selectors.float() != 0) | ("measure" in table.columns))
    for start in range(0, table.height, _LINES):
        show(table.slice(start, _LINES), rounded=())


def draw_flows(path: Path, title: str, flows: pl.DataFrame, period: str) -> None:
    from matplotlib.ticker import EngFormatter, MaxNLocator

    kinds = [name for name in book.Components._fields if name in flows.columns]
    added = flows.group_by(period).agg(pl.col(*kinds, "in_force", "net_outgo").sum()).sort(period)
    # The far tail of a life table is too thin to see.
    seen = added["in_force"].to_numpy() >= 1e-3 * added["in_force"].to_numpy().max()
    added = added.head(int(np.flatnonzero(seen)[-1]) + 2)
    times, level = added[period].to_numpy(), np.zeros(added.height)
    edges = np.append(times - 0.5, times[-1] + 0.5)
    with picture(path, (8, 6)) as figure:
        money, policies = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        for place, name in enumerate(kinds):
            if (amounts := added[name].to_numpy()).any():
                low, high = (0, -amounts) if name == "premiums" else (level, level := level + amounts)
                money.stairs(high, edges, baseline=low, fill=True, color=f"C{place}", label=name.replace("_", " "))
        money.plot(times, added["net_outgo"], color="black", linewidth=1.2, label="net outgo")
        money.set(title=inert(title), ylabel=f"Outgo, less income, in each {period}")
        money.legend(ncols=2)
        policies.plot(times, added["in_force"], color="black", linewidth=1.2)
        policies.set(xlabel=f"{period.capitalize()} from today", ylabel="Policies in force", ylim=(0, None))
        policies.xaxis.set_major_locator(MaxNLocator(integer=True))
        for axes in (money, policies):
            axes.yaxis.set_major_formatter(EngFormatter(sep=""))
