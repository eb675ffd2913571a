"""Tables with the user's own columns: what is refused, what is warned of, and that each remedy works."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from jaxprice.cli.commands import _price

TABLES = Path(__file__).parent / "tables"
RATES = [f"--set=rates.{name}=0.1" for name in ("initial_rate", "mean_reversion", "long_run_mean", "volatility")]


@pytest.fixture(autouse=True)
def priced(monkeypatch):
    """The cases that reach a pricer. None is compiled."""
    cases = []

    def results_of(job, case, rows, with_greeks, groups):
        cases.append(case)
        return {"result": np.zeros(rows)}, {}

    monkeypatch.setattr(_price, "results_of", results_of)
    return cases


def remedies(message):
    """Each run of flags in a message, as a shell would split it."""
    flag = r"""--(?:map [\w.]+=|keep )(?:"[^"]*"|'[^']*'|\S+)"""
    return [shlex.split(run) for run in re.findall(f"{flag}(?: {flag})*", message) if "FIELD=" not in run]


@pytest.mark.parametrize(
    ("product", "name", "read"),
    [
        ("guaranty", "insurers_camel_case_partial", {"assets": [640, 540]}),
        ("whole-life", "book_usual_headers", {"death_benefit": [750_000], "premium": [2100]}),
        ("universal-life", "book_usual_headers", {"death_benefit": [750_000], "premium": [2100]}),
        ("whole-life", "book_data_row_as_header", {"age": [35, 44, 51], "term": [20, 10, 15]}),
        ("whole-life", "book_model_points", {"death_benefit": [750_000, 20_000]}),
    ],
)
def test_a_near_miss_is_refused_and_each_remedy_works(cli, priced, product, name, read):
    command = "price", product, TABLES / f"{name}.csv"
    for flags in remedies(cli(*command).error):
        assert cli(*command, *flags).status == 0
    assert {field: getattr(priced[0], field).tolist() for field in read} == read


@pytest.mark.parametrize(
    ("product", "other", "header", "field"),
    [
        ("guaranty", "assets", "Technical provisions", "liabilities"),
        ("guaranty", "assets", "TechnicalProvisionsGross", "liabilities"),
        ("guaranty", "assets", "Equity share", "stock_weight"),
        ("whole-life", "age", "Face Amount ($)", "death_benefit"),
        ("whole-life", "age", "SUMINSURED", "death_benefit"),
        ("whole-life", "age", "face_amt", "death_benefit"),
        ("whole-life", "age", "Surrender\nvalue", "cash_value"),
        ("universal-life", "age", "FundValue", "account"),
        ("participating", "assets", "Technical rate", "guaranteed_rate"),
        ("ruin", "assets", "ProfitShare", "participation_rate"),
        ("cppi", "assets", "Tenor", "maturity"),
        ("endowment", "years", "Cost of capital", "cost_rate"),
    ],
)
def test_a_usual_name_is_warned_of_and_each_remedy_works(cli, file, priced, product, other, header, field):
    command = "price", product, file(f'{other},"{header}"\n5,0.5\n')
    (warning,) = cli(*command).warnings
    mapped, kept = remedies(warning)
    assert "Not read" not in cli(*command, *kept).err + cli(*command, *mapped).err
    assert getattr(priced[-1], field) == 0.5
    assert remedies(cli("price", product, file(f'"{header}"\n0.5\n')).error) == [mapped]


def test_real_balance_sheets_need_the_four_flags_that_are_advised(cli, shared_data, priced):
    command = "price", "guaranty", shared_data / "italy_life_2024.csv"
    (flags,) = remedies(cli(*command).error)
    columns = "assets=Total assets", "liabilities=Total liabilities", "stock_weight=Equity share"
    assert flags[1::2] == [*columns, "bond_weight=Bond share"]
    assert cli(*command, *flags).warnings == []
    assert (priced[0].assets[0], priced[0].liabilities[0], priced[0].bond_weight[0]) == (18895367, 17356399, 0.577)


