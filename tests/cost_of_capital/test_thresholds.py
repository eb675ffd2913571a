"""Payoffs with kinks and jumps, against closed forms and nested quadrature."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import binom, ncx2, norm

import jaxprice as jp
from jaxprice import cost_of_capital as coc
from jaxprice.cost_of_capital._payoff import Payoff, X, Y
from jaxprice.records import as_arrays, lookup
from tests.cost_of_capital import exact

Z = ndtri(0.995)


def contract(payoff, years=1, nodes=64, unhedgeable=None, **terms):
    drivers = {"hedgeable": coc.Brownian(), "unhedgeable": unhedgeable or coc.Brownian()}
    return coc.Contract(payoff=payoff, terms=terms, years=years, nodes=nodes, **drivers)


def slope(function, case, name, step=1e-5):
    up, down = (function(jp.replace(case, {name: lookup(case, name).value + bump})) for bump in (step, -step))
    return (up - down) / (2 * step)


def digital(x, y, contract):
    return jnp.where(y > contract.terms["strike"], 1.0, 0.0)


@pytest.mark.parametrize(
    ("strike", "years", "cost_rate"),
    [
        (0.5, 1, 0),
        (2.8, 1, 0.06),
        (2.65, 1, 0.06),
        (2.57, 1, 0.06),
        (6, 1, 0.06),
        (1, 4, 0.06),
        (5.1, 2, 0.5),
        (9, 12, 0.06),
    ],
)
def test_digital(strike, years, cost_rate):
    case = dataclasses.replace(contract(digital, years, strike=strike), cost_rate=cost_rate)
    value, greeks = jp.greeks(coc.time_consistent_value, case)
    # The number of years that take the bad quantile is binomial.
    bad = np.arange(years)
    weights, deviations = binom.pmf(bad, years, cost_rate), np.sqrt(years - bad)
    distances = (bad * Z - strike) / deviations
    assert_allclose(value, weights @ ndtr(distances) + cost_rate**years * (years * Z > strike), rtol=1e-7)
    density = weights @ (norm.pdf(distances) / deviations)
    assert_allclose([-greeks.terms["strike"], greeks.unhedgeable.initial_value], density, rtol=1e-5)


def mixed(x, y, contract):
    terms = contract.terms
    u = terms["a"] * x + terms["b"] * y
    beyond = jnp.where(u > terms["strike"], terms["step"] + terms["call"] * (u - terms["strike"]), 0)
    return beyond + jnp.where(u > terms["cap"], terms["top"], 0)


def drawn(seed, shape):
    """A digital, a call, a put or a corridor. Every fourth is all but on y alone, and every fourth on x alone."""
    random = np.random.default_rng(seed)

    def driver():
        speed, volatility = random.uniform(0.01, 0.6), random.uniform(0.6, 1.4)
        return jp.Vasicek(
            initial_rate=random.normal(0, 0.3), mean_reversion=speed, long_run_mean=0.2, volatility=volatility
        )

    a, b = [(1e-5, 1), (random.uniform(0.3, 1), 1), (1, 0), (random.uniform(0.02, 0.1), 1)][seed % 4]
    strike, flip = random.uniform(-1, 3.5), -1 if shape == "put" else 1
    terms = {"a": a * flip, "b": b * flip, "strike": strike, "cap": strike + random.uniform(0.3, 1.5)}
    terms |= {"step": shape in ("digital", "corridor"), "call": shape in ("call", "put"), "top": -(shape == "corridor")}
    case = contract(mixed, random.integers(1, 5), **{name: float(value) for name, value in terms.items()})
    options = {"cost_rate": random.uniform(0.02, 0.3), "confidence": random.uniform(0.9, 0.999)}
    return dataclasses.replace(case, hedgeable=driver(), unhedgeable=driver(), **options)


NAMES = ["terms.strike", "terms.cap", "unhedgeable.initial_rate", "unhedgeable.volatility", "hedgeable.volatility"]
NAMES += ["unhedgeable.mean_reversion", "confidence", "cost_rate"]


def assert_agrees(pricer, reference, case, tolerance):
    value, greeks = jp.greeks(pricer, case)
    assert_allclose(value, reference(case), rtol=tolerance, atol=tolerance / 100)
    expected = [slope(reference, case, name, 1e-6) for name in NAMES]
    assert_allclose([lookup(greeks, name).value for name in NAMES], expected, rtol=10 * tolerance, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["digital", "call", "put"])
@pytest.mark.parametrize("seed", range(4))
def test_monotone_payoffs(seed, shape):
    case = drawn(seed + 4 * len(shape), shape)
    assert_agrees(coc.time_consistent_value, lambda case: exact.monotone_value(case, 1), case, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_one_year_of_a_corridor(seed):
    def reference(case):
        return exact.best_estimate(case) + case.cost_rate * exact.central_path_capital(case, 0)

    assert_agrees(coc.time_consistent_value, reference, jp.replace(drawn(seed, "corridor"), {"years": 1}), 1e-4)


def two_years_of_a_corridor(case):
    """After a year, capital is 1 less the mean wherever the corridor is likelier than the tail."""
    low, high = float(case.terms["strike"]), float(case.terms["cap"])
    middle = (low + high) / 2

    def chance(y):
        return ndtr(high - y) - ndtr(low - y)

    reach = brentq(lambda d: chance(middle + d) - 0.005, 0, 8, xtol=1e-14)
    mean = 0.94 * (ndtr(high / 2**0.5) - ndtr(low / 2**0.5)) + 0.06 * (ndtr(middle + reach) - ndtr(middle - reach))
    worst = brentq(lambda d: ndtr(middle + d) - ndtr(middle - d) - 0.005, 0, 8, xtol=1e-14)
    return 0.94 * mean + 0.06 * (0.94 * chance(middle + worst) + 0.06)


@pytest.mark.slow
def test_several_years_of_a_corridor_are_close_and_flagged():
    standard = jp.Vasicek(initial_rate=0, mean_reversion=0, long_run_mean=0, volatility=1)
    case = contract(mixed, 2, a=1e-5, b=1, strike=0.5, cap=1.5, step=1, call=0, top=-1)
    case = dataclasses.replace(case, hedgeable=standard, unhedgeable=standard)
    with pytest.raises(jp.AccuracyError, match="rounds off"):
        coc.time_consistent_value(case)
    value, greeks = jp.greeks(coc.time_consistent_value, dataclasses.replace(case, tolerance=np.inf))
    assert_allclose(value, two_years_of_a_corridor(case), rtol=0.01)
    for name in ("strike", "cap"):
        assert_allclose(greeks.terms[name], slope(two_years_of_a_corridor, case, f"terms.{name}"), atol=0.02)


def second_years_capital(case):
    return coc.capital(case, 1, method="central_path")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "shape"), list(enumerate(["corridor", "corridor", "call", "digital", "put", "digital"]))
)
def test_central_path(seed, shape):
    case = jp.replace(drawn(seed + 40, shape), {"years": 2 + seed % 3})
    assert_agrees(second_years_capital, lambda case: exact.central_path_capital(case, 1), case, 1e-4)


@pytest.mark.slow
def test_industry_value_of_a_call_that_moves_with_the_years():
    def call(x, y, contract):
        return jnp.maximum(y - contract.terms["strike"] - contract.years / 10, 0)

    def mean(strike, deviation):
        return deviation * norm.pdf(strike / deviation) - strike * ndtr(-strike / deviation)

    def reference(case):
        strikes = case.terms["strike"] + np.arange(1, 4) / 10
        return mean(strikes[-1], 3**0.5) + 0.06 * np.sum(np.maximum(Z - strikes, 0) - mean(strikes, 1))

    case = contract(call, 3, strike=2.35)
    value, greeks = jp.greeks(coc.industry_value, case)
    assert_allclose(
        [value, greeks.terms["strike"]], [reference(case), slope(reference, case, "terms.strike")], rtol=1e-7
    )


@pytest.mark.slow
def test_second_derivatives_under_expected_shortfall():
    def first_year(y, strike):
        return 0.94 * ndtr(y - strike) + 0.06 * min(ndtr(y - strike) / 0.005, 1)

    def reference(strike):
        def integral(start):
            points = [max(strike - Z, start + 1e-9)]
            return quad(lambda y: first_year(y, strike) * norm.pdf(y), start, 12, points=points, epsabs=1e-14)[0]

        return 0.94 * integral(-12) + 0.06 * integral(Z) / 0.005

    def value(strike):
        case = contract(digital, 2, strike=strike)
        return coc.time_consistent_value(dataclasses.replace(case, measure="expected_shortfall"))

    def along(function):
        return lambda strike: jax.jvp(function, (strike,), (jnp.ones_like(strike),))

    derivatives = jax.jit(along(along(value)))
    for strike in (1.0, 5.5):
        (found, first), (_, second) = derivatives(strike)
        down, level, up = (reference(strike + bump) for bump in (-1e-3, 0, 1e-3))
        assert_allclose([found, first, second], [level, (up - down) / 2e-3, (up - 2 * level + down) / 1e-6], rtol=1e-5)


@pytest.mark.slow
def test_digital_on_a_square_root_driver():
    speed, level, volatility, strike = 0.25, 0.04, 0.1, 0.08
    scale = volatility**2 * -np.expm1(-speed) / (4 * speed)

    def law(start):
        return ncx2(4 * speed * level / volatility**2, start * np.exp(-speed) / scale, scale=scale)

    def first_year(y):
        return 0.94 * law(y).sf(strike) + 0.06 * (law(y).sf(strike) > 0.005)

    edge, today = brentq(lambda y: law(y).sf(strike) - 0.005, 1e-4, 1, xtol=1e-15), law(0.05)
    points, weights = np.polynomial.legendre.leggauss(200)
    y = (points + 1) / 4
    mean = 0.94 * (law(y).sf(strike) * today.pdf(y)) @ weights / 4 + 0.06 * today.sf(edge)
    driver = jp.CIR(initial_rate=0.05, mean_reversion=speed, long_run_mean=level, volatility=volatility)
    value = coc.time_consistent_value(contract(digital, 2, unhedgeable=driver, strike=strike))
    assert_allclose(value, 0.94 * mean + 0.06 * first_year(today.ppf(0.995)), rtol=1e-5)
    absorbed = jp.replace(driver, {"mean_reversion": 0, "volatility": 0.3})
    with pytest.raises(jp.AccuracyError, match="do not resolve"):
        coc.time_consistent_value(contract(digital, 2, unhedgeable=absorbed, strike=0))


@pytest.mark.slow
def test_best_estimate_with_a_threshold_in_each_driver():
    def both(x, y, contract):
        return digital(x, y, contract) * jax.nn.relu(x - contract.terms["floor"])

    case = contract(both, strike=0.5, floor=0)
    value, first, second = jp.greeks(coc.best_estimate, case, second=["terms.strike", "terms.floor"])
    call, density = norm.pdf(0), norm.pdf(0.5)
    assert_allclose(
        [value, first.terms["strike"], first.terms["floor"]], [ndtr(-0.5) * call, -density * call, -ndtr(-0.5) / 2]
    )
    found = [second[name, name] for name in ("terms.strike", "terms.floor")]
    assert_allclose(found, [0.5 * density * call, ndtr(-0.5) * call], rtol=1e-7)


def awkward(x, y, contract):
    """Two steps, a narrow band, and a step that a loop hides."""
    terms = contract.terms
    count = jax.lax.while_loop(lambda n: (n < 1) & (y > terms["hidden"]), lambda n: n + 1, 0.0)
    steps = y > terms["one"], y > terms["other"], (y - 0.31) ** 2 < terms["band"]
    return 1 + sum(step.astype(y.dtype) for step in steps) + terms["size"] * count


AWKWARD = contract(awkward, one=0.5, other=0.501, band=-1, hidden=0.7, size=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, None),
        ({"terms.other": 0.5}, "thresholds that coincide"),
        ({"terms.band": 1e-6}, "do not resolve"),
        ({"terms.size": 1}, "do not resolve"),
        ({"terms.size": 1e-4}, "in a long loop"),
    ],
    ids=str,
)
def test_what_cannot_be_right_is_flagged(changes, message):
    if message is None:
        _, greeks = jp.greeks(coc.best_estimate, AWKWARD)
        assert_allclose([greeks.terms["one"], greeks.terms["other"]], -norm.pdf([0.5, 0.501]), rtol=1e-7)
    else:
        with pytest.raises(jp.AccuracyError, match=message):
            jp.greeks(coc.best_estimate, jp.replace(AWKWARD, changes))


@pytest.mark.slow
def test_error_estimate():
    def steep(x, y, contract):
        return jax.nn.sigmoid((y - 2.5) / contract.terms["width"])

    def reference(width):
        mean = quad(
            lambda y: (1 + np.tanh((y - 2.5) / width / 2)) / 2 * norm.pdf(y), -9, 9, points=[2.5], epsabs=1e-13
        )[0]
        return 0.94 * mean + 0.03 * (1 + np.tanh((Z - 2.5) / width / 2))

    case = contract(steep, width=[0.05, 2])
    with pytest.raises(jp.AccuracyError, match=r"do not resolve.*\(row 0\)"):
        coc.time_consistent_value(case)
    errors = np.abs(
        coc.time_consistent_value(dataclasses.replace(case, tolerance=np.inf))
        - np.array([reference(0.05), reference(2)])
    )
    estimates = coc.recursion_error(case)
    assert errors[0] / 2 < estimates[0] < 4 * errors[0]
    assert max(errors[1], estimates[1]) < 1e-9
    assert coc.recursion_error(coc.example()) == 0


@pytest.mark.parametrize(
    ("function", "thresholds", "one_way"),
    [
        (lambda x, y: jnp.exp(x) * jnp.maximum(1 - y, 0), {Y: [1]}, True),
        (lambda x, y: x * jnp.exp(y), {}, False),
        (lambda x, y: jnp.clip(y, -1, 2) + jnp.sign(x), {Y: [-1, 2], X: [0]}, True),
        (lambda x, y: jnp.abs(y - 1), {Y: [1]}, False),
        (lambda x, y: jnp.where(y > 1, x, 0), {Y: [1]}, False),
        (lambda x, y: jnp.max(jnp.stack([y, 0.25 + 0 * y])), {Y: [0.25]}, False),
        (lambda x, y: jnp.round(y / 4), {Y: [-2, 2]}, False),
        (lambda x, y: jax.lax.cond(x > y, lambda: jnp.minimum(y, 2), lambda: x), {X | Y: [0], Y: [2]}, False),
        (lambda x, y: jnp.interp(y, jnp.array([-2.0, 0, 1, 2]), jnp.array([0.0, 1, 3, 4])), {Y: [-2, 0, 1, 2]}, False),
        (lambda x, y: jp.replace(coc.example().rates, {"initial_rate": x}).bond_price(3.0), {}, True),
    ],
)
def test_reading_a_payoff(function, thresholds, one_way):
    case, looks = as_arrays(contract(lambda x, y, _: function(x, y))), jnp.arange(-2.875, 3, 0.25)
    payoff, fixed = Payoff(case), jnp.zeros_like(looks)
    assert (payoff.one_way, payoff.hidden) == (one_way, False)
    assert {reads for reads in (X, Y, X | Y) if payoff.crossings(reads)} == set(thresholds)
    for reads, expected in thresholds.items():
        states = (looks, fixed) if reads == X else (fixed, looks)
        above = np.array(jax.vmap(payoff.margins, (None, 0, 0, None))(reads, *states, case)) > 0
        assert_allclose(np.array(looks)[1:][np.any(above[1:] != above[:-1], axis=1)] - 0.125, expected)
