"""The basis as one policy meets it: rates by policy year, and prices by month from today."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.book._basis import Deaths, choices_of
from jaxprice.book._case import Case
from jaxprice.book._lookup import Series, class_of
from jaxprice.numerics import take


class Stress(NamedTuple):
    """A change to deaths, lapses and inflation. The default is none."""

    deaths: Array | float = 1.0  # Factor on yearly probabilities of death.
    more_deaths: Array | float = 0.0  # Added to them.
    lapses: Array | float = 1.0  # Factor on yearly lapse rates.
    most_fall: Array | float = 1.0  # The most that this factor takes off one.
    more_inflation: Array | float = 0.0  # Added to that of maintenance.

    def on_deaths(self, yearly: Array) -> Array:
        return yearly * self.deaths + self.more_deaths

    def on_lapses(self, yearly: Array) -> Array:
        return jnp.maximum(yearly * self.lapses, yearly - self.most_fall)


NO_STRESS = Stress()


class PolicyYear(NamedTuple):
    """What changes only on an anniversary."""

    number: Array  # From 0, as an integer. Outside the term, it and the rates are those of the nearest year within it.
    is_running: Array
    death_rate: Array  # Monthly.
    lapse_rate: Array  # Monthly. If lapses are sensitive, only their fixed part, before any stress.
    cash_value: Array
    commission: Array


class Month(NamedTuple):
    """What changes each month, and is the same for all policies of a class."""

    number: Array  # From today, which is 0.
    of_year: Array  # The same, less whole years.
    discount: Array  # Today's price of 1 at the month's start.
    claim_discount: Array  # The same, when claims are paid.
    interest: Array  # The force of interest, over the month.
    price_level: Array  # Of maintenance, at 1 today.


def monthly(yearly: Array) -> Array:
    """`1 − (1 − q)^(1/12)`. At certainty its slope is infinite, and is taken as zero."""
    certain = yearly >= 1
    return jnp.where(certain, 1, -jnp.expm1(jnp.log1p(-jnp.where(certain, 0, yearly)) / 12))


def policy_years(case: Case, term: Array, stress: Stress) -> Callable[[Array], PolicyYear]:
    """The function from the number of a policy year to its rates."""
    basis = case.basis
    lapse_stress = NO_STRESS if basis.is_sensitive else stress

    death_rate = death_rates(basis.mortality, case.entry_age, stress)
    lapse_rate = Series.of(basis.lapse, lambda lapses: monthly(lapse_stress.on_lapses(lapses.rates)))
    cash_value = Series.of(basis.lapse, lambda lapses: lapses.cash_values)
    commission = Series.of(basis.expenses, lambda expenses: expenses.commission)

    def look_up(number: Array) -> PolicyYear:
        year = jnp.clip(number, 0, term - 1)
        return PolicyYear(
            number=year,
            is_running=year == number,
            death_rate=death_rate(year),
            lapse_rate=lapse_rate.at(year),
            cash_value=cash_value.at(year),
            commission=commission.at(year),
        )

    return look_up


def death_rates(mortality: object, entry_age: Array, stress: Stress) -> Callable[[Array], Array]:
    """The function from a policy year to the monthly rate of death of one life, selected at `entry_age`."""
    classes: list[Deaths] = list(choices_of(mortality).values())
    ages = max(deaths.last_age for deaths in classes) + 2
    period = max(deaths.table._select_period for deaths in classes)

    def tabulated(deaths: Deaths) -> Array:
        yearly, is_past = deaths._probabilities(ages, period + 1)
        return jnp.where(is_past, 1, monthly(stress.on_deaths(yearly)))

    table = jnp.stack([tabulated(deaths) for deaths in classes]).ravel()
    first_row = entry_age.astype(jnp.int32)
    offset = 0 if (index := class_of(mortality)) is None else index * ages

    def look_up(year: Array) -> Array:
        # Once selection has worn off, a life goes down the last column.
        column = jnp.minimum(year, period)
        row = jnp.minimum(first_row + year - column, ages - 1)
        return take(table, (offset + row) * (period + 1) + column)

    return look_up


def log_discounts(case: Case) -> Series:
    """Today's curve as one scenario: the logarithm of the discount factor at each month from today."""
    return Series.of(case.basis.rates, lambda rates: rates._log_bond_price(case._times()))


def months(case: Case, scenario: Series, stress: Stress) -> Callable[[Array, int], Month]:
    """The function from a first month and a count to those months. Twelve must start with a year."""
    times = case._times()
    lag = int(case.basis.timing == "end")

    discount = scenario._replace(table=jnp.exp(scenario.table))
    interest = scenario._replace(table=-jnp.diff(scenario.table))
    inflation = Series.of(case.basis.expenses, lambda expenses: expenses.inflation[None])
    price_level = inflation._replace(table=jnp.exp(jnp.log1p(inflation.table + stress.more_inflation) * times[None]))

    def look_up(first: Array, count: int) -> Month:
        steps = np.arange(count, dtype=np.int32)
        return Month(
            number=(first + steps).astype(times.dtype),
            of_year=jnp.asarray(steps if count == 12 else (first + steps) % 12),
            discount=discount.window(first, count),
            claim_discount=discount.window(first + lag, count),
            interest=interest.window(first, count),
            price_level=price_level.window(first, count),
        )

    return look_up
