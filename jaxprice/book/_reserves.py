"""The prospective reserve of one policy, month by month from its end back to today."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.book._case import LONGEST_WAIT, Case
from jaxprice.book._months import Calendar, Payments
from jaxprice.book._years import PolicyYear
from jaxprice.numerics import in_any_row

_State = TypeVar("_State")
_Year = TypeVar("_Year")

_STRIDE = 4  # Years that are skipped together when every row has ended.


def payments(case: Case, year: PolicyYear) -> dict[str, Payments]:
    """Each kind of payment in a policy year. Premiums are income, and all the others are outgo."""
    surviving = year.cash_value * (1 - year.dying)
    surrenders = {"claim": surviving * year.lapsing}
    if case.basis.is_sensitive:
        surrenders = {"claim": surviving, "claim_if_staying": -year.cash_value * year.staying}
    return {
        "premiums": {"due": year.premium},
        "death_benefits": {"claim": case.death_benefit * year.dying},
        "maturity_benefits": {"anniversary": year.maturity},
        "annuities": {"start": year.annuity},
        "surrenders": surrenders,
        "expenses": {"inflated": year.maintenance, "anniversary": year.acquisition},
        "commission": {"due": year.commission},
    }


def net_outgo(case: Case, year: PolicyYear) -> Payments:
    net: Payments = {}
    for kind, amounts in payments(case, year).items():
        for when, amount in amounts.items():
            net[when] = net.get(when, 0) + (-amount if kind == "premiums" else amount)
    return net


def horizon(case: Case) -> int:
    """Years from today that cover every policy that the basis can value."""
    return -(-(case._end_age + LONGEST_WAIT + 1) // _STRIDE) * _STRIDE


def backwards(
    case: Case,
    in_policy_year: Callable[[Array], _Year],
    step: Callable[[_State, Array, _Year, _Year], tuple[_State, Any]],
    last: _State,
    years: int | None = None,
) -> tuple[_State, Any]:
    """Apply `step` to the state, each year from today, and its two policy years, from the policy's end back to today.

    Returns the state today, and what each year's step gave beside it, which is zero once every row has ended.
    `years` may shorten the `horizon`, if all rows end before.
    """
    next_year, months_left = Calendar.of(case).next_year, case._months_left()

    def stride(state: _State, first: Array) -> tuple[_State, Any]:
        def starting_in(year: Array) -> _Year:
            return in_policy_year(next_year + year.astype(next_year.dtype))

        def one_year(carried: tuple[_State, _Year], year: Array) -> tuple[tuple[_State, _Year], Any]:
            old = starting_in(year - 1)
            state, result = step(carried[0], year, old, carried[1])
            return (state, old), result

        years = first + jnp.arange(_STRIDE, dtype=first.dtype)
        (state, _), results = jax.lax.scan(
            jax.checkpoint(one_year, prevent_cse=False), (state, starting_in(years[-1])), years, reverse=True
        )
        return state, results

    # A gradient keeps the state at the start of each stride, and within one at the start of each year.
    stride = jax.checkpoint(stride, prevent_cse=False)
    firsts = jnp.arange(0, years or horizon(case), _STRIDE, dtype=jnp.int32)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(stride, last, firsts[0])[1])

    def if_needed(state: _State, first: Array) -> tuple[_State, Any]:
        needed = in_any_row(12 * first.astype(months_left.dtype) <= months_left)
        return jax.lax.cond(needed, stride, lambda state, _: (state, nothing), state, first)

    today, yearly = jax.lax.scan(
        jax.checkpoint(if_needed, prevent_cse=False),
        last,
        firsts,
        reverse=True,
    )
    return today, jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), yearly)
