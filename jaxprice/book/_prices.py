"""Today's price of a payment in each future month, with the lapses that interest rates cause.

With `X(t) = ∫r` from today and `u` the time of issue, or today if that is past, a share `exp(−ε(X(t) − X(u)))` is left
by time `t`. Under Vasicek and Hull-White `X` is Gaussian, so the mean of that share times the discount is exact.
Once an annuity is in payment, the share stays as it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.book._case import Case
from jaxprice.book._lookup import Series, own
from jaxprice.models import GaussianShortRate, TermStructure
from jaxprice.numerics import decay


class Prices(NamedTuple):
    """For each of some months, of 1 for each policy that would be in force at its start if rates caused no lapses."""

    start: Array  # Paid at the start of the month.
    inflated: Array  # The same, grown with expenses.
    claim: Array  # Paid when claims are.
    claim_if_staying: Array | None  # The same, to those whom this month's rates do not drive away, if they drive any.


def _times(case: Case, horizon: int) -> Array:
    return jnp.arange(horizon + 1, dtype=case.entry_age.dtype) / 12


def log_bond_prices(case: Case, horizon: int) -> Series:
    """At each month from 0 to `horizon`."""
    return Series.of(case.basis.rates, lambda rates: rates._log_bond_price(_times(case, horizon)))


def prices(case: Case, horizon: int, *, more_inflation: Array | float = 0.0) -> Callable[[Array, int], Prices]:
    """The function from a first month and a number of months, within `horizon`, to their prices."""
    logs, lag = log_bond_prices(case, horizon), int(case.basis.timing == "end")
    bonds = logs._replace(table=jnp.exp(logs.table))
    growth = Series.of(
        case.basis.expenses, lambda one: jnp.exp(jnp.log1p(one.inflation + more_inflation) * _times(case, horizon))
    )
    with_lapses = _with_lapses(case, horizon, logs) if case.basis.is_sensitive else None

    def in_months(first: Array, count: int) -> Prices:
        if with_lapses is None:
            start, claim, if_staying = bonds.window(first, count), bonds.window(first + lag, count), None
        else:
            start, claim, if_staying = (with_lapses(first, count, *ends) for ends in ((0, 0), (0, lag), (1, lag)))
        return Prices(start, start * growth.window(first, count), claim, if_staying)

    return in_months


def _with_lapses(case: Case, horizon: int, logs: Series) -> Callable[[Array, int, int, int], Array]:
    def moment(which: int) -> Series:
        return Series.of(case.basis.rates, lambda rates: _moments(rates, _times(case, horizon))[which])

    variances, with_rates, durations = map(moment, range(3))
    zero = jnp.zeros_like(case.entry_age)
    sensitivity = own(case.basis.lapse, lambda one: zero if one.sensitivity is None else one.sensitivity)
    issue = jnp.maximum(-case.months_in_force, 0).astype(jnp.int32)
    variance_u, with_rate_u = variances.at(issue), with_rates.at(issue)
    mean_u = variance_u / 2 - logs.at(issue)

    # The month `e` at which lapses end, and the moments of `X(e) − X(u)`.
    end = jnp.maximum(jnp.minimum(12 * case._lapses_end - case.months_in_force, horizon + 1).astype(jnp.int32), issue)
    variance_e, with_rate_e = variances.at(end), with_rates.at(end)
    mean_until_end = variance_e / 2 - logs.at(end) - mean_u
    variance_until_end = variance_e - variance_u - 2 * with_rate_u * durations.at(end - issue)

    def price(first: Array, count: int, stay: int, paid: int) -> Array:
        """`E exp(−ε(X(a) − X(u)) − X(b))`, where `a` is `stay` months after each month's start, and `b` is `paid`."""
        since_issue = first + jnp.arange(count, dtype=first.dtype) - issue

        def with_issue(months: int) -> Array:
            return variance_u + with_rate_u * durations.at(since_issue + months)

        variance_a, sooner = variances.window(first + stay, count), first + min(stay, paid)
        between = variances.window(sooner, count) + with_rates.window(sooner, count) * durations.at(abs(stay - paid))
        mean = variance_a / 2 - logs.window(first + stay, count) - mean_u
        variance, covariance = variance_a + variance_u - 2 * with_issue(stay), between - with_issue(paid)

        since_end = since_issue + issue - end
        with_end = variance_e + with_rate_e * durations.at(since_end + paid)
        mean = jnp.where(since_end < 0, mean, mean_until_end)
        variance = jnp.where(since_end < 0, variance, variance_until_end)
        covariance = jnp.where(since_end < 0, covariance, with_end - with_issue(paid))

        exponent = sensitivity * (sensitivity * variance / 2 + covariance - mean)
        return jnp.exp(logs.window(first + paid, count) + jnp.where(since_issue < 0, 0, exponent))

    return price


def _moments(rates: TermStructure, t: Array) -> tuple[Array, Array, Array]:
    """`V = Var X`, `K = Cov(X, r)` and `D`. For `s ≤ t`, `Cov(X(s), X(t)) = V(s) + K(s) D(t − s)`."""
    if not isinstance(rates, GaussianShortRate):
        return (jnp.zeros_like(t),) * 3
    duration, _, squared_area = decay(rates.mean_reversion, t)
    return rates.volatility**2 * squared_area, (rates.volatility * duration) ** 2 / 2, duration
