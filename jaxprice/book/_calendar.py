"""Where the dates of one policy fall.

Years count from today, so that all policies share each month's prices. Such a year holds the end of one policy year
and, from the anniversary, the start of the next.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.book._case import Case


class Calendar(NamedTuple):
    """Dates are whole numbers, so they have no derivatives."""

    duration: Array  # Months since issue, today.
    term: Array  # In years, and finite.
    first_year: Array  # The policy year that starts in the first twelve months from today.
    anniversary: Array  # The month of the year in which it starts, from 0.
    premium_months: Array  # Bit `m` says whether a premium falls in the year's month `m`. A remainder would be slow.

    @classmethod
    def of(cls, case: Case, is_own: Array | bool) -> Self:
        """A row that is not the product's own never runs."""
        duration, term, frequency = jax.lax.stop_gradient(
            (case.months_in_force, case._years_of_cover(), case.premium_frequency)
        )
        duration = jnp.where(is_own, duration, 12 * term + 1)
        first_year = jnp.ceil((duration - 0.5) / 12)
        anniversary = 12 * first_year - duration

        gap = jnp.clip(jnp.round(12 / frequency).astype(int), 1, 12)
        every_gap = 0xFFF // ((1 << gap) - 1)
        premium_months = every_gap << (anniversary.astype(int) % gap)
        return cls(duration, term.astype(jnp.int32), first_year.astype(jnp.int32), anniversary, premium_months)

    @property
    def months_left(self) -> Array:
        """Until maturity."""
        return 12 * self.term - self.duration.astype(jnp.int32)

    def is_past_anniversary(self, month_of_year: Array) -> Array:
        return month_of_year.astype(self.anniversary.dtype) >= self.anniversary

    def is_due(self, month_of_year: Array) -> Array:
        return self.premium_months & (1 << month_of_year.astype(int)) != 0
