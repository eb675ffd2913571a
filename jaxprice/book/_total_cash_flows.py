"""The cash flows of a whole book. Its rows are added up in each month, so no row's months are ever stored."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.book._assumptions import Month
from jaxprice.book._case import Case
from jaxprice.book._cash_flows import MOST_MONTHS, CashFlows, as_cash_flows, events, until_last_payment
from jaxprice.book._flows import Flows
from jaxprice.book._lapses import unless_revived
from jaxprice.book._month import State
from jaxprice.book._projection import Projection, projections
from jaxprice.book._value import value
from jaxprice.records import as_arrays, batch_shape, check, flatten_rows, is_traced, is_valid, replace, whole_number
from jaxprice.runtime import Device, TunedJit, device, run_checked, spoil, sum_blocks, warn_if_single_precision


def total_cash_flows(case: Case, *, months: int | None = None) -> CashFlows:
    """The sum of `cash_flows` over all the rows, which is far quicker than storing those of each.

    Args:
        case: The book.
        months: By default, all until the last payment, or as many as the basis could need if the case is traced.

    >>> from jaxprice import book
    >>> print(book.total_cash_flows(book.example()).in_force[:2].round())
    [2600. 2586.]
    """
    if not isinstance(case, Case):
        raise TypeError(f"total_cash_flows takes a Case record, got {case!r:.60}")
    if not batch_shape(case):
        case = replace(case, {"count": jnp.reshape(case.count, 1)})
    if 0 in batch_shape(case):
        raise ValueError("a total needs one or more rows")
    warn_if_single_precision()

    flows = run_checked(
        lambda case: _summed.summed(case, device()),
        case,
        raise_if_bad=lambda: check(case),
        valid_rows=is_valid,
        closed_form=False,
        on_nan=lambda _: value(case),  # It can name the row and the cause.
    )

    if months is None:
        return flows if is_traced(flows) else until_last_payment(flows)
    months = whole_number("months", months, 1, MOST_MONTHS)
    return jax.tree.map(lambda amounts: jnp.pad(amounts, (0, max(months - len(amounts), 0)))[:months], flows)


def summed_flows(case: Case, skip: Array | int = 0) -> CashFlows:
    """Over the rows past the first `skip`, in every month that the basis can reach."""
    return CashFlows(*sum_blocks(_of_block, case, skip).T)


def _of_block(block: Case, weights: Array) -> Array:
    """A row for each month, and a column for each kind."""
    columns, rebuild = flatten_rows(block)

    def of_row(values: list[Array], weight: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        row = rebuild(values)
        count = weight * spoil(row.count, is_valid(row), row)
        tables, payments = zip(*(_of_product(projection, count) for projection in projections(row)), strict=True)
        return sum(tables[1:], tables[0]), [payment for own in payments for payment in own]

    table, payments = jax.vmap(of_row, out_axes=(None, 0), axis_name="rows")(columns, weights)
    for months, amounts in payments:
        table = table.at[months].add(amounts, mode="clip", wrap_negative_indices=False)
    return table


def _of_product(projection: Projection, count: Array) -> tuple[Array, list[tuple[Array, Array]]]:
    """The block's monthly flows, and this row's payments at issue and at maturity."""

    def add_rows(flows: Flows, month: Month) -> Array:
        return jnp.stack([jax.lax.psum(count * amount, "rows") for amount in as_cash_flows(flows, month)])

    def step(state: State, number: Array) -> tuple[State, Array]:
        end, months = projection.months(state, number, add_rows)
        return end, months.amounts

    end, table = projection.years(step, projection.start(), projection.case._horizon)
    factor = unless_revived(count, end.selection)
    payments = [(month, factor * jnp.stack(amounts)) for month, amounts in events(projection, end)]
    return table.reshape(-1, len(CashFlows._fields)), payments


def _sum(case: Case, skip: Array, _: Device) -> CashFlows:
    return summed_flows(as_arrays(case), skip)


_summed = TunedJit(_sum, static=1)
