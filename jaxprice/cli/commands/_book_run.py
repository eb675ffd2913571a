"""The tables of `jaxprice book`, gathered over the parts of a file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxprice import book
from jaxprice.cli.commands._groups import added, in_order, numbered_groups
from jaxprice.cli.commands._output import beside
from jaxprice.io.books import Book, Quotes

_Group = tuple[str, ...]

_MOST_GROUPS = 1000


def without_other(columns: Mapping[str, Any], case: book.Case) -> dict[str, Any]:
    """Only a product of the user's has other flows."""
    return {
        name: column for name, column in columns.items() if name != "other" or isinstance(case.product, book.ByClass)
    }


class Tables:
    """Give it each part of a book with `add`, and then ask for its tables.

    Args:
        valuation: It finds the figures.
        by: The columns that make groups.
        each: Whether to keep a line for every row.
        in_groups: Whether the valuation has flows or risks, which it finds for each group.
    """

    def __init__(self, valuation: book.Valuation, by: Sequence[str], *, each: bool, in_groups: bool) -> None:
        self._valuation, self._by, self._each, self._in_groups = valuation, list(by), each, in_groups
        self._lines: list[tuple[pl.DataFrame, dict[str, np.ndarray]]] = []
        self.value = 0.0

    def add(self, part: Book) -> None:
        self._case = case = part.case
        labels = part._labels(self._by)
        self._by = labels.columns

        parts = self._valuation.add(case, _groups(labels, len(part)) if self._in_groups else {})
        results = without_other({"value": parts.value, **parts._asdict()}, case)
        self.amounts = list(results)
        self.value += results["value"].sum()

        if self._each:
            self._lines.append((part.table, results))
        else:
            policies = np.where(case.months_in_force <= 12 * case.term, case.count, 0)
            self._lines.append(added(labels, {"model_points": np.ones(len(part), int), "policies": policies} | results))

    def totals(self) -> pl.DataFrame:
        """One line, or one for each group or row."""
        tables, results = zip(*self._lines, strict=True)
        if self._each:
            return beside(pl.concat(tables), {k: pl.concat(pl.Series(x[k]) for x in results) for k in self.amounts})
        joined = {name: np.concatenate([piece[name] for piece in results]) for name in results[0]}
        return beside(*added(pl.concat(tables), joined))

    def cash_flows(self, period: str) -> pl.DataFrame:
        """By month from 0, or by year from 1, until the last payment of the book."""

        def columns(flows: book.CashFlows) -> dict[str, np.ndarray]:
            flows = flows.yearly() if period == "year" else flows
            times = np.arange(len(flows.in_force)) + (period == "year")
            return {period: times} | {
                k: np.asarray(x) + 0 for k, x in without_other(flows.columns(), self._case).items()
            }

        return self._stacked({group: columns(flows) for group, flows in self._valuation.cash_flows().items()})

    def risks(self, quotes: Mapping[str, Quotes]) -> pl.DataFrame:
        names = ["class" if name == "label" else name for name in book.Risk._fields]
        reports = self._valuation.risks(quotes).items()
        return self._stacked(
            {group: dict(zip(names, map(list, zip(*lines, strict=True)), strict=True)) for group, lines in reports}
        )

    def _stacked(self, tables: Mapping[_Group, Mapping[str, Any]]) -> pl.DataFrame:
        if not self._by:
            return pl.DataFrame(tables[()])
        order = in_order(pl.DataFrame(list(tables), schema=self._by, orient="row")).rows()
        frames = [pl.DataFrame(tables[group]) for group in order]
        labels = [group for group, frame in zip(order, frames, strict=True) for _ in range(frame.height)]
        return beside(pl.DataFrame(labels, schema=self._by, orient="row"), pl.concat(frames).to_dict())


def _groups(labels: pl.DataFrame, count: int) -> dict[Any, np.ndarray]:
    rows = np.arange(count)
    if not labels.width:
        return {(): rows}
    different, places = numbered_groups(labels, count)
    if different.height > _MOST_GROUPS:
        raise ValueError(f"--by makes {different.height:,} groups, and flows and risks take at most {_MOST_GROUPS:,}")
    return {group: rows[places == place] for place, group in enumerate(different.rows())}
