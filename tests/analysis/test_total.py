import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import montecarlo
from jaxprice.runtime import _cores, accuracy_check, device
from tests.analysis.bonds import Bond, price

ROWS = 1003
YEARS, WEIGHTS, LABELS = (
    np.linspace(0, 40, ROWS),
    np.linspace(-1, 3, ROWS),
    np.array(["b", "a", "c"])[np.arange(ROWS) % 3],
)
BONDS = Bond(rate=0.03, maturity=YEARS)
EACH = WEIGHTS * 100 * np.exp(-0.03 * YEARS)


@pytest.fixture(autouse=True)
def _small_blocks_on_three_cores(monkeypatch):
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", str(2**-15))
    monkeypatch.setattr(_cores, "device", lambda: device()._replace(cores=3))


def test_the_total_its_groups_and_its_greeks():
    found = jp.total(price, BONDS, weights=WEIGHTS, by=LABELS, greeks=True)
    np.testing.assert_allclose([found.value, found.greeks.rate], [EACH.sum(), -YEARS @ EACH], rtol=1e-13)
    assert found.greeks.maturity is None
    assert found.groups.tolist() == ["a", "b", "c"]
    np.testing.assert_allclose(found.by_group, [EACH[label == LABELS].sum() for label in "abc"], rtol=1e-13)
    by_row = jp.total(price, BONDS, weights=WEIGHTS, greeks=["maturity"]).greeks["maturity"]
    np.testing.assert_allclose(by_row, -0.03 * EACH, rtol=1e-13)


def test_several_results_each_get_their_greeks():
    def both(bond):
        return {"price": price(bond), "flows": bond.rate * jnp.arange(3.0)}

    found = jp.total(both, BONDS, weights=WEIGHTS, greeks=True)
    np.testing.assert_allclose(found.value["flows"], 0.03 * WEIGHTS.sum() * np.arange(3), rtol=1e-13)
    np.testing.assert_allclose(found.greeks["flows"].rate, WEIGHTS.sum() * np.arange(3), rtol=1e-13)
    np.testing.assert_allclose(found.greeks["price"].rate, -YEARS @ EACH, rtol=1e-13)


def test_a_total_is_itself_a_pricer():
    def whole(shared):
        return jp.total(price, Bond(rate=shared["rate"], maturity=YEARS), weights=WEIGHTS).value

    _, first, second = jp.greeks(whole, {"rate": 0.03}, second=True)
    np.testing.assert_allclose([first["rate"], second["rate", "rate"]], [-YEARS @ EACH, YEARS**2 @ EACH], rtol=1e-12)
    assert jp.solve(whole, {"rate": 0.02}, "rate", EACH.sum()) == pytest.approx(0.03, rel=1e-10)
    np.testing.assert_allclose(
        jp.grid(whole, {"rate": 0.0}, {"rate": [0, 0.03]}).values, [100 * WEIGHTS.sum(), EACH.sum()]
    )


def test_memory_does_not_grow_with_rows_times_inputs(monkeypatch):
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", "1")
    curve = jp.Curve(times=np.arange(1.0, 201), zero_rates=np.full(200, 0.03))

    def slopes(curve, t):
        return jp.total(lambda row: row[0].bond_price(row[1]), (curve, t), greeks=["0.zero_rates"]).greeks

    rows = 10**6
    compiled = jax.jit(slopes).lower(curve, np.ones(rows)).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 8 * rows * 10


def test_bad_rows_and_missed_accuracies_are_named():
    with pytest.raises(ValueError, match=r"maturity must be .* in row 1"):
        jp.total(price, Bond(maturity=[1, -1]))
    with pytest.raises(ValueError, match="weights must be finite, got nan in row 0"):
        jp.total(price, BONDS, weights=[np.nan])
    with pytest.raises(ValueError, match="do not broadcast"):
        jp.total(price, BONDS, by=["a", "b"])
    assert np.isnan(jax.jit(lambda bond: jp.total(price, bond).value)(Bond(maturity=[1, -1])))

    def inaccurate(bond):
        return accuracy_check(price(bond), bond.maturity == 40, "too long")

    with pytest.raises(jp.AccuracyError, match=rf"too long \(row {ROWS - 1}\)"):
        jp.total(inaccurate, BONDS, greeks=True)


SIDES, HOLDINGS = np.array([1.0, -1.0, 1.0]), np.array([2.0, 3.0, -1.0])


def option(case, normals):
    return jnp.maximum(case["side"] * (jnp.exp(case["volatility"] * normals[0, 0]) - 1), 0)


def simulated(payoff, case, **options):
    return montecarlo.simulate(payoff, case, jax.random.key(0), paths=2048, sampler="random", **options)


def portfolio(case, normals):
    return sum(held * option(case | {"side": side}, normals) for side, held in zip(SIDES, HOLDINGS, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda pricer: pricer, jax.jit])
def test_the_error_of_a_simulated_total_is_that_of_the_portfolio_on_the_same_paths(wrap):
    whole, slopes = simulated(portfolio, {"volatility": 0.2}, greeks=True)
    case, pricer = {"volatility": 0.2, "side": SIDES}, wrap(functools.partial(simulated, option))
    call = pricer({"volatility": 0.2, "side": 1.0})
    found = jp.total(pricer, case, weights=HOLDINGS, by=SIDES, greeks=True)
    np.testing.assert_allclose([*found.value, found.greeks["volatility"]], [*whole, slopes.value["volatility"]])
    np.testing.assert_allclose(np.array(found.by_group)[:, 1], call)
    assert type(found.value) is type(pricer(case)) is jp.Estimate

    with_greeks = jp.total(functools.partial(simulated, option, greeks=True), case, weights=HOLDINGS).value[1]
    assert with_greeks.standard_error["volatility"] == pytest.approx(slopes.standard_error["volatility"])


def test_an_estimate_of_unknown_origin_gets_a_bound_and_a_warning():
    with pytest.warns(jp.AccuracyWarning, match="only an upper bound"):
        found = jp.total(lambda case: jp.Estimate(case["side"], 0.5), {"side": SIDES}, weights=HOLDINGS)
    np.testing.assert_allclose(found.value, [-2, 3])
