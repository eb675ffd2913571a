"""The value of each model point, and its parts."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.book._case import Case
from jaxprice.book._months import Calendar, Payments, year_earlier
from jaxprice.book._prices import prices
from jaxprice.book._reserves import backwards, horizon, net_outgo, payments
from jaxprice.book._years import PolicyYear, policy_years
from jaxprice.runtime import checked

_Year = tuple[Array, dict[str, Payments]]


class Components(NamedTuple):
    """The present value of each kind of cash flow. The value is all the others less the premiums."""

    premiums: Array
    death_benefits: Array
    maturity_benefits: Array
    annuities: Array
    surrenders: Array
    expenses: Array
    commission: Array


def _present_values(case: Case, chosen: Callable[[PolicyYear], dict[str, Payments]]) -> dict[str, Array]:
    calendar, in_year, in_months = Calendar.of(case), policy_years(case), prices(case, 12 * horizon(case))

    def in_policy_year(year: Array) -> _Year:
        rates = in_year(year)
        return rates.staying, chosen(rates)

    def step(reserves: dict[str, Array], year: Array, old: _Year, new: _Year) -> tuple[dict[str, Array], None]:
        shared = calendar, in_months(12 * year, 12)
        return {
            name: year_earlier(reserve, *shared, (old[0], old[1][name]), (new[0], new[1][name]))
            for name, reserve in reserves.items()
        }, None

    last = dict.fromkeys(in_policy_year(calendar.next_year)[1], jnp.zeros_like(case.count))
    return {name: case.count * reserve for name, reserve in backwards(case, in_policy_year, step, last)[0].items()}


@checked(expects=Case, by_row=True)
def value(case: Case) -> Array:
    """The liability of each model point: the present value of its outgo less its premiums, times its count.

    Premiums, annuities, commission and expenses fall at the start of a month. Then a share `1 − (1 − q)^(1/12)` dies,
    and a share `1 − (1 − w)^(1/12)` of the rest lapses. A policy whose term ends today is worth its maturity benefit,
    and one whose term has passed is worth nothing.

    >>> import jaxprice as jp
    >>> from jaxprice import book
    >>> basis = book.Basis(mortality=jp.Makeham(a=0, b=0), rates=jp.Curve.flat(0.03))
    >>> print(f"{book.value(book.Case(entry_age=40, term=10, maturity_benefit=1000, basis=basis)):.2f}")
    740.82
    """
    return _present_values(case, lambda year: {"value": net_outgo(case, year)})["value"]


@checked(expects=Case, by_row=True)
def components(case: Case) -> Components:
    """The present value of each kind of cash flow of each model point, times its count."""
    return Components(**_present_values(case, lambda year: payments(case, year)))
