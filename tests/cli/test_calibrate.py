import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxprice.io import load_model, read_series, treasury_bills
from tests.calibration.reference import LENGTH, least_squares, parameters, simulate

MONTHS = (np.datetime64("2000-01") + np.arange(LENGTH + 24).astype("m8[M]")).astype("M8[D]")
RATES = simulate(0, np.arange(LENGTH + 24) / 12)
STORED = Path(__file__).parents[1] / "io" / "model_format_1.json"


def series_file(tmp_path, dates, rates):
    path = tmp_path / "rates.csv"
    path.write_text(
        "DATE,continuously compounded rate (%)\n"
        + "".join(f"{d},{100 * r}\n" for d, r in zip(dates, rates, strict=True))
    )
    return path


def test_the_built_in_series_is_credited_fitted_saved_and_drawn(cli, tmp_path):
    result = cli("calibrate", "vasicek", "-o", tmp_path / "model.json", "--plot", tmp_path / "fit.svg")
    document = json.loads(result.out)
    assert result.status == 0
    assert document == json.loads((tmp_path / "model.json").read_text())
    assert [document[key] for key in ("format", "model", "observations", "converged")] == [2, "vasicek", 203, True]
    assert_allclose(document["parameters"]["mean_reversion"], least_squares(treasury_bills().values, 0.25)[0])
    for words in "FRED", "statsmodels", "203 values", "1959-01-01", "percent", "discount", "random walk":
        assert words in result.err
    assert "Expected short rate" in (tmp_path / "fit.svg").read_text()


def test_a_period_of_a_file_in_another_compounding(cli, tmp_path):
    file, output = series_file(tmp_path, MONTHS, np.expm1(RATES)), tmp_path / "model.json"
    period = "--from", "2001", "--to", "2017-11", "--maturity", 0
    result = cli("calibrate", "vasicek", file, *period, "--compounding", "annual", "-o", output, terminal=True)
    assert "standard_error" in result.out
    assert "{" not in result.out
    assert_allclose(parameters(load_model(output).model), least_squares(RATES[12:-12], 1 / 12), rtol=1e-8)


@pytest.mark.slow
def test_missing_months_are_bridged(cli, tmp_path):
    kept = np.r_[:100, 124 : LENGTH + 24]
    result = cli("calibrate", "vasicek", series_file(tmp_path, MONTHS[kept], RATES[kept]), "--maturity", 0)
    assert json.loads(result.out)["data"]["gaps"] == 1
    assert json.loads(result.out)["parameters"]["volatility"] == pytest.approx(0.01, rel=0.1)


def test_a_series_needs_its_maturity_and_any_compounding_that_shows(cli, tmp_path):
    (file := tmp_path / "rates.csv").write_text("Date,5-year yield\n2020-01,8.1\n2020-02,8.2\n2020-03,8.15\n")
    refusal = cli("calibrate", "vasicek", file).refusal
    assert "--compounding continuous or" in refusal
    assert "--maturity 5 or --maturity 0" in refusal


def test_ar1(cli):
    values = treasury_bills().values
    found = json.loads(cli("calibrate", "ar1").out)["parameters"]
    assert_allclose([found["coefficient"], found["intercept"]], np.polyfit(values[:-1], values[1:], 1))


def test_ar1_counts_working_days_and_refuses_irregular_dates(cli, tmp_path):
    days = ["2024-01-04", "2024-01-05", "2024-01-08", "2024-01-10", "2024-01-11"]
    periods = read_series(series_file(tmp_path, days, RATES[:5])).by_period()
    assert_allclose(periods, np.insert(RATES[:5], 3, np.nan))
    file = series_file(tmp_path, ["2024-01-04", "2024-01-15", "2024-03-08"], RATES[:3])
    assert "ar1 needs a fixed period" in cli("calibrate", "ar1", file).error


@pytest.mark.slow
def test_a_bootstrap_is_saved_with_its_intervals(cli, tmp_path):
    result = cli("calibrate", "vasicek", "--bootstrap", 1000, "-o", tmp_path / "model.json", terminal=True)
    section = json.loads((tmp_path / "model.json").read_text())["bootstrap"]
    speed = load_model(tmp_path / "model.json").model.mean_reversion
    assert section["lower"]["mean_reversion"] < speed < section["uncorrected"]["mean_reversion"]
    assert (section["samples"], section["level"]) == (1000, 0.95)
    assert "upper" in result.out


def test_a_failure_prints_json_exits_with_1_and_keeps_the_old_file(cli, tmp_path):
    output = tmp_path / "model.json"
    output.write_text("kept")
    file = series_file(tmp_path, MONTHS[:LENGTH], np.full(LENGTH, 0.03))
    result = cli("calibrate", "vasicek", file, "--maturity", 0, "-o", output, terminal=True)
    document = json.loads(result.out)
    assert (result.status, document["converged"], output.read_text()) == (1, False, "kept")
    assert document["parameters"]["mean_reversion"] is None
    assert "constant series" in document["cause"]
    assert "constant series" in result.err


@pytest.mark.slow
def test_a_curve_sets_the_risk_premium_of_a_saved_model(cli, tmp_path):
    times, (k, theta, s) = np.array([0.5, 1, 2, 5, 10, 30]), parameters(load_model(STORED).model)
    slope = (1 - np.exp(-k * times)) / (k * times)
    rates = 0.02 * slope + (theta + 0.25 * s / k - s**2 / (2 * k**2)) * (1 - slope) + s**2 * slope**2 * times / (4 * k)
    file = tmp_path / "curve.csv"
    file.write_text(
        "maturity,continuous zero rate (%)\n" + "".join(f"{t},{100 * r}\n" for t, r in zip(times, rates, strict=True))
    )
    found = json.loads(cli("calibrate", "vasicek", file, "--curve", "--rates", STORED).out)["parameters"]
    assert_allclose([found["initial_rate"], found["risk_premium"]], [0.02, 0.25], rtol=1e-9)
    file.write_text("maturity,continuous zero rate (%)\n1,1\n2,2.4\n5,4.5\n10,3.2\n30,2\n")
    refusal = cli("calibrate", "vasicek", file, "--curve", "--rates", STORED).error
    assert "the tolerance is 50.0bp" in refusal
    assert cli("calibrate", "vasicek", file, "--curve", "--rates", STORED, *refusal.split()[-2:]).status == 0
    assert "add --curve" in cli("calibrate", "vasicek", file).error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hull-white"], "hull-white"),
        (["vasicek", "absent.csv"], "absent.csv"),
        (["vasicek", "--maturity", "-1"], "--maturity must be"),
        (["vasicek", "--risk-premium", "nan"], "--risk-premium must be"),
        (["vasicek", "--bootstrap", "5"], "--bootstrap"),
        (["vasicek", "--from", "2020"], "no values in that period"),
        (["vasicek", "--date", "2020"], "--date needs --curve"),
        (["vasicek", "--curve", "--from", "2020"], "--from is for a series"),
        (["vasicek", "--curve"], "--curve needs a FILE"),
        (["cir", "curve.csv", "--curve", "--rates", STORED], "kind vasicek, not cir"),
        (["vasicek", "-o", "absent/model.json"], "there is no folder"),
        (["vasicek", STORED, "-o", STORED], "it is the input"),
        (["vasicek", "--plot", "fit.txt"], "must end in .png"),
    ],
)
def test_bad_input_gets_one_line(cli, arguments, message):
    assert message in cli("calibrate", *arguments).error
