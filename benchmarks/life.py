"""Whole life against NumPy, on a real table and on Makeham's law; the options in Universal Life."""

import functools
import importlib.resources
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxprice as jp
from benchmarks._harness import Figure, race, require_agreement
from benchmarks._life_peers import Columns, Market, on_a_table, whole_life
from jaxprice import life

POLICIES = 100_000
_BLOCK = 1000  # NumPy is about twice as fast on blocks that stay in the cache as on the whole book.
_RANGES = {
    "age": (20, 65),
    "death_benefit": (5e4, 5e5),
    "lapse_rate": (0.01, 0.08),
    "lapse_sensitivity": (0, 2),
    "expense": (40, 120),
    "a": (1e-4, 5e-4),
    "b": (2e-6, 4e-6),
    "c": (1.11, 1.13),
    "initial_rate": (0.01, 0.08),
    "mean_reversion": (0.2, 0.8),
    "long_run_mean": (0.03, 0.07),
    "volatility": (0.01, 0.03),
    "risk_premium": (0, 0.2),
}


def columns(size: int) -> Columns:
    random = np.random.default_rng(0)
    book = {name: random.uniform(*limits, size) for name, limits in _RANGES.items()}
    book["term"] = random.uniform(10, 100 - book["age"])
    book["maturity_benefit"] = book["death_benefit"] * random.uniform(0.5, 1, size)
    book["premium"] = book["death_benefit"] * random.uniform(0.005, 0.03, size)
    return book


def policies(book: Columns) -> life.WholeLife:
    def build(kind: Any, **others: Any) -> Any:
        return kind(**{name: book[name] for name in book if name in kind.__dataclass_fields__}, **others)

    zero = np.zeros_like(book["term"])
    cash_value = jp.Schedule(
        times=np.stack([zero, book["term"]], axis=1), values=np.stack([zero, book["maturity_benefit"]], axis=1)
    )
    models = {"mortality": build(jp.Makeham), "rates": build(jp.Vasicek)}
    return jax.device_put(build(life.WholeLife, cash_value=cash_value, **models))


def _against_numpy(book: Columns, case: life.WholeLife) -> Iterator[Figure]:
    exact = whole_life(book, 64, _BLOCK)

    def error(values: Any) -> float:
        return float(np.max(np.abs(np.asarray(values) - exact) / book["death_benefit"]))

    peer_error = functools.cache(lambda nodes: error(whole_life(book, nodes, _BLOCK)))
    # Both are held to 1e-13 of the benefit, which ours reaches unasked.
    same, enough = (next(n for n in range(16, 65, 2) if peer_error(n) <= limit) for limit in (1e-13, 1e-9))
    timings = race(
        {
            "value": lambda: life.value(case),
            "greeks": lambda: jp.greeks(life.value, case),
            "same": lambda: whole_life(book, same, _BLOCK),
            "enough": lambda: whole_life(book, enough, _BLOCK),
        }
    )
    ours, benefit = timings["value"], book["death_benefit"]
    require_agreement("whole life", np.asarray(ours.result) / benefit, exact / benefit, atol=1e-13)
    require_agreement("whole life with Greeks", timings["greeks"].result[0], ours.result, atol=1e-7)
    yield Figure("whole life on Makeham's law and Vasicek", POLICIES / ours.seconds, "policies/s")
    yield Figure(f"against NumPy at equal accuracy ({same} nodes)", timings["same"].seconds / ours.seconds, at_least=3)
    yield Figure(f"against NumPy good to only 1e-9 ({enough} nodes)", timings["enough"].seconds / ours.seconds)
    yield Figure("all 20 Greeks, in values", timings["greeks"].seconds / ours.seconds, at_most=4)
    yield Figure("compiling the value", ours.first_call - ours.seconds, "s")
    yield Figure("compiling the Greeks", timings["greeks"].first_call - timings["greeks"].seconds, "s")


