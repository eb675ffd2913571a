"""What `price` does for any product."""

import dataclasses
import json

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxprice as jp
from jaxprice.cli import products
from jaxprice.cli.products._product import into
from tests.cli.toy import TOY, TRACED

pytestmark = pytest.mark.usefixtures("toy")


def present(principal=100.0, maturity=2.0, rate=0.06):
    return np.asarray(principal) * np.exp(-rate * np.asarray(maturity))


def test_without_a_file_the_example_is_priced_and_its_output_can_be_priced_again(borrowing, file):
    first = borrowing("price", "toy", "--set", "Principal=250", "--set", "rates.initial-rate=3%")
    assert_allclose(first.table["present"], present(250, rate=0.04), rtol=1e-15)
    assert "maturity=2," in first.err
    assert "principal" not in first.err
    again = borrowing("price", "toy", file(first.out))
    assert (
        again.table["present"].to_list() == again.table["present_input"].to_list() == first.table["present"].to_list()
    )
    assert "present is now present_input" in again.err


def test_other_columns_pass_through_and_greeks_are_named_after_fields(borrowing, file):
    result = borrowing("price", "toy", file("id,Principal,maturity\n007,100,1\n=1+1,50,3\n"), "--greeks")
    assert [line.split(",")[0] for line in result.out.splitlines()] == ["id", "007", "'=1+1"]
    values = present([100, 50], [1, 3])
    assert_allclose(result.table["present"], values, rtol=1e-15)
    assert_allclose(result.table["d_principal"], values / [100, 50], rtol=1e-15)
    assert_allclose(result.table["d_rates.initial_rate"], -values * [1, 3], rtol=1e-15)


def test_flags_replace_columns_and_say_so(borrowing, file):
    result = borrowing("price", "toy", file("maturity\n1\n2\n"), "--set", "maturity=5", "--set", "side=borrower")
    assert result.table["maturity"].to_list() == [5, 5]
    assert_allclose(result.table["present"], -present(maturity=[5, 5]), rtol=1e-15)
    assert "--set replaces the file's column maturity" in result.err


@pytest.mark.parametrize("rows", [1, 5, 256, 257, 2500])
def test_no_row_is_lost_or_moved_between_batches(borrowing, file, rows):
    principals = np.arange(1, rows + 1)
    table = borrowing("price", "toy", file("\n".join(["principal", *map(str, principals)]))).table
    assert_allclose(table["present"], present(principals), rtol=1e-15)


def test_short_tables_share_a_compilation_whatever_their_rows_and_columns(borrowing, file):
    assert borrowing("price", "toy").status == 0
    traced = len(TRACED)
    for text in ("principal\n1\n2\n3\n", "maturity,rates.volatility\n" + "1,0.1\n" * 11):
        assert borrowing("price", "toy", file(text)).status == 0
    assert len(TRACED) == traced


def test_a_method_has_its_own_defaults_and_may_go_row_by_row(borrowing, file):
    table = borrowing("price", "toy", file("maturity\n1\n4\n"), "--method", "slow").table
    assert table.columns == ["maturity", "present", "split.interest", "split.capital"]
    assert_allclose(table["split.interest"], 100 - present(maturity=[1, 4]), rtol=1e-14)


def test_a_quantity_finds_its_method(cli):
    assert_allclose(cli("price", "toy", "-q", "worth").table["worth"], present(), rtol=1e-15)
    assert "worth needs --method slow, not exact" in cli("price", "toy", "-q", "root", "-q", "worth").error


def test_greeks_are_of_the_first_quantity_which_may_be_a_part(cli):
    table = cli("price", "toy", "-q", "split.interest", "-q", "present", "--greeks").table
    assert_allclose(table["d_maturity"], 0.06 * present(), rtol=1e-15)
    assert_allclose(table["present"], present(), rtol=1e-15)


def test_options_and_schedules_reach_the_pricer(cli):
    arguments = "-q", "after_fee", "--fee", "25%", "-q", "last_coupon", "--set", "coupon=0:10,8:50"
    assert cli("price", "toy", *arguments).table.select("after_fee", "last_coupon").row(0) == (1.75, 20)


