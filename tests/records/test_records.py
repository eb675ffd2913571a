import dataclasses
import subprocess
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxprice as jp
from jaxprice import guaranty
from jaxprice.records import Spec, inputs
from jaxprice.runtime import checked


@jp.record
class Market:
    rate: jp.Real = jp.field(at_least=0)
    unused: jp.Real = 0.0


@jp.record
class Loan:
    repaid: jp.Real = jp.field(at_most="amount")
    amount: jp.Real = jp.field(above=0)
    market: Market
    label: str = jp.field(default="loan", static=True)


LOAN = Loan(repaid=20, amount=100, market=Market(rate=0.05))


def formula(loan):
    return (loan.amount - loan.repaid) ** 2 * loan.market.rate


cost = jp.pricer(formula)


def test_a_record_is_frozen_and_keyword_only():
    with pytest.raises(dataclasses.FrozenInstanceError):
        LOAN.amount = 1
    with pytest.raises(TypeError):
        Market(0.05)


@pytest.mark.parametrize(
    "amount", [100, np.int32(100), [100], np.array([100]), jnp.array([100]), pl.Series([100])], ids=type
)
def test_integers_can_be_differentiated(amount):
    slope = jax.grad(lambda loan: cost(loan).sum())(jp.replace(LOAN, {"amount": amount}))
    np.testing.assert_allclose(slope.amount, 8)
    assert slope.label == "loan"


@pytest.mark.parametrize("amount", [None, "100", [1, None], [[1], [1, 2]], 1j, np.array(["1"]), np.datetime64("2020")])
def test_other_values_are_refused(amount):
    with pytest.raises(ValueError, match="amount must be a number"):
        jp.replace(LOAN, {"amount": amount})


@given(st.sampled_from([item.name for item in inputs(guaranty.example())]), st.floats(allow_nan=False))
def test_replace_changes_one_input(name, value):
    before = {item.name: item.value for item in inputs(guaranty.example())}
    after = {item.name: item.value for item in inputs(jp.replace(guaranty.example(), {name: value}))}
    assert after == before | {name: value}


def test_replace_reaches_into_other_containers():
    class Pair(NamedTuple):
        first: object
        second: object

    changed = jp.replace({"pair": Pair(LOAN, [1.0, 2.0])}, {"pair.first.market.rate": 1, "pair.second.1": 5})
    assert changed == {"pair": Pair(Loan(repaid=20, amount=100, market=Market(rate=1)), [1.0, 5.0])}
    assert jp.replace(LOAN, {"market.unused": 2, "market": Market(rate=1)}).market == Market(rate=1, unused=2)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("amont", "'amount'"),
        ("rate", "'market.rate'"),
        ("market.rat", "'market.rate'"),
        ("zzz", "the fields are repaid"),
    ],
)
def test_unknown_names_get_a_suggestion(name, hint):
    with pytest.raises(ValueError, match=f"unknown field '{name}'.*{hint}"):
        jp.replace(LOAN, {name: 1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"amount": 0}, "amount must be above 0, got 0.0(?! in)"),
        ({"amount": np.nan}, "amount must be finite, got nan"),
        ({"market.rate": [0, np.inf]}, "market.rate must be finite, got inf in row 1"),
        ({"market.rate": [[0, 1], [-1, -2]]}, r"market.rate must be at least 0, got -1.0 in row \(1, 0\)"),
        ({"amount": [100, 10]}, "repaid must be at most amount, got 20.0 in row 1"),
        ({"amount": np.r_[np.full(99_999, 50), 10]}, "repaid must be at most amount, got 20.0 in row 99999"),
        ({"amount": [50, 60], "repaid": [1, 2, 3]}, r"repaid has shape \(3,\), amount has shape \(2,\)"),
    ],
)
@pytest.mark.parametrize("call", [cost, lambda loan: jp.greeks(cost, loan), lambda loan: jax.jit(lambda: cost(loan))()])
def test_concrete_bad_input_raises(changes, message, call):
    with pytest.raises(ValueError, match=message):
        call(jp.replace(LOAN, changes))


@pytest.mark.parametrize("options", [{}, {"by_row": True}, {"expects": Loan}])
def test_traced_bad_input_is_nan_in_its_row_at_every_order(options):
    pricer = checked(**options)(formula)
    value, first, second = jax.jit(lambda loan: jp.greeks(pricer, loan, second=True))(
        jp.replace(LOAN, {"amount": [100, 10, 30]})
    )
    np.testing.assert_allclose(value, [320, np.nan, 5])
    np.testing.assert_allclose(first.market.unused, [0, np.nan, 0])
    np.testing.assert_allclose(second["amount", "market.rate"], [160, np.nan, 20])
    assert all(np.isnan(leaf).tolist() == [False, True, False] for leaf in jax.tree.leaves((first, second)))


def test_further_numbers_are_checked_and_broadcast():
    @checked(numbers={"years": Spec(at_least=0)})
    def interest(market, years):
        return market.rate * years

    np.testing.assert_allclose(interest(Market(rate=[[1], [2]]), [0, 3]), [[0, 3], [0, 6]])
    with pytest.raises(ValueError, match="years must be at least 0"):
        interest(LOAN.market, -1)


def test_float32_stays_float32():
    assert cost(jp.replace(LOAN, {"amount": np.float32([100])})).dtype == np.float32
    assert cost(LOAN).dtype == np.float64


def test_a_pricer_is_traced_once_for_new_values():
    traces = []
    pricer = jp.pricer(lambda loan: traces.append(1) or loan.amount)
    assert [pricer(jp.replace(LOAN, {"amount": amount})) for amount in (50, 60)] == [50, 60]
    assert len(traces) == 1


def test_import_is_light_and_float32_warns_once():
    program = """
import sys, warnings, jax, jaxprice as jp
assert not jax.config.jax_enable_x64
assert not {"polars", "pandas", "matplotlib", "typer", "rich", "optax", "scipy.stats"} & set(sys.modules)
warnings.simplefilter("always")
for _ in range(2):
    jp.guaranty.merton_put(jp.guaranty.example())
"""
    errors = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stderr
    assert errors.count("PrecisionWarning") == 1
    assert 'jax.config.update("jax_enable_x64", True)' in errors
