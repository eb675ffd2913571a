import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ive, ndtr
from scipy.stats import ncx2

import jaxprice as jp
from jaxprice import cost_of_capital as coc
from jaxprice.cost_of_capital._drivers import as_driver
from tests.cost_of_capital import nested

STANDARD = jp.Vasicek(initial_rate=0, mean_reversion=0, long_run_mean=0, volatility=1)
TERMS = dict.fromkeys(["bonds", "maturity", "a1", "a2", "wave", "centre"], 0)


def payoff(x, y, contract):
    """All the payoffs in one, so that one compilation serves. The terms switch its parts on."""
    terms = contract.terms
    left = jnp.maximum(terms["maturity"] - contract.years, 0)
    bonds = as_driver(contract.hedgeable).log_bond_price(x, left) + as_driver(contract.unhedgeable).log_bond_price(
        y, left
    )
    smooth = jnp.exp(terms["bonds"] * bonds + terms["a1"] * x + terms["a2"] * y)
    return smooth + terms["wave"] * jnp.cos(y - terms["centre"] + 0.3 * x)


def brownian(years, **terms):
    return coc.Contract(payoff=payoff, terms=TERMS | terms, years=years, hedgeable=STANDARD, unhedgeable=STANDARD)


def as_contract(case, **options):
    terms = TERMS | {"bonds": 1, "maturity": case.maturity}
    drivers = {"hedgeable": case.rates, "unhedgeable": case.mortality}
    return coc.Contract(payoff=payoff, terms=terms, years=case.years, cost_rate=case.cost_rate, **drivers, **options)


@pytest.fixture(scope="module")
def greeks(compiled):
    return compiled(jax.value_and_grad(coc.time_consistent_value))


