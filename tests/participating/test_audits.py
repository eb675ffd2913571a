import functools

import jax
import numpy as np
import pytest
from scipy import integrate
from scipy.special import ndtr

import jaxprice as jp
from jaxprice import participating
from tests.participating.support import REFERENCE, Compiled, assert_finite, assert_gradient, row, stack

SPECIAL = {
    "example": {},
    "stub": {"maturity": 3.4, "asset_volatility": 0.2},
    "long": {"maturity": 12.5, "asset_volatility": 0.6, "correlation": 0.5},
    "beyond the barrier": {"maturity": 4.5, "guaranteed_rate": 0.09},
    "one audit": {"maturity": 0.7},
    "remote": {"asset_volatility": 0.018, "rates.volatility": 0},
    "certain": {"asset_volatility": 0, "rates.volatility": 0},
    "certain default": {"asset_volatility": 0, "rates.volatility": 0, "guaranteed_rate": 0.06},
    "no time": {"maturity": 0},
    "invalid": {"maturity": -1},
}
CASE, at = stack(participating.example(), SPECIAL.values()), list(SPECIAL).index
year_ends = Compiled(lambda case: (participating.discrete_protection(case), participating.put_strip(case)))


@functools.cache
def results():
    return year_ends.values(CASE), year_ends.gradients(CASE)


def on_dense_grid(case, dates, protections):
    """The first shortfall and the strip, by carrying the survivors' density forward on Gauss-Legendre panels."""
    speed, own, rho = case.rates.mean_reversion, case.asset_volatility, case.correlation

    def local(t):
        bond = -case.rates.volatility * np.expm1(-speed * (case.maturity - t)) / speed
        return bond**2 + 2 * rho * own * bond + own**2

    def put(y, deviation):
        return ndtr(deviation / 2 - y / deviation) - np.exp(y) * ndtr(-deviation / 2 - y / deviation)

    variances = np.array([integrate.quad(local, *ends)[0] for ends in zip([0, *dates[:-1]], dates, strict=True)])
    cost = case.policyholder_share * np.exp((case.guaranteed_rate - case.rates.curve.zero_rates[0]) * case.maturity)
    width, (nodes, weights) = 3 * variances.min() ** 0.5, np.polynomial.legendre.leggauss(12)
    starts = np.arange(0, max(-np.log(cost), 0) + 7 * variances.sum() ** 0.5, width)
    grid, weights = np.add.outer(starts, width * (nodes + 1) / 2).ravel(), np.tile(width * weights / 2, len(starts))
    y, mass, first = np.array([-np.log(cost)]), np.ones(1), 0
    for variance, protection in zip(variances, np.broadcast_to(protections, len(dates)), strict=True):
        first += protection * mass @ put(y, variance**0.5)
        density = np.exp(-(np.subtract.outer(grid, y - variance / 2) ** 2) / (2 * variance))
        y, mass = grid, weights * (density @ mass) / np.sqrt(2 * np.pi * variance)
    strip = np.sum(protections * put(-np.log(cost), np.cumsum(variances) ** 0.5))
    return case.assets * cost * np.array([first, strip])


def test_reference_values():
    first, strip = row(results()[0], 0)
    assert first == pytest.approx(REFERENCE["participating"]["discrete_protection"], abs=1e-9)
    assert strip == pytest.approx(REFERENCE["participating"]["put_strip"], abs=1e-10)


@pytest.mark.parametrize("name", ["stub", "long", "beyond the barrier", "one audit"])
def test_each_row_is_audited_at_its_year_ends_and_its_maturity(name):
    case = row(CASE, at(name))
    expected = on_dense_grid(case, [*np.arange(1, case.maturity), case.maturity], 1)
    np.testing.assert_allclose(row(results()[0], at(name)), expected, rtol=0, atol=1e-8)


def test_a_remote_barrier_gives_a_price_below_the_strip_on_the_dense_grid():
    case = row(CASE, at("remote"))
    expected, bound = on_dense_grid(case, np.arange(1, 11), 1)
    assert expected < 0.8 * bound < 1e-7
    assert results()[0][0][at("remote")] == pytest.approx(expected, rel=1e-3, abs=0)


