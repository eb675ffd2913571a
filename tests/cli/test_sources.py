"""What the command says of the files behind `--curve` and `--mortality`."""

from pathlib import Path

import pytest

FILES = Path(__file__).parents[1] / "io" / "files"

pytestmark = pytest.mark.usefixtures("toy")


def test_what_was_read_is_reported(cli):
    reading = "--mortality", FILES / "life_sheet_per_sex.xlsx", "--sex", "female"
    result = cli(
        "price", "toy", *reading, "--curve", FILES / "curve_forward_sheet_first.xlsx", "--curve-compounding", "annual"
    )
    assert result.status == 0
    for said in "sheet 'Females'", "Sex: female", "Unit: decimal", "sheet '2 spot'", "Compounding: annual":
        assert said in result.err


def test_the_questions_on_every_file_come_together(cli, file):
    reading = "--mortality", FILES / "life_qx_qy.csv", "--curve", FILES / "curve_forward_sheet_first.xlsx"
    refusal = cli("price", "toy", file("principal,fee\n1,2\n"), *reading).refusal
    for remedy in "--sex male", "--curve-compounding annual", "--keep fee", "--defaults example":
        assert remedy in refusal


def test_the_flag_that_a_select_table_asks_for_settles_it(cli):
    reading = "price", "toy", "--mortality", FILES / "life_select_by_duration.csv"
    assert "--mortality-ages entry or --mortality-ages attained" in cli(*reading).error
    result = cli(*reading, "--mortality-ages", "attained")
    assert result.status == 0
    assert "a select life table for ages 30 to 41" in result.err
