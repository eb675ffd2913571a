import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg

import jaxprice as jp
from jaxprice import calibration
from jaxprice.calibration import Status
from jaxprice.calibration._gaussian import AR1_FAMILY
from jaxprice.calibration._observations import Process, moments_of, moves_of
from jaxprice.calibration._series import by_evenness, describe
from jaxprice.calibration._square_root import CIR_FAMILY
from jaxprice.io import treasury_bills
from jaxprice.records import as_arrays
from tests.calibration.reference import (
    LENGTH,
    assert_maximises,
    cir_transition,
    least_squares,
    parameters,
    simulate,
    vasicek_loss,
)
from tests.portable import assert_portable

QUARTERS = np.arange(LENGTH) / 4
BILLS = treasury_bills().values
NOISE = np.random.default_rng(0).standard_normal(LENGTH)


@pytest.mark.parametrize(
    "values",
    [BILLS, 1e6 + 1e4 * BILLS, 1e-9 * BILLS, np.roll(NOISE, -1) - 0.7 * NOISE, simulate(1, QUARTERS, speed=0.01)],
    ids=["bills", "large", "tiny", "alternating", "slow"],
)
def test_ar1_equals_least_squares_with_the_standard_errors_of_statsmodels(values):
    fit, peer = calibration.ar1(values), AutoReg(values, lags=1).fit()
    assert fit.converged
    assert fit.steps == 0  # The search starts from least squares.
    assert fit.observations == LENGTH
    assert_allclose([fit.model.intercept, fit.model.coefficient], peer.params, rtol=1e-6)
    assert_allclose(fit.model.volatility, np.sqrt(peer.sigma2), rtol=1e-6)
    assert_allclose(np.asarray(fit.covariance)[:2, :2], peer.cov_params(), rtol=1e-6)
    assert_allclose([fit.standard_errors.intercept, fit.standard_errors.coefficient], peer.bse, rtol=1e-6)
    assert_allclose(fit.loss, -peer.llf, rtol=1e-9)


@pytest.mark.parametrize("b", [-0.8, 0.0, 0.6, 1.0])
def test_ar1_bridges_gaps_for_any_coefficient(b):
    values = np.array([np.nan, 0.3, 0.1, np.nan, np.nan, 0.4, np.nan, -0.2, 0.1, np.nan])
    a, s = 0.05, 0.2
    expected = 0
    for before, after, periods in (0.3, 0.1, 1), (0.1, 0.4, 3), (0.4, -0.2, 2), (-0.2, 0.1, 1):
        powers = b ** np.arange(periods)
        expected -= stats.norm(a * powers.sum() + b**periods * before, s * np.linalg.norm(powers)).logpdf(after)
    assert_allclose(ar1_loss(describe(values, dt=1), a, b, s), expected, rtol=1e-12)


@jax.jit
def ar1_loss(series, a, b, s):
    moves = moves_of(as_arrays(series), even=False)
    moments = moments_of(moves)
    return AR1_FAMILY.loss(jnp.stack([a - (1 - b) * moments.centre, 1 - b, s]), series, moves, moments)


def test_vasicek_equals_least_squares_on_even_dates():
    fit = calibration.vasicek(BILLS, dt=0.25)
    assert_allclose(parameters(fit.model), least_squares(BILLS, 0.25), rtol=1e-9)
    assert (fit.model.initial_rate, fit.standard_errors.initial_rate) == (BILLS[-1], 0)
    assert_maximises(fit, lambda *point: vasicek_loss(BILLS, QUARTERS, *point))


@pytest.mark.slow
def test_vasicek_on_uneven_dates_with_gaps():
    days = np.cumsum(np.random.default_rng(2).integers(1, 200, LENGTH))
    times = days / 365.25
    values = simulate(3, times)
    values[[0, 1, 50, 51, 52, 120, -1]] = np.nan
    kept = ~np.isnan(values)
    fit = calibration.vasicek(values, times=days.astype("M8[D]"))
    assert (fit.observations, fit.model.initial_rate) == (int(kept.sum()), values[-2])
    assert fit.steps > 0
    assert_maximises(fit, lambda *point: vasicek_loss(values[kept], times[kept], *point))


