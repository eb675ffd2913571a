"""Monte Carlo: speed on a barrier put and a Universal Life book, and the engine's errors, Greeks and memory."""

import functools
import importlib.resources
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxprice as jp
from benchmarks import _account_peers, _accounts
from benchmarks import _montecarlo_peers as peers
from benchmarks._harness import Figure, race, require_agreement
from benchmarks._montecarlo_peers import PUT, STEPS
from jaxprice import guaranty, montecarlo

PATHS = 65_536
QUANTLIB_PATHS = 8_192
POLICIES = 256


def run() -> Iterator[Figure]:
    yield from _barrier_put()
    yield from _guaranty()
    yield from _universal_life()
    small, large = _peak_memory(10**6), _peak_memory(10**7)
    yield Figure("Peak memory of jax.grad, 10 million paths over 1 million", large / small, at_most=1.5)


def _put(seed: int = 0, **options: Any) -> Any:
    return montecarlo.simulate(peers.payoff, PUT, jax.random.key(seed), steps=STEPS, paths=PATHS, **options)


def _root_mean_square(values: Any, axis: int | None = None) -> Any:
    return np.sqrt(np.mean(np.square(values), axis=axis))


def _barrier_put() -> Iterator[Figure]:
    exact = peers.quantlib(PUT, "exact")[0]
    runners: dict[str, Callable[[], Any]] = {
        "random": lambda: _put(sampler="random"),
        "sobol": _put,
        "greeks": lambda: _put(greeks=True)[0],
        "NumPy": lambda: peers.numpy_random(PUT, PATHS),
        "NumPy antithetic": lambda: peers.numpy_random(PUT, PATHS, antithetic=True),
        "SciPy": lambda: peers.numpy_sobol(PUT, PATHS),
        "QuantLib": lambda: peers.quantlib(PUT, "random", QUANTLIB_PATHS),
        "QuantLib antithetic": lambda: peers.quantlib(PUT, "antithetic", QUANTLIB_PATHS),
        "QuantLib Sobol": lambda: peers.quantlib(PUT, "sobol", QUANTLIB_PATHS),
    }
    timings = race(runners)
    paths = {name: QUANTLIB_PATHS if name.startswith("QuantLib") else PATHS for name in runners}
    per_path = {name: timing.seconds / paths[name] for name, timing in timings.items()}
    errors = {name: float(timing.result[1]) for name, timing in timings.items()}
    # An error from 32 replicates is itself noisy, so several are pooled.
    errors["sobol"] = _root_mean_square([_put(seed).standard_error for seed in range(8)])
    errors["SciPy"] = _root_mean_square([peers.numpy_sobol(PUT, PATHS, seed)[1] for seed in range(8)])
    # QuantLib's Sobol points are not randomised: their error is measured, over a range of sizes.
    sizes = np.array([1024, 2048, 3072, 4096, 6144, 8192, 12288, 16384])
    misses = np.array([peers.quantlib(PUT, "sobol", int(size))[0] - exact for size in sizes])
    errors["QuantLib Sobol"] = _root_mean_square(misses * np.sqrt(sizes / QUANTLIB_PATHS))
    for name, timing in timings.items():
        require_agreement(name, timing.result[0], exact, atol=4 * errors[name])

    yield Figure("Put, one step of one path", per_path["random"] / STEPS * 1e9, "ns")
    yield Figure("Put, compilation", timings["sobol"].first_call, "s")
    for sampler in ("random", "sobol"):
        for peer, target in (("QuantLib", 15), ("NumPy", 1.5)):
            yield Figure(f"Put, {sampler} step against {peer}", per_path[peer] / per_path[sampler], at_least=target)
    # The time to a given error is in proportion to time × error².
    cost = {name: timing.seconds * errors[name] ** 2 for name, timing in timings.items()}
    best = {
        "QuantLib's best": min(value for name, value in cost.items() if name.startswith("QuantLib")),
        "NumPy's best": min(cost["NumPy"], cost["NumPy antithetic"]),
        "NumPy with SciPy's Sobol points": cost["SciPy"],
    }
    for peer, theirs in best.items():
        yield Figure(f"Put, time to a given error against {peer}", theirs / cost["sobol"], at_least=100)
    yield Figure("Put, all Greeks", per_path["greeks"] / per_path["sobol"], "prices", at_most=5)


