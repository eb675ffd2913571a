"""The value of each model point, and its parts."""

from typing import NamedTuple

import jax
from jax import Array

from jaxprice.book._assumptions import Month
from jaxprice.book._case import Case
from jaxprice.book._flows import Flows
from jaxprice.book._lapses import unless_revived
from jaxprice.book._projection import Projection, by_product
from jaxprice.runtime import checked


class Components(NamedTuple):
    """The present value of each kind of cash flow. The value is all the others less the premiums."""

    premiums: Array
    death_benefits: Array
    maturity_benefits: Array
    annuities: Array
    surrenders: Array
    expenses: Array
    commission: Array
    other: Array

    @property
    def value(self) -> Array:
        return sum(self[1:], -self.premiums)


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

    def of_one_policy(projection: Projection) -> Array:
        end, months = projection.add_up(Flows.present_value, netted=True)
        total = projection.issue().present_value + months + projection.maturity(end).present_value
        return unless_revived(total, end.selection)

    return case.count * by_product(case, of_one_policy)


@checked(expects=Case, by_row=True)
def components(case: Case) -> Components:
    """The present value of each kind of cash flow of each model point, times its count."""

    def of_one_policy(projection: Projection) -> Components:
        end, months = projection.add_up(_discounted)
        parts = Components(
            premiums=months.premiums,
            death_benefits=months.death_benefits,
            maturity_benefits=projection.maturity(end).present_value,
            annuities=months.annuities,
            surrenders=months.surrenders,
            expenses=projection.issue().present_value + months.maintenance,
            commission=months.commission,
            other=months.other,
        )
        return unless_revived(parts, end.selection)

    return jax.tree.map(lambda part: case.count * part, by_product(case, of_one_policy))


def _discounted(flows: Flows, month: Month) -> Flows:
    return Flows(*(amount * month.discount for amount in flows))._replace(
        death_benefits=flows.death_benefits * month.claim_discount,
        surrenders=flows.surrenders * month.claim_discount,
    )