def test_vasicek_from_yields_maximises_the_likelihood_of_the_implied_short_rates():
    maturity, premium = 5, 0.2

    def implied(k, theta, s):
        d = (1 - np.exp(-k * maturity)) / k
        level = (theta + premium * s / k - s**2 / (2 * k**2)) * (maturity - d) + s**2 * d**2 / (4 * k)
        return (BILLS * maturity - level) / d, d / maturity

    def loss(*point):
        rates, slope = implied(*point)
        return vasicek_loss(rates, QUARTERS, *point) + (LENGTH - 1) * np.log(slope)

    fit = calibration.vasicek(BILLS, dt=0.25, maturity=maturity, risk_premium=premium)
    assert_maximises(fit, loss)
    assert_allclose(fit.model.initial_rate, implied(*parameters(fit.model))[0][-1], rtol=1e-10)
    assert fit.model.risk_premium == premium


def simulate_cir(*point):
    rng, values = np.random.default_rng(4), [0.04]
    for _ in range(LENGTH - 1):
        values.append(cir_transition(values[-1], 0.25, *point).rvs(random_state=rng))
    return np.array(values)


@pytest.mark.parametrize(
    ("values", "maturity", "premium"),
    [
        (BILLS, 0, 0),
        (BILLS, 0.25, 0),
        (simulate_cir(0.3, 0.03, 0.2), 0, 0),
        (0.01 + 0.6 * simulate_cir(0.5, 0.05, 0.05), 2, 0.1),
    ],
    ids=["bills", "bill-yields", "touching-zero", "yields"],
)
def test_cir_maximises_the_noncentral_chi_square_likelihood(values, maturity, premium):
    def loss(k, theta, s):
        rates, slope = values, 1
        if maturity:
            gamma = np.sqrt((k - premium) ** 2 + 2 * s**2)
            h = (k - premium + gamma) * np.expm1(gamma * maturity) + 2 * gamma
            log_a = 2 * k * theta / s**2 * (np.log(2 * gamma / h) + (k - premium + gamma) * maturity / 2)
            slope = 2 * np.expm1(gamma * maturity) / h / maturity
            rates = (values + log_a / maturity) / slope
        return -(cir_transition(rates[:-1], 0.25, k, theta, s).logpdf(rates[1:]) - np.log(slope)).sum()

    assert_maximises(calibration.cir(values, dt=0.25, maturity=maturity, risk_premium=premium), loss)


@pytest.mark.parametrize("bad", [0, -0.001])
def test_cir_names_rates_that_are_not_positive(bad):
    fit = calibration.cir(np.where(np.arange(LENGTH) == 100, bad, BILLS), dt=0.25)
    assert "negative rates" in fit.cause
    assert np.isnan(parameters(fit.model)).all()


@pytest.mark.slow
def test_cir_simulation_has_the_exact_law_where_the_rate_touches_zero():
    @jax.jit
    def draws(series, keys):
        series = as_arrays(series)
        process, moves = Process(*jnp.array([0.03, 0.3, 0.3])), moves_of(series, even=False)
        return jax.vmap(lambda key: CIR_FAMILY.simulate(process, series, moves, key))(keys)

    paths = draws(describe([0.04, np.nan, 1, 1], dt=0.5), jax.random.split(jax.random.key(0), 4000))
    assert stats.kstest(np.asarray(paths)[:, -1], cir_transition(0.04, 1.5, 0.3, 0.03, 0.3).cdf).pvalue > 0.01


@pytest.mark.parametrize(("volatility", "maturity"), [(0.05, 2), (0.2, 0)])
@pytest.mark.slow
def test_a_cir_bootstrap_refits_short_rates_where_yields_would_have_no_maximum(volatility, maturity):
    model = jp.CIR(initial_rate=0.04, mean_reversion=0.3, long_run_mean=0.03, volatility=volatility)
    first, damping = model.zero_rate(2), -np.expm1(-0.6) / 0.6

    @jax.jit
    def stand_in(series, process, refit):
        process, series, moves, restore = CIR_FAMILY.stand_in(process, series, moves_of(series, even=True))
        return process.noise, series.maturity, moves.first, restore(dataclasses.replace(refit, model=process))

    process, status = Process(*np.array([0.03, 0.3, volatility * damping])), np.int32(Status.NO_MEAN_REVERSION)
    common = {"names": Process._fields, "loss": 0.0, "observations": None, "steps": 0}
    refit = calibration.Fit(model=process, standard_errors=process, covariance=np.eye(3), status=status, **common)
    *seen, restored = stand_in(describe([float(first), 1], dt=0.25, maturity=2), process, refit)
    assert_allclose(seen, [process.noise, 2, first] if maturity else [volatility, 0, 0.04])
    assert_allclose(restored.model, process)
    assert (restored.status, restored.standard_errors.speed) == (status, 1)


