from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from examples import fund as example
from tests.calibration.test_duan import DEBT, EQUITY, TIMES, loss
from tests.guaranty.test_balance_sheet import by_matrix, premium_at

MEMBERS = Path(__file__).parents[2] / "examples/members.csv"
FUND = "fund", MEMBERS, "--volatility-from", "capital_requirement"
SCHEME = *FUND, *(f"--set={name}={value}" for name, value in (example.RULES | example.MARKET).items()), "--paths", 16384


@pytest.mark.slow
def test_each_member_gets_its_premium_and_its_share(cli, tmp_path):
    result = cli(*SCHEME, "--plot", tmp_path / "loss.svg")
    table, summary = result.table, cli(*SCHEME, "--summary").table
    assert not result.warnings
    assert "no effect" not in result.err
    assert table["insurer"][0] == "Alder Mutual"
    assert ((table["expected_loss"] - table["premium"]).abs() < 4 * table["expected_loss_standard_error"]).all()
    assert_allclose(table["flat_levy"] / table["liabilities"], table["premium"].sum() / table["liabilities"].sum())
    assert_allclose(summary["value"][1:], [table["tail_contribution"].sum(), table["expected_loss"].sum()])
    assert "Fund needed at 99.5%" in result.err
    assert "Expected shortfall" in (tmp_path / "loss.svg").read_text()


@pytest.mark.slow
def test_the_example_agrees_with_the_command(cli, capsys):
    table = cli(*SCHEME, "--risk-premium", "stocks=4%", "--greeks", "--summary").table.row(0, named=True)
    example.main()
    needed, _, saved = (line.replace(",", "").split()[-3] for line in capsys.readouterr().out.splitlines()[-3:])
    assert abs(float(needed) - table["value"]) < 5 * table["value_standard_error"] < 0.03 * table["value"]
    assert abs(12 * float(saved) - table["d_grace_period"]) < 5 * table["d_grace_period_standard_error"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--level", "99.5"], "--level: it must be between 0 and 1"),
        (["--risk-premium", "4%"], "like stocks=4%"),
        (["--risk-premium", "gold=4%"], "risk premia are for stocks"),
        (["--volatility-from", "rating"], "is neither capital_requirement nor total_volatility"),
        (
            ["--volatility-from", "total_volatility", "--keep", "capital_requirement"],
            "nothing gives total_volatility",
        ),
    ],
)
def test_bad_input_gets_one_line(cli, arguments, message):
    assert message in cli(*FUND, *arguments).error


def test_members_with_their_own_calendars_are_named(borrowing, file):
    assert "row 3" in borrowing("fund", file("assets,liabilities,audit_time\n110,100,1\n110,100,2\n")).error


@pytest.mark.slow
def test_price_takes_further_classes_and_a_capital_requirement(borrowing, file):
    fields = "weight", "bond_correlation", "stock_correlation"
    names = [f"asset_classes.{held}.{name}" for held in ("property", "credit") for name in fields]
    header = ",".join(["liability_maturity", "other_volatility", *names, "asset_classes.credit.correlations.property"])
    insurer = file(f"assets,liabilities,{header}\n110,100,8,0.02,0.1,-0.1,0.6,0.25,0.4,0.5,0.3\n")
    table = borrowing("price", "guaranty", insurer, "--asset-classes", "property=12%,credit=5%").table
    assert table["premium"][0] == pytest.approx(premium_at(by_matrix()), rel=1e-12)
    assert "nothing reads 'asset_classes.property.weight'" in borrowing("price", "guaranty", insurer).error

    worst = 110 - stats.lognorm(0.05, scale=110 * np.exp(-(0.05**2) / 2)).ppf(0.005)
    insurer = file(f"assets,liabilities,capital_requirement\n110,100,{worst}\n")
    assert "--volatility-from capital_requirement" in borrowing("price", "guaranty", insurer).error
    table = borrowing("price", "guaranty", insurer, "--volatility-from", "capital_requirement").table
    assert table["premium"][0] == pytest.approx(premium_at(0.05), rel=1e-10)


@pytest.mark.slow
def test_shares_give_a_table_that_price_reads(cli, borrowing, tmp_path):
    shares, fitted = tmp_path / "shares.csv", tmp_path / "fitted.csv"
    frames = [
        pl.DataFrame({"time": TIMES, "insurer": name, "equity": equity, "liabilities": DEBT})
        for name, equity in zip("AB", EQUITY, strict=False)
    ]
    pl.concat(frames).write_csv(shares)
    assert "premium" not in cli("volatility", shares).table.columns
    assert borrowing("volatility", shares, "-o", fitted).status == 0
    table = borrowing("price", "guaranty", fitted, "--volatility-from", "total_volatility").table
    assert table["insurer"].to_list() == ["A", "B"]
    for found, equity in zip(table["total_volatility"], EQUITY, strict=False):
        best = optimize.minimize(loss, [0, 0.1], (equity / DEBT, 1), "Nelder-Mead", options={"xatol": 1e-8})
        assert found == pytest.approx(best.x[1], abs=1e-6)
    assert_allclose(table["premium"], table["premium_input"], rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "date,price,liabilities\n2024-01-31,10,100\n2024-02-29,11,100\n",
            "no column is known to hold the value of the shares. Give --column price",
        ),
        (
            "date,equity,liabilities\n2024-01-31,10,1e6\n2024-02-29,11,1e6\n",
            "times the liabilities. Give both in one unit",
        ),
        ("date,equity (m),liabilities (bn)\n2024-01-31,10,100\n2024-02-29,11,100\n", "in different units"),
        ("date,equity,liabilities\n2024-01-31,10,100\n2024-02-29,-1,100\n", "row 3, column 2"),
    ],
)
def test_bad_share_values_are_named(cli, file, text, message):
    assert message in cli("volatility", file(text)).error
