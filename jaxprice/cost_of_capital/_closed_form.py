"""Closed forms for payoffs whose logarithm is normal. Each function takes one row."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from jaxprice.cost_of_capital._cases import MAX_YEARS, Endowment, Lognormal
from jaxprice.cost_of_capital._drivers import Gaussian
from jaxprice.numerics import normal_mass, normal_pdf

Case = Lognormal | Endowment


def best_estimate(case: Case) -> Array:
    years = _years(case)
    return _expected_payoff(case, horizon=years, settled=years)


def time_consistent_value(case: Case) -> Array:
    return best_estimate(case) * jnp.exp(jnp.sum(jnp.log1p(case.cost_rate * _capital_ratios(case))))


def time_consistent_capital(case: Case, weights: Array) -> Array:
    ratios = _capital_ratios(case)
    growth = jnp.log1p(case.cost_rate * ratios)
    later = jax.lax.cumsum(growth, reverse=True) - growth
    return best_estimate(case) * jnp.sum(weights * ratios * jnp.exp(later))


def central_path_capital(case: Case, weights: Array) -> Array:
    # The value in the expected state lacks the convexity that the state's variance gives to the expected value.
    years, (t, _) = _years(case), _calendar(case)
    if isinstance(case, Lognormal):
        variance = (case.hedgeable_loading**2 + case.unhedgeable_loading**2) * t
    else:
        both = _drivers(case)
        exposure = both.duration(case.maturity - years) * both.decay((years - t)[None])
        variance = jnp.sum(exposure**2 * both.variance(t[None]), axis=0)
    return best_estimate(case) * jnp.sum(weights * _capital_ratios(case) * jnp.exp(-variance / 2))


def industry_capital(case: Case, weights: Array) -> Array:
    t, held = _calendar(case)
    settled = jnp.where(held, t + 1, 0)
    ratios = _capital_ratio(case, _deviation(case, settled, jnp.zeros_like(t)))
    return jnp.sum(jnp.where(held, weights * ratios * _expected_payoff(case, jnp.ones_like(case.years), settled), 0))


def _years(case: Case) -> Array:
    return jax.lax.stop_gradient(case.years)


def _calendar(case: Case) -> tuple[Array, Array]:
    """The start of each year, and whether capital is held in it. Years past the end get a harmless 0."""
    t = jnp.arange(MAX_YEARS, dtype=case.years.dtype)
    held = t < case.years
    return jnp.where(held, t, 0), held


def _drivers(case: Endowment) -> Gaussian:
    """Both drivers as the rows of a column, so that each formula is compiled once."""
    return jax.tree.map(lambda *both: jnp.stack(both)[:, None], Gaussian.of(case.rates), Gaussian.of(case.mortality))


def _expected_payoff(case: Case, horizon: Array, settled: Array) -> Array:
    """The mean of the payoff as it is defined at time `settled`, after the drivers have moved for `horizon` years."""
    if isinstance(case, Lognormal):
        return jnp.exp((case.hedgeable_loading**2 + case.unhedgeable_loading**2) * horizon / 2)
    both, left = _drivers(case), (case.maturity - settled).reshape(1, -1)
    mean = both.log_bond_price(both.mean(both.start, horizon), left)
    return jnp.exp(jnp.sum(mean + both.duration(left) ** 2 * both.variance(horizon) / 2, axis=0)).reshape(settled.shape)


def _deviation(case: Case, settled: Array, wait: Array) -> Array:
    """`b`: the deviation that one year's unhedgeable shock, `wait` years before `settled`, gives the log payoff."""
    if isinstance(case, Lognormal):
        return jnp.abs(case.unhedgeable_loading)
    mortality = Gaussian.of(case.mortality)
    return mortality.duration(case.maturity - settled) * mortality.decay(wait) * mortality.deviation(1.0)


def _capital_ratios(case: Case) -> Array:
    """Each year's capital per unit of value."""
    years, (t, held) = _years(case), _calendar(case)
    return jnp.where(held, _capital_ratio(case, _deviation(case, years, jnp.where(held, years - t - 1, 0))), 0)


def _capital_ratio(case: Case, deviation: Array) -> Array:
    """`k(b)`: the risk measure of a lognormal with mean 1, less that mean."""
    z = ndtri(case.confidence)
    if case.measure == "value_at_risk":
        return jnp.expm1(deviation * (z - deviation / 2))
    # Φ(b − z) − Φ(−z) cancels for small b, where a short Gauss rule is exact.
    points, weights = (rule.tolist() for rule in np.polynomial.legendre.leggauss(6))
    near = sum(w / 2 * normal_pdf(deviation * ((1 + x) / 2) - z) for x, w in zip(points, weights, strict=True))
    return jnp.where(deviation < 0.2, deviation * near, normal_mass(-z, deviation - z)) / (1 - case.confidence)
