"""Every case is a row of one batch, so that each function compiles once."""

import csv
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import multivariate_normal, norm

import jaxprice as jp
from benchmarks._scenarios import insurers
from jaxprice import guaranty
from jaxprice.records import inputs, lookup
from tests.guaranty import quadrature
from tests.optimised import optimised

REFERENCE = Path(__file__).parents[1] / "reference"
EXAMPLE = {item.name: item.value for item in inputs(guaranty.example())}
# Two tiles and a part, so that the tests run the loop that large batches run.
ROWS = 8500


def read(name):
    with (REFERENCE / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def columns(rows):
    return {name: np.array([float(row.get(name, value)) for row in rows]) for name, value in EXAMPLE.items()}


def evaluate(function, table, rows=ROWS):
    count = len(table["assets"])
    case = jp.replace(guaranty.example(), {name: np.resize(column, rows) for name, column in table.items()})
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], function(case))


def with_greeks(case):
    return jp.greeks(guaranty.premium, case)


def assert_premium(actual, expected, liabilities):
    assert np.all(actual >= 0)
    assert np.max(np.abs(actual - expected) / liabilities) < 1e-14
    visible = expected >= 1e-15 * liabilities
    np.testing.assert_allclose(actual[visible], expected[visible], rtol=1e-6)


def assert_greek(actual, expected, liabilities, name):
    assert np.max(np.abs(actual - expected) / np.maximum(np.abs(expected), liabilities / 100)) < 1e-9, name


def test_reference_values():
    rows = read("guaranty_cases.csv")
    table = columns(rows)
    found = evaluate(guaranty.components, table)._asdict() | {"merton_put": evaluate(guaranty.merton_put, table)}
    assert_premium(
        evaluate(optimised(guaranty.premium), table),
        np.array([float(r["premium"]) for r in rows]),
        table["liabilities"],
    )
    for name, values in found.items():
        assert np.all(values >= 0)
        assert np.max(np.abs(values - [float(row[name]) for row in rows]) / table["liabilities"]) < 1e-14, name


def test_reference_greeks():
    rows = read("guaranty_cases.csv")
    table = columns(rows)
    _, greeks = evaluate(optimised(with_greeks), table)
    for column in (name for name in rows[0] if name.startswith("d_")):
        given = np.array([bool(row[column]) for row in rows])
        expected = np.array([float(row[column]) for row in rows if row[column]])
        assert_greek(lookup(greeks, column[2:]).value[given], expected, table["liabilities"][given], column)


def test_paper_tables():
    rows = read("guaranty_paper_tables.csv")
    table = columns(rows)
    found = evaluate(guaranty.components, table)._asdict()
    found |= {
        "premium": evaluate(optimised(guaranty.premium), table),
        "merton_put": evaluate(guaranty.merton_put, table),
    }
    values = np.array([found[row["quantity"]][index] for index, row in enumerate(rows)])
    np.testing.assert_allclose(values, [float(row["correct"]) for row in rows], atol=1e-12, rtol=0)
    agrees = np.array([row["verdict"] == "agrees" for row in rows])
    assert agrees.sum() == 278
    np.testing.assert_allclose(values[agrees], np.array([float(r["printed"]) for r in rows])[agrees], atol=1e-4, rtol=0)


def test_random_premiums_match_quadrature():
    table = insurers(ROWS, seed=1)
    values = evaluate(optimised(guaranty.premium), table)
    share = values / table["liabilities"]
    chosen = (np.arange(ROWS) % 10 == 0) | ((share > 1e-16) & (share < 1e-11))
    table = {name: column[chosen] for name, column in table.items()}
    assert_premium(values[chosen], quadrature.premium(table), table["liabilities"])


def test_random_greeks_match_quadrature():
    table = insurers(40, seed=2)
    value, greeks = evaluate(optimised(with_greeks), table)
    assert_premium(value, quadrature.premium(table), table["liabilities"])
    for name in table:
        assert_greek(lookup(greeks, name).value, quadrature.greek(table, name), table["liabilities"], name)


def test_tiny_premiums_that_need_a_rise_and_then_a_fall():
    # The fund pays only after the grace period, and only if the assets first rise to the band.
    generator = np.random.default_rng(3)
    table = columns([{"assets": 86, "stock_weight": 0.2, "bond_weight": 0, "closure_ratio": 0.79}] * 600)
    table["stock_own_volatility"] = generator.uniform(0.1, 0.25, 600)
    table["grace_period"] = generator.uniform(0.5, 2, 600)
    table["forbearance_ratio"] = generator.uniform(0.9, 1, 600)
    table["compensation_ratio"] = generator.uniform(0.7, 0.78, 600)
    expected = quadrature.premium(table)
    assert np.sum((expected > 1e-13) & (expected < 1e-10)) > 50
    assert_premium(evaluate(optimised(guaranty.premium), table), expected, 100)