@pytest.mark.slow
def test_rolling_windows_equal_separate_regressions():
    fit = calibration.rolling(calibration.vasicek, BILLS, window=60, step=4, dt=0.25, maturity=0)
    with np.errstate(invalid="ignore"):
        expected = np.array([least_squares(BILLS[start : start + 60], 0.25) for start in range(0, LENGTH - 59, 4)])
    reverts = expected[:, 0] > 0
    assert_array_equal(fit.status, np.where(reverts, Status.CONVERGED, Status.NO_MEAN_REVERSION))
    assert_allclose(parameters(fit.model)[reverts], expected[reverts], rtol=1e-7)


def test_rolling_cuts_the_times_and_the_rows_with_the_values():
    values, options = calibration.rolling(
        lambda values, **options: (values, options), np.ones((2, 5)), window=3, step=2, times=range(5), maturity=[1, 2]
    )
    assert values.shape == (2, 2, 3)
    assert_array_equal(options["times"], [[0, 1, 2], [2, 3, 4]])
    assert_array_equal(options["maturity"], [[1], [2]])


@pytest.mark.slow
def test_each_bad_series_gets_its_cause_and_leaves_the_others_alone():
    index, noise = np.arange(60), NOISE[:60]
    bad = [
        (np.full(60, 0.03), Status.CONSTANT_SERIES),
        (np.zeros(60), Status.CONSTANT_SERIES),
        (0.01 + 0.001 * index, Status.NO_MEAN_REVERSION),
        (0.01 * 1.05**index, Status.NO_MEAN_REVERSION),
        (0.01 * 1.05**index + 1e-4 * noise, Status.NO_MEAN_REVERSION),
        (0.03 + 0.02 * 0.9**index, Status.NO_NOISE),
        (0.03 + 0.01 * (-1) ** index + 0.001 * noise, Status.NO_PERSISTENCE),
        (np.where(index == 7, np.inf, BILLS[:60]), Status.NOT_FINITE),
    ]
    good = np.array([simulate(seed, QUARTERS[:60], speed=1) for seed in range(36)])
    mixed = np.concatenate([[values for values, _ in bad], good[len(bad) :]])
    clean, fit = calibration.vasicek(good, dt=0.25), calibration.vasicek(mixed, dt=0.25)
    assert np.all(clean.converged)
    assert [Status(status) for status in fit.status.tolist()[: len(bad)]] == [status for _, status in bad]
    assert fit.cause[0].startswith("constant series")
    for numbers, alone in (fit.model, clean.model), (fit.standard_errors, clean.standard_errors):
        assert np.isnan(parameters(numbers)[: len(bad)]).all()
        assert_array_equal(parameters(numbers)[len(bad) :], parameters(alone)[len(bad) :])


@pytest.mark.parametrize("count", [0, 1, 9])
@pytest.mark.slow
def test_too_few_points(count):
    fit = calibration.vasicek(np.where(np.arange(LENGTH) < count, BILLS, np.nan), times=QUARTERS)
    assert (fit.status, fit.observations) == (Status.TOO_FEW_POINTS, count)
    assert np.isnan(parameters(fit.model)).all()


def test_an_empty_series_is_padded_with_missing_values():
    assert np.isnan(describe([], times=[]).values).tolist() == [True, True]


def test_under_vmap_only_one_of_the_two_likelihoods_runs():
    @jax.jit
    @jax.vmap
    def shortcut_taken(values):
        return by_evenness(lambda even: jnp.asarray(even), describe(values, dt=1), None)

    assert shortcut_taken(np.ones((2, 3))).tolist() == [True, True]
    assert shortcut_taken(np.array([[1, 1, 1], [1, np.nan, 1]])).tolist() == [False, False]


