import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

LOANS = "desk;principal;maturity;Count\n10;100;1;2\n9;200;2;0,5\n10;300;3;1\n"
EACH = np.array([200, 100, 300]) * np.exp(-0.06 * np.arange(1, 4))


def test_totals_and_their_greeks_by_group(borrowing, toy, file):
    table = borrowing("price", "toy", file(LOANS), "--by", "Desk", "--weight", "count", "--greeks").table
    assert table.select("desk", "rows").rows() == [(9, 1), (10, 2)]
    assert_allclose(table["present"], [EACH[1], EACH[0] + EACH[2]])
    assert_allclose(table["d_rates.initial_rate"], [-2 * EACH[1], -EACH[0] - 3 * EACH[2]])
    whole = borrowing("price", "toy", file(LOANS), "--total", "--keep", "count", "--keep", "desk").table
    assert whole.row(0) == (3, pytest.approx(EACH @ [0.5, 2, 1]))


def test_a_long_table_is_added_up_batch_by_batch(borrowing, toy, tmp_path):
    maturity = np.linspace(0, 30, 1003)
    pl.DataFrame({"maturity": maturity, "odd": np.arange(1003) % 2}).write_parquet(tmp_path / "loans.parquet")
    table = borrowing("price", "toy", tmp_path / "loans.parquet", "--by", "odd").table
    assert_allclose(table["present"], [100 * np.exp(-0.06 * maturity[start::2]).sum() for start in (0, 1)])
    fixed = borrowing(
        "price", "toy", tmp_path / "loans.parquet", "--total", "--set", "maturity=0", "--keep", "odd"
    ).table
    assert fixed.row(0) == (1003, 100_300)


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (LOANS, ["--by", "desks"], "did you mean 'desk'?"),
        (LOANS, ["--weight", "lives"], "no column 'lives' for the weights"),
        (LOANS.replace(";1\n", ";-1\n"), ["--weight", "count"], "row 4, column 4 ('Count'): a weight must be"),
        (LOANS.replace(";1\n", ";\n"), ["--weight", "count"], "row 4"),
        (None, ["--total"], "--total needs a FILE"),
    ],
)
def test_bad_groups_and_weights_are_named(borrowing, toy, file, text, arguments, message):
    assert (
        message
        in borrowing("price", "toy", *([file(text), "--keep=desk", "--keep=count"] if text else []), *arguments).error
    )


@pytest.mark.slow
def test_rows_on_shared_paths_have_errors_that_add_up(borrowing, file):
    """Two of one insurer are one of twice the size, whose error is twice as large, and not √2 times."""
    options = "--method", "monte-carlo", "--paths", 4096, "--greeks"
    twins = borrowing("price", "guaranty", file("assets,liabilities\n110,100\n110,100\n"), "--total", *options)
    double = borrowing("price", "guaranty", file("assets,liabilities\n220,200\n"), *options).table
    assert not twins.warnings
    for name in ("premium", "premium_standard_error", "d_grace_period", "d_grace_period_standard_error"):
        assert_allclose(twins.table[name], double[name], rtol=1e-9)