def test_a_simulation_gets_its_flags_and_gives_errors_for_its_greeks(borrowing, file):
    flags = "--method", "monte-carlo", "--seed", "7", "--paths", "1e3", "--sampler", "random", "--greeks"
    table = borrowing("price", "toy", file("principal\n200\n300\n"), *flags).table
    shown = table.select("present", "present_standard_error", "d_principal", "d_principal_standard_error")
    assert shown.rows() == [(7, 1000.6, 200, 2), (7, 1000.6, 300, 3)]


def test_an_option_that_changes_the_example_is_named_and_yields_to_a_column(borrowing, file):
    result = borrowing("price", "toy", "--term", "7")
    assert_allclose(result.table["present"], present(maturity=7), rtol=1e-15)
    assert "From --term: maturity=7" in result.err
    result = borrowing("price", "toy", file("maturity\n3\n"), "--term", "7")
    assert_allclose(result.table["present"], present(maturity=3))
    assert "--term had no effect" in result.err


def test_float32_is_used_and_stored(cli, tmp_path):
    result = cli("price", "toy", "--precision", "float32", "-o", tmp_path / "out.parquet")
    assert (result.status, result.out) == (0, "")
    column = pl.read_parquet(tmp_path / "out.parquet")["present"]
    assert column.dtype == pl.Float32
    assert_allclose(column, present(), rtol=3e-7)


def test_a_row_with_no_answer_is_reported_and_the_others_are_kept(borrowing, file):
    result = borrowing("price", "toy", file("maturity\n5\n0\n"), "-q", "root")
    assert result.status == 1
    assert result.out.splitlines()[1:] == ["5.0,2.0", "0.0,NaN"]
    assert "root has no value in 1 of 2 rows" in result.err


def model(file, **changes):
    parameters = {"initial_rate": 0.02, "mean_reversion": 0.3, "long_run_mean": 0.015, "volatility": 0.01}
    covariance = {"names": ["long_run_mean", "initial_rate"], "matrix": [[4e-6, -1e-6], [-1e-6, 9e-6]]}
    document = {"format": 1, "model": "vasicek", "parameters": parameters, "covariance": covariance} | changes
    return file(json.dumps(document), "model.json")


def test_a_fit_gives_its_parameters_and_its_uncertainty(borrowing, file):
    cases = file("maturity,rates.initial_rate,rates.risk_premium\n1,0.2,0\n3,0.2,0.005\n")
    result = borrowing("price", "toy", cases, "--rates", model(file))
    values = present(maturity=[1, 3], rate=np.array([0.035, 0.04]))
    assert_allclose(result.table["present"], values, rtol=1e-15)
    assert_allclose(
        result.table["present_fit_standard_error"], values * [1, 3] * (4e-6 + 9e-6 - 2e-6) ** 0.5, rtol=1e-14
    )
    assert "--rates replaces the file's column rates.initial_rate" in result.err


def test_uncertainty_when_a_column_takes_the_place_of_a_schedule(borrowing, file, monkeypatch):
    scheduled = jp.replace(TOY.example(), {"coupon": jp.Schedule(times=[0, 9], values=[1, 2])})
    monkeypatch.setattr(products, "load", lambda name: dataclasses.replace(TOY, example=lambda: scheduled))
    table = borrowing("price", "toy", file("coupon\n1\n3\n"), "--rates", model(file)).table
    assert_allclose(table["present_fit_standard_error"], 2 * present(rate=0.035) * 11e-6**0.5, rtol=1e-14)


def test_a_parameter_that_is_set_adds_no_uncertainty(cli, file):
    table = cli("price", "toy", "--rates", model(file), "--set", "rates.initial_rate=0.045").table
    assert_allclose(table["present_fit_standard_error"], 2 * present() * 0.002, rtol=1e-14)