@pytest.mark.slow
def test_a_batch_of_float32_fits_lowers_for_cuda_and_stays_float32():
    fit_rows = jax.jit(jax.vmap(lambda values: jax.tree.leaves(calibration.vasicek(values, times=values))))
    exported = jax.export.export(fit_rows, platforms=["cuda"])(np.ones((4, 50), np.float32))
    assert {aval.dtype.name for aval in exported.out_avals} == {"float32", "int32"}
    assert_portable(exported.mlir_module())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either dt"),
        ({"dt": 1, "times": QUARTERS}, "either dt"),
        ({"dt": 0}, "dt must be above 0"),
        ({"times": QUARTERS[::-1]}, "times must be increasing"),
        ({"times": QUARTERS[1:]}, "one entry for each of the 203 values"),
        ({"dt": 1, "maturity": -1}, "maturity must be at least 0"),
        ({"dt": 1, "max_steps": 0}, "max_steps must be a whole number"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        calibration.vasicek(BILLS, **options)


def test_a_window_longer_than_the_series_is_refused():
    with pytest.raises(ValueError, match="window must be a whole number from 2 to 203"):
        calibration.rolling(calibration.ar1, BILLS, window=204)


def test_manistre_table_2_follows_from_table_1_and_maps_back():
    # Manistre (1990), chapter 5: Sanders and Unal's monthly rates, and the same in yearly terms.
    mean = np.array([0.005130, 0.003138, 0.006533, 0.009233, 0.006580])
    pull = np.array([0.040609, 0.055650, 0.024880, 0.248013, 0.179601])
    noise = np.array([0.000678, 0.000294, 0.000499, 0.001610, 0.000517])
    monthly = calibration.AR1(
        initial_value=0.05, intercept=12 * mean * pull, coefficient=1 - pull, volatility=12 * noise
    )
    model = monthly.to_vasicek(1 / 12)
    speed, level, volatility = parameters(model).T
    assert_allclose(level, [0.06156, 0.0377, 0.0784, 0.1108, 0.0790], atol=5e-5)
    assert_allclose(speed, [0.4975, 0.6871, 0.3023, 3.4204, 2.3756], atol=5e-5)
    assert_allclose(volatility, [0.0288, 0.0126, 0.0210, 0.0767, 0.0237], atol=5e-5)
    assert_allclose(volatility**2 / (2 * speed**2), [0.00167, 0.00017, 0.00241, 0.00025, 0.00005], atol=5e-6)
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-13), calibration.AR1.from_vasicek(model, 1 / 12), monthly)


def test_the_maps_at_their_limits():
    walk = jp.Vasicek(initial_rate=0.03, mean_reversion=0, long_run_mean=0.05, volatility=0.02)
    sampled, slopes = jax.jit(
        lambda k: jax.jvp(
            lambda k: calibration.AR1.from_vasicek(jp.replace(walk, {"mean_reversion": k}), 4), (k,), (1.0,)
        )
    )(0.0)
    assert_allclose(jax.tree.leaves(sampled), [0.03, 0, 1, 0.04])
    assert_allclose(jax.tree.leaves(slopes), [0, 0.2, -4, -0.08])
    with pytest.raises(ValueError, match="coefficient must be between 0 and 1"):
        sampled.to_vasicek(4)


def test_the_dickey_fuller_statistic_and_the_forecast_are_those_of_statsmodels():
    values = treasury_bills().values
    fit = calibration.ar1(values)
    peer = AutoReg(values, 1).fit()
    assert_allclose(calibration.dickey_fuller(fit), (peer.params[1] - 1) / peer.bse[1], rtol=1e-6)

    mean, variance = fit.model.forecast(5)
    prediction = peer.get_prediction(len(values), len(values) + 4)
    assert_allclose(mean, [values[-1], *prediction.predicted_mean], rtol=1e-8)
    assert_allclose(variance, [0, *prediction.var_pred_mean], rtol=1e-8)
    assert_allclose(fit.model.long_run_mean, peer.forecast(2000)[-1], rtol=1e-8)
    assert_allclose(fit.model.forecast(0), [values[-1:], [0]])
