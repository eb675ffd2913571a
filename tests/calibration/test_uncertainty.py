import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import jaxprice as jp
from examples import calibration as example
from jaxprice import calibration
from jaxprice.io import treasury_bills
from tests.calibration.reference import LENGTH, parameters, simulate

QUARTERS = np.arange(LENGTH) / 4


def resample(values, seed=0):
    return jax.device_get(calibration.bootstrap(calibration.vasicek, values, jax.random.key(seed), dt=0.25))


@pytest.fixture(scope="module")
def bills():
    return resample(treasury_bills().values)


@pytest.mark.slow
def test_the_correction_is_the_bias_of_least_squares():
    result = resample(simulate(0, QUARTERS))
    speed = result.model.mean_reversion
    paths = signal.lfilter([0, 1], [1, -np.exp(-speed / 4)], np.random.default_rng(1).standard_normal((10_000, LENGTH)))
    before = paths[:, :-1] - paths[:, :-1].mean(axis=1, keepdims=True)
    estimates = -4 * np.log((before * paths[:, 1:]).sum(axis=1) / (before**2).sum(axis=1))
    bias, noise = estimates.mean() - speed, estimates.std() / np.sqrt(1000)
    assert result.uncorrected.mean_reversion - speed == pytest.approx(bias, abs=3 * noise)
    assert result.standard_errors.mean_reversion == pytest.approx(estimates.std(), rel=0.1)
    assert result.samples.mean_reversion.mean() == pytest.approx(result.model.mean_reversion, abs=bias / 4)
    assert_allclose(parameters(result.standard_errors), parameters(result.samples).std(axis=0, ddof=1))


@pytest.mark.slow
def test_intervals_cover_the_truth():
    """The benchmark measures coverage more finely."""
    results = [resample(simulate(seed, QUARTERS), seed) for seed in range(20)]
    truth = np.array([0.5, 0.04, 0.01])
    covered = np.sum([(parameters(r.lower) < truth) & (truth < parameters(r.upper)) for r in results], axis=0)
    assert (covered >= 17).all()
    widths = [(parameters(r.upper) - parameters(r.lower)) / parameters(r.standard_errors) for r in results]
    assert_allclose(np.median(widths, axis=0), 2 * 1.96, rtol=0.15)


@pytest.mark.slow
def test_the_bills_do_not_rule_out_a_random_walk(bills):
    assert bills.converged
    assert bills.lower.mean_reversion == 0 < bills.model.mean_reversion < bills.uncorrected.mean_reversion
    assert bills.lower.initial_rate == bills.upper.initial_rate == treasury_bills().values[-1]
    assert bills.failures == 0


@pytest.mark.slow
def test_a_series_that_cannot_be_fitted_has_no_intervals():
    result = resample(np.full(LENGTH, 0.03))
    assert result.cause.startswith("constant series")
    assert np.isnan([parameters(part) for part in (result.model, result.lower, result.upper)]).all()


@pytest.mark.parametrize(
    ("options", "message"), [({"samples": 10}, "samples must be a whole number from 39"), ({"level": 95}, "level must")]
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        calibration.bootstrap(calibration.ar1, QUARTERS, jax.random.key(0), **options)


def two_prices(model):
    values = jnp.stack([model.mean_reversion * model.long_run_mean, model.volatility])
    return jp.Estimate(values, jnp.array([0, 0.001]))


def test_the_delta_method_row_by_row():
    fit = jax.device_get(calibration.vasicek(treasury_bills().values, dt=0.25))
    failed = dataclasses.replace(fit, status=np.int32(calibration.Status.STEP_LIMIT))
    value, error = jax.device_get(calibration.propagate(two_prices, jax.tree.map(lambda *x: np.stack(x), fit, failed)))
    speed, mean, volatility = parameters(fit.model)
    gradient = np.array([0, mean, speed, 0])
    assert_allclose(value[0], [speed * mean, volatility])
    assert_allclose(error[0], np.sqrt([gradient @ fit.covariance @ gradient, fit.covariance[3, 3] + 0.001**2]))
    assert np.isnan([value[1], error[1]]).all()


@pytest.mark.slow
def test_a_bootstrap_prices_its_samples(bills):
    drifts = bills.samples.mean_reversion * bills.samples.long_run_mean
    price = jax.device_get(calibration.propagate(two_prices, bills))
    assert_allclose(price.value[0], bills.model.mean_reversion * bills.model.long_run_mean)
    assert_allclose(price.standard_error[0], drifts.std(ddof=1))


@pytest.mark.slow
def test_the_example_runs(tmp_path, capsys):
    example.main(tmp_path)
    assert "Guaranty premium" in capsys.readouterr().out
    assert (tmp_path / "calibration.png").stat().st_size > 10_000