def test_an_age_at_entry_is_not_passed_off_as_the_age(cli):
    in_force = cli("price", "whole-life", TABLES / "book_model_points.csv").error
    assert "age is today's age, and term is what remains" in in_force
    assert not re.search("did you mean|--map (age|term)", in_force)
    command = "price", "whole-life", TABLES / "book_data_row_as_header.csv"
    assert "column 5 ('IssueAge')" in cli(*command).error
    assert "today's age" in cli(*command, *remedies(cli(*command).error)[0]).warnings[1]


@pytest.mark.parametrize(
    ("product", "text", "flags", "borrowed"),
    [
        ("whole-life", (TABLES / "book_renamed.csv").read_text(), "", "death_benefit cash_value maturity_benefit "
         "premium expense"),
        ("whole-life", (TABLES / "book_one_term_policy.csv").read_text(), "", "premium expense"),
        ("whole-life", (TABLES / "book_one_term_policy.csv").read_text(), "--set premium=1 --set expense=0", ""),
        ("universal-life", "age,Betrag\n40,250000\n", "", "account death_benefit premium expense_charge expense"),
        ("guaranty", "assets\n640\n", "", "liabilities"),
        ("guaranty", "PolicyNo,year,stock_weight\n123456,2024,0.1\n", "", ""),
        ("ruin", "assets\n640\n", "", "loading"),
        ("participating", "assets\n640\n", "", ""),
    ],
)  # fmt: skip
def test_borrowed_amounts_of_money_are_named(cli, file, product, text, flags, borrowed):
    result = cli("price", product, file(text), *flags.split())
    assert result.status == 0
    lists = [re.search(r"file's: (.*?)\. ", line)[1] for line in result.warnings]
    assert [item.partition("=")[0] for names in lists for item in names.split(", ")] == borrowed.split()


def test_strict_refuses_or_takes_a_field_s_own_default(cli, file, priced):
    command = "price", "whole-life", file("age,term,death_benefit\n45,20,100000\n")
    assert cli(*command).status == 0
    assert "no default: premium, rates.initial_rate," in cli(*command, "--strict").error
    result = cli(*command, "--strict", "--set", "premium=800", *RATES)
    assert [case.maturity_benefit for case in priced] == [100_000, 0]
    assert (priced[1].cash_value, priced[1].lapse_rate, priced[1].premium) == (0, 0, 800)
    assert "example" not in result.err
    assert "no default: capital, curve.times" in cli("price", "risk-margin", "--strict").error


@pytest.mark.parametrize(
    ("header", "cells", "row"),
    [
        ("premium_frequency", "1 12", 3),
        ("PaymentMode", "Monthly Annual", 2),
        ("freq", "A Q", 3),
        ("payments_per_year", "4 1", 2),
        ("AnnualPremium", "70 840", 3),
        ("premium_term", "20 10", 3),
        ("premium_frequency", "1 annual", None),
        ("claim_frequency", "12 12", None),
    ],
)
def test_a_premium_that_is_not_yearly_for_the_whole_term(cli, file, header, cells, row):
    rows = "".join(f"20,70,{cell}\n" for cell in cells.split())
    command = "price", "universal-life", file(f"term,premium,{header}\n{rows}")
    warnings = cli(*command).warnings[1:]
    assert [f"row {row}, column 3" in line for line in warnings] == [True] * bool(row)
    for line in warnings:
        assert all(cli(*command, *flags).warnings[1:] == [] for flags in remedies(line))


def test_the_monthly_book(cli):
    assert "monthly" in cli("price", "whole-life", TABLES / "book_monthly_premium.csv").warnings[-1]


def test_amounts_in_different_units(cli, file):
    path = file("assets,Provisions (000s)\n640000,600\n")
    (line,) = cli("price", "guaranty", path, "--map", "liabilities=Provisions (000s)").warnings
    assert "assets in units, liabilities in thousands" in line


def test_a_flag_that_had_no_effect_says_so(cli, file):
    flags = "--keep", "absent", "--keep", "assets", "--map", "liabilities=x", "--set", "liabilities=1"
    notes = cli("price", "guaranty", file("assets,x\n1,2\n"), *flags).err
    assert "--keep 'absent' had no effect" in notes
    assert "--keep 'assets' had no effect" in notes
    assert "--set replaces the file's column liabilities" in notes