@pytest.mark.slow
def test_takeover_probabilities():
    table = insurers(200, seed=4)
    # Cover of at least β makes every takeover a payout, whose probability is the slope in γ.
    table["compensation_ratio"] = table["forbearance_ratio"] + 0.02
    found = evaluate(guaranty.takeover_probabilities, table, rows=200)
    slopes = quadrature.components({**table, "compensation_ratio": table["compensation_ratio"] + 1e-30j})
    np.testing.assert_allclose(found, np.imag(slopes) * 1e30 / table["liabilities"], atol=1e-13)

    greeks = evaluate(lambda case: jp.greeks(lambda row: guaranty.takeover_probabilities(row).grace, case), table, 200)[
        1
    ]
    for name in ("assets", "grace_period", "audit_time", "closure_ratio", "forbearance_ratio"):
        step = 1e-6 * table[name]
        up, down = (
            evaluate(guaranty.takeover_probabilities, {**table, name: table[name] + s}, 200) for s in (step, -step)
        )
        np.testing.assert_allclose(
            lookup(greeks, name).value, (up.grace - down.grace) / (2 * step), atol=1e-6, rtol=1e-6
        )


def appendix_b(x):
    """The derivatives by α, β and γ in Hwang, Chang and Wu (2015), in their symbols, corrected."""
    a0, l0, t, e = x["assets"], x["liabilities"], x["audit_time"], x["grace_period"]
    eta, beta, alpha, gamma = (x[f"{n}_ratio"] for n in ("closure", "forbearance", "capital", "compensation"))
    sigma = np.sqrt(quadrature.variance_rate(x))
    a, delta, root = -(sigma**2) / 2, np.sqrt(t / (t + e)), sigma * np.sqrt(t)
    b, b1, b2, b3 = (np.log(ratio * l0 / a0) for ratio in (eta, alpha, beta, gamma))
    c1, c2, c3, c4, d1, d3 = ((level - a * t) / root for level in (b2, b, b2 - 2 * b, -b, b1, b1 - 2 * b))
    c5, c6, c7, d7, d9 = ((level + a * t) / root for level in (b2, b, b2 - 2 * b, b1, b1 - 2 * b))
    d5, d6, d11, d12 = c1, c3, c5, c7
    e1, e2, e3, e4 = ((b3 - k * b + s * a * (t + e)) / (sigma * np.sqrt(t + e)) for s in (-1, 1) for k in (0, 2))

    def edge(d, e):
        return ndtr((e - delta * d) / np.sqrt(1 - delta**2)) * norm.pdf(d)

    def n(d, e):
        return multivariate_normal.cdf([d, e], cov=[[1, delta], [delta, 1]], abseps=1e-15)

    down, up = np.exp(-b), np.exp(b)
    by_alpha = gamma * l0 * (edge(d1, e1) - down * edge(d3, e2)) - a0 * (edge(d7, e3) - up * edge(d9, e4))
    by_beta = gamma * l0 * (norm.pdf(c1) - down * norm.pdf(c3) - (edge(d5, e1) - down * edge(d6, e2)))
    by_beta -= a0 * (norm.pdf(c5) - up * norm.pdf(c7) - (edge(d11, e3) - up * edge(d12, e4)))
    payout = ndtr(c2) + down * ndtr(c6) + ndtr(c1) - ndtr(c2) - down * (ndtr(c3) - ndtr(c4))
    payout += n(d1, e1) - n(d5, e1) - down * (n(d3, e2) - n(d6, e2))
    return by_alpha / (alpha * root), by_beta / (beta * root), l0 * payout


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"assets": 100, "closure_ratio": 0.9},
        {"audit_time": 5, "grace_period": 0.1, "closure_ratio": 0.8, "compensation_ratio": 0.97},
        {"assets": 95, "grace_period": 3, "stock_weight": 0.6, "bond_weight": 0.3, "closure_ratio": 0.7},
    ],
)
def test_grad_equals_appendix_b(changes):
    found = jax.grad(guaranty.premium)(jp.replace(guaranty.example(), changes))
    actual = (found.capital_ratio, found.forbearance_ratio, found.compensation_ratio)
    np.testing.assert_allclose(actual, appendix_b(EXAMPLE | changes), atol=1e-11, rtol=0)