def test_limits():
    (first, strip), gradients = results()
    shortfall = 90 * np.exp(0.6) * 0.6703 - 100
    rows = [at("certain"), at("certain default"), at("no time")]
    np.testing.assert_allclose([first[rows], strip[rows]], [[0, shortfall, 0], [0, 10 * shortfall, 0]], atol=1e-12)
    assert (first[:-1] >= 0).all()
    assert_finite(row(gradients, slice(-1)))
    assert np.isnan([first[-1], strip[-1], gradients[0].assets[-1]]).all()


def test_random_contracts_match_the_dense_grid_and_lie_strictly_within_their_bounds():
    random = np.random.default_rng(1)
    limits = {"maturity": (1.2, 12), "asset_volatility": (0.05, 0.4), "policyholder_share": (0.7, 1)}
    limits |= {"guaranteed_rate": (0.01, 0.05), "correlation": (-0.9, 0.9), "rates.volatility": (0, 0.02)}
    case = stack(participating.example(), [{k: random.uniform(*v) for k, v in limits.items()} for _ in SPECIAL])
    first, strip = year_ends.values(case)
    for index in range(len(SPECIAL)):
        one = row(case, index)
        expected = on_dense_grid(one, [*np.arange(1, one.maturity), one.maturity], 1)
        np.testing.assert_allclose([first[index], strip[index]], expected, rtol=0, atol=1e-7)
        # The price is capped at the strip, so only a clear gap shows that the cap did not make it.
        assert on_dense_grid(one, [1], 1)[1] < first[index] < 0.99 * strip[index]
    assert_gradient(year_ends, case, slice(None), skip=["protection"])


def test_gradients_equal_differences():
    assert_gradient(year_ends, CASE, slice(1, 5), skip=["protection"])


@pytest.mark.slow
def test_uneven_dates_with_a_protection_for_each():
    case = participating.example()
    dates = np.array([[1, 2, 3, 4, 5], [0.02, 4, 4.02, 4.05, 10], [9.9, 9.92, 9.95, 9.98, 10]])
    protections = np.array([1, 0.2, 0, 0.7, 0.5])

    def both(case, dates, protections):
        pricers = participating.discrete_protection, participating.put_strip
        return [pricer(case, audit_dates=dates, protections=protections) for pricer in pricers]

    expected = np.transpose([on_dense_grid(case, some, protections) for some in dates])
    np.testing.assert_allclose(jax.jit(both)(case, dates, protections), expected, rtol=0, atol=1e-7)


@pytest.mark.slow
def test_maturity_alone_gives_the_default_put():
    price = jax.jit(lambda case: participating.discrete_protection(case, audit_dates=10))(participating.example())
    assert price == pytest.approx(REFERENCE["participating"]["default_put"], abs=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"audit_dates": [1, 3, 2]}, "audit_dates must be increasing, got 2.0"),
        ({"audit_dates": [0, 1]}, "audit_dates must be above 0"),
        ({"audit_dates": [5, 11]}, "audit_dates must be at most maturity, got 11.0"),
        ({"audit_dates": []}, "audit_dates must hold from 1 to 20000 numbers"),
        ({"audit_dates": np.linspace(1, 2, 20_001)}, "audit_dates must hold from 1 to 20000 numbers"),
        ({"audit_dates": [1, 2], "protections": [1, 1, 1]}, "one for each of the 2 audit_dates, got 3"),
        ({"protections": [1, 1, 1]}, "maturity must be at most 3 as each year needs its protection"),
        ({"protections": 1.5}, "protections must be at most 1"),
    ],
)
def test_bad_schedules_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        participating.discrete_protection(participating.example(), **options)


def test_the_contract_is_checked_under_its_own_names():
    with pytest.raises(ValueError, match=r"^assets must be above 0"):
        participating.put_strip(jp.replace(participating.example(), {"assets": 0}))
    with pytest.raises(TypeError, match=r"participating\.Case"):
        participating.put_strip(participating.cppi_example())
