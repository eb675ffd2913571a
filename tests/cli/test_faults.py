"""Made-up inputs that invite a wrong number, each with its right value or the name that its refusal must give."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import jaxprice as jp
from jaxprice import guaranty
from tests.cli.test_columns import pasted

CLEAN = -272.76


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Runs a command line in a copy of the files. `book` has the clean book and basis, but for those that are named."""
    shutil.copytree(Path(__file__).with_name("faults"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def call(line):
        words = shlex.split(line)
        if Path(words[0]).suffix:
            files = {".csv": "book.csv", ".toml": "basis.toml"} | {
                Path(w).suffix.replace("rpt", "csv"): w for w in words
            }
            words = ["book", files[".csv"], "--basis", files[".toml"]]
        return cli(*words)

    return call


def paste(refusal, name):
    """Put each line of a refusal under its table, as a user would."""
    text = Path(name).read_text()
    for table, lines in re.findall(r"(?m)^(\[\w+\])\n((?:\w+ = .*\n)+)", refusal):
        text = text.replace(f"{table}\n", f"{table}\n{lines}") if table in text else f"{text}\n{table}\n{lines}"
    Path(name).write_text(text)


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("book_short_headers.csv", "'SA' 'AnnPrem'"),
        ("book_features.csv no_lapses.toml", "escalation_rate guarantee_period second_life_dob fund_value"),
        ("book_single_premium.csv", "premium_type"),
        ("book_status.csv", "'status'"),
        ("no_lapse_or_expenses.toml", "[lapse] [expenses]"),
        ("book_empty_cells.csv", "('term') ('premium')"),
        ("book_duplicate.csv", "policy~2"),
        ("book_women.csv qx_qy.toml", "sex"),
        ("commission_2.toml", "expenses.commission"),
        ("book_term_2048.csv", "('term')"),
        ("book_percent_money.csv", "('premium')"),
        ("book_huge.csv", "row~2"),
        ("unlabelled.toml", "compounding"),
        ("curve_kind.toml", "zero-coupon~forward"),
        ("curve_typo.toml", "row~6 27%"),
        ("annuity.csv life_trend.toml", "'trend'"),
        ("life_generation.toml", "1930 'Base~table'"),
        ("life_factors.toml", "F(x)"),
        ("life_lapses.toml", "'wx'"),
        ("life_zeros.toml", "conversion_rate"),
        ("price whole-life term_policy.csv", "mortality.a rates.volatility"),
        ("fund members.csv", "stock_weight closure_ratio --defaults"),
        ("price whole-life policies_count.csv --total --defaults example", "--weight~count"),
        ("price guaranty insurers_weights.csv --defaults example", "stock_weight bond_weight"),
        ("price universal-life universal.csv --defaults example --method closed-form", "minimum_rate"),
        ("grid universal-life --axis minimum_rate=0,0.04 --method closed-form", "minimum_rate"),
        ("grid guaranty --axis stock_weight=0:40:5", "stock_weight"),
        ("curve swaps.csv --method smith-wilson --ufr 3.3%", "--last-liquid-point"),
        ("capital annuity.csv --basis method_2027.toml --regime 2016", "--regime"),
        ("calibrate vasicek ten_year_yield.csv", "--maturity"),
    ],
)
def test_it_is_refused_by_name(run, line, names):
    refusal = run(line).refusal
    for name in names.split():
        assert name.replace("~", " ") in refusal


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("book.csv", CLEAN),
        ("book.rpt", CLEAN),
        ("book_thousands.csv", CLEAN),
        ("curve_dated.toml", CLEAN),
        ("life_blank_header.toml", CLEAN),
        ("annuity.csv", 141_406.95),
        ("book_births.csv nearest.toml", 366.01),
        ("price whole-life term_policy.csv --defaults example", -2666.20),
        ("price whole-life policies_count.csv --weight count --defaults example", -361_335.83),
    ],
)
def test_it_has_the_right_value(run, line, value):
    assert run(line).table["value"].item() == pytest.approx(value, abs=0.005)


@pytest.mark.parametrize(
    ("book", "basis", "value"),
    [
        ("book_short_headers.csv", "basis.toml", CLEAN),
        ("book_status.csv", "basis.toml", CLEAN),
        ("book_women.csv", "qx_qy.toml", -3967.19),
        ("book_status.csv", "unlabelled.toml", CLEAN),
        ("book_short_headers.csv", "no_lapse_or_expenses.toml", -448.36),
    ],
)
def test_the_lines_of_one_refusal_make_the_second_run_succeed(run, book, basis, value):
    paste(run(f"{book} {basis}").refusal, basis)
    result = run(f"{book} {basis}")
    assert result.table["value"].item() == pytest.approx(value, abs=0.005)
    assert ("Left out by [file] where: 2." in result.err) == ("status" in book)


