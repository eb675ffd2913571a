import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import jaxprice as jp
from jaxprice import cost_of_capital as coc
from jaxprice.records import inputs
from tests.cost_of_capital import nested

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "values.json").read_text())["endowment_by_years"]
METHODS = ("industry", "central_path", "time_consistent")
NAMES = ("best_estimate", *(f"{method}_value" for method in METHODS))


def endowment(**changes):
    return jp.replace(coc.example(), {name.replace("__", "."): value for name, value in changes.items()})


def lognormal(loading, **options):
    return coc.Lognormal(**{"years": 10, "hedgeable_loading": 0.1, "unhedgeable_loading": loading} | options)


@pytest.fixture(scope="module")
def values(compiled):
    return compiled(lambda case: [getattr(coc, name)(case) for name in NAMES])


@pytest.mark.parametrize(
    ("loading", "printed"),
    [
        (0.0, "1.051 1.051 1.051 0.00"),
        (0.1, "1.105 1.118 1.119 0.11"),
        (0.2, "1.284 1.337 1.352 1.13"),
        (0.3, "1.649 1.779 1.864 4.81"),
        (0.4, "2.340 2.598 2.957 13.83"),
        (0.5, "3.669 4.135 5.480 32.51"),
    ],
)
def test_first_table_of_cremers(values, loading, printed):
    for sign in (1, -1):
        best, industry, _, consistent = values(lognormal(sign * loading, confidence=ndtr(2.58 * loading)))
        assert f"{best:.3f} {industry:.3f} {consistent:.3f} {100 * (consistent / industry - 1):.2f}" == printed


@pytest.mark.parametrize("years", REFERENCE)
def test_reference_values(values, years):
    assert_allclose(values(endowment(years=int(years))), [REFERENCE[years][name] for name in NAMES], rtol=1e-11)


@pytest.mark.parametrize("case", [endowment(), lognormal(-0.3)], ids=["endowment", "lognormal"])
def test_methods_coincide(values, case):
    best, *others = values(jp.replace(case, {"years": 1}))
    assert others[0] > best
    assert_allclose(others, others[0], rtol=1e-14)
    for free in ({"cost_rate": 0}, {"years": 0}):
        best, *others = values(jp.replace(case, free))
        assert_allclose(others, best, rtol=1e-15)


def test_one_year_under_expected_shortfall(compiled):
    loadings = np.array([0, 1e-9, 0.19, -0.21, 1])
    held = compiled(lambda case: coc.capital(case, 0))(lognormal(loadings, years=1, measure="expected_shortfall"))
    for loading, capital in zip(loadings, held, strict=True):
        shocks, weights = np.polynomial.legendre.leggauss(60)
        shocks = 2.5758293035489004 + 5 * (shocks + 1)
        weights = 5 * weights * np.exp(-(shocks**2) / 2) / np.sqrt(2 * np.pi) / 0.005
        expected = weights @ np.expm1(abs(loading) * shocks - loading**2 / 2) * np.exp((0.01 + loading**2) / 2)
        assert_allclose(capital, expected, rtol=1e-11)


def test_two_years_against_the_definition(values):
    expected = nested.two_year_value(lambda x, y: np.exp(0.1 * x - 0.3 * y), points=3)
    assert_allclose(values(lognormal(-0.3, years=2))[3], expected, rtol=1e-7)


def test_capital_adds_up_to_each_value(values, compiled):
    held = compiled(lambda case, t: [coc.capital(case, t, method=m) for m in METHODS])(endowment(), np.arange(0.5, 7))
    best, *others = values(endowment())
    assert_allclose(best + 0.06 * np.sum(held, axis=1), others, rtol=1e-14)
    assert np.all(np.array(held)[:, :5] > 0)
    assert np.all(np.array(held)[:, 5:] == 0)


def test_greeks_match_differences_also_at_the_limits(values, compiled):
    greeks = compiled(jax.grad(lambda case: coc.industry_value(case) + 2 * coc.central_path_value(case)))
    still = {f"{driver}__{name}": 0 for driver in ("rates", "mortality") for name in ("volatility", "mean_reversion")}
    for case in (endowment(rates__risk_premium=0.1), endowment(**still)):
        for item, exact in zip(inputs(case)[1:], jax.tree.leaves(greeks(case))[1:], strict=True):
            near = np.array([values(jp.replace(case, {item.name: item.value + n * 1e-6}))[1:3] for n in range(3)])
            assert_allclose(exact, [-1.5e6, 2e6, -0.5e6] @ near @ [1, 2], rtol=1e-6, atol=1e-8, err_msg=item.name)


def test_a_grid_over_years_is_traced_once():
    traces = []

    def counted(case):
        traces.append(1)
        return coc.best_estimate(case)

    counts = []
    for years in ([1, 2, 3], [120, 7, 40]):
        assert_allclose(jp.grid(counted, lognormal(0.2), {"years": years}).values, np.exp(0.025 * np.array(years)))
        counts.append(len(traces))
    assert 0 < counts[0] == counts[1]


def test_solving_for_the_cost_rate():
    ratio = np.expm1(2.5758293035489004 * 0.2 - 0.02)
    found = jp.solve(coc.time_consistent_value, lognormal(0.2), "cost_rate", target=2)
    assert_allclose(found, ((2 / np.exp(0.25)) ** 0.1 - 1) / ratio, rtol=1e-12)


def test_an_invalid_traced_row_is_nan(values):
    assert np.all(np.isnan(values(endowment(years=2.5))))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"years": [1, 2.5]}, "years must be a whole number, got 2.5 in row 1"),
        ({"years": 11}, "maturity must be at least years"),
        ({"years": 121, "maturity": 130}, "years must be at most 120"),
        ({"cost_rate": 6}, "cost_rate must be at most 1"),
        ({"confidence": 99.5}, "confidence must be below 1"),
        ({"measure": "var"}, "measure must be 'value_at_risk' or 'expected_shortfall'"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        coc.time_consistent_value(endowment(**changes))


def test_wrong_kinds():
    with pytest.raises(TypeError, match="a Contract takes other drivers"):
        endowment(rates=jp.CIR(initial_rate=0.03, mean_reversion=0.1, long_run_mean=0.03, volatility=0.1))
    with pytest.raises(ValueError, match="method must be one of"):
        coc.capital(endowment(), 0, method="best")


@pytest.mark.slow
def test_an_endowment_as_a_contract_has_the_value_of_the_closed_form():
    changes = {"years": 2, "cost_rate": 0.1, "confidence": 0.99, "measure": "expected_shortfall"}
    case = jp.replace(coc.example(), changes)
    assert_allclose(coc.time_consistent_value(coc.as_contract(case)), coc.time_consistent_value(case), rtol=1e-9)
