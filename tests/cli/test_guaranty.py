import shutil
from pathlib import Path

import polars as pl
import pytest
from numpy.testing import assert_allclose

from jaxprice.io import scan_grid

ROOT = Path(__file__).parents[2]


def test_the_reference_cases_with_their_greeks(cli, tmp_path):
    reference = pl.read_csv(ROOT / "tests/reference/guaranty_cases.csv")
    reference.select(reference.columns[: reference.get_column_index("premium")]).write_parquet(tmp_path / "in.parquet")
    table = cli("price", "guaranty", tmp_path / "in.parquet", "--greeks").table
    assert table["case"].to_list() == reference["case"].to_list()
    assert ((table["premium"] - reference["premium"]).abs() <= 1e-14 * reference["liabilities"]).all()
    for column in reference.select(pl.selectors.starts_with("d_")):
        allowed = 1e-9 * (column.abs() + reference["liabilities"] / 100)
        assert ((table[column.name] - column).abs() <= allowed).all(), column.name


@pytest.mark.slow
def test_the_readme_command_fits_80_columns_in_one_block(cli):
    arguments = "price", "guaranty", ROOT / "examples/insurers.csv", "--greeks"
    piped, lines = cli(*arguments).table, cli(*arguments, terminal=True).out.splitlines()
    assert max(map(len, lines)) <= 80
    shown = {name: values for name, *values in map(str.split, lines[3:])}
    assert list(shown) == piped.columns[1:]
    for name, values in shown.items():
        assert_allclose(list(map(float, values)), piped[name], rtol=5e-6)
    assert shown["premium"][0] == "1.19633"


@pytest.mark.slow
def test_simulation_agrees_with_the_paper_and_follows_its_seed(cli):
    def simulate(seed):
        arguments = "--method", "monte-carlo", "--paths", "16384", "--seed", seed, "--sampler", "antithetic"
        return cli("price", "guaranty", *arguments).table.row(0, named=True)

    first = simulate(1)
    assert abs(first["premium"] - 1.19633) < 4 * first["premium_standard_error"] < 0.1
    assert simulate(1) == first != simulate(2)


def test_simulation_flags_need_the_method(cli):
    assert cli("price", "guaranty", "--paths", "100").error.endswith("it is for --method monte-carlo")
    assert "whole number" in cli("price", "guaranty", "--method", "monte-carlo", "--paths", "0").error
    assert "increasing" in cli("price", "guaranty", "--method", "monte-carlo", "--closure-dates", "1,0.5").error


@pytest.mark.slow
def test_a_folder_begun_before_the_case_gained_fields_is_continued(cli, tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("guaranty_grid_format_1"), tmp_path / "grid")
    stored = pl.read_parquet(folder / "part-000001.parquet")
    grid = "grid", "guaranty", "--axis", "assets=100:130:6", "--axis", "stock_weight=0.1,0.3", "--greeks"
    assert "liability_maturity" in cli(*grid, "--set", "liability_maturity=5", "-o", f"{folder}/").error
    assert cli(*grid, "-o", f"{folder}/").status == 0
    whole = scan_grid(folder).collect()
    assert whole[4:8].equals(stored)
    assert_allclose(whole.to_numpy(), cli(*grid).table.select(stored.columns).to_numpy(), rtol=1e-9, atol=1e-12)
