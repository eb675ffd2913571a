import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose


def test_endowment(cli):
    quantities = ("--quantity", "central_path_value", "--quantity", "central_path_capital")
    table = cli("price", "endowment", "--set", "years=1", *quantities).table
    assert_allclose(table["central_path_value"], 0.8788573841337055, rtol=1e-11)
    assert_allclose(table["central_path_capital"], (0.8788573841337055 - 0.8747119735994645) / 0.06, rtol=1e-10)


def test_lognormal_grid(cli):
    table = cli("grid", "lognormal", "--axis", "years=1:3:3", "--quantity", "best_estimate").table
    assert_allclose(table["best_estimate"], np.exp([0.01, 0.02, 0.03]), rtol=1e-14)


def test_own_payoff(cli, file):
    path = file("def square(x, y, contract):\n    return (y - contract.terms['centre']) ** 2\n", "payoffs.py")
    command = (
        "price",
        "contract",
        "--payoff",
        f"{path}:square",
        "--unhedgeable",
        "brownian",
        "--quantity",
        "best_estimate",
    )
    table = cli(*command, "--terms", "centre=1", "--set", "terms.centre=2", "--set", "years=3").table
    assert_allclose(table["best_estimate"], 2**2 + 3, rtol=1e-10)
    assert "the payoff reads 'centre'; give it with --terms" in cli(*command).error


@pytest.mark.slow
def test_a_stored_folder_of_contracts_is_continued(cli, tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("contract_grid_format_1"), tmp_path / "grid")
    result = cli("grid", "contract", "-q", "best_estimate", "--axis", "terms.maturity=6:9:4", "-o", f"{folder}/")
    assert "holds all 4 rows, of which this process computed 2" in result.err


def test_risk_margin(cli):
    table = cli("price", "risk-margin", "--capital", "100,50", "--regime", "2027").table
    assert_allclose(table["risk_margin"], 0.0475 * (100 * np.exp(-0.03) + 48 * np.exp(-0.06)), rtol=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("endowment", "--set", "years=2.5"), "years must be a whole number"),
        (("endowment", "--set", "measure=var"), "measure must be"),
        (("contract", "--set", "years=11"), "terms.maturity must be at least years"),
        (("contract", "--payoff", "absent.py:f"), "is not a Python file and a function"),
        (("contract", "--terms", "a=1,a=2"), "different lower-case names"),
        (("risk-margin", "--regime", "2020"), "choose 2016 or 2027"),
    ],
)
def test_bad_input(cli, arguments, message):
    assert message in cli("price", *arguments).error