@pytest.mark.parametrize(
    "changes",
    [
        {"years": 1},
        {"years": 9, "rates.risk_premium": 0.2, "mortality.risk_premium": -0.1},
        {"years": 40, "maturity": 50},
        {"cost_rate": 0},
        {"rates.mean_reversion": 0, "mortality.mean_reversion": 0, "mortality.volatility": 0},
        {"rates.volatility": 0, "mortality.volatility": 0},
    ],
    ids=str,
)
@pytest.mark.slow
def test_endowment_and_its_greeks(greeks, changes):
    case = jp.replace(coc.example(), changes)
    (value, found), (expected, exact) = greeks(as_contract(case)), greeks(case)
    assert_allclose(value, expected, rtol=1e-8)
    found = found.hedgeable, found.unhedgeable, found.terms["maturity"], found.cost_rate, found.confidence
    exact = exact.rates, exact.mortality, exact.maturity, exact.cost_rate, exact.confidence
    assert_allclose(jax.tree.leaves(found), jax.tree.leaves(exact), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("loading", [0.5, -0.1])
def test_lognormal_and_its_greeks(greeks, loading):
    value, found = greeks(brownian(10, a1=0.1, a2=loading))
    expected, exact = greeks(coc.Lognormal(years=10, hedgeable_loading=0.1, unhedgeable_loading=loading))
    assert_allclose(
        [value, found.terms["a1"], found.terms["a2"], found.cost_rate, found.confidence],
        [expected, *jax.tree.leaves(exact)[1:]],
        rtol=1e-6,
    )


@pytest.mark.slow
def test_two_years_of_a_payoff_that_is_not_monotone(greeks):
    def brute_force(centre):
        return nested.two_year_value(lambda x, y: np.exp(0.1 * x) + np.cos(y - centre + 0.3 * x), points=4)

    value, found = greeks(brownian(2, a1=0.1, wave=1, centre=0.5))
    up, down = brute_force(0.501), brute_force(0.499)
    assert_allclose(value, (up + down) / 2, atol=1e-6)
    assert_allclose([found.terms["centre"], -found.unhedgeable.initial_rate], (up - down) / 2e-3, atol=2e-6)


def test_an_invalid_traced_row_is_nan(greeks):
    assert np.all(np.isnan(jax.tree.leaves(greeks(brownian(np.nan, wave=1)))))


@pytest.mark.slow
def test_the_other_methods(compiled):
    both = compiled(lambda case, t: [coc.capital(case, t, method=method) for method in ("industry", "central_path")])
    t = np.arange(7)
    assert_allclose(both(as_contract(coc.example(), nodes=64), t), both(coc.example(), t), rtol=1e-6)


@pytest.mark.slow
def test_discounting_from_the_start(compiled):
    def bond(model, t):
        """Vasicek's formula as the textbooks have it."""
        speed, volatility = model.mean_reversion, model.volatility
        duration, long_rate = -np.expm1(-speed * t) / speed, model.long_run_mean - volatility**2 / (2 * speed**2)
        return np.exp((duration - t) * long_rate - (volatility * duration) ** 2 / (4 * speed))

    case = coc.example()
    contract = as_contract(case, discount=True, decrement=True, nodes=64)
    best, held = compiled(lambda case: (coc.best_estimate(case), coc.capital(case, 0, method="central_path")))(contract)
    assert_allclose(best, bond(case.rates, 10) * bond(case.mortality, 10), rtol=1e-10)
    # The first year's shock moves that year's deaths, and the survival bond that has nine years left.
    speed, volatility = case.mortality.mean_reversion, case.mortality.volatility
    unit = np.sqrt(-np.expm1(-2 * speed) / (2 * speed))
    b = volatility * (-np.expm1(-9 * speed) / speed * unit + (np.expm1(-speed) / speed) ** 2 / (2 * unit))
    assert_allclose(held * bond(case.rates, 1), best * np.expm1(2.5758293035489 * b - b * b / 2), rtol=1e-6)


# This one touches zero: 2κθ/σ² is 1/2.
SPEED, MEAN, VOLATILITY = 0.25, 0.04, 0.2
SCALE, DEGREES = VOLATILITY**2 * -np.expm1(-SPEED) / (4 * SPEED), 4 * SPEED * MEAN / VOLATILITY**2
SQUARE_ROOT = coc.Contract(
    payoff=lambda x, y, contract: 1 + contract.terms["bowl"] * (y - 0.05) ** 2,
    terms={"bowl": 0},
    years=2,
    hedgeable=coc.Brownian(initial_value=0.03, drift=0.001, volatility=0.01),
    unhedgeable=jp.CIR(initial_rate=0.05, mean_reversion=SPEED, long_run_mean=MEAN, volatility=VOLATILITY),
    measure="expected_shortfall",
    discount=True,
    decrement=True,
    nodes=64,
)


def law(start):
    return ncx2(DEGREES, start * np.exp(-SPEED) / SCALE, scale=SCALE)


def survival(start, end):
    """Given both ends of a year (Broadie and Kaya, 2006)."""

    def factor(k):
        x = 2 * k * np.sqrt(start * end) / (VOLATILITY**2 * np.sinh(k / 2))
        return (
            k
            / np.sinh(k / 2)
            * np.exp(x - (start + end) * k / np.tanh(k / 2) / VOLATILITY**2)
            * ive(DEGREES / 2 - 1, x)
        )

    return factor(np.sqrt(SPEED**2 + 2 * VOLATILITY**2)) / factor(SPEED)


def nested_square_root(start, years):
    """The value of 1 on survival, for which low mortality is the bad side."""
    start = np.asarray(start)[..., None]
    points, weights = np.polynomial.legendre.leggauss(64)

    def up_to(top):
        root = np.sqrt(top) * (points + 1) / 2
        later = nested_square_root(root**2, years - 1) if years > 1 else 1
        return (law(start).pdf(root**2) * root * np.sqrt(top) * survival(start, root**2) * later) @ weights

    return 0.94 * up_to(np.full_like(start, 2.5)) + 0.06 * up_to(law(start).ppf(0.005)) / 0.005


@pytest.mark.slow
def test_square_root_driver_with_discounting(compiled):
    value = compiled(coc.time_consistent_value)

    def bond(t):
        return np.exp(-0.03 * t - 0.001 * t**2 / 2 + 0.01**2 * t**3 / 6)

    assert_allclose(value(SQUARE_ROOT), bond(2) * nested_square_root(0.05, 2), rtol=1e-6)
    # With no mean reversion, zero absorbs the driver.
    absorbed = jp.replace(SQUARE_ROOT, {"unhedgeable.mean_reversion": 0})
    assert np.isnan(value(absorbed))
    assert 0.8 < coc.time_consistent_value(jp.replace(absorbed, {"tolerance": np.inf})) < bond(2)

    ends = np.maximum(law(0.05).isf(ndtr(-nested.SHOCKS)), 1e-30)
    samples = bond(1) * survival(0.05, ends) * (1 + 20 * (ends - 0.05) ** 2)
    expected = 0.94 * nested.mean(samples) + 0.06 * nested.risk(samples, 0.995, "expected_shortfall")
    assert_allclose(value(jp.replace(SQUARE_ROOT, {"years": 1, "terms.bowl": 20})), expected, rtol=1e-5)


@pytest.mark.slow
def test_float32_stays_float32_and_lowers_for_cuda():
    case = jax.tree.map(np.float32, SQUARE_ROOT)
    program = jax.export.export(jax.jit(coc.time_consistent_value), platforms=["cuda"])(case).mlir_module()
    assert "xf32>" in program
    assert "xf64>" not in program


def test_bad_input():
    with pytest.raises(ValueError, match="nodes must be a multiple of 8"):
        dataclasses.replace(SQUARE_ROOT, nodes=100)
    with pytest.raises(TypeError, match="hedgeable must be a Brownian or Vasicek or CIR"):
        dataclasses.replace(SQUARE_ROOT, hedgeable=jp.Curve.flat(0.03))
    with pytest.raises(ValueError, match="payoff must return one number"):
        coc.best_estimate(dataclasses.replace(brownian(1), payoff=lambda x, y, contract: jnp.stack([x, y])))
