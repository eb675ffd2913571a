"""The expected cash flows, month by month, of each model point."""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.book._assumptions import Month
from jaxprice.book._case import Case
from jaxprice.book._flows import Event, Flows
from jaxprice.book._lapses import unless_revived
from jaxprice.book._month import State
from jaxprice.book._projection import Projection, by_product
from jaxprice.book._value import Components
from jaxprice.records import whole_number
from jaxprice.runtime import checked

MOST_MONTHS = 2400


class CashFlows(NamedTuple):
    """Policies and amounts, with the months from today along the last axis.

    Deaths and surrenders stand in the month in which they happen, and are paid as the basis's `timing` says. All else
    is at the month's start, where `in_force` counts new business and leaves out the policies that mature.
    """

    in_force: Array
    deaths: Array
    lapses: Array
    premiums: Array
    death_benefits: Array
    maturity_benefits: Array
    annuities: Array
    surrenders: Array
    expenses: Array
    commission: Array
    present_value: Array  # Of the month's outgo less its premiums.
    other: Array

    def yearly(self) -> Self:
        """By year from today, with `in_force` at each year's start."""

        def in_years(amounts: Array) -> Array:
            padding = [(0, 0)] * (amounts.ndim - 1) + [(0, -amounts.shape[-1] % 12)]
            return (
                (jnp if isinstance(amounts, Array) else np).pad(amounts, padding).reshape(*amounts.shape[:-1], -1, 12)
            )

        return type(self)(*(in_years(amounts).sum(-1) for amounts in self))._replace(in_force=self.in_force[..., ::12])

    def columns(self) -> dict[str, Array]:
        """For a table, with the outgo less the premiums as `net_outgo`."""
        amounts = {name: getattr(self, name) for name in ("in_force", "deaths", "lapses", *Components._fields)}
        net_outgo = Components(*(amounts[name] for name in Components._fields)).value
        return amounts | {"net_outgo": net_outgo, "present_value": self.present_value}


@checked(expects=Case, by_row=True, static=("months",))
def cash_flows(case: Case, *, months: int) -> CashFlows:
    """The policies in force and each kind of cash flow in the first `months` months, times the count.

    Where lapses follow interest rates, each amount is its mean under the forward measure of the day on which it is
    paid, so that today's curve discounts it to its value.

    >>> import jaxprice as jp
    >>> from jaxprice import book
    >>> basis = book.Basis(mortality=jp.Makeham(a=0, b=0), rates=jp.Curve.flat(0.03))
    >>> quarterly = book.Case(entry_age=40, premium=800, premium_frequency=4, basis=basis)
    >>> print(book.cash_flows(quarterly, months=5).premiums)
    [200.   0.   0. 200.   0.]
    """
    months = whole_number("months", months, 1, MOST_MONTHS)
    flows = by_product(case, lambda projection: by_month(projection, months)[0])
    return jax.tree.map(lambda amounts: case.count * amounts, flows)


def by_month(projection: Projection, months: int) -> tuple[CashFlows, State]:
    """The flows of one policy, and its state at the start of each month."""

    step = functools.partial(projection.months, measure=as_cash_flows)
    end, yearly = projection.years(step, projection.start(), -(-months // 12))
    flows, states = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:months], yearly)

    for month, amounts in events(projection, end):
        is_then = jnp.arange(months, dtype=month.dtype) == month
        flows = CashFlows(*(flow + jnp.where(is_then, amount, 0) for flow, amount in zip(flows, amounts, strict=True)))
    return unless_revived(flows, end.selection), states


def until_last_payment(flows: CashFlows) -> CashFlows:
    """Without the later months, in which there is no policy and no payment."""
    months = 1 + np.flatnonzero(np.any(flows, axis=0)).max(initial=0)
    return jax.tree.map(lambda amounts: amounts[:months], flows)


def as_cash_flows(flows: Flows, month: Month) -> CashFlows:
    amounts = flows._asdict()
    expenses = amounts.pop("maintenance")
    nothing = jnp.zeros_like(expenses)
    return CashFlows(**amounts, maturity_benefits=nothing, expenses=expenses, present_value=flows.present_value(month))


def events(projection: Projection, end: State) -> list[tuple[Array, CashFlows]]:
    """The month of issue and that of maturity, each with what is then paid."""

    def as_flows(kind: str, event: Event) -> tuple[Array, CashFlows]:
        nothing = CashFlows(*[jnp.zeros_like(event.amount)] * len(CashFlows._fields))
        return event.month, nothing._replace(**{kind: event.amount}, present_value=event.present_value)

    return [as_flows("expenses", projection.issue()), as_flows("maturity_benefits", projection.maturity(end))]
