import json
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxprice as jp
from jaxprice import life, market, participating
from jaxprice.cli.products import load
from jaxprice.io import load_model, read_curve
from tests.market import reference
from tests.market.reference import DEMONSTRATION, FOLDER, SWAPS, SWAPTIONS

MODEL = next(Path(__file__).parents[1].glob("io/**/model_format_2.json"))
EURO = "--ufr", "3.3%", "--credit-adjustment", "10bp"
CURVE = FOLDER / "swaption_curve.csv", "--curve-compounding", "continuous"
FIT = "calibrate", "hull-white", FOLDER / "swaptions.csv", "--discount-curve", *CURVE


@pytest.fixture
def swaps(file):
    rows = (f"{years:g}Y,{100 * rate:.4f},{np.nan_to_num(weight)},1\n" for years, rate, weight, *_ in SWAPS)
    return file("Tenor,Swap rate (%),LLFR weight,DLT\n" + "".join(rows) + "17Y,3.4,0,0\n", "swaps.csv")


def test_the_curve_of_2027_is_written_drawn_and_read_back_unchanged(cli, swaps, tmp_path):
    output, plot = tmp_path / "curve.csv", tmp_path / "curve.svg"
    result = cli("curve", swaps, "--method", "eiopa-2027", *EURO, "-o", output, "--plot", plot)
    table = pl.read_csv(output)
    assert table.columns == ["maturity", "zero_rate", "annual_rate", "discount_factor"]
    assert_allclose(table["annual_rate"], DEMONSTRATION["basic_rfr_annual"], atol=1e-14)
    assert_allclose(table["discount_factor"], (1 + table["annual_rate"].to_numpy()) ** -np.arange(1, 151), rtol=1e-12)
    assert_array_equal(read_curve(output).zero_rates, table["zero_rate"])
    for words in "Compounding: annual", "20:0.33,25:0.12", "not liquid", "10 basis points":
        assert words in result.err
    assert "One-year forward rate" in plot.read_text()


@pytest.mark.slow
def test_smith_wilson_from_annual_zero_rates_with_a_volatility_adjustment(cli, file):
    years, rates = np.arange(1.0, 11), np.linspace(-0.004, 0.01, 10)
    zeros = file("maturity,spot rate (%)\n" + "".join(f"{t},{100 * r}\n" for t, r in zip(years, rates, strict=True)))
    options = "--volatility-adjustment", "0.2%", "--compounding", "annual", "--convergence-speed", 0.13
    options += "--last-liquid-point", 10
    table = cli("curve", zeros, "--method", "smith-wilson", *EURO, *options).table
    expected = reference.smith_wilson(years, np.eye(10), (1.001 + rates) ** -years, 0.033, 0.13)
    assert_allclose(table["discount_factor"], expected(np.arange(1.0, 151)), rtol=1e-10)


@pytest.mark.slow
def test_a_quote_before_the_first_point_of_an_adjusted_curve_has_its_rate(cli, file):
    zeros = file("maturity,continuous zero rate (%)\n0.25,2\n1,2\n5,2\n10,2\n")
    options = "--ufr", "3.3%", "--volatility-adjustment", "20bp", "--last-liquid-point", 10
    table = cli("curve", zeros, "--method", "smith-wilson", *options).table
    assert table["maturity"][0] == 0.25
    assert_allclose(table["annual_rate"][:2], np.expm1(0.02) + 0.002, rtol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["eiopa-2027", "--ufr", "3.3"], "--ufr is 330%, which is not plausible"),
        (["eiopa-2027", "--ufr", "high"], "--ufr: 'high' is not a number"),
        (["eiopa-2027", "--ufr", "3.3%", "--credit-adjustment", "10"], "--credit-adjustment is 1000%"),
        (["eiopa-2027", *EURO, "--last-liquid-point", "20"], "--last-liquid-point is not for --method eiopa-2027"),
        (["eiopa-2027", *EURO, "--weights", "20:0.5,30:0.4"], "sum to 1"),
        (["smith-wilson", *EURO, "--last-liquid-point", "18"], "--last-liquid-point must be a maturity that has a"),
    ],
)
def test_bad_input_to_curve_gets_one_line(cli, swaps, arguments, message):
    assert message in cli("curve", swaps, "--method", *arguments).error


@pytest.mark.parametrize(("row", "message"), [("VA,22", "hold a volatility"), ("CRA,10", "hold a credit adjustment")])
def test_an_adjustment_that_the_rates_hold_is_neither_lost_nor_made_twice(cli, file, row, message):
    rates = file(f"Maturity,Euro\nLLP,10\nUFR,3.3\n{row}\n1,0.02\n5,0.025\n10,0.03\n")
    assert message in cli("curve", rates, "--method", "smith-wilson", *EURO).error


