import json

import numpy as np
from numpy.testing import assert_allclose

import jaxprice as jp
from tests.life.policies import UNIVERSAL, WHOLE, schedule, universal_life_value, whole_life_value

PROBABILITIES = np.append((0.002 * 1.1 ** np.arange(50)).round(6), 1)
MODEL = {"initial_rate": 0.03, "mean_reversion": 0.2, "long_run_mean": 0.045, "volatility": 0.012, "risk_premium": 0}
MARKET = {"mortality": jp.LifeTable(first_age=45, probabilities=PROBABILITIES), "rates": jp.Vasicek(**MODEL)}


def sources(file):
    table = "age,qx\n" + "".join(f"{age},{q}\n" for age, q in enumerate(PROBABILITIES, start=45))
    model = json.dumps({"format": 1, "model": "vasicek", "converged": True, "parameters": MODEL})
    return "--mortality", file(table, "table.csv"), "--rates", file(model, "model.json")


def amounts(policy, *more):
    return [f"--set={name}={getattr(policy, name)}" for name in ("death_benefit", "expense", *more)]


def test_a_book_of_whole_life(borrowing, file):
    book = file("policy,age,term,cash_value,maturity_benefit\nA,45,20,0,50000\nB,61.4,12.25,8000,20000\nC,80,60,0,0\n")
    table = borrowing(
        "price", "whole-life", book, *sources(file), "--rising-cash-value", "true", *amounts(WHOLE, "premium")
    ).table
    assert table["policy"].to_list() == ["A", "B", "C"]
    for _, age, term, cash, maturity, value in table.select(*table.columns[:5], "value").rows():
        scale = schedule([0, term], [cash, maturity])
        changes = {"age": age, "term": term, "cash_value": scale, "maturity_benefit": maturity}
        assert_allclose(value, whole_life_value(jp.replace(WHOLE, MARKET | changes)), atol=1e-4)


def test_a_book_of_universal_life(borrowing, file):
    stated = amounts(UNIVERSAL, "account", "expense_charge")
    book = file("age,term,premium\n45,20,2500\n61.4,22.25,300\n")
    table = borrowing(
        "price", "universal-life", book, *sources(file), "-q", "forward_value", "--stop-at-zero", "true", *stated
    ).table
    policies = [jp.replace(UNIVERSAL, MARKET | row) for row in table.select("age", "term", "premium").to_dicts()]
    assert_allclose(table["forward_value"], [universal_life_value(p, stop_at_zero=True) for p in policies], atol=1e-4)


def test_bad_input(borrowing, file):
    assert (
        "age must be at least 45"
        in borrowing("price", "whole-life", file("age,premium,death_benefit\n50,1,1\n30,1,1\n"), *sources(file)).error
    )
    assert "neither true nor false" in borrowing("price", "whole-life", "--method", "pde", "--efficient", "yes").error
