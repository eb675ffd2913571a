import csv
import functools
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import jaxprice as jp
from jaxprice import guaranty
from jaxprice.guaranty._market import Books, Market
from jaxprice.montecarlo import gaussian_steps
from jaxprice.records import inputs, lookup
from tests.optimised import long_running
from tests.portable import assert_portable

KEY = jax.random.key(0)
WEAK = jp.replace(guaranty.example(), {"assets": 100, "closure_ratio": 0.9})
SEEDS = 8
THRESHOLDS = ("closure_ratio", "forbearance_ratio", "capital_ratio")
FIELDS = [item.name for item in inputs(WEAK)]

with (Path(__file__).parents[1] / "reference" / "guaranty_cases.csv").open() as file:
    REFERENCE = {row["case"]: row for row in csv.DictReader(file)}


_simulate = long_running(functools.partial(guaranty.monte_carlo, greeks=True))


def with_greeks(case, seed=0):
    return jax.device_get(_simulate(jax.tree.map(np.float64, case), jax.random.key(seed)))


def pooled(results):
    """The means of independent estimates, with their errors."""
    return [
        type(part[0])(
            jax.tree.map(lambda *values: np.mean(values), *(each.value for each in part)),
            jax.tree.map(lambda *errors: np.linalg.norm(errors) / len(errors), *(each.standard_error for each in part)),
        )
        for part in zip(*results, strict=True)
    ]


def reference_case(name):
    row = REFERENCE[name]
    return jp.replace(WEAK, {field: float(row[field]) for field in FIELDS if field in row}), row


@pytest.mark.parametrize(
    "name",
    [
        "base",
        "high closure level",
        "cover below the forbearance level",
        "cover below the closure level",
        "already below the closure level",
        "no grace period",
        "constant rates",
        "stocks move against bonds",
        "all bonds",
        "random 1",
        "random 5",
        "random 19",
    ],
)
def test_premium_and_greeks_match_the_reference(name):
    case, row = reference_case(name)
    price, greeks = pooled([with_greeks(case, seed) for seed in range(SEEDS)])
    premium = float(row["premium"])
    assert abs(price.value - premium) <= 4 * price.standard_error + 1e-12 < 1e-3 * premium
    for field in (field for field in FIELDS if row.get(f"d_{field}")):
        exact, (value, error) = float(row[f"d_{field}"]), (lookup(part, field).value for part in greeks)
        assert abs(value - exact) <= 4 * error + 1e-9, field
        # A large stated error must not excuse a wrong Greek. The thresholds' are differences of large terms, so where
        # the premium is flat in one, only the flatness can be checked.
        if field not in THRESHOLDS:
            assert 4 * error <= 0.005 * abs(exact) + 1e-9, field
        else:
            assert 4 * error <= 0.1 * abs(exact) or abs(exact) + 4 * error < 0.01 * premium, field


@pytest.mark.slow
def test_stated_errors_match_real_ones():
    case, row = reference_case("high closure level")
    fields = ["closure_ratio", "forbearance_ratio", "capital_ratio", "assets", "stock_weight"]
    exact = np.array([row["premium"], *(row[f"d_{field}"] for field in fields)], float)
    values, stated = np.array(
        [
            [[price, *(lookup(greeks, field).value for field in fields)] for price, greeks in zip(*result, strict=True)]
            for result in (with_greeks(case, seed) for seed in range(40))
        ]
    ).swapaxes(0, 1)
    real = np.sqrt(np.mean((values - exact) ** 2, axis=0))
    np.testing.assert_allclose(real / np.sqrt(np.mean(stated**2, axis=0)), 1, atol=0.35)
    assert (abs(values.mean(axis=0) - exact) < 4 * stats.sem(values)).all()
    assert real[0] < 1e-4 * exact[0]


@pytest.mark.parametrize(
    ("changes", "premium"),
    [({"stock_weight": 0, "bond_weight": 0, "assets": assets}, max(100 - assets, 0)) for assets in (80, 92, 97, 120)]
    + [({"compensation_ratio": 0}, 0)],
)
def test_limits_have_exact_values_and_finite_greeks(changes, premium):
    price, greeks = with_greeks(jp.replace(WEAK, changes))
    assert price.value == pytest.approx(premium, abs=1e-11)
    assert np.isfinite(jax.tree.leaves(greeks)).all()
    assert greeks.value.assets == pytest.approx(-(premium > 0), abs=1e-11)


def test_grace_period_has_its_slope_at_zero():
    greeks = with_greeks(jp.replace(WEAK, {"grace_period": 0}))[1]
    # Half the variance, times the liabilities, times the density of survivors at the compensation ratio.
    density = stats.norm.pdf(0, -(VOLATILITY**2) / 2, VOLATILITY) * -np.expm1(-2 * (np.log(0.9) / VOLATILITY) ** 2)
    assert greeks.value.grace_period == pytest.approx(VOLATILITY**2 / 2 * 100 * density, rel=1e-10)


