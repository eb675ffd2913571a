"""Tables with the user's own columns: what is refused, and that each remedy works."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from jaxprice.cli.commands import _price
from jaxprice.io import load_model

MODEL = Path(__file__).parents[1] / "io" / "model_format_1.json"


@pytest.fixture(autouse=True)
def priced(monkeypatch):
    """The cases that reach a pricer. None is compiled."""
    cases = []

    def results_of(job, case, rows, with_greeks, groups):
        cases.append(case)
        return {"result": np.zeros(rows)}

    monkeypatch.setattr(_price, "results_of", results_of)
    return cases


def pasted(refusal):
    """The flags that end the lines of a refusal, as a shell would split them."""
    return [word for flags in re.findall(r"(?m) in Python\): (--.*)$", refusal) for word in shlex.split(flags)]


@pytest.mark.parametrize(
    ("product", "text", "read"),
    [
        (
            "guaranty",
            "Insurer,TotalAssets,Technical provisions,Staff\nA,640,600,12",
            {"assets": 640, "liabilities": 600},
        ),
        ("whole-life", 'Age,"Face Amount ($)",Annual premium,"Surrender\nvalue"\n40,750,21,5', {"cash_value": 5}),
        ("universal-life", "age,SUMINSURED,FundValue,premium\n40,750,9,1", {"death_benefit": 750, "account": 9}),
        ("participating", "assets,Technical rate,it's $5\n100,2%,1", {"guaranteed_rate": 0.02}),
    ],
)
def test_the_flags_of_one_refusal_make_the_second_run_succeed(cli, file, priced, product, text, read):
    command = "price", product, file(text)
    assert cli(*command, *pasted(cli(*command).refusal)).status == 0
    assert {field: getattr(priced[0], field).item() for field in read} == read


def test_an_age_at_entry_is_not_passed_off_as_the_age(cli, file):
    refusal = cli("price", "whole-life", file("age_at_entry,policy_term,sum_assured\n45,20,7500\n")).refusal
    assert re.findall(r"--map (\w+)", refusal) == ["death_benefit"]


def test_the_example_never_lends_money(borrowing, file):
    assert "nothing gives liabilities." in borrowing("price", "guaranty", file("assets\n640\n")).error
    assert "nothing gives loading." in borrowing("price", "ruin", file("assets\n640\n")).error


def test_defaults_come_after_flags_models_and_columns(cli, file, priced):
    shared = "premium = 1\nterm = 2\nage = 3\nmortality = { a = 0, b = 1e-6, c = 1.1 }\n"
    shared = file(f"{shared}rates = {{ volatility = 0.2 }}", "shared.toml")
    command = "price", "whole-life", file("term,death_benefit\n20,1000\n"), "--defaults", shared
    result = cli(*command, "--set", "age=40", "--rates", MODEL)
    case, fitted = priced[0], load_model(MODEL).model
    assert (case.premium, case.term, case.age, case.maturity_benefit, case.lapse_rate) == (1, 20, 40, 0, 0)
    assert case.rates.volatility == fitted.volatility
    assert "example" not in result.err
    assert "it is the input" in cli(*command, "-o", shared).error


@pytest.mark.parametrize("header", ["premium_frequency", "Premium mode", "premium_term"])
def test_a_word_on_how_premiums_are_paid_is_not_passed_over(borrowing, file, header):
    path = file(f"death_benefit,premium,{header}\n1000,70,Monthly\n")
    assert f"nothing reads '{header}'" in borrowing("price", "whole-life", path).error


def test_a_life_table_is_not_used_for_the_other_sex_unless_that_is_asked_for(borrowing, file):
    path, table = file("Sex,death_benefit,premium\nM,1,1\nf,1,1\n"), file("age,male qx\n40,0.1\n41,1\n", "table.csv")
    assert (
        "row 3: the life table is for male lives" in borrowing("price", "whole-life", path, "--mortality", table).error
    )
    assert borrowing("price", "whole-life", path, "--mortality", table, "--keep", "sex").status == 0


def test_amounts_in_different_units(borrowing, file):
    path = file("assets,Provisions (000s)\n640000,600\n")
    assert "in different units" in borrowing("price", "guaranty", path, "--map", "liabilities=Provisions (000s)").error