def test_rates_of_no_stated_kind_are_not_guessed(cli, file):
    rows = (f"{years:g},1,{np.nan_to_num(weight)},{rate}\n" for years, rate, weight, *_ in SWAPS)
    rates = file("Maturity,DLT,LLFR Weight,Input Rate\n" + "".join(rows) + "51,0,0,\n")
    command = "curve", rates, "--method", "eiopa-2027", *EURO
    assert "--kind zero or --kind par" in cli(*command).refusal
    assert_allclose(cli(*command, "--kind", "par").table["annual_rate"], DEMONSTRATION["basic_rfr_annual"], atol=1e-14)


@pytest.mark.slow
def test_hull_white_is_fitted_saved_and_drawn(cli, tmp_path):
    output, plot = tmp_path / "model.json", tmp_path / "fit.svg"
    result = cli(*FIT, "--unit", "decimal", "--expiries", "5Y:", "-o", output, "--plot", plot, terminal=True)
    document, late = json.loads(output.read_text()), SWAPTIONS[SWAPTIONS["expiry"] >= 5]
    assert [document[key] for key in ("format", "model", "observations", "at_bound")] == [2, "hull-white", 20, False]
    assert_allclose(list(document["parameters"].values()), [0.01339398, 0.00818954], atol=5e-8, rtol=0)
    assert_array_equal(load_model(output).model.curve.zero_rates, reference.CURVE.zero_rates)
    quotes = pl.DataFrame(document["quotes"])
    assert_allclose(quotes["price"], late["market_price"], rtol=1e-11)
    # At the money, a price is in proportion to its normal volatility.
    assert_allclose(quotes["model_volatility"], late["normal_vol"] * (1 + quotes["misfit"].to_numpy()), rtol=1e-9)
    assert "misfit of each price" in result.out
    assert "3.78%" in result.err
    assert "Warning" not in result.err
    assert "Quotes (dots)" in plot.read_text()

    command = *FIT, "--unit", "decimal", "--expiries", "1,2,5:10"
    early = cli(*command, *cli(*command).error.split()[-2:])
    assert (early.status, json.loads(early.out)["parameters"]["mean_reversion"]) == (0, 0)
    assert "Warning: the mean reversion is at its bound" in early.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (FIT[:3], "and --discount-curve FILE"),
        (FIT, "--unit decimal"),
        ([*FIT, "--unit", "decimal", "--expiries", "7"], "no quote has '7'; in years, the file has 1, 2, 5"),
        ([*FIT, "--unit", "decimal", "--tenors", "soon"], "'soon' is not a maturity"),
        ([*FIT, "--unit", "decimal", "--curve-column", "spot"], "Give --curve-column"),
        ([*FIT, "--bootstrap", "99"], "--bootstrap is not for hull-white"),
        ([*FIT, "--compounding", "annual"], "takes --curve-compounding"),
        ([*FIT, "--shift", "2"], "--shift is 200%"),
        (["calibrate", "vasicek", "--tenors", "5"], "--tenors is for hull-white"),
    ],
)
def test_bad_input_to_hull_white_is_refused(cli, arguments, message):
    assert message in cli(*arguments).refusal


@pytest.mark.slow
@pytest.mark.parametrize(
    ("product", "example", "pricer"),
    [
        ("participating", participating.example, participating.value),
        ("whole-life", life.example, life.value),
        ("universal-life", life.universal_life_example, life.forward_value),
    ],
)
def test_products_take_the_model_with_its_curve(cli, product, example, pricer):
    table = cli("price", product, "--rates", MODEL, "-q", pricer.__name__).table
    assert_allclose(
        table[pricer.__name__], pricer(jp.replace(example(), {"rates": load_model(MODEL).model})), rtol=1e-10
    )


@pytest.mark.slow
def test_a_policy_on_a_curve_alone_is_said_to_have_certain_rates(cli):
    curve = "--curve", *CURVE
    assert "rates are certain" in cli("price", "whole-life", *curve).err
    assert "rates are certain" not in cli("price", "participating", *curve).err


def test_a_curve_beside_the_model_keeps_its_volatility():
    product, model = load("whole-life"), load_model(MODEL).model
    rates = product.curve(product.rates(life.example(), model), reference.CURVE).rates
    assert (rates.curve, rates.volatility) == (reference.CURVE, model.volatility)


@pytest.mark.slow
def test_scenarios_reprice_bonds_equity_and_swaptions(cli, tmp_path):
    output, plot, count = tmp_path / "paths.parquet", tmp_path / "tests.svg", 4000
    options = "--paths", count, "--years", 10, "--correlation", -0.5, "--equity-volatility", "15%"
    report = cli("scenarios", MODEL, *options, "-o", output, "--plot", plot).table
    paths, model = pl.read_parquet(output), load_model(MODEL).model
    start, first, last = (paths.filter(time=time) for time in (0, 1, 10))
    assert (paths.height, start["deflator"].unique().item(), start["equity"].unique().item()) == (11 * count, 1, 1)
    assert_allclose(start["zero_rate_20"], -np.log(reference.bond(20)) / 20)

    def assert_mean(values, expected):
        assert abs(values.mean() - expected) < 3 * values.std() / count**0.5

    assert_mean(last["deflator"], reference.bond(10))
    assert_mean(last["deflator"] * (-20 * last["zero_rate_20"]).exp(), reference.bond(30))
    assert_mean(last["deflator"] * last["equity"], 1)
    excess = (first["deflator"] * first["equity"]).log()
    assert_allclose([excess.std(), np.corrcoef(excess, first["short_rate"])[0, 1]], [0.15, -0.5], rtol=0.06)

    assert report["deviations"].abs().max() < 3.5
    assert_allclose(report.filter(instrument="bond")["simulated"][-1], last["deflator"].mean())
    (row,) = report.filter(instrument="swaption", time=10, tenor=20).to_dicts()
    strike = SWAPTIONS["atm_strike"][19]
    assert_allclose(
        row["expected"], reference.swaption_by_quadrature(model.mean_reversion, model.volatility, 10, 20, strike)
    )
    assert "Swaptions at the money" in plot.read_text()