def test_the_books_move_with_the_rate_as_the_model_says():
    @jax.jit
    @jax.vmap
    def books(normals):
        case = jax.tree.map(jax.numpy.asarray, WEAK)
        step = jax.tree.map(lambda leaf: leaf[0], gaussian_steps(case.rates, np.array([0, 2.0]))[1])
        return Market(case).advance(Books(0.0, 0.0, 0.0), step, *normals)

    _, assets, bank = map(np.asarray, books(np.eye(4, 3, -1)))  # With no maturity, the liabilities are the bank.

    def lognormal_mean(logs):
        return np.exp(logs[0] + np.sum((logs[1:] - logs[0]) ** 2) / 2)

    assert lognormal_mean(assets - bank) == pytest.approx(1, rel=1e-13)
    assert lognormal_mean(-bank) == pytest.approx(float(WEAK.rates.bond_price(2)), rel=1e-13)
    # A portfolio of bonds loses when the rate rises.
    assert (assets - bank - (assets - bank)[0]) @ (bank - bank[0]) < 0


VOLATILITY = np.hypot(0.3 * 0.06 + 0.6 * 0.02 * -np.expm1(-2) / 0.2, 0.3 * 0.1908)


def dated_premium(dates, closure=0.9, audit=1.0):
    """The weak insurer's premium, by carrying the density of the log ratio from date to date."""
    nodes, weights = np.polynomial.legendre.leggauss(160)

    def spread(points, mass, length, low, high):
        ends = low + (high - low) * (nodes + 1) / 2
        density = stats.norm.pdf(ends[:, None] - points, -(VOLATILITY**2) * length / 2, VOLATILITY * length**0.5)
        return ends, density @ mass * weights * (high - low) / 2

    def top_up(points, mass):
        return 100 * mass @ -np.expm1(points)

    total, state, lengths = 0, (np.zeros(1), np.ones(1)), np.diff([0, *dates, audit])
    for length in lengths[:-1]:
        total += top_up(*spread(*state, length, -0.7, np.log(closure)))
        state = spread(*state, length, np.log(closure), 0.7)
    total += top_up(*spread(*state, lengths[-1], -0.7, np.log(0.95)))
    return total + top_up(*spread(*spread(*state, lengths[-1], np.log(0.95), np.log(1.087)), 0.5, -0.7, 0))


@long_running
def _dated(dates, key):
    def price(closure, audit):
        case = jp.replace(WEAK, {"closure_ratio": closure, "audit_time": audit})
        return guaranty.monte_carlo(case, key, paths=32_768, closure_dates=dates)

    return jax.jvp(price, (0.9, 1.0), (1.0, 0.1))


def dated(dates, seed=0):
    """The estimate and a slope. Dates after the audit fill the list, so that one compilation serves all."""
    estimate, slope = _dated(np.concatenate([dates, 2 + np.arange(32 - len(dates))]), jax.random.key(seed))
    return float(estimate.value), float(estimate.standard_error), float(slope.value)


@pytest.mark.parametrize("dates", [[], [0.1, 0.25, 0.5, 0.9]])
@pytest.mark.slow
def test_dated_closure_and_its_slope_match_quadrature(dates):
    values, errors, slopes = np.transpose([dated(dates, seed) for seed in range(12)])
    assert abs(values.mean() - dated_premium(dates)) < 4 * np.linalg.norm(errors) / 12 < 0.005
    up, down = (dated_premium(dates, 0.9 + step, 1 + 0.1 * step) for step in (1e-5, -1e-5))
    slope = (up - down) / 2e-5
    assert abs(slopes.mean() - slope) < 4 * stats.sem(slopes) + 1e-3 * abs(slope) < 0.07 * abs(slope)


@pytest.mark.slow
def test_dated_closure_converges_to_continuous():
    continuous = float(REFERENCE["high closure level"]["premium"])
    gaps = []
    for count in (2, 8, 32):
        value, error, _ = dated(np.arange(1, count + 1) / count)
        gaps.append(value - continuous)
    assert gaps[0] > gaps[1] > gaps[2] > 0
    # What remains is that of a barrier moved by 0.5826 deviations of a step (Broadie, Glasserman and Kou, 1997).
    moved = with_greeks(jp.replace(WEAK, {"closure_ratio": 0.9 * np.exp(-0.5826 * VOLATILITY / 32**0.5)}))[0].value
    assert abs(value - moved) < 4 * error < gaps[0] / 3


@pytest.mark.slow
def test_bad_dates_are_refused_or_give_nan():
    for dates in ([0.5, 0.25], [-1], [np.nan], 0.5, [[0.5]], ["soon"]):
        with pytest.raises(ValueError, match="closure_dates must be"):
            guaranty.monte_carlo(WEAK, KEY, closure_dates=dates)
    assert np.isnan(dated([0.5, 0.25])[:2]).all()


@pytest.mark.slow
def test_dated_closure_lowers_for_cuda_in_float32():
    simulate = functools.partial(guaranty.monte_carlo, closure_dates=[0.5])
    text = jax.export.export(jax.jit(simulate), platforms=["cuda"])(jax.tree.map(np.float32, WEAK), KEY).mlir_module()
    assert_portable(text)
