import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxprice as jp
from jaxprice import montecarlo
from jaxprice.runtime import unchecked
from tests.optimised import long_running

TIMES = np.array([0, 0.5, 0.5, 3, 10])
VASICEK = jp.Vasicek(initial_rate=0.03, mean_reversion=0.3, long_run_mean=0.05, volatility=0.02, risk_premium=0.15)
CURVE = jp.Curve(times=[1, 5, 10], zero_rates=[0.02, 0.03, 0.035])
CORRELATION = np.array([[1, -0.4, 0.2], [-0.4, 1, 0.5], [0.2, 0.5, 1]])
VOLATILITY = np.array([0.2, 0.1])


def gaussian_law(function, shape):
    """The exact mean and covariance of a function that is linear in its normals."""
    size = np.prod(shape)
    values = np.asarray(jax.jit(jax.vmap(function))(np.eye(size + 1, size, -1).reshape(-1, *shape)))
    loadings = values[1:] - values[0]
    return values[0], loadings.T @ loadings


def vasicek_bond(kappa=0.3, r=0.03, theta=0.05, sigma=0.02, q=0.15, t=10):
    duration, level = (1 - np.exp(-kappa * t)) / kappa, theta + q * sigma / kappa
    return np.exp(
        (level - sigma**2 / 2 / kappa**2) * (duration - t) - (sigma * duration) ** 2 / 4 / kappa - duration * r
    )


@pytest.mark.parametrize(
    ("model", "measure", "bond"),
    [
        (VASICEK, "pricing", vasicek_bond()),
        (VASICEK, "real_world", vasicek_bond()),
        (jp.HullWhite(curve=CURVE, mean_reversion=0, volatility=0.02), "pricing", np.exp(-0.35)),
    ],
)
def test_gaussian_steps_are_exact(model, measure, bond):
    premium = np.array([0.3, 0.1]) * (measure == "real_world")

    def ends(normals):
        rates = montecarlo.short_rate(model, TIMES, normals[:, :2], measure=measure)
        assets = montecarlo.lognormal(
            rates, normals[:, 2:], volatility=VOLATILITY, correlation=CORRELATION, risk_premium=premium
        )
        excess = assets.log_growth[-1] - rates.integral[-1]
        deflator = jnp.log(assets.deflator[-1])
        return jnp.stack([rates.rate[-1], rates.integral[-1], *excess, deflator, *(deflator + assets.log_growth[-1])])

    mean, covariance = gaussian_law(ends, (4, 4))
    # The deflator prices the bond, and deflated assets are martingales.
    np.testing.assert_allclose(np.exp(mean + np.diag(covariance) / 2)[4:], [bond, 1, 1], rtol=1e-12)

    kappa, correlation = model.mean_reversion, CORRELATION[np.ix_([0, 0, 1, 2], [0, 0, 1, 2])]

    def instant(left):
        duration = -np.expm1(-kappa * left) / kappa if kappa else left
        exposure = np.array([0.02 * np.exp(-kappa * left), 0.02 * duration, *VOLATILITY])
        return np.outer(exposure, exposure) * correlation

    np.testing.assert_allclose(covariance[:4, :4], integrate.quad_vec(instant, 0, 10)[0], rtol=1e-10)
    if kappa:
        level = 0.05 + (measure == "pricing") * 0.15 * 0.02 / kappa
        assert mean[0] == pytest.approx(level + (0.03 - level) * np.exp(-3), rel=1e-12)
    else:
        assert mean[0] == pytest.approx(0.04 + 0.02**2 * 100 / 2, rel=1e-12)


def cir_bond(r, kappa, theta, sigma, q, t=5):
    speed = kappa - q
    gamma = np.sqrt(speed**2 + 2 * sigma**2)
    h = (speed + gamma) * np.expm1(gamma * t) + 2 * gamma
    level = (2 * gamma * np.exp((speed + gamma) * t / 2) / h) ** (2 * kappa * theta / sigma**2)
    return level * np.exp(-2 * np.expm1(gamma * t) / h * r)


def cir_ends(parameters, normals, measure):
    names = ("initial_rate", "mean_reversion", "long_run_mean", "volatility", "risk_premium")
    model = jp.CIR(**dict(zip(names, parameters, strict=True)))
    rates = montecarlo.short_rate(model, np.linspace(0, 5, 21), normals[:, :2], measure=measure)
    asset = montecarlo.lognormal(rates, normals[:, 2:], volatility=0.2, correlation=-0.5)
    return jnp.stack([rates.deflator[-1], asset.deflator[-1] * jnp.exp(asset.log_growth[-1]), rates.rate[-1]])


def assert_mean(samples, expected, largest_error=0.01):
    """Within four standard errors, and those within a share of the mean, for samples in antithetic halves."""
    pairs = np.mean(np.split(np.asarray(samples), 2), axis=0)
    assert abs(pairs.mean() - expected) <= 4 * stats.sem(pairs) + 1e-12 <= largest_error * abs(expected)


def antithetic(*shape):
    normals = np.random.default_rng(0).standard_normal(shape)
    return np.concatenate([normals, -normals])