def test_the_martingale_tests_show_wrong_discounting():
    """Deflators of 1% too much a year, with noise of a known size."""
    setting, years = market.Setting(400, 3, 1, (1.0,), antithetic=False), np.arange(4.0)
    model = jp.CIR(initial_rate=0.03, mean_reversion=0.2, long_run_mean=0.03, volatility=0)
    deflator = np.exp(-0.04 * years) + 0.01 * np.resize([1, -1], 400)[:, None]
    paths = market.Scenarios(deflator, deflator, np.exp(0.04 * years)[None, :], deflator)
    bonds, equity = market.martingale_tests(model, paths, setting)
    assert_allclose([bonds.expected, bonds.simulated], np.exp(np.outer([-0.03, -0.04], years[1:])))
    assert_allclose(bonds.standard_errors, 0.01 / 399**0.5)
    assert_allclose(equity.simulated, equity.expected)
    assert_allclose(bonds.deviations, (np.exp(-0.04 * years) - np.exp(-0.03 * years))[1:] / (0.01 / 399**0.5))
    assert (bonds.passed, equity.passed) == (False, True)


@pytest.mark.parametrize(
    ("changes", "numbers", "message"),
    [
        ({"years": 0}, (0.2, 0), "years must be a whole number"),
        ({"maturities": (0.0,)}, (0.2, 0), "maturities must be above 0"),
        ({}, (-0.2, 0), "equity_volatility must be at least 0"),
        ({}, (0.2, 2), "correlation must be at most 1"),
    ],
)
def test_the_library_refuses_bad_scenarios_too(changes, numbers, message):
    setting = market.Setting(4, 1, 1, (1.0,), antithetic=False)._replace(**changes)
    with pytest.raises(ValueError, match=message):
        market.scenarios(load_model(MODEL).model, jax.random.key(0), setting, *numbers)


@pytest.mark.slow
def test_a_failed_test_warns_and_more_paths_leave_the_first_unchanged(cli):
    # So wild an index has nearly all its mean on paths that are never drawn.
    few, more = (cli("scenarios", MODEL, "--years", 30, "--equity-volatility", 1.9, "--paths", n) for n in (4, 8))
    assert "fail a martingale test" in few.warnings[0]
    assert_allclose(few.table.to_numpy(), more.table.head(4 * 31).to_numpy(), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["vasicek", "cir"])
def test_other_models_pass_the_tests_in_mirrored_pairs(cli, file, tmp_path, kind):
    fields = {"initial_rate": 0.03, "mean_reversion": 0.2, "long_run_mean": 0.04, "risk_premium": 0.1}
    fields["volatility"] = 0.15 if kind == "cir" else 0.01
    model = file(json.dumps({"format": 1, "model": kind, "parameters": fields}), "model.json")
    options = "--paths", 2000, "--years", 5, "--steps-per-year", 4, "--maturities", 10, "--antithetic"
    paths = cli("scenarios", model, *options, "--report", tmp_path / "report.csv").table
    report, last = pl.read_csv(tmp_path / "report.csv"), paths.filter(time=5)
    assert report["deviations"].abs().max() < 3.5
    assert ("swaption" in report["instrument"]) == (kind == "vasicek")
    assert np.corrcoef(last["short_rate"][::2], last["short_rate"][1::2])[0, 1] < -0.3
    prices = (last["deflator"] * (-10 * last["zero_rate_10"]).exp()).to_numpy().reshape(-1, 2).mean(axis=1)
    assert abs(prices.mean() - load_model(model).model.bond_price(15)) < 3 * prices.std() / 1000**0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--paths", "1e9"], "over the limit"),
        (["--paths", "5", "--antithetic"], "even with --antithetic"),
        (["--correlation", "2"], "--correlation: it must be from -1 to 1"),
        (["--equity-volatility", "20"], "--equity-volatility is 2000%"),
        (["--maturities", "0,1"], "--maturities: they must be"),
        (["-o", "a.csv", "--report", "a.csv"], "different places"),
    ],
)
def test_bad_input_to_scenarios_gets_one_line(cli, arguments, message):
    assert message in cli("scenarios", MODEL, *arguments).error
