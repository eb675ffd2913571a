"""One year of the reserve's recursion, month by month.

Years count from today, so that all rows share each month's prices. Such a year holds the end of one policy year, and
from the anniversary the start of the next.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.book._case import Case
from jaxprice.book._prices import Prices
from jaxprice.numerics import fold_backwards

Payments = dict[str, Array]
"""Amounts by when they fall: a field of `Prices`, "due" with a premium, or "anniversary"."""

Part = tuple[Array, Payments]
"""The share that stays in force each month, and the payments, in one policy year."""


class Calendar(NamedTuple):
    """Where a policy's dates fall within every year from today."""

    anniversary: Array  # The month, from 0.
    due: Array  # A bit for each month in which a premium falls.
    next_year: Array  # The policy year that starts within the first year from today.

    @classmethod
    def of(cls, case: Case) -> Self:
        months = jax.lax.stop_gradient(case.months_in_force)
        next_year = jnp.ceil((months - 0.5) / 12)
        anniversary, gap = (12 * next_year - months).astype(int), jnp.round(12 / case.premium_frequency).astype(int)
        gap = jnp.clip(gap, 1, 12)
        return cls(anniversary, (0xFFF // ((1 << gap) - 1)) << (anniversary % gap), next_year)

    def falls(self, month: Array) -> dict[str, Array | bool]:
        """Whether each kind of payment at a month's start is made in this month of the year."""
        return {"start": True, "due": self.due & (1 << month) != 0, "anniversary": month == self.anniversary}


def year_earlier(reserve: Array, calendar: Calendar, prices: Prices, old: Part, new: Part) -> Array:
    """Today's price of the payments from a year's start, given that from its end, each for one policy then in force."""
    return fold_backwards(
        _month_earlier, reserve, (calendar, old, new), (jnp.arange(12, dtype=calendar.due.dtype), prices)
    )


def _month_earlier(reserve: Array, terms: tuple[Calendar, Part, Part], now: tuple[Array, Prices]) -> Array:
    (calendar, old, new), (month, price) = terms, now
    staying, amounts = jax.tree.map(lambda a, b: jnp.where(month < calendar.anniversary, a, b), old, new)
    falls = calendar.falls(month)
    # What falls at the anniversary belongs to the new policy year alone.
    amounts |= {when: amount for when, amount in new[1].items() if when == "anniversary"}
    at_start = sum(jnp.where(falls[when], amount, 0) for when, amount in amounts.items() if when in falls)
    later = sum(amount * getattr(price, when) for when, amount in amounts.items() if when not in falls)
    return at_start * price.start + later + staying * reserve
