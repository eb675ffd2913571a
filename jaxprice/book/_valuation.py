"""The figures of a book that comes in parts, in batches whose programs all books share."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxprice.book._case import Case
from jaxprice.book._cash_flows import CashFlows, until_last_payment
from jaxprice.book._risks import BASIS_POINT, Quotes, Risk, assumptions, in_detail, report, shifted
from jaxprice.book._total_cash_flows import summed_flows
from jaxprice.book._value import Components, components, value
from jaxprice.records import as_arrays, batch_shape, check, lookup, replace, with_inputs
from jaxprice.runtime import EvenBatches, sum_rows, warn_if_single_precision


def risk_report(case: Case, quotes: Mapping[str, Quotes] | None = None) -> list[Risk]:
    """The lines of `jaxprice book --greeks`: the total's sensitivity to each point of the basis and of the products.

    Args:
        case: A book with one axis of rows, which all share the basis.
        quotes: Those of `jaxprice.io.Book`, to give a curve's risk by the quotes that it was built from.

    >>> from jaxprice import book
    >>> print([line.measure for line in book.risk_report(book.example())[:4]])
    ['value', 'duration', 'convexity', 'zero_rate']
    """
    if not isinstance(case, Case):
        raise TypeError(f"risk_report takes a Case record, got {case!r:.60}")
    warn_if_single_precision()
    check(case)
    if len(shape := batch_shape(case) or (1,)) > 1 or not shape[0]:
        raise ValueError(f"a risk report needs one or more rows along one axis, got shape {shape}")

    case = with_inputs(case, {"count": np.broadcast_to(case.count, shape)})
    valuation = Valuation(risks=True)
    valuation.add(case, {(): np.arange(*shape)})
    return valuation.risks(quotes or {})[()]


class Valuation:
    """Give it each part of a book with `add`. The parts differ only in their rows, and must have been checked.

    Args:
        cash_flows: Whether to add up the cash flows of each group.
        risks: Whether to take the derivatives of each group's value.
        progress: Called with the rows that are done.
    """

    def __init__(
        self, *, cash_flows: bool = False, risks: bool = False, progress: Callable[[int], None] = lambda _: None
    ) -> None:
        self._with_flows = cash_flows
        self._with_risks = risks
        self._progress = progress
        self._rows_done = 0

        self._flows: dict[Any, CashFlows] = {}
        self._slopes: dict[Any, dict[str, np.ndarray]] = {}
        self._values: dict[Any, list[float]] = {}

    def add(self, case: Case, groups: Mapping[Hashable, np.ndarray]) -> Components:
        """`groups` has the rows of each label. Returns the components of every row."""
        parts = self._components(case)

        for group, rows in groups.items() if self._with_flows else ():
            _gather(self._flows, group, EvenBatches(_flows, "book flows", self._tick).total(case, rows))

        if self._with_risks:
            self._detailed = in_detail(case)
            moved = [shifted(case, sign * BASIS_POINT) for sign in (-1, 1)]
            values = [parts.value, *(self._components(one).value for one in moved if one is not None)]
            self._tick(len(parts.value) * moved.count(None))
            for group, rows in groups.items():
                _gather(
                    self._slopes, group, EvenBatches(_slopes, "book slopes", self._tick).total(self._detailed, rows)
                )
                _gather(self._values, group, [column[rows].sum() for column in values])
        return parts

    def cash_flows(self) -> dict[Any, CashFlows]:
        """Those of each group, until the last payment of any."""
        months = max(len(until_last_payment(flows).in_force) for flows in self._flows.values())
        return jax.tree.map(lambda amounts: amounts[:months], self._flows)

    def risks(self, quotes: Mapping[str, Quotes]) -> dict[Any, list[Risk]]:
        """The report of each group."""
        return {
            group: list(report(self._detailed, slopes, self._values[group], quotes))
            for group, slopes in self._slopes.items()
        }

    def _components(self, case: Case) -> Components:
        return EvenBatches(_components, "book components", self._tick).each(case, np.arange(*batch_shape(case)))

    def _tick(self, rows: int) -> None:
        self._rows_done += rows
        self._progress(self._rows_done // (1 + self._with_flows + 3 * self._with_risks))


def _gather(sums: dict[Any, Any], group: Hashable, more: Any) -> None:
    sums[group] = jax.tree.map(np.add, sums[group], more) if group in sums else more


def _components(case: Case, _: Array) -> Components:
    return components(case)


def _flows(case: Case, weights: Array) -> CashFlows:
    return summed_flows(as_arrays(replace(case, {"count": case.count * weights})))


def _slopes(case: Case, weights: Array) -> dict[str, Array]:
    case = as_arrays(replace(case, {"count": case.count * weights}))

    def total(moved: dict[str, Array]) -> Array:
        return sum_rows(value, with_inputs(case, moved))

    return jax.grad(total)({name: lookup(case, name).value for name in assumptions(case)})