@pytest.mark.slow
def test_cir_prices_bonds_and_their_derivatives_when_the_feller_condition_fails():
    normals, direction = antithetic(20_000, 20, 3), np.array([0.1, 0.5, 0.1, 1.0, 0.2])

    @long_running
    def simulate(parameters, normals):
        with unchecked():
            return jax.vmap(lambda path: jax.jvp(lambda p: cir_ends(p, path, "pricing"), (parameters,), (direction,)))(
                normals
            )

    for volatility in (0.1, 0.2, 0.4):  # σ² is 0.6, 2.5 and 10 times 2κθ.
        parameters = np.array([0.03, 0.2, 0.04, volatility, 0.05])
        values, slopes = map(np.asarray, simulate(parameters, normals))
        assert_mean(values[:, 0], cir_bond(*parameters))
        # Near zero a few paths have huge slopes. So each path's slope is checked, and then the mean of a wide bump.
        near, wide = (
            np.subtract(*(simulate(parameters + h * direction, normals)[0][:, 0] for h in (step, -step))) / (2 * step)
            for step in (1e-8, 0.02)
        )
        assert np.isclose(slopes[:, 0], near, rtol=1e-3, atol=1e-5).mean() > 0.999
        assert_mean(wide, np.subtract(*(cir_bond(*parameters + h * direction) for h in (0.02, -0.02))) / 0.04, 0.1)
        assert_mean(values[:, 1], 1)
        assert values[:, 2].min() >= 0
        # The rate is a scaled non-central chi-squared; a call on it tests more than two moments.
        scale = volatility**2 * -np.expm1(-0.15 * 5) / (4 * 0.15)
        law = stats.ncx2(4 * 0.2 * 0.04 / volatility**2, 0.03 * np.exp(-0.15 * 5) / scale, scale=scale)
        assert_mean(np.maximum(values[:, 2] - 0.02, 0), integrate.quad(law.sf, 0.02, np.inf)[0], 0.07)

    for limit in ([0.03, 0.2, 0.04, 0, 0], [0, 0.2, 0, 0.1, 0], [0, 0, 0.04, 0.1, 0]):
        values, slopes = simulate(np.array(limit, float), normals)
        assert np.isfinite(slopes).all()
        certain = np.exp(-0.2 + 0.05 * -np.expm1(-1)) if limit[0] else 1
        np.testing.assert_allclose(values[:, 0], certain, rtol=1e-12)


@pytest.mark.slow
def test_cir_deflator_gives_the_same_bond():
    normals = antithetic(20_000, 20, 3)
    simulate = long_running(jax.vmap(lambda parameters, path: cir_ends(parameters, path, "real_world"), (None, 0)))
    for volatility in (0.1, 0.3):
        parameters = np.array([0.03, 0.2, 0.04, volatility, 0.1])
        values = np.asarray(simulate(parameters, normals))
        assert_mean(values[:, 0], cir_bond(*parameters))
        assert_mean(values[:, 1], 1)
        assert_mean(values[:, 2], 0.04 - 0.01 * np.exp(-1), 0.05)


@pytest.mark.slow
def test_diffusion_in_two_factors_converges_at_second_order_with_its_deflator():
    # The sum of two independent Vasicek rates, simulated in the real world. The last state is its integral.
    speeds, premium = np.array([0.3, 0.8]), np.array([-0.15, 0.1])
    exact = vasicek_bond() * vasicek_bond(kappa=0.8, q=-0.1)

    def bias(steps):
        def log_deflator(normals):
            times = np.linspace(0, 10, steps + 1)
            states = montecarlo.diffusion(
                lambda t, x: jnp.append(speeds * (0.05 - x[:2]), x[0] + x[1]),
                lambda t, x: 0.02 * np.eye(3, 2),
                [0.03, 0.03, 0],
                times,
                normals,
            )
            return jnp.log(montecarlo.pricing_density(premium, times, normals)[-1:]) - states[-1, 2]

        mean, variance = gaussian_law(log_deflator, (steps, 2))
        return np.exp(mean[0] + variance[0, 0] / 2) / exact - 1

    coarse, fine = bias(40), bias(80)
    assert abs(fine) < 1e-4
    assert coarse / fine == pytest.approx(4, rel=0.15)


def test_diffusion_with_state_dependent_volatility_is_an_ito_integral():
    def end(volatility, normals):
        times = np.linspace(0, 1, 51)
        return montecarlo.diffusion(lambda t, x: 0 * x, lambda t, x: volatility * x, 1.0, times, normals)[-1] ** 2

    squares, slopes = jax.jit(jax.vmap(jax.value_and_grad(end), (None, 0)))(0.3, antithetic(40_000, 50, 1))
    assert_mean(squares, np.exp(0.09), 0.02)
    assert_mean(slopes, 0.6 * np.exp(0.09), 0.08)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": TIMES[1:]}, "steps . 1 times"),
        ({"times": TIMES + 1}, "start at 0"),
        ({"times": np.array([0, 2, 1, 3, 4])}, "never fall"),
        ({"normals": np.zeros((4, 1))}, r"shape \(steps, 2\)"),
        ({"measure": "risk_neutral"}, "'pricing' or 'real_world'"),
        ({"model": jp.replace(VASICEK, {"volatility": [0.1, 0.2]})}, "one row"),
    ],
)
def test_bad_paths_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        montecarlo.short_rate(**{"model": VASICEK, "times": TIMES, "normals": np.zeros((4, 2))} | change)


def test_traced_bad_times_and_correlations_give_nan():
    def end(times, correlation):
        rates = montecarlo.short_rate(VASICEK, times, jnp.ones((4, 2)))
        return montecarlo.lognormal(rates, jnp.ones((4, 1)), volatility=0.2, correlation=correlation).log_growth[-1]

    ends = jax.jit(jax.vmap(end))(np.stack([TIMES, TIMES, TIMES[::-1]]), np.array([1, 1.1, 0]))
    np.testing.assert_array_equal(np.isnan(ends), [False, True, True])
