import functools
import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxprice as jp
from benchmarks import _montecarlo_peers as peers
from examples import custom_payoff
from jaxprice import montecarlo, runtime
from tests.portable import assert_portable

KEY = jax.random.key(0)


@jp.record
class Call:
    spot: jp.Real = jp.field(above=0)
    volatility: jp.Real = jp.field(at_least=0)


CALL = Call(spot=100, volatility=0.2)
PRICE, DELTA, VEGA = 100 * (2 * stats.norm.cdf(0.1) - 1), stats.norm.cdf(0.1), 100 * stats.norm.pdf(0.1)


def asset(case, normals):
    return case.spot * jnp.exp(case.volatility * normals[:, 0].sum() / len(normals) ** 0.5 - case.volatility**2 / 2)


def call(case, normals):
    return jnp.maximum(asset(case, normals) - 100, 0)


def smooth_call(case, normals):
    mean = jnp.log(case.spot / 100) - case.volatility**2 / 2
    chance, normal = montecarlo.condition(normals[0, 0], mean=mean, deviation=case.volatility, at_least=0.0)
    return chance * 100 * (jnp.exp(mean + case.volatility * normal) - 1)


def controlled_call(case, normals):
    surprise = asset(case, normals) - case.spot
    return montecarlo.Controlled(call(case, normals), jnp.stack([surprise, 2 * surprise, 0 * surprise]))


def over_keys(payoff, count=300, **options):
    """The real and the stated error of the price and of each Greek, over many keys."""
    keys = np.random.default_rng(0).integers(2**32, size=(count, 2), dtype=np.uint32)
    results = [jax.tree.leaves(montecarlo.simulate(payoff, CALL, key, greeks=True, **options)) for key in keys]
    values, stated = np.array(results).T[[[0, 2, 3], [1, 4, 5]]]
    misses = values - np.array([[PRICE], [DELTA], [VEGA]])
    assert (abs(misses.mean(axis=1)) < 4 * stats.sem(misses, axis=1)).all()
    return np.sqrt(np.mean(misses**2, axis=1)), np.sqrt(np.mean(stated**2, axis=1))


@pytest.mark.slow
def test_every_sampler_is_unbiased_and_states_its_real_error():
    errors = {}
    for name, payoff, sampler in [
        ("random", call, "random"),
        ("antithetic", call, "antithetic"),
        ("sobol", call, "sobol"),
        ("controlled", controlled_call, "random"),
    ]:
        # 96 points in each replicate leave the last batch part empty.
        errors[name], stated = over_keys(payoff, paths=32 * 96, sampler=sampler)
        np.testing.assert_allclose(errors[name] / stated, 1, atol=0.17, err_msg=name)
    deviation = stats.lognorm(0.2, scale=100 * np.exp(-0.02)).expect(lambda x: (max(x - 100, 0) - PRICE) ** 2) ** 0.5
    assert errors["random"][0] == pytest.approx(deviation / np.sqrt(32 * 96), rel=0.15)
    assert errors["sobol"][0] < errors["random"][0] / 3
    assert errors["antithetic"][0] < errors["random"][0]
    assert (errors["controlled"][:2] < errors["random"][:2] * [0.6, 1.2]).all()


def test_barrier_put_and_its_greeks_match_quantlib():
    price, greeks = montecarlo.simulate(peers.payoff, peers.PUT, KEY, steps=12, paths=2**18, greeks=True)
    assert abs(price.value - peers.quantlib(peers.PUT, "exact")[0]) < 4 * price.standard_error < 0.02
    for name in ("spot", "strike", "barrier", "rate", "volatility"):
        up, down = (peers.quantlib(peers.PUT | {name: peers.PUT[name] + step}, "exact")[0] for step in (1e-5, -1e-5))
        exact = (up - down) / 2e-5
        # The put is near its peak in the spot, so that slope is judged by the strike's.
        size = abs(greeks.value["strike"] if name == "spot" else exact)
        assert abs(greeks.value[name] - exact) < 4 * greeks.standard_error[name] < 0.06 * size, name


