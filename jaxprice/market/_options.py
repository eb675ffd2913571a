"""Swaptions, caps and floors, and the payments of the swaps beneath them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.models import TermStructure
from jaxprice.records import Real, Rule, field, record, whole_number
from jaxprice.runtime import checked

LONGEST_TENOR = 50
_SLIVER = 1e-4  # What is left of a tenor after whole periods is rounding, if it is less than this.

# A `Real` that other records inherit. In a subclass, mypy would read it as whatever may be assigned to it.
_Inherited: TypeAlias = Any


@record
class _OnSwap:
    rates: TermStructure = field("Hull-White or Vasicek. A curve is enough where a volatility or a price is given.")
    tenor: _Inherited = field("Years from the start of the first period to the last payment.", at_least=0.001)
    strike: Any = field("The fixed rate, simply compounded. By default the par rate.", default=None, above=-1, below=1)
    frequency: int = field("Payments a year, counted back from the last.", default=1, static=True)
    longest_tenor: int = field("The years of payments that each row has room for.", default=LONGEST_TENOR, static=True)

    def __post_init__(self) -> None:
        if not isinstance(self.rates, TermStructure):
            raise TypeError(f"rates must be a HullWhite, a Vasicek or a Curve, got {self.rates!r:.60}")
        object.__setattr__(self, "frequency", whole_number("frequency", self.frequency, 1, 13))
        object.__setattr__(self, "longest_tenor", whole_number("longest_tenor", self.longest_tenor, 1, 150))

    def _rules(self) -> Iterator[Rule]:
        most = self.longest_tenor
        yield Rule("tenor", f"at most longest_tenor, which is {most}", self.tenor <= most, self.tenor)


@record
class Swaption(_OnSwap):
    """The right to enter, at `expiry`, a swap that pays `strike` on a notional of 1."""

    expiry: Real = field("Years until the option is exercised and the swap starts.", at_least=0)
    receiver: bool = field("Whether the holder would receive the fixed rate.", default=False, static=True)


@record
class Cap(_OnSwap):
    """Pays, at the end of each period, the interest on 1 at the excess of that period's simple rate over `strike`."""

    start: Real = field("Years until the first rate is fixed.", at_least=0)


@record
class Floor(_OnSwap):
    """Pays, at the end of each period, the interest on 1 at the shortfall of the period's simple rate from `strike`."""

    start: Real = field("Years until the first rate is fixed.", at_least=0)


Option: TypeAlias = Swaption | Cap | Floor
OPTIONS = (Swaption, Cap, Floor)


class Leg(NamedTuple):
    """The payments of one swap, the last first. Entries that a short tenor leaves over have no accrual and no delay."""

    start: Array
    first_bond: Array  # Today's price of 1 at the start.
    delays: Array  # From the start to each payment.
    accruals: Array
    bonds: Array  # Today's price of 1 at each payment.

    @property
    def annuity(self) -> Array:
        return jnp.sum(self.accruals * self.bonds)

    @property
    def par_rate(self) -> Array:
        return (self.first_bond - self.bonds[0]) / self.annuity

    def flows(self, coupon: Array) -> Array:
        """What a bond with this coupon pays on each date."""
        return coupon * self.accruals + np.eye(1, self.accruals.size, dtype=self.accruals.dtype)[0]

    def fixings(self) -> tuple[Array, Array]:
        """When each period starts, and today's price of 1 then."""
        return self.start + jnp.append(self.delays[1:], 0), jnp.append(self.bonds[1:], self.first_bond)


def leg_of(rates: TermStructure, start: Array, tenor: Array, frequency: int, longest: float) -> Leg:
    period = 1 / frequency
    left = tenor - np.arange(math.ceil(longest * frequency), dtype=tenor.dtype) * period
    delays = jnp.where(left > _SLIVER, left, 0)
    bonds = jnp.exp(rates._log_bond_price(start + jnp.append(delays, 0)))
    return Leg(start, bonds[-1], delays, jnp.where(left > period + _SLIVER, period, delays), bonds[:-1])


def terms(option: Option) -> tuple[Leg, Array, int]:
    """The swap, the strike, and 1 for a call on the rate or −1 for a put."""
    if isinstance(option, Swaption):
        start, side = option.expiry, -1 if option.receiver else 1
    else:
        start, side = option.start, -1 if isinstance(option, Floor) else 1
    leg = leg_of(option.rates, start, option.tenor, option.frequency, option.longest_tenor)
    return leg, leg.par_rate if option.strike is None else option.strike, side


@checked(expects=OPTIONS, by_row=True)
def par_rate(option: Option) -> Array:
    """The forward swap rate, which is the strike that is at the money."""
    return terms(option)[0].par_rate