@pytest.mark.parametrize(
    ("book", "basis", "lines", "value"),
    [
        ("book.csv", "unlabelled.toml", '[rates]\ncompounding = "annual"\n', -267.77),
        ("book.csv", "life_generation.toml", '[mortality]\ncolumn = "Base table"\n', CLEAN),
        ("book_term_2048.csv", "basis.toml", '[columns]\nterm = 999\n[file]\nkeep = ["term"]\n', 7197.20),
    ],
)
def test_another_answer_gives_another_value(run, book, basis, lines, value):
    paste(lines, basis)
    assert run(f"{book} {basis}").table["value"].item() == pytest.approx(value, abs=0.005)


def test_doubtful_matches_are_left_as_comments(run):
    assert run("book book_for_write_basis.csv --write-basis new.toml").status == 0
    text = Path("new.toml").read_text()
    assert set(tomllib.loads(text)["columns"].values()) == {"policy", "months_in_force", "term"}
    assert tomllib.loads(text)["file"] == {"keep": []}
    assert all(f'"{header}"' in text for header in pl.read_csv("book_for_write_basis.csv").columns)


def test_stated_weights_give_their_premium(run):
    assert run("price guaranty insurers.csv --defaults example").table["premium"].item() == pytest.approx(
        0.8908, abs=5e-5
    )


@pytest.mark.slow
def test_universal_life_has_its_minimum_rate(run):
    row = run("price universal-life universal.csv --defaults example").table.row(0, named=True)
    assert row["value"] == pytest.approx(4044.5, abs=2)
    assert row["value_standard_error"] < 0.6


@pytest.mark.slow
def test_a_curve_keeps_its_short_quotes(run):
    table = run("curve swaps.csv --method smith-wilson --ufr 3.3% --last-liquid-point 20").table
    assert table["maturity"][:4].to_list() == [0.25, 0.5, 1, 2]
    assert table["discount_factor"][0] == pytest.approx(1 / (1 + 0.034 / 4), rel=1e-12)
    assert table.filter(maturity=60)["annual_rate"].item() == pytest.approx(0.0301, abs=5e-5)


@pytest.mark.slow
def test_capital_has_no_figure_for_another_regime_or_without_assets(run):
    assert run("capital annuity.csv --basis method_2027.toml").table.columns == ["measure", "amount"]
    result = run("capital annuity.csv --basis no_lapses.toml --regime 2016")
    assert not result.table["measure"].str.contains("interest").any()
    assert "--assets" in result.err


@pytest.mark.slow
def test_capital_on_the_published_curve_with_its_adjustment(run, shared_data):
    workbook = shared_data / "eiopa_RFR_20250331_Term_Structures.xlsx"
    rates = f"curve = '{workbook}'\nsheet = 'RFR_spot_with_VA'\ncolumn = 'Euro'\n"
    Path("with_va.toml").write_text(Path("no_lapses.toml").read_text().partition("curve =")[0] + rates)
    Path("nothing.csv").write_text("years,amount\n1,0\n")
    command = "capital annuity.csv --basis with_va.toml --regime 2016 --assets nothing.csv"
    paste(run(command).refusal, "with_va.toml")
    amounts = dict(run(f"{command} --run-off years.csv").table.rows())
    assert amounts["interest"] == pytest.approx(11_903.56, abs=0.005)

    # The cost of the life capital is 8,615.33, and that of operational risk comes on top.
    years = pl.read_csv("years.csv")
    basic = jp.io.read_curve(workbook, sheet="RFR_spot_no_VA", column="Euro")
    costs = 0.06 * np.asarray(basic.bond_price(years["year"].to_numpy() + 1))
    assert years["life"].to_numpy() @ costs == pytest.approx(8615.33, abs=0.005)
    operational = np.minimum(0.3 * years["life"], 0.0045 * years["best_estimate"]).to_numpy()
    assert amounts["risk_margin"] == pytest.approx(8615.33 + operational @ costs, abs=0.005)


def test_a_long_yield_is_fitted_at_its_maturity(run):
    fit = json.loads(run("calibrate vasicek ten_year_yield.csv --maturity 10").out)
    assert fit["parameters"]["volatility"] == pytest.approx(0.0375, abs=5e-5)


@pytest.mark.slow
def test_a_poor_fit_is_not_saved_and_one_that_is_accepted_warns_when_it_is_used(run):
    command = "calibrate hull-white volatilities.csv --discount-curve curve.csv -o model.json"
    assert "misfit of 64.7%, and the tolerance is 10%" in run(command).refusal
    assert not Path("model.json").exists()
    assert run(f"{command} --curve-compounding continuous --tolerance 70%").status == 0
    assert "poor fit" in run("price whole-life --rates model.json").warnings[0]


