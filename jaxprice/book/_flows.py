"""What the projection yields for a month."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxprice.book._assumptions import Month


class Flows(NamedTuple):
    """One month's policies and amounts. Claims are paid as the basis's `timing` says, and the rest at its start."""

    in_force: Array | float
    deaths: Array | float
    lapses: Array | float
    premiums: Array | float
    death_benefits: Array | float
    annuities: Array | float
    surrenders: Array | float
    maintenance: Array | float
    commission: Array | float
    other: Array | float

    def netted(self) -> Self:
        """Flows of the same value and maintenance, with those that fall together added up. Fewer are quicker."""
        nothing = type(self)(*map(jnp.zeros_like, self))
        return nothing._replace(
            premiums=self.premiums - self.commission,
            death_benefits=self.death_benefits + self.surrenders,
            maintenance=self.maintenance,
            other=self.other + self.annuities,
        )

    def with_premium(self, is_due: Array) -> Self:
        """From the flows of a month in which a premium is due, those of one in which it may not be."""
        premiums, commission = (jnp.where(is_due, amount, 0) for amount in (self.premiums, self.commission))
        return self._replace(premiums=premiums, commission=commission)

    def present_value(self, month: Month) -> Array:
        """Of the outgo less the premiums."""
        at_start = self.annuities + self.other + self.maintenance + self.commission - self.premiums
        return at_start * month.discount + (self.death_benefits + self.surrenders) * month.claim_discount


class Event(NamedTuple):
    """A payment that a policy makes once. Its amount is 0 if it lies in the past."""

    month: Array  # From today, as an integer.
    amount: Array
    present_value: Array
