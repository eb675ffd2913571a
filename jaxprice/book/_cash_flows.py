"""The expected cash flows of each model point, month by month."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.book._case import Case
from jaxprice.book._months import Calendar
from jaxprice.book._prices import log_bond_prices, prices
from jaxprice.book._reserves import payments
from jaxprice.book._years import policy_years
from jaxprice.records import whole_number
from jaxprice.runtime import checked

_MOST_MONTHS = 2400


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
    months = whole_number("months", months, 1, _MOST_MONTHS)
    calendar, month = Calendar.of(case), jnp.arange(months)
    duration = jax.lax.stop_gradient(case.months_in_force) + month.astype(case.count.dtype)
    policy_year = jnp.floor((duration + 0.5) / 12)
    year = jax.vmap(policy_years(case))(policy_year)
    running = (policy_year >= 0) & (policy_year < case.term)
    alive = case.count * jnp.cumprod(jnp.concatenate([jnp.ones_like(year.staying[:1]), year.staying[:-1]]))

    # Sensitive lapses count from issue, which may lie beyond the months asked for.
    price = prices(case, _MOST_MONTHS)(jnp.int32(0), months)
    bonds, lag = jnp.exp(log_bond_prices(case, months).window(jnp.int32(0), months + 1)), case.basis.timing == "end"
    at_start, at_claim = bonds[:-1], bonds[1:] if lag else bonds[:-1]
    falls = calendar.falls(month % 12)

    values = {
        kind: alive
        * sum(
            jnp.where(falls.get(when, True), amount, 0) * getattr(price, when, price.start)
            for when, amount in amounts.items()
        )
        for kind, amounts in payments(case, year).items()
    }
    if_staying = price.claim if price.claim_if_staying is None else price.claim_if_staying
    return CashFlows(
        in_force=jnp.where(running, alive * (price.start / at_start), 0),
        deaths=alive * year.dying * (price.claim / at_claim),
        lapses=jnp.where(running, alive * ((1 - year.dying) * price.claim - year.staying * if_staying) / at_claim, 0),
        **{
            kind: value / (at_claim if kind in ("death_benefits", "surrenders") else at_start)
            for kind, value in values.items()
        },
        present_value=sum((value for kind, value in values.items() if kind != "premiums"), -values["premiums"]),
    )
