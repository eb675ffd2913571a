import math

import pytest

from tests.participating.support import REFERENCE


def test_a_market_curve_enters_through_the_bond_that_matures_with_the_contract(cli, tmp_path):
    curve = tmp_path / "curve.csv"
    curve.write_text(f"maturity,zero rate\n1,1.5\n5,3.1\n10,{-10 * math.log(0.6703)!r}\n30,4.4\n")
    reading = "--curve", curve, "--curve-unit", "percent", "--curve-compounding", "continuous"
    table = cli("price", "participating", *reading).table
    assert table["value"][0] == pytest.approx(REFERENCE["participating"]["value"], abs=1e-10)


def test_the_strategy_of_ruin_is_set_as_text(cli):
    table = cli("price", "ruin", "--set", "strategy=reinvest", "--quantity", "ruin_probability").table
    expected = REFERENCE["ruin_by_asset_volatility"]["0.1"]["reinvest"]["probability"]
    assert table["ruin_probability"][0] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("participating --quantity implied_protection", "needs --price"),
        ("participating --method monte-carlo --barrier flat", "choose bond or guaranteed-rate"),
        ("participating --quantity put_strip --audit-dates 2,1", "audit_dates must be increasing"),
        ("participating --quantity put_strip --audit-dates 5,11", "audit_dates must be at most maturity"),
        ("ruin --set strategy=hope", "strategy must be 'put', 'reinvest' or 'swap'"),
        ("cppi --set guaranteed_rate=9%", "low enough for the assets to cover the floor"),
    ],
)
def test_bad_input_gets_one_line(cli, arguments, cause):
    assert cause in cli("price", *arguments.split()).error