@pytest.mark.slow
def test_generic_greeks_and_solve_work_on_a_simulation():
    price = functools.partial(montecarlo.simulate, smooth_call, key=KEY)
    estimate, first, second = jp.greeks(price, CALL, second=["spot"])
    assert abs(estimate.value - PRICE) < 4 * estimate.standard_error
    exact = [DELTA, VEGA, stats.norm.pdf(0.1) / 20]
    np.testing.assert_allclose([first.spot, first.volatility, second["spot", "spot"]], exact, rtol=3e-4)
    implied = jp.solve(
        functools.partial(montecarlo.simulate, call, key=KEY),
        jp.replace(CALL, {"volatility": 0.3}),
        "volatility",
        PRICE,
    )
    assert implied == pytest.approx(0.2, rel=3e-4)


def test_rows_share_their_draws_and_a_bad_traced_row_is_nan_alone():
    def several(case, normals):
        return {"asset": asset(case, normals), "powers": jnp.stack([case.spot, case.spot**2])}

    spots = np.array([100, 200, -1, 300, 400.0])
    simulate = functools.partial(montecarlo.simulate, several, key=KEY, paths=1024, greeks=True)
    price, greeks = jax.tree.map(np.asarray, jax.jit(simulate)(Call(spot=spots, volatility=0.2)))
    for leaf in jax.tree.leaves((price, greeks)):
        np.testing.assert_array_equal(np.isnan(leaf).reshape(5, -1).T, np.broadcast_to(spots < 0, (leaf.size // 5, 5)))
    good = spots > 0
    np.testing.assert_allclose((price.value["asset"] / spots)[good], greeks.value["asset"].spot[0], rtol=1e-13)
    np.testing.assert_allclose(greeks.value["powers"].spot[good, 1], 2 * spots[good])
    with pytest.raises(ValueError, match=r"spot must be above 0, got -1.0 in row 2"):
        simulate(Call(spot=spots, volatility=0.2))


def test_partial_payoffs_share_a_compilation_and_keys_decide_the_result():
    traces = []

    def scaled(case, normals, *, factor, label):
        traces.append(label)
        return factor * normals[0, 0] ** 2

    def simulate(factor, key):
        payoff = functools.partial(scaled, factor=np.array(factor), label="same")
        return float(montecarlo.simulate(payoff, {}, key, paths=64, sampler="random").value)

    first = simulate(1.0, KEY)
    count = len(traces)
    assert simulate(2.0, KEY) == 2 * first != simulate(2.0, jax.random.key(1))
    assert len(traces) == count


@pytest.mark.slow
def test_memory_of_a_gradient_does_not_grow_with_the_paths():
    def memory(paths):
        gradient = jax.grad(lambda case: montecarlo.simulate(call, case, KEY, paths=paths, sampler="random").value)
        return jax.jit(gradient).lower(CALL).compile().memory_analysis().temp_size_in_bytes

    assert 0 < memory(10**7) <= 1.5 * memory(10**6) < 10**6


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_a_batch_is_as_large_as_its_gradient_lets_it_be(monkeypatch, backend):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", "1")

    def held(steps):
        def payoff(case, normals):
            return jax.lax.scan(lambda x, z: (jnp.sin(x + case * z), None), case, normals[:, 0])[0]

        path = runtime.PathFunction(payoff, np.float64(1), jax.ShapeDtypeStruct((steps, 1), np.float64))
        plan = runtime.plan_paths(path.footprint, 2**20, 32, None)
        paths = plan.batch * (32 if plan.side_by_side else 1)
        assert 16 * steps < path.footprint.tape < runtime.device().budget / paths
        return paths

    assert held(10) > held(1000) > held(200_000) >= 1


@pytest.mark.slow
def test_float32_in_the_layout_for_accelerators_gives_the_same_result(monkeypatch):
    double = montecarlo.simulate(call, CALL, KEY, paths=2**17)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    single = montecarlo.simulate(call, jax.tree.map(np.float32, CALL), KEY, paths=2**17)
    assert single.value.dtype == np.float32
    np.testing.assert_allclose(single.value, double.value, rtol=5e-6)


ON_DEVICES = """
import json, jax, jax.numpy as jnp
from jaxprice import montecarlo

jax.config.update("jax_enable_x64", True)
devices = jax.local_devices()

def payoff(case, normals):
    return jnp.maximum(case["scale"] * normals.sum(), 0)

for count in (1, 3, 4):
    jax.local_devices = lambda: devices[:count]
    case = {"scale": jax.device_put(jnp.array(2.0), devices[0])}
    result = montecarlo.simulate(payoff, case, jax.random.key(0), paths=5000, sampler="antithetic", greeks=True)
    leaves = jax.tree.leaves(result)
    print(json.dumps([len(leaves[0].devices()), [leaf.tolist() for leaf in leaves]]))
"""


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_devices():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-c", ON_DEVICES], env=environment, cwd=Path(__file__).parents[2], capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    used, results = zip(*map(json.loads, done.stdout.splitlines()), strict=True)
    assert used == (1, 3, 4)
    np.testing.assert_allclose(results[1:], [results[0]] * 2, rtol=1e-13)
    np.testing.assert_allclose(results[0][0], 2 * stats.norm.pdf(0), atol=4 * results[0][1])


@pytest.mark.slow
def test_every_path_lowers_for_cuda_in_float32():
    def payoff(case, normals):
        times = np.linspace(0, 1, 4)
        paths = [montecarlo.short_rate(model, times, normals[:, :2], measure="real_world") for model in case]
        stock = montecarlo.lognormal(paths[0], normals[:, 2:], volatility=0.2, correlation=0.5).log_growth
        own = montecarlo.diffusion(lambda t, x: -x, lambda t, x: 0.1, 0.0, times, normals[:, 2:])
        weight = montecarlo.pricing_density(0.1, times, normals)[-1] * montecarlo.bridge_survival(1.0, stock[-1], 0.1)
        return montecarlo.Controlled(weight * sum(path.deflator[-1] for path in paths), own[-1])

    cir = jp.CIR(initial_rate=0.03, mean_reversion=0.2, long_run_mean=0.04, volatility=0.2)
    hull_white = jp.HullWhite(curve=jp.Curve.flat(0.03), mean_reversion=0.1, volatility=0.01)
    case = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), (cir, hull_white))
    simulate = functools.partial(montecarlo.simulate, payoff, steps=3, factors=3, greeks=True)
    text = jax.export.export(jax.jit(simulate), platforms=["cuda"])(case, KEY).mlir_module()
    assert_portable(text)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"paths": 0}, ValueError, "paths must be a whole number"),
        ({"paths": 10.5}, ValueError, "paths must be a whole number"),
        ({"paths": 10**400}, ValueError, "paths must be a whole number"),
        ({"steps": "12"}, ValueError, "steps must be a whole number"),
        ({"steps": 20_000, "factors": 2}, ValueError, "at most 21201 for sobol"),
        ({"sampler": "halton"}, ValueError, "sampler must be one of"),
        ({"key": 0}, TypeError, r"jax.random.key\(0\)"),
        ({"payoff": lambda case, normals: montecarlo.Controlled(1.0, jnp.ones(5))}, ValueError, "1 to 4 controls"),
    ],
)
def test_bad_options_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        montecarlo.simulate(**{"payoff": call, "case": CALL, "key": KEY} | options)


@pytest.mark.slow
def test_example(tmp_path, capsys):
    custom_payoff.main(tmp_path)
    printed = {name: (float(v), float(e)) for name, v, _, e in map(str.split, capsys.readouterr().out.splitlines())}
    # The years are independent, and the bonus is a digital option.
    year = stats.lognorm(0.18, scale=np.exp(0.03 - 0.18**2 / 2))
    index = stats.lognorm(0.18 * 5**0.5, scale=np.exp(5 * (0.03 - 0.18**2 / 2)))
    credited = year.cdf(1) + year.expect(lb=1, ub=1.06) + 1.06 * year.sf(1.06)
    exact = {"price": credited**5 + 0.05 * index.sf(1.3), "d_trigger": -0.05 * index.pdf(1.3)}
    for name, value in exact.items():
        assert abs(printed[name][0] - 100 * np.exp(-0.15) * value) < 4 * printed[name][1] + 0.003
    assert (tmp_path / "custom_payoff.png").stat().st_size
