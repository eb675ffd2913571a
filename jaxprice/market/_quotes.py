"""The quotes behind a regulatory curve, and the cash flows that they price."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.records import Real, Rule, field, is_traced, record, to_real, whole_number

LAST_YEAR = 150
_MOST_DATES = 1000
_DIGITS = 9  # Dates that agree to so many decimals of a year are one.


@record
class RateQuotes:
    """Par swap rates or zero rates at the liquid maturities, with the regulator's parameters.

    Give `swap_rates` or `zero_rates`. The regulator's three rates are annually compounded, as they are published.
    """

    maturities: Any = field("Years to each quote, increasing. They are fixed, and have no Greeks.", static=True)
    swap_rates: Any = field("The par rate of each swap.", default=None, above=-0.5, below=1, rank=1)
    zero_rates: Any = field("Continuously compounded zero rates.", default=None, above=-0.5, below=1, rank=1)
    frequency: int = field("Fixed payments a year on the swaps.", default=1, static=True)
    ultimate_forward_rate: Real = field("The rate to which forward rates tend, UFR.", above=-0.05, below=0.25)
    credit_adjustment: Real = field("Taken off each quote, CRA.", default=0.0, above=-0.05, below=0.05)
    volatility_adjustment: Any = field("Added to the liquid rates, VA.", default=None, above=-0.05, below=0.05)

    def __post_init__(self) -> None:
        if is_traced(self.maturities):
            raise TypeError("maturities fix the dates of the cash flows, so they cannot be traced")
        years = np.asarray(to_real(self.maturities, "maturities"), float)
        if years.ndim != 1 or not years.size or not (np.diff(years.round(_DIGITS), prepend=0) > 0).all():
            raise ValueError(f"maturities must be a list of years above 0, increasing, got {years.tolist()!r:.80}")
        if years[-1] > LAST_YEAR:
            raise ValueError(f"maturities must be at most {LAST_YEAR} years, got {years[-1]:g}")
        if (self.swap_rates is None) == (self.zero_rates is None):
            raise ValueError("give either swap_rates or zero_rates")
        object.__setattr__(self, "maturities", tuple(years.tolist()))
        object.__setattr__(self, "frequency", whole_number("frequency", self.frequency, 1, 13))

    def _rules(self) -> Iterator[Rule]:
        name = "zero_rates" if self.swap_rates is None else "swap_rates"
        if (count := getattr(self, name).shape[-1]) != len(self.maturities):
            raise ValueError(f"{name} needs one rate for each of the {len(self.maturities)} maturities, got {count}")
        yield from ()


class Instruments(NamedTuple):
    """What a curve must reprice: `flows[date, instrument]` are worth `prices[instrument]`."""

    dates: np.ndarray
    flows: Array
    prices: Array


def zero_bonds(maturities: np.ndarray, annual_rates: Array) -> Instruments:
    prices = jnp.exp(-jnp.asarray(maturities, annual_rates.dtype) * jnp.log1p(annual_rates))
    return Instruments(maturities, jnp.eye(len(maturities), dtype=prices.dtype), prices)


def instruments(quotes: RateQuotes) -> Instruments:
    """After the credit adjustment. Coupons are counted back from maturity, and a short first period earns its share."""
    maturities = np.round(quotes.maturities, _DIGITS)
    if quotes.swap_rates is None:
        _check_size(maturities)
        return zero_bonds(maturities, jnp.expm1(quotes.zero_rates) - quotes.credit_adjustment)
    periods = np.arange(quotes.frequency * LAST_YEAR)[::-1] / quotes.frequency
    schedules = [paid[paid > 0] for paid in ((end - periods).round(_DIGITS) for end in quotes.maturities)]
    dates = _check_size(np.unique(np.concatenate(schedules)))
    accruals = np.zeros((len(dates), len(maturities)), quotes.swap_rates.dtype)
    for column, paid in zip(accruals.T, schedules, strict=True):
        column[np.searchsorted(dates, paid)] = np.diff(paid, prepend=0)
    repaid = (dates[:, None] == maturities).astype(accruals.dtype)
    coupons = quotes.swap_rates - quotes.credit_adjustment
    return Instruments(dates, accruals * coupons[None, :] + repaid, jnp.ones_like(coupons))


def _check_size(dates: np.ndarray) -> np.ndarray:
    if len(dates) > _MOST_DATES:
        raise ValueError(f"the quotes pay on {len(dates):,} dates, over the limit of {_MOST_DATES:,}; use fewer quotes")
    return dates


def up_to(quotes: RateQuotes, years: float, name: str) -> RateQuotes:
    """The quotes as far as one of their maturities."""
    count = position(quotes.maturities, years, name) + 1
    rates = {key: x[:count] for key in ("swap_rates", "zero_rates") if (x := getattr(quotes, key)) is not None}
    return dataclasses.replace(quotes, maturities=quotes.maturities[:count], **rates)


def position(maturities: tuple[float, ...], years: float, name: str) -> int:
    if years not in maturities:
        quoted = ", ".join(f"{maturity:g}" for maturity in maturities)
        raise ValueError(f"{name} must be a maturity that has a quote, got {years}; those are {quoted:.200}")
    return maturities.index(years)


def curve_times(dates: np.ndarray) -> np.ndarray:
    """The whole years that EIOPA publishes, and the dates that the curve needs to reprice the quotes."""
    return np.union1d(np.arange(1.0, LAST_YEAR + 1), dates)