def _guaranty() -> Iterator[Figure]:
    example = guaranty.example()
    case = jp.replace(example, {"assets": 100, "closure_ratio": 0.9})
    price = functools.partial(guaranty.monte_carlo, paths=PATHS)
    keys = list(jax.random.split(jax.random.key(0), 100))

    timings = race({"price": lambda: price(case, keys[0]), "greeks": lambda: price(case, keys[0], greeks=True)}, 15)
    yield Figure("Premium, all Greeks", timings["greeks"].seconds / timings["price"].seconds, "prices", at_most=5)
    yield Figure("Premium, compilation", timings["price"].first_call, "s")
    yield Figure("Premium, compilation with Greeks", timings["greeks"].first_call, "s")

    for label, row in (("paper's case", example), ("closure at 0.9", case)):
        premium = guaranty.premium(row)
        sobol, plain = ([price(row, key, sampler=s).value - premium for key in keys] for s in ("sobol", "random"))
        ratio = _root_mean_square(sobol) / _root_mean_square(plain)
        yield Figure(f"Premium, real error of Sobol over plain sampling, {label}", ratio, at_most=0.1)

    exact = np.array(jax.tree.leaves(jp.greeks(guaranty.premium, case)))
    results = [zip(*price(case, key, greeks=True), strict=True) for key in keys]
    values, stated = np.array([[jax.tree.leaves(part) for part in result] for result in results]).swapaxes(0, 1)
    ratios = _root_mean_square(values - exact, 0)[exact != 0] / _root_mean_square(stated, 0)[exact != 0]
    yield Figure("Premium and Greeks, real over stated error, least", ratios.min(), at_least=0.75)
    yield Figure("Premium and Greeks, real over stated error, greatest", ratios.max(), at_most=1.25)


def _universal_life() -> Iterator[Figure]:
    """A book with a minimum rate, on SOA table 1152 and Hull-White on a curve of 150 points."""
    with importlib.resources.as_file(importlib.resources.files("pymort.table_xml") / "t1152.xml") as path:
        table = jp.io.read_life_table(path)
    columns = _accounts.columns(POLICIES)
    ours, theirs = _accounts.timed(columns, table, _account_peers.on_the_cpu)
    (_, error), (_, peer_error) = ours.result, theirs.result

    paths = POLICIES * _accounts.PATHS
    yield Figure(
        "Universal Life, a policy, path and step", ours.seconds / paths / _accounts.STEPS * 1e9, "ns", at_most=18
    )
    yield Figure(
        "Universal Life, the same in Numba", theirs.seconds / paths / (12 * columns["term"].mean()) * 1e9, "ns"
    )
    yield Figure("Universal Life, the book against Numba", theirs.seconds / ours.seconds)
    variances = float(np.mean(peer_error**2) / np.mean(error**2))
    yield Figure("Universal Life, time to a given error against Numba", variances * theirs.seconds / ours.seconds)
    yield Figure("Universal Life, compilation", ours.first_call - ours.seconds, "s")


def _peak_memory(paths: int) -> float:
    command = [sys.executable, "-m", "benchmarks.montecarlo", str(paths)]
    return float(subprocess.run(command, check=True, capture_output=True, cwd=Path(__file__).parents[1]).stdout)


def _gradient_memory(paths: int) -> int:
    """The peak resident memory of this process after one gradient."""

    def price(put: peers.Put) -> jax.Array:
        return montecarlo.simulate(peers.payoff, put, jax.random.key(0), steps=12, paths=paths).value

    jax.block_until_ready(jax.jit(jax.grad(price))(PUT))
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, `ru_maxrss` starts from the parent's figure.
        return int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(_gradient_memory(int(sys.argv[1])))
