"""What the command says of the files behind `--curve` and `--mortality`."""

from pathlib import Path

import pytest

FILES = Path(__file__).parents[1] / "io" / "files"

pytestmark = pytest.mark.usefixtures("toy")


def test_a_life_table_is_reported_with_its_own_flags(cli):
    reading = "--mortality", FILES / "life_sheet_per_sex.xlsx", "--sex", "female", "--mortality-encoding", "cp1250"
    result = cli("price", "toy", *reading)
    assert result.status == 0
    for said in "'qx' in sheet 'Females'", "Sex: female", "Unit: decimal", "--mortality-encoding had no effect":
        assert said in result.err


def test_a_curve_is_reported_with_its_own_flags(cli):
    path = FILES / "curve_forward_sheet_first.xlsx"
    result = cli("price", "toy", "--curve", path, "--curve-date-order", "day-first")
    assert result.status == 0
    for said in "in sheet '2 spot'", "--curve-sheet chooses", "--curve-date-order had no effect":
        assert said in result.err


def test_the_flag_that_a_select_table_asks_for_settles_it(cli):
    reading = "price", "toy", "--mortality", FILES / "life_select_by_duration.csv"
    assert "say entry or attained with --mortality-ages" in cli(*reading).error
    result = cli(*reading, "--mortality-ages", "attained")
    assert result.status == 0
    assert "a select life table for ages 30 to 41" in result.err
