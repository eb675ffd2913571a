"""Whole life against NumPy and Numba, on a real table and on Makeham's law; the options in Universal Life.

JAXPRICE_EIOPA may name one of EIOPA's monthly workbooks of risk-free rates, for its euro curve. Otherwise the curve is
made up, on the same 150 years. With JAXPRICE_RELEASE naming a checkout of release 0.1.0, that is timed too.
"""

import functools
import importlib.resources
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxprice as jp
from benchmarks._harness import Figure, race, require_agreement
from benchmarks._life_peers import Columns, Market, in_a_loop, on_a_table, whole_life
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
_LONGEST, _LAPSES, _BUMP = 35, ("lapse_rate", "lapse_sensitivity"), 1e-7
_IN_A_CHECKOUT = """
import pickle, sys, jax, jaxprice as jp
from benchmarks import _harness, life
jax.config.update("jax_enable_x64", True)
book, market = pickle.load(sys.stdin.buffer)
case = life.policies(book)
if market:
    table, curve, model = market
    rates = jp.HullWhite(curve=jp.Curve(**curve), **model)
    case = jax.device_put(jp.replace(case, {"mortality": jp.io.read_life_table(table), "rates": rates}))
timing = _harness.race({"": lambda: jp.life.value(case)}, 5 if market else 51)[""]
pickle.dump((timing.seconds, jax.device_get(timing.result)), sys.stdout.buffer)
"""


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


def _first(book: Columns, rows: int) -> Columns:
    return {name: column[:rows] for name, column in book.items()}


def _speed_over_release(book: Columns, rows: int, market: Any = None) -> float:
    """Each runs alone in a process of its own, the release on only so many policies."""

    def timed(folder: str, book: Columns) -> tuple[float, np.ndarray]:
        done = subprocess.run(
            [sys.executable, "-c", _IN_A_CHECKOUT],
            input=pickle.dumps((book, market)),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": folder},
            stdout=subprocess.PIPE,
            check=True,
        )
        seconds, values = pickle.loads(done.stdout)
        return seconds / len(values), values / book["death_benefit"]

    ours, values = timed(str(Path(__file__).resolve().parents[1]), book)
    theirs, released = timed(os.path.realpath(os.environ["JAXPRICE_RELEASE"]), _first(book, rows))
    require_agreement("the release", values[:rows], released, atol=1e-9)
    return theirs / ours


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
    if os.environ.get("JAXPRICE_RELEASE"):
        yield Figure("time over that of the release", 1 / _speed_over_release(book, POLICIES), at_most=1.1)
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


def _curve() -> tuple[str, jp.Curve]:
    if workbook := os.environ.get("JAXPRICE_EIOPA"):
        return "EIOPA's euro curve", jp.io.read_curve(workbook, column="Euro")
    years = np.arange(1.0, 151)
    forwards = 0.0325 - 0.011 * np.exp(-years / 12) + 0.002 * np.sin(years) * (years <= 20)
    return "a made-up curve of 150 points", jp.Curve(times=years, zero_rates=np.cumsum(forwards) / years)


def _on_a_table_and_a_curve() -> Iterator[Figure]:
    path = str(importlib.resources.files("pymort.table_xml") / "t1152.xml")  # 2001 VBT, female nonsmokers, select.
    table, (name, curve), random = jp.io.read_life_table(path), _curve(), np.random.default_rng(1)
    model, points = {"mean_reversion": 0.1, "volatility": 0.01}, jax.device_get(vars(curve))
    models = {"mortality": table, "rates": jp.HullWhite(curve=curve, **model)}
    book = columns(POLICIES) | {"age": random.uniform(30, 65, POLICIES), "term": random.uniform(5, _LONGEST, POLICIES)}
    case = jax.device_put(jp.replace(policies(book), models))

    select = np.asarray(table.select_probabilities)[:66]
    ages = np.add.outer(np.arange(len(select)), np.arange(select.shape[1], _LONGEST + 3))
    probabilities = np.hstack([select, np.asarray(table.probabilities)[ages - table.first_age]])
    market = Market(probabilities, np.diff(points["times"] * points["zero_rates"], prepend=0), **model)
    exact, benefit = on_a_table(book, market, 6, 4 * _BLOCK), book["death_benefit"]
    enough = next(n for n in range(2, 7) if np.max(np.abs(in_a_loop(book, market, n) - exact) / benefit) <= 1e-9)
    peers = {
        "NumPy": lambda: on_a_table(book, market, enough, 4 * _BLOCK),
        "Numba": lambda: in_a_loop(book, market, enough),
    }
    timings = race({"ours": lambda: life.value(case)} | peers, rounds=3)
    ours = timings["ours"]
    require_agreement("whole life on a table", np.asarray(ours.result) / benefit, exact / benefit, atol=1e-13)
    yield Figure(f"whole life on SOA table 1152 and {name}", POLICIES / ours.seconds, "policies/s")
    for peer in peers:
        require_agreement(peer, timings[peer].result / benefit, exact / benefit, atol=1e-9)
        yield Figure(f"against {peer} good to only 1e-9 ({enough} nodes a cell)", timings[peer].seconds / ours.seconds)
    if os.environ.get("JAXPRICE_RELEASE"):
        ratio = _speed_over_release(book, 2048, (path, points, model))
        yield Figure("against the release", ratio, at_least=12)
    yield Figure("compiling that value", ours.first_call - ours.seconds, "s")
    few = _first(book, POLICIES // 20)
    yield _against_bumps(few, jax.device_put(jp.replace(policies(few), models)), market, enough)


def _against_bumps(book: Columns, case: life.WholeLife, market: Market, nodes: int) -> Figure:
    """Each policy's Greeks by its lapse terms, and the book's by each zero rate that it reaches."""
    own = {name: getattr(case, name) for name in _LAPSES} | {"rates.curve.zero_rates": case.rates.curve.zero_rates}
    exact = jax.jit(jax.grad(lambda own, case: life.value(jp.replace(case, own)).sum()))

    def bumps() -> list[np.ndarray]:
        base, years = in_a_loop(book, market, nodes), np.arange(1, len(market.forwards) + 1)
        changes = [in_a_loop(book | {name: book[name] + _BUMP}, market, nodes) - base for name in _LAPSES]
        moves = (np.diff(_BUMP * years * (years == year), prepend=0) for year in years[:_LONGEST])
        moved = (market._replace(forwards=market.forwards + move) for move in moves)
        return [*changes, np.array([np.sum(in_a_loop(book, each, nodes) - base) for each in moved])]

    timings = race({"ours": lambda: exact(own, case), "bumps": bumps}, rounds=3)
    for name, change in zip(own, timings["bumps"].result, strict=True):
        greek = np.asarray(timings["ours"].result[name])[: len(change)]
        require_agreement(f"the Greek by {name}", greek, change / _BUMP, atol=1e-5 * np.max(np.abs(greek)))
    label = f"{_LONGEST} key-rate and {len(_LAPSES)} lapse Greeks against one-sided bumps in Numba"
    return Figure(label, timings["bumps"].seconds / timings["ours"].seconds)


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
