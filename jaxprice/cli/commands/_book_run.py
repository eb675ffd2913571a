"""The tables of `jaxprice book`, gathered over the parts of a file."""

import collections
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxprice import book
from jaxprice.analysis import total
from jaxprice.cli.commands._groups import added, in_order, numbered_groups
from jaxprice.cli.commands._output import beside
from jaxprice.io.books import Book, Quotes
from jaxprice.records import with_inputs
from jaxprice.runtime import EvenBatches

_Group = tuple[str, ...]

PARTS = ("value", *book.Components._fields)
_MOST_GROUPS = 1000
_HORIZONS = (372, 852, 2400)  # In months. Books share the program for one of these.


def _net(parts: Mapping[str, Any]) -> Any:
    return sum(-parts[name] if name == "premiums" else parts[name] for name in book.Components._fields)


def _parts(case: book.Case, _: Any) -> book.Components:
    return book.components(case)


def _slopes(case: book.Case, weights: Any) -> Any:
    return total(book.value, case, weights=weights, greeks=book.assumptions(case)).greeks


def _flows(case: book.Case, weights: Any, *, months: int) -> book.CashFlows:
    return total(functools.partial(book.cash_flows, months=months), case, weights=weights).value


_FLOWS = {months: functools.partial(_flows, months=months) for months in _HORIZONS}