def test_a_model_without_covariance_or_of_the_wrong_kind(cli, file):
    assert cli("price", "toy", "--rates", model(file, covariance=None)).table.columns[-1] == "present"
    assert (
        "must be a Vasicek model for this product, got CIR"
        in cli("price", "toy", "--rates", model(file, model="cir")).error
    )


def test_a_curve_gives_key_rate_greeks(cli, file):
    curve = file("maturity,zero rate\n1,2\n2,3\n5,4\n", "curve.csv")
    reading = "--curve", curve, "--curve-unit", "percent", "--curve-compounding", "annual"
    result = cli("price", "toy", "-q", "on_curve", "--greeks", *reading)
    assert_allclose(result.table["on_curve"], 100 / 1.03**2, rtol=1e-14)
    slopes = result.table.select(pl.selectors.starts_with("d_curve"))
    assert slopes.columns == [f"d_curve.zero_rates[{years}y]" for years in (1, 2, 5)]
    assert_allclose(slopes.row(0), [0, -200 / 1.03**2, 0], atol=1e-12)
    assert "annual" in result.err
    assert "--curve-compounding continuous or" in cli("price", "toy", *reading[:4]).error


def test_a_model_that_a_curve_would_discard_is_refused(cli, file):
    curve = file("maturity,continuous zero rate\n1,2%\n2,3%\n5,4%\n", "curve.csv")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(vars(TOY), "curve", into("rates"))
        assert "choose one" in cli("price", "toy", "--rates", model(file), "--curve", curve).error


def test_advice_about_a_curve_names_the_curve_flag(cli, file):
    curve = file("maturity,euro,pound\n1,2%,3%\n2,3%,4%\n5,4%,5%\n", "curve.csv")
    assert "--curve-column" in cli("price", "toy", "--curve", curve).refusal


def test_a_life_table_replaces_the_law_and_leaves_columns_their_say(borrowing, file):
    table = file("age,male,female\n40,2,1\n41,3,2\n42,4,3\n", "table.csv")
    reading = "--mortality", table, "--mortality-unit", "per-thousand"
    assert "--sex" in borrowing("price", "toy", *reading).error
    cases = file("mortality.years_since_selection\n3\n")
    result = borrowing("price", "toy", cases, "-q", "first_death", "--greeks", *reading, "--sex", "female")
    assert_allclose(result.table["first_death"], 3.001, rtol=1e-15)
    assert [name for name in result.table.columns if "d_mortality" in name] == ["d_mortality.years_since_selection"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--set principle=1", "did you mean 'principal'"),
        ("--set principal", "no equals sign"),
        ("--set principal=1,5", "'1,5' is not a number"),
        ("--set principal=nan", "not a number"),
        ("--set principal=1 --set Principal=2", "given twice"),
        ("--set principal=-1", "principal must be above 0, got -1.0"),
        ("--set principal=1e300 --precision float32", "principal must be finite"),
        ("--set coupon=0:1,2", "not a schedule"),
        ("-q future", "choose from present, split"),
        ("-q split.tax", "choose from split.interest, split.capital"),
        ("-q split --greeks", "such as --quantity split.interest"),
        ("-q root --method slow", "needs --method exact"),
        ("-q after_fee", "needs --fee AMOUNT"),
        ("--fee 1", "it is for --quantity after_fee"),
        ("--method fast", "'fast'"),
        ("--sex male", "--sex needs --mortality FILE"),
        ("--map a=b", "--map needs a FILE"),
        ("absent.csv --map principal", "no equals sign"),
        ("--set rates.volatility=2", "2 means 200%, which is not plausible"),
        ("--sheet one", "--sheet needs a FILE"),
        ("--grreks", "--greeks"),
        ("-o out.docx", "must end in .csv"),
        ("-o no/such/out.csv", "there is no folder"),
        ("absent.csv", "absent.csv"),
        ("--rates absent.json", "absent.json"),
    ],
)
def test_bad_arguments_get_one_line(cli, arguments, cause):
    assert cause in cli("price", "toy", *arguments.split()).error


