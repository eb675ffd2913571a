import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxprice as jp
from jaxprice import montecarlo
from tests.montecarlo.test_paths import cir_bond
from tests.optimised import long_running

KEY = jax.random.key(0)
# Initial rate, mean reversion, long-run mean and volatility. In the first, σ² is 12.5 times 2κθ.
MODELS = np.array([[0.03, 0.1, 0.1, 0.5], [0.03, 0.2, 0.04, 0.1], [0.03, 0.2, 0.04, 0.25], [0.1, 1, 0.02, 1]])


def cir(parameters):
    return jp.CIR(
        **dict(zip(("initial_rate", "mean_reversion", "long_run_mean", "volatility"), parameters, strict=True))
    )


def bond(model, normals):
    return montecarlo.short_rate(model, np.linspace(0, 10, len(normals) + 1), normals).deflator[-1]


def errors_and_flags(payoff, case, exact, **options):
    simulate = functools.partial(montecarlo.simulate, payoff, key=KEY, **options)
    estimate = jax.device_get(long_running(simulate)(case))
    return np.abs(estimate.value - exact) / estimate.standard_error, np.isnan(estimate.value)


def test_a_cir_step_has_the_exact_mean_integral_where_it_mixes_two_laws():
    rates, nodes = np.array([0.02, 0.025, 0.03, 0.035]), np.linspace(-7, 7, 701)
    first, weights = np.polynomial.hermite_e.hermegauss(4)
    weights = np.outer(weights / weights.sum(), stats.norm.pdf(nodes) * 0.02).ravel()

    def area(rate, normals):
        return montecarlo.short_rate(cir([rate, 0.1, 0.1, 0.5]), np.array([0, 0.25]), normals).integral[-1]

    normals = np.stack(np.broadcast_arrays(first[:, None], nodes), axis=-1).reshape(-1, 1, 2)
    areas = jax.jit(jax.vmap(jax.vmap(area, (None, 0)), (0, None)))(rates, normals)
    np.testing.assert_allclose(areas @ weights, 0.025 + (rates - 0.1) * -np.expm1(-0.025) / 0.1, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("steps", "paths", "refused"), [(10, 2**15, [0, 1, 2, 3]), (80, 2**16, [])])
def test_cir_bonds_are_within_their_errors_or_flagged(steps, paths, refused):
    exact = cir_bond(*MODELS.T, 0, t=10)
    assert exact[0] == pytest.approx(0.76008, abs=5e-6)
    errors, flagged = errors_and_flags(bond, cir(MODELS.T), exact, steps=steps, factors=2, paths=paths)
    assert np.flatnonzero(flagged).tolist() == refused
    assert (flagged | (errors < 3.5)).all(), errors


@pytest.mark.slow
def test_a_volatile_cir_bond_at_four_steps_a_year_is_right_or_flagged():
    errors, flagged = errors_and_flags(bond, cir(MODELS[0]), cir_bond(*MODELS[0], 0, t=10), steps=40, factors=2)
    assert flagged or errors < 3


def call(case, normals):
    times = np.linspace(0, 1, len(normals) + 1)
    end = montecarlo.diffusion(lambda t, x: 0 * x, lambda t, x: case["volatility"] * x, 1.0, times, normals)[-1]
    return jnp.maximum(end - 1, 0)


def test_a_diffusion_with_long_steps_is_refused_unless_its_bias_is_accepted():
    simulate = functools.partial(
        montecarlo.simulate, call, {"volatility": np.array([0.01, 0.6])}, KEY, steps=5, paths=8192
    )
    with pytest.raises(jp.AccuracyError, match=r"take more steps, or give a tolerance \(row 1\)"):
        simulate()
    estimate = simulate(tolerance=0.02)
    assert abs(estimate.value[1] - (2 * stats.norm.cdf(0.3) - 1)) < 0.02
    errors = np.abs(estimate.value - (2 * stats.norm.cdf([0.005, 0.3]) - 1)) / estimate.standard_error
    assert errors[0] < 4 < errors[1]


@pytest.mark.slow
@pytest.mark.parametrize(("steps", "volatility", "refused"), [(1, 0.6, True), (128, 0.2, False)])
def test_one_step_cannot_be_checked_and_many_pass(steps, volatility, refused):
    exact = 2 * stats.norm.cdf(volatility / 2) - 1
    errors, flagged = errors_and_flags(call, {"volatility": volatility}, exact, steps=steps, paths=4096)
    unchecked, _ = errors_and_flags(call, {"volatility": volatility}, exact, steps=steps, paths=4096, tolerance=np.inf)
    assert flagged == refused == (unchecked > 4)
    assert flagged or errors == pytest.approx(unchecked)


@pytest.mark.slow
def test_the_greeks_of_a_cir_rate_are_right_or_refused():
    def five_years(model, normals):
        return montecarlo.short_rate(model, np.linspace(0, 5, 61), normals).deflator[-1]

    simulate = functools.partial(
        montecarlo.simulate, five_years, key=KEY, steps=60, factors=2, paths=2**13, greeks=True
    )
    models = np.array([[0.03, 0.1, 0.03, 0.05], [0.03, 0.1, 0.03, 0.1], [0.03, 0.1, 0.03, 0.3]])
    _, greeks = jax.device_get(long_running(simulate)(cir(models.T)))
    for place, name in [(0, "initial_rate"), (3, "volatility")]:
        move = 1e-6 * np.eye(4)[place]
        exact = (cir_bond(*(models + move).T, 0) - cir_bond(*(models - move).T, 0)) / 2e-6
        slope, error = (getattr(part, name) for part in greeks)
        assert (np.abs(slope - exact)[:2] < 4 * error[:2] + 1e-3 * np.abs(exact[:2])).all()
        assert (error[:2] < 0.03 * np.abs(exact[:2])).all()
        assert np.isnan(slope[2])
    with pytest.raises(ValueError, match="volatility"):
        simulate(cir(models[2]))
