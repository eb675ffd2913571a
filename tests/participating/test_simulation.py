import jax
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import participating
from tests.participating import test_audits, test_closed_forms
from tests.participating.barrier_peer import quantlib_early_default
from tests.participating.support import row, stack

KEY = jax.random.key(0)
LIVELY = {"rates.volatility": 0.03, "rates.mean_reversion": 0.1, "correlation": 0.4, "protection": 0.3}
WIDEST = 0.02
CERTAIN = {"asset_volatility": 0, "rates.volatility": 0}


def simulate(function, case, greeks=True, paths=4096, **options):
    return jax.tree.map(np.asarray, function(case, KEY, paths=paths, greeks=greeks, **options))


def exact(compiled, like, case, name):
    """A closed form and its gradient, from the program that its own tests compile for the rows of `like`."""
    padded = jax.tree.map(lambda leaf, model: np.resize(leaf, model.shape), case, like)
    return row((compiled.values(padded)[name], compiled.gradients(padded)[name]), slice(len(case.assets)))


def assert_within_errors(estimate, truth):
    """An error that was wide would let anything pass, so it is held to a share of the largest of the rows."""
    for value, error, expected in zip(*map(jax.tree.leaves, (*estimate, truth)), strict=True):
        assert (abs(np.asarray(value) - expected) <= 4.5 * np.asarray(error) + 1e-9).all(), (value, error, expected)
        assert np.max(error) <= WIDEST * np.max(np.abs(expected)) + 1e-9, (error, expected)


def random_changes(count):
    random = np.random.default_rng(2)
    limits = {"maturity": (0.5, 20), "asset_volatility": (0.03, 0.25), "policyholder_share": (0.6, 0.95)}
    limits |= {"guaranteed_rate": (0, 0.035), "correlation": (-0.9, 0.9), "protection": (0, 1)}
    limits |= {"rates.volatility": (0, 0.02), "rates.mean_reversion": (0, 0.5)}
    return [{name: random.uniform(*ends) for name, ends in limits.items()} for _ in range(count)]


@pytest.mark.slow
@pytest.mark.parametrize(("barrier", "name"), [(None, "value"), ("bond", "early_default_value")])
def test_closed_forms_and_their_greeks_agree_with_simulation(barrier, name):
    case = stack(participating.example(), [{}, LIVELY, CERTAIN, *random_changes(5)])
    estimates = simulate(participating.monte_carlo, case, barrier=barrier, paths=2**14)
    assert estimates[0].standard_error.max() < 0.04
    for estimate, expected in zip(
        estimates, exact(test_closed_forms.prices, test_closed_forms.CASE, case, name), strict=True
    ):
        assert_within_errors(estimate, expected)


@pytest.mark.slow
def test_the_greeks_of_dated_protection_agree_with_simulation():
    case = stack(participating.example(), [change | {"maturity": 2.5} for change in [LIVELY, *random_changes(3)]])
    estimates = simulate(participating.discrete_protection_monte_carlo, case, paths=2**14)
    for estimate, expected in zip(estimates, exact(test_audits.year_ends, test_audits.CASE, case, 0), strict=True):
        assert_within_errors(estimate, expected)


@pytest.mark.slow
def test_dated_protection_agrees_with_simulation():
    case = stack(participating.example(), [LIVELY | {"maturity": 2.5}, {"maturity": 1.5}])
    protections = np.array([0.5, 1, 0.8])
    estimate = simulate(participating.discrete_protection_monte_carlo, case, greeks=False, protections=protections)
    expected = [
        test_audits.on_dense_grid(row(case, 0), [1, 2, 2.5], protections)[0],
        test_audits.on_dense_grid(row(case, 1), [1, 1.5], protections[:2])[0],
    ]
    assert (estimate.standard_error < 0.01 * estimate.value).all()
    assert_within_errors(estimate, np.array(expected))


def with_rebate_at_the_hit(case, paths=20_000, steps=100):
    """Eq. 16 as it is written, by Euler steps on a flat curve."""
    generator, dt = np.random.default_rng(0), case.maturity / steps
    speed, volatility, own, rho = (
        case.rates.mean_reversion,
        case.rates.volatility,
        case.asset_volatility,
        case.correlation,
    )
    premium = case.policyholder_share * case.assets
    shock, bank, paid, alive = np.zeros(paths), np.zeros(paths), np.zeros(paths), np.ones(paths)
    distance = np.full(paths, -np.log(case.policyholder_share))
    for middle in (np.arange(steps) + 0.5) * dt:
        first, second = generator.standard_normal((2, paths)) * dt**0.5
        later = shock * np.exp(-speed * dt) + volatility * (rho * first + (1 - rho**2) ** 0.5 * second)
        mean = case.rates.curve.zero_rates[0] + (volatility * np.expm1(-speed * middle) / speed) ** 2 / 2
        interest = (mean + (shock + later) / 2) * dt
        after = distance + interest + own * first - (case.guaranteed_rate + own**2 / 2) * dt
        hit = np.exp(-2 * np.maximum(distance, 0) * np.maximum(after, 0) / (own**2 * dt))
        paid += alive * hit * premium * np.exp(case.guaranteed_rate * middle - bank - interest / 2)
        shock, bank, distance, alive = later, bank + interest, after, alive * (1 - hit)
    guarantee = alive * premium * np.exp(case.guaranteed_rate * case.maturity - bank)
    bonus = case.participation_rate * np.maximum(case.policyholder_share * np.exp(distance) - 1, 0)
    # The assets, stopped at the default, are a control with a known mean.
    excess = guarantee * (1 + bonus) - guarantee * np.exp(distance)
    assert abs(np.mean(paid + guarantee * np.exp(distance)) - case.assets) < 0.7
    return case.assets + excess.mean(), excess.std() / paths**0.5


@pytest.mark.slow
def test_guaranteed_rate_barrier():
    case = stack(participating.example(), [{"rates.volatility": 0}, LIVELY, {"policyholder_share": 1}])
    estimate = simulate(participating.monte_carlo, case, barrier="guaranteed_rate", steps=8, greeks=False)
    assert estimate.standard_error[0] < 0.05
    assert_within_errors(row(estimate, 0), quantlib_early_default(row(case, 0), "guaranteed_rate")[0])
    expected, error = with_rebate_at_the_hit(row(case, 1))
    assert abs(estimate.value[1] - expected) < 4 * np.hypot(error, estimate.standard_error[1])
    assert estimate.value[2] == pytest.approx(100, abs=1e-12)


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="barrier must be None, 'bond' or 'guaranteed_rate'"):
        participating.monte_carlo(participating.example(), KEY, barrier="flat")
    with pytest.raises(ValueError, match="maturity must be at most 120 without audit_dates"):
        participating.discrete_protection_monte_carlo(jp.replace(participating.example(), {"maturity": 1e9}), KEY)