def test_bad_files_get_their_row_and_column(borrowing, file):
    error = borrowing("price", "toy", file("A title\n\nname,principal\na,1\nb,-2\n")).error
    assert "row 5" in error
    assert "principal must be above 0, got -2.0" in error
    misspelt = file("maturity,principle\n1,2\n")
    assert "--map principal=principle" in borrowing("price", "toy", misspelt).error
    assert borrowing("price", "toy", misspelt, "--keep", "principle").table["principle"].to_list() == [2]


def test_a_rule_that_breaks_in_a_later_batch_has_the_row_of_the_file(borrowing, file):
    cases = file("maturity\n" + "1\n" * 9 + "31\n")
    error = borrowing("price", "toy", cases, "-q", "after_fee", "--fee", "0").error
    assert "row 11" in error
    assert "at most 30" in error


def test_the_input_is_never_overwritten(borrowing, file):
    cases = file("maturity\n1\n")
    assert "it is the input" in borrowing("price", "toy", cases, "-o", cases).error
    assert cases.read_text() == "maturity\n1\n"


@pytest.mark.parametrize("rows", [3, 600])
@pytest.mark.parametrize("quantity", ["inaccurate", "inaccurate_outright"])
def test_a_missed_accuracy_is_refused_with_the_row_of_the_file(borrowing, file, rows, quantity):
    cases = file("A title\nmaturity\n" + "1\n" * (rows - 2) + "60\n70\n")
    assert borrowing("price", "toy", cases, "-q", quantity).error == f"Error: {cases}, row {rows + 1}: it is long"


@pytest.mark.filterwarnings("ignore:this was traced")
def test_a_greek_that_the_method_cannot_give_is_refused(borrowing, file):
    arguments = "price", "toy", file("maturity\n2\n99\n"), "-q", "solved"
    assert borrowing(*arguments).table.height == 2
    assert "row 3: it is steep" in borrowing(*arguments, "--greeks").err


def test_a_broken_rule_on_an_option_is_named_under_greeks_too(borrowing, file):
    error = borrowing("price", "toy", file("maturity\n1\n31\n"), "-q", "after_fee", "--fee", "0", "--greeks").error
    assert "row 3, column 1 ('maturity'): maturity must be at most 30" in error


def test_a_workbook_has_the_results_and_all_that_they_rest_on(borrowing, file, tmp_path):
    arguments = "price", "toy", file("id,Nominal\n007,100\n=1+1,50\n"), "--map", "principal=Nominal"
    assert borrowing(*arguments, "--set", "maturity=0.1234567890123456", "-o", tmp_path / "out.xlsx").status == 0
    results, second = pl.read_excel(tmp_path / "out.xlsx", sheet_id=0).values()
    assert results["id"].to_list() == ["007", "=1+1"]
    assert_allclose(results["present"], present([100, 50], 0.1234567890123456), rtol=2e-15)
    facts = {name: rest for name, *rest in second.rows()}
    assert facts["maturity"] == ["0.1234567890123456", "--set"]
    assert facts["rates.volatility"] == ["0.02", "the example"]
    assert (facts["jaxprice"][0], facts["jax"][0]) == (jp.__version__, jax.__version__)
    assert "--map principal=Nominal" in facts["command"][0]
    assert "Read principal from 'Nominal'." in second["value"]


def test_too_many_rows_for_a_workbook_are_refused_before_any_work(borrowing, file, tmp_path):
    traced, out = len(TRACED), tmp_path / "out.xlsx"
    assert "Excel's limit" in borrowing("price", "toy", file("maturity\n" + "1\n" * 2**20), "-o", out).error
    axes = "--axis", "maturity=0:1:1024", "--axis", "principal=1:2:1024"
    assert "Excel's limit" in borrowing("grid", "toy", *axes, "-o", out).error
    assert len(TRACED) == traced


def test_running_out_of_memory_gets_one_line_with_advice(cli, monkeypatch):
    def exhausted(tree):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 1 TiB")

    monkeypatch.setattr(jax, "device_get", exhausted)
    assert "out of memory; jaxprice planned for" in cli("price", "toy").error