def test_signs_of_section_3_2():
    rows = [
        {"assets": assets, "stock_weight": stocks, "bond_weight": 0.9 - stocks, "grace_period": grace}
        for assets in (100, 110, 120)
        for stocks in (0.2, 0.3, 0.5)
        for grace in (0.25, 0.5, 1)
    ]
    _, greeks = evaluate(optimised(with_greeks), columns(rows))
    assert np.all(np.array([greeks.grace_period, greeks.stock_weight, greeks.bond_weight, greeks.rates.volatility]) > 0)
    # The paper's negative slope in w2 holds w1 + w2 fixed.
    assert np.all(greeks.bond_weight - greeks.stock_weight < 0)


RISKLESS = {"stock_weight": 0, "bond_weight": 0}
LIMITS = [
    (RISKLESS, 0),
    (RISKLESS | {"assets": 100}, 0),
    (RISKLESS | {"assets": 97}, 3),
    (RISKLESS | {"assets": 90}, 10),
    (RISKLESS | {"assets": 110, "compensation_ratio": 1.2}, 0),
    ({"assets": 50}, 50),
    ({"assets": 1e-9}, 100 - 1e-9),
    ({"assets": 1e12}, 0),
    ({"compensation_ratio": 0}, 0),
    ({"audit_time": 1e-300, "grace_period": 0, "assets": 97}, 3),
    ({"audit_time": 1e5}, 50),
    ({"grace_period": 1e9, "closure_ratio": 1e-3, "forbearance_ratio": 1e-3, "capital_ratio": 1e3}, 100),
    ({"grace_period": 0, "forbearance_ratio": 1}, 0.709418552992228),
    ({"grace_period": 1e-30}, 0.709418552992228),
    ({"closure_ratio": 1e-30}, 1.1963338028650947),
    ({"closure_ratio": 1, "forbearance_ratio": 1, "capital_ratio": 1}, 0),
    ({"rates.mean_reversion": 0}, 3.3443226246981244),
]


def test_limits_are_ordinary_inputs():
    table = columns([changes for changes, _ in LIMITS])
    value, greeks = evaluate(optimised(with_greeks), table)
    np.testing.assert_allclose(value, [expected for _, expected in LIMITS], atol=1e-12)
    np.testing.assert_allclose(sum(evaluate(guaranty.components, table)), value, atol=1e-12)
    assert np.all(np.isfinite(jax.tree.leaves(greeks)))


def test_slope_at_no_grace_is_the_limit():
    _, greeks = evaluate(optimised(with_greeks), columns([{"grace_period": 0}, {"grace_period": 1e-12}]))
    assert greeks.grace_period[0] == pytest.approx(greeks.grace_period[1], rel=1e-9)
    assert greeks.grace_period[0] > 1


@pytest.mark.slow
def test_hessians_are_finite_and_match_differences_of_greeks():
    limits, random = columns([changes for changes, _ in LIMITS]), insurers(300, seed=5)
    table = {name: np.concatenate([random[name], limits[name]]) for name in random}
    _, _, second = evaluate(lambda case: jp.greeks(guaranty.premium, case, second=True), table, rows=320)
    assert np.all(np.isfinite(list(second.values())))
    for moved in random:
        step = 1e-6 * (np.abs(random[moved]) + 1e-2)
        up, down = (evaluate(optimised(with_greeks), {**random, moved: random[moved] + s})[1] for s in (step, -step))
        for name in random:
            difference = (lookup(up, name).value - lookup(down, name).value) / (2 * step)
            np.testing.assert_allclose(second[moved, name][:300], difference, rtol=1e-4, atol=1e-4)


def test_merton_put_has_the_black_scholes_delta():
    root = np.sqrt(quadrature.variance_rate(EXAMPLE))
    delta = jax.grad(guaranty.merton_put)(guaranty.example()).assets
    assert delta == pytest.approx(-ndtr(-np.log(1.1) / root - root / 2), rel=1e-13)


def test_a_bad_row_is_named_or_is_nan_alone():
    table = columns([{}, {"closure_ratio": 0.96}, {}])
    with pytest.raises(ValueError, match=r"closure_ratio must be at most forbearance_ratio, got 0.96 in row 1"):
        evaluate(guaranty.premium, table)
    with pytest.raises(TypeError, match="premium takes a Case record"):
        guaranty.premium(table)
    result = np.array(jax.tree.leaves(evaluate(optimised(with_greeks), table)))
    assert np.array_equal(np.isnan(result), np.broadcast_to([False, True, False], result.shape))