def _growth(small: life.WholeLife) -> Iterator[Figure]:
    cases = {"small": small, "large": policies(columns(10 * POLICIES))}
    programs = {name: jax.jit(life.value).lower(case).compile() for name, case in cases.items()}
    timings = race({name: functools.partial(programs[name], case) for name, case in cases.items()}, rounds=3)

    def memory(name: str) -> int:
        use: Any = programs[name].memory_analysis()
        return use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes

    yield Figure("time for ten times the policies", timings["large"].seconds / timings["small"].seconds, at_most=15)
    yield Figure("memory for ten times the policies", memory("large") / memory("small"), at_most=10.5)
    yield Figure("memory for a million policies", memory("large") / 2**20, "MiB")


def _on_a_table_and_a_curve() -> Iterator[Figure]:
    """The 2001 VBT select table for female nonsmokers, and 150 yearly points that rise as EIOPA's curves do."""
    table = jp.io.read_life_table(str(importlib.resources.files("pymort.table_xml") / "t1152.xml"))
    years, random = np.arange(1.0, 151), np.random.default_rng(1)
    forwards = 0.0325 - 0.011 * np.exp(-years / 12) + 0.002 * np.sin(years) * (years <= 20)
    curve = jp.Curve(times=years, zero_rates=np.cumsum(forwards) / years)
    rates = jp.HullWhite(curve=curve, mean_reversion=0.1, volatility=0.01)
    book = columns(POLICIES) | {"age": random.uniform(30, 65, POLICIES), "term": random.uniform(5, 35, POLICIES)}
    case = jax.device_put(jp.replace(policies(book), {"mortality": table, "rates": rates}))

    select = np.asarray(table.select_probabilities)[:66]
    ages = np.add.outer(np.arange(len(select)), np.arange(select.shape[1], 38))
    probabilities = np.hstack([select, np.asarray(table.probabilities)[ages - table.first_age]])
    peer = functools.partial(on_a_table, book, Market(probabilities, forwards, 0.1, 0.01), block=4 * _BLOCK)
    exact, benefit = peer(nodes=6), book["death_benefit"]
    enough = next(n for n in range(2, 7) if np.max(np.abs(peer(nodes=n) - exact) / benefit) <= 1e-9)
    timings = race({"ours": lambda: life.value(case), "numpy": lambda: peer(nodes=enough)}, rounds=3)
    ours = timings["ours"]
    require_agreement("whole life on a table", np.asarray(ours.result) / benefit, exact / benefit, atol=1e-13)
    yield Figure("whole life on a select table and a 150-point curve", POLICIES / ours.seconds, "policies/s")
    yield Figure(f"against NumPy good to only 1e-9 ({enough} nodes a cell)", timings["numpy"].seconds / ours.seconds)
    yield Figure("compiling that value", ours.first_call - ours.seconds, "s")


def _universal_life_options() -> Iterator[Figure]:
    """The two cases that Manistre left open. Standard errors are in the labels."""
    key, example, floors = jax.random.key(0), life.universal_life_example(), [0.0, 0.02, 0.04]
    costs = life.guarantee_cost(jp.replace(example, {"minimum_rate": floors}), key, paths=8192)
    for floor, cost, error in zip(floors, *costs, strict=True):
        yield Figure(f"cost of guaranteeing {floor:.0%} (±{error:.1f})", float(cost), "")
    accounts = [0, 5000, 20_000, 40_000]
    unfunded = jp.replace(example, {"age": 60, "premium": 0, "account": accounts})
    free, stopped = (life.forward_value(unfunded, stop_at_zero=stop) for stop in (False, True))
    effects, errors = life.boundary_effect(unfunded, key, paths=8192)
    for account, effect, error, gap in zip(accounts, effects, errors, stopped - free, strict=True):
        yield Figure(f"account of {account:,}: true less forward value (±{error:.1f})", float(effect), "")
        yield Figure(f"account of {account:,}: true less value stopped at zero", float(effect - gap), "")


def run() -> Iterator[Figure]:
    yield from _on_a_table_and_a_curve()
    book = columns(POLICIES)
    case = policies(book)
    yield from _against_numpy(book, case)
    yield from _growth(case)
    yield from _universal_life_options()
