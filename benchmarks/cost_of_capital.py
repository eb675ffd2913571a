"""A 40-year time-consistent value with all its Greeks, against the same recursion in NumPy with one-sided bumps."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxprice as jp
from benchmarks import _cost_of_capital_peers as peers
from benchmarks._harness import Figure, race, require_agreement
from jaxprice import cost_of_capital as coc
from jaxprice.records import inputs, lookup

STEP = 1e-8
ENDOWMENT = jp.replace(coc.example(), {"years": 40, "maturity": 50})


def _bond(model: jp.Vasicek, rate: Array, contract: coc.Contract) -> Array:
    return jp.replace(model, {"initial_rate": rate}).bond_price(contract.terms["maturity"] - contract.years)


def _endowment(x: Array, y: Array, contract: coc.Contract) -> Array:
    return _bond(contract.hedgeable, x, contract) * _bond(contract.unhedgeable, y, contract)


def _numpy_endowment(x: np.ndarray, y: np.ndarray, given: peers.Inputs) -> np.ndarray:
    rates, mortality = peers.driver(given, "hedgeable"), peers.driver(given, "unhedgeable")
    left = given["terms.maturity"] - given["years"]
    return rates.bond_price(x, left) * mortality.bond_price(y, left)


def _mismatch(x: Array, y: Array, contract: coc.Contract) -> Array:
    """A book of annuities and assurances, which loses whichever way mortality moves."""
    return jnp.exp(-5 * x) * jnp.cosh(20 * (y - contract.terms["centre"]))


def _numpy_mismatch(x: np.ndarray, y: np.ndarray, given: peers.Inputs) -> np.ndarray:
    return np.exp(-5 * x) * np.cosh(20 * (y - given["terms.centre"]))


MONOTONE = coc.Contract(
    payoff=_endowment, terms={"maturity": 50}, years=40, hedgeable=ENDOWMENT.rates, unhedgeable=ENDOWMENT.mortality
)
GENERAL = dataclasses.replace(MONOTONE, payoff=_mismatch, terms={"centre": 0.03}, nodes=64)
greeks = functools.partial(jp.greeks, coc.time_consistent_value)


def _bump_and_reprice(payoff: peers.Payoff, contract: coc.Contract, names: Sequence[str]) -> list[float]:
    """The value, and then a one-sided difference for each name."""
    given = {item.name: item.value for item in inputs(contract)}

    def value(name: str, bump: float) -> float:
        return peers.time_consistent_value(payoff, given | {name: given[name] + bump}, given, contract.nodes)

    base = value("years", 0)
    return [base, *((value(name, STEP) - base) / STEP for name in names)]


def _listed(result: tuple[Array, coc.Contract], names: Sequence[str]) -> list[Array]:
    return [result[0], *(lookup(result[1], name).value for name in names)]


def _monotone() -> Iterator[Figure]:
    names = [item.name for item in inputs(MONOTONE) if item.name != "years"]
    runners = {"ours": lambda: greeks(MONOTONE), "numpy": lambda: _bump_and_reprice(_numpy_endowment, MONOTONE, names)}
    ours, numpy = race(runners, rounds=9).values()
    require_agreement("NumPy", _listed(ours.result, names), numpy.result, rtol=1e-5)
    label = f"Endowment, value and {len(names)} Greeks"
    yield Figure(label, 1e3 * ours.seconds, "ms")
    yield Figure(f"{label}, against NumPy", numpy.seconds / ours.seconds, at_least=10)
    yield Figure(f"{label}, compilation", ours.first_call - ours.seconds, "s")

    found, exact = (np.sort(jax.tree.leaves(result)) for result in (ours.result, greeks(ENDOWMENT)))
    error = np.max(np.abs(found - exact) / np.where(exact == 0, 1, np.abs(exact)))
    yield Figure(f"{label}, largest relative error", error, "", at_most=1e-6)


def _general() -> Iterator[Figure]:
    # Every repricing costs the same, so NumPy is timed on two of them.
    names, repricings = ["unhedgeable.volatility"], len(inputs(GENERAL))
    runners = {
        "ours": lambda: greeks(GENERAL),
        "half": lambda: greeks(jp.replace(GENERAL, {"years": 20})),
        "numpy": lambda: _bump_and_reprice(_numpy_mismatch, GENERAL, names),
    }
    ours, half, numpy = race(runners, rounds=2).values()
    require_agreement("NumPy", _listed(ours.result, names), numpy.result, rtol=1e-4)
    label = "Payoff that is not monotone, on 64 nodes"
    yield Figure(f"{label}, value and Greeks", ours.seconds, "s")
    yield Figure(f"{label}, against NumPy", numpy.seconds / 2 * repricings / ours.seconds, at_least=10)
    yield Figure(f"{label}, time for 40 years over time for 20", ours.seconds / half.seconds, at_most=2.3)


def run() -> Iterator[Figure]:
    yield from _monotone()
    yield from _general()
