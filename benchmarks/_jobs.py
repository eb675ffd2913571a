"""The main jobs on JAX's device, each beside the fastest peer that we have for that device."""

import functools
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

import jaxprice as jp
from benchmarks import _account_peers, _accounts, _book_peers, _guaranty_peers, _life_peers
from benchmarks._harness import Figure, race, require_agreement
from benchmarks._scenarios import insurers
from benchmarks.book import TABLES, case_of, model_points, tabulated
from benchmarks.life import columns, policies
from jaxprice import book, guaranty, life

_ROUNDS = 3
_TABLE = jp.LifeTable(probabilities=TABLES[0])


def _cpu_premiums(columns: dict[str, np.ndarray]) -> Callable[[], np.ndarray]:
    try:
        return _guaranty_peers.c_premium(columns)
    except _guaranty_peers.NoCompilerError:
        return _guaranty_peers.numba_premium(columns, nodes=12)


_CPU_PEERS = SimpleNamespace(
    premiums=_cpu_premiums,
    book_values=lambda *given: functools.partial(_book_peers.numba_values, *given),
    whole_life=lambda *given: functools.partial(_life_peers.in_a_loop, *given),
    universal_life=_account_peers.on_the_cpu,
)


def _premiums(peers: Any, rows: int) -> Iterator[Figure]:
    own = insurers(rows)
    case = jax.device_put(jp.replace(guaranty.example(), own))
    runners = {
        "ours": lambda: guaranty.premium(case),
        "peer": peers.premiums(own),
        "greeks": lambda: jp.greeks(guaranty.premium, case),
    }
    ours, peer, greeks = race(runners, _ROUNDS).values()

    right = _guaranty_peers.c_is_right(own)
    shares = (np.asarray(timing.result)[right] / own["liabilities"][right] for timing in (ours, peer))
    require_agreement("the premium's peer", *shares, atol=1e-10)

    yield Figure(f"{rows:,} guaranty premiums", 1000 * ours.seconds, "ms")
    yield Figure("  against the peer", peer.seconds / ours.seconds)
    yield Figure("  with all their Greeks, in premiums", greeks.seconds / ours.seconds, "")


def _book(peers: Any, rows: int) -> Iterator[Figure]:
    points, sexes = model_points(rows)
    case = case_of(points, sexes)
    insurer = book.Insurer(policies=case, regime=book.SOLVENCY_II_2016)
    runners = {
        "ours": lambda: book.value(case),
        "peer": peers.book_values(np.column_stack(list(points.values())), sexes, *tabulated()),
        "with every sensitivity": lambda: jp.total(book.value, case, greeks=True).greeks,
        "its total cash flows": lambda: book.total_cash_flows(case),
        "every life stress in every year": lambda: book.run_off(insurer),
    }
    timings = race(runners, _ROUNDS)
    ours, peer = timings.pop("ours"), timings.pop("peer")
    require_agreement("the book's peer", ours.result, np.asarray(peer.result), rtol=1e-10, atol=1e-5)

    yield Figure(f"a book of {rows:,} model points", 1000 * ours.seconds, "ms")
    yield Figure("  against the peer", peer.seconds / ours.seconds)
    for name, timing in timings.items():
        yield Figure(f"  {name}, in values", timing.seconds / ours.seconds, "")


def _whole_life(peers: Any, rows: int) -> Iterator[Figure]:
    random, years = np.random.default_rng(1), np.arange(1.0, 61)
    own = columns(rows) | {"age": random.uniform(30, 65, rows), "term": random.uniform(5, 35, rows)}
    forwards = 0.0325 - 0.011 * np.exp(-years / 12)
    model = {"mean_reversion": 0.1, "volatility": 0.01}
    rates = jp.HullWhite(curve=jp.Curve(times=years, zero_rates=np.cumsum(forwards) / years), **model)
    case = jax.device_put(jp.replace(policies(own), {"mortality": _TABLE, "rates": rates}))
    market = _life_peers.Market(TABLES[0][np.add.outer(np.arange(66), np.arange(38))], forwards, **model)

    runners = {"ours": lambda: life.value(case), "peer": peers.whole_life(own, market, 3)}
    ours, peer = race(runners, _ROUNDS).values()
    shares = (np.asarray(timing.result) / own["death_benefit"] for timing in (ours, peer))
    require_agreement("whole life's peer", *shares, atol=1e-9)

    yield Figure(f"{rows:,} whole life policies on a table and a curve", 1000 * ours.seconds, "ms")
    yield Figure("  against the peer", peer.seconds / ours.seconds)


def _universal_life(peers: Any, rows: int) -> Iterator[Figure]:
    ours, peer = _accounts.timed(_accounts.columns(rows), _TABLE, peers.universal_life)
    yield Figure(f"{rows:,} Universal Life policies on {_accounts.PATHS:,} paths", 1000 * ours.seconds, "ms")
    yield Figure("  against the peer, on as many paths", peer.seconds / ours.seconds)


def run() -> Iterator[Figure]:
    peers: Any = _CPU_PEERS
    more = 1
    if jax.default_backend() == "gpu":
        from benchmarks import _cuda_peers as peers

        more = 8  # Fewer rows would time the launches.

    yield from _premiums(peers, more * 2**20)
    yield from _book(peers, more * 2**18)
    yield from _whole_life(peers, more * 2**17)
    yield from _universal_life(peers, more * 2**8)