@pytest.mark.parametrize(
    "line",
    [
        "price whole-life --curve curve.csv -o curve.csv",
        "price whole-life --mortality mortality.csv -o ./mortality.csv",
        "grid whole-life --axis age=40,50 --curve curve.csv -o curve.csv",
        "grid whole-life --axis age=40,50 --mortality mortality.csv -o mortality.csv",
        "fund members.csv --defaults insurers.csv -o insurers.csv",
        "book book.csv --basis basis.toml --cash-flows curve.csv",
        "capital book.csv --basis basis.toml --run-off mortality.csv",
        "calibrate vasicek curve.csv --curve --rates basis.toml -o basis.toml",
    ],
)
def test_no_output_replaces_an_input(run, line):
    before = (path := Path(line.split()[-1])).read_bytes()
    assert f"cannot write {path}: it is the input" in run(line).error
    assert path.read_bytes() == before


@pytest.mark.parametrize("value", [".a" * 5000 + " = 1", " = " + "[" * 5000 + "]" * 5000], ids=["key", "value"])
def test_deep_toml_gets_one_line(run, value):
    Path("deep.toml").write_text(f'based_on = "2027"\n[stresses]\nlapse_mass{value}\n')
    for line in "capital book.csv --basis basis.toml --regime", "book book.csv --basis", "fund members.csv --defaults":
        error = run(f"{line} deep.toml").error
        assert "nested too deeply" in error
        assert "lapse_mass" in error or "[" in value


@pytest.mark.usefixtures("toy")
@pytest.mark.parametrize("where", ["-o out.csv", "--summary", "-o out/"])
def test_a_grid_with_a_result_that_is_not_finite_never_exits_with_0(run, where):
    for _ in range(2):  # The second finds the folder finished.
        result = run(f"grid toy -q root --axis maturity=0,2,5 {where}")
        assert result.status == 1
        assert "no value in 1 " in result.err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="It needs a limit on the size of files.")
@pytest.mark.parametrize("name", ["out.parquet", "out.xlsx", "out.csv"])
def test_a_failed_write_gets_one_line_and_leaves_the_earlier_output(tmp_path, name):
    (tmp_path / name).write_text("earlier")
    command = (
        f"{shlex.quote(sys.executable)} -m jaxprice grid guaranty -q merton_put --axis assets=100:130:1000 -o {name}"
    )
    line = f"ulimit -f 1; JAX_ENABLE_COMPILATION_CACHE=false {command}"
    done = subprocess.run(["sh", "-c", line], cwd=tmp_path, capture_output=True, text=True)
    (error,) = done.stderr.splitlines()
    assert (done.returncode, name in error) == (2, True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "earlier")]


@pytest.mark.slow
def test_the_italian_insurers_are_priced_and_their_fund_is_sized(cli, shared_data):
    path = shared_data / "italy_life_2024.csv"
    flags = pasted(cli("price", "guaranty", path).refusal)
    assert flags[-2:] == ["--defaults", "example"]
    table, sheets = cli("price", "guaranty", path, *flags).table, pl.read_csv(path)
    headers = {"assets": "Total assets", "liabilities": "Total liabilities"}
    headers |= {"stock_weight": "Equity share", "bond_weight": "Bond share"}
    case = guaranty.Case(**vars(guaranty.example()) | {name: sheets[x].to_numpy() for name, x in headers.items()})
    assert table["premium"].to_list() == pytest.approx(guaranty.premium(case).tolist(), rel=1e-12)

    fund = cli("fund", path, *flags, "--summary").table.row(2, named=True)
    assert abs(fund["value"] - table["premium"].sum()) < 4 * fund["value_standard_error"] < 0.1 * fund["value"]


@pytest.mark.parametrize(
    ("line", "value"),
    [("book_paid.csv", 926.76), ("pure_endowment.csv cash_values.toml", 16_118.74), ("negative.toml", 2048.25)],
)
def test_the_books_numbers(run, line, value):
    assert run(line).table["value"][0] == pytest.approx(value, abs=0.005)


@pytest.mark.slow
def test_negative_rates_bring_no_policies_back(run):
    flows = run("book book.csv --basis negative.toml --cash-flows - --period year").table
    assert flows["in_force"].is_sorted(descending=True)
    assert flows["lapses"].abs().max() == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "measure", "amount"),
    [
        ("book.csv --basis commission.toml --regime 2016", "expense", 233.66),
        ("book_profitable.csv --basis sensitive.toml --regime 2016", "lapse_up", 1241.21),
        ("book_new.csv --basis basis.toml --regime 2016", "lapse_mass", 3858.71),
        ("bullet.csv --basis floor.toml --regime 2027 --assets nothing.csv", "interest_down", 762.43),
    ],
)
def test_the_capitals_numbers(run, line, measure, amount):
    Path("nothing.csv").write_text("years,amount\n0,0\n")
    assert dict(run(f"capital {line}").table.rows())[measure] == pytest.approx(amount, abs=0.005)