class Valuation:
    """Give it each part of a book with `add`, and then ask for its tables.

    Args:
        by: The columns that make groups.
        each: Whether to keep a line for every row.
        flows: Whether to project the cash flows.
        risks: Whether to take the derivatives.
        progress: Called with the rows that are done.
    """

    def __init__(
        self, by: Sequence[str], *, each: bool, flows: bool, risks: bool, progress: Callable[[int], None]
    ) -> None:
        self._by, self._each, self._with_flows, self._with_risks = list(by), each, flows, risks
        passes, done = 1 + flows + 3 * risks, 0

        def tick(rows: int) -> None:
            nonlocal done
            progress((done := done + rows) // passes)

        self._tick = tick
        self._parts = EvenBatches(_parts, "book components", tick)
        self._slopes = EvenBatches(_slopes, "book slopes", tick)
        self._flows = {n: EvenBatches(function, f"book flows {n}", tick) for n, function in _FLOWS.items()}
        self._lines: list[tuple[pl.DataFrame, dict[str, np.ndarray]]] = []
        self._sums: dict[str, dict[_Group, Any]] = collections.defaultdict(dict)
        self.value = 0.0

    def add(self, part: Book) -> None:
        case, everything = part.case, np.arange(len(part))
        parts = self._parts.each(case, everything)._asdict()
        results = {"value": _net(parts), **parts}
        self.value += results["value"].sum()
        labels = part._labels(self._by)
        self._by = labels.columns
        if self._each:
            self._lines.append((part.table, results))
        else:
            policies = np.where(case.months_in_force <= 12 * case.term, case.count, 0)
            self._lines.append(added(labels, {"model_points": np.ones(len(part), int), "policies": policies} | results))
        groups = _groups(labels, everything) if self._with_flows or self._with_risks else {}
        if self._with_flows:
            longest = np.max(np.asarray(case._months_left()))
            program = self._flows[next((n for n in _HORIZONS if n > longest), _HORIZONS[-1])]
            for group, rows in groups.items():
                padded = jax.tree.map(lambda x: np.pad(x, (0, _HORIZONS[-1] - len(x))), program.total(case, rows))
                self._gather("flows", group, padded)
        if self._with_risks:
            self._detailed = detailed = book.in_detail(case)
            moved = (book.shifted(case, sign * book.BASIS_POINT) for sign in (-1, 1))
            values = [_net(self._parts.each(one, everything)._asdict()) for one in moved if one is not None]
            self._tick(len(part) * (2 - len(values)))
            for group, rows in groups.items():
                self._gather("slopes", group, self._slopes.total(detailed, rows))
                self._gather("values", group, [column[rows].sum() for column in (results["value"], *values)])

    def _gather(self, name: str, group: _Group, found: Any) -> None:
        sums = self._sums[name]
        sums[group] = jax.tree.map(np.add, sums[group], found) if group in sums else found

    def totals(self) -> pl.DataFrame:
        """One line, or one for each group or row."""
        tables, results = zip(*self._lines, strict=True)
        if self._each:
            return beside(pl.concat(tables), {name: pl.concat(pl.Series(x[name]) for x in results) for name in PARTS})
        joined = {name: np.concatenate([piece[name] for piece in results]) for name in results[0]}
        return beside(*added(pl.concat(tables), joined))

    def cash_flows(self, period: str) -> pl.DataFrame:
        """By month from 0, or by year from 1, until the last payment of the book."""
        flows = self._sums["flows"]
        months = 1 + max(np.flatnonzero(np.any(one, axis=0)).max(initial=0) for one in flows.values())
        return self._stacked({group: flow_columns(one, int(months), period) for group, one in flows.items()})

    def risks(self, quotes: Mapping[str, Quotes]) -> pl.DataFrame:
        """The risk of a curve that has `quotes` is given by quote."""

        def columns(group: _Group) -> dict[str, Any]:
            slopes = with_inputs(self._detailed, self._sums["slopes"][group]).basis
            lines = _report(self._sums["values"][group], self._detailed.basis, slopes, quotes)
            names = ["class" if name == "label" else name for name in book.Risk._fields]
            return dict(zip(names, map(list, zip(*lines, strict=True)), strict=True))

        return self._stacked({group: columns(group) for group in self._sums["slopes"]})

    def _stacked(self, tables: Mapping[_Group, Mapping[str, Any]]) -> pl.DataFrame:
        if not self._by:
            return pl.DataFrame(tables[()])
        order = in_order(pl.DataFrame(list(tables), schema=self._by, orient="row")).rows()
        frames = [pl.DataFrame(tables[group]) for group in order]
        labels = [group for group, frame in zip(order, frames, strict=True) for _ in range(frame.height)]
        return beside(pl.DataFrame(labels, schema=self._by, orient="row"), pl.concat(frames).to_dict())


def flow_columns(flows: book.CashFlows, months: int, period: str) -> dict[str, np.ndarray]:
    step = 12 if period == "year" else 1
    count = -(-months // step)
    found = {name: flow[: count * step].reshape(count, step) + 0 for name, flow in flows._asdict().items()}
    columns = {name: flow[:, 0] if name == "in_force" else flow.sum(1) for name, flow in found.items()}
    present_value = columns.pop("present_value")
    return {
        period: np.arange(count) + (step > 1),
        **columns,
        "net_outgo": _net(columns),
        "present_value": present_value,
    }


def _report(
    values: list[float], basis: book.Basis, slopes: book.Basis, quotes: Mapping[str, Quotes]
) -> Iterator[book.Risk]:
    lines, (value, *moved) = list(book.risks(basis, slopes)), values
    yield book.Risk("value", "", "all", value, "", None)
    if moved and value:
        parallel = ("zero_rate", "rates.initial_rate", "rates.long_run_mean")
        slope = sum(line.derivative or 0 for line in lines if line.at == "all" and line.measure in parallel)
        bend = (sum(moved) - 2 * value) / book.BASIS_POINT**2
        yield book.Risk("duration", "", "all", -slope / value, "", slope)
        yield book.Risk("convexity", "", "all", bend / value, "", bend)
    for label, one in quotes.items():
        rates = book.choices_of(slopes.rates)[label]
        yield from one.risks(label, getattr(rates, "curve", rates).zero_rates)
    yield from (
        line for line in lines if not (line.measure == "zero_rate" and line.label in quotes and line.at != "all")
    )


def _groups(labels: pl.DataFrame, rows: np.ndarray) -> dict[_Group, np.ndarray]:
    if not labels.width:
        return {(): rows}
    different, places = numbered_groups(labels, len(rows))
    if different.height > _MOST_GROUPS:
        raise ValueError(f"--by makes {different.height:,} groups, and flows and risks take at most {_MOST_GROUPS:,}")
    return {group: rows[places == place] for place, group in enumerate(different.rows())}
