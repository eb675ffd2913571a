import itertools
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from jaxprice import book
from jaxprice.cli.commands import _book
from jaxprice.cli.display import _progress
from jaxprice.io import read_curve

FOLDER = Path(__file__).parents[1] / "reference" / "book"
BOOK = ("book", FOLDER / "book.csv", "--basis", FOLDER / "basis.toml")
POINTS = pl.read_csv(FOLDER / "book.csv")
VALUES = np.array(json.loads((FOLDER / "expected.json").read_text())["value_by_row"])
OUTGO = ["death_benefits", "maturity_benefits", "annuities", "surrenders", "expenses", "commission"]


@pytest.fixture
def edited(cli, tmp_path):
    """Runs the command on the reference book, with one text in one of its files replaced."""

    def call(name, old, new, *arguments):
        shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
        text = (tmp_path / name).read_text()
        assert old in text
        (tmp_path / name).write_text(text.replace(old, new, 1))
        return cli("book", tmp_path / "book.csv", "--basis", tmp_path / "basis.toml", *arguments).table

    return call


def test_the_total_its_parts_its_groups_and_its_rows(cli):
    (whole,) = cli(*BOOK).table.rows(named=True)
    assert whole["value"] == pytest.approx(VALUES.sum(), rel=1e-10)
    assert sum(whole[name] for name in OUTGO) - whole["premiums"] == pytest.approx(whole["value"], rel=1e-12)
    assert (whole["model_points"], whole["policies"]) == (24, POINTS["count"].sum())
    each = cli(*BOOK, "--each").table
    assert each[:, : POINTS.width].equals(POINTS)
    np.testing.assert_allclose(each["value"], VALUES, rtol=1e-10)
    groups = cli(*BOOK, "--by", "product", "--by", "Sex").table
    expected = POINTS.with_columns(value=VALUES).group_by("product", "sex").sum().sort("product", "sex")
    assert groups["product", "sex"].equals(expected["product", "sex"])
    np.testing.assert_allclose(groups["value"], expected["value"], rtol=1e-10)


@pytest.mark.slow
def test_the_risk_report_matches_bumps_of_the_files(cli, edited):
    report = cli(*BOOK, "--greeks").table.with_columns(pl.col("class").fill_null(""))
    slope = {(measure, label, at): derivative for measure, label, at, *_, derivative in report.rows()}
    age_70 = next(line for line in (FOLDER / "men.csv").read_text().split() if line.startswith("70,"))
    for key, (name, old, form, level) in {
        ("mortality", "M", "70"): ("men.csv", f"\n{age_70}", "\n70,{}", float(age_70[3:])),
        ("lapse", "", "2"): ("basis.toml", "0.112", "{}", 0.112),
        ("maintenance", "", "all"): ("basis.toml", "= 48", "= {}", 48),
        ("acquisition", "", "all"): ("basis.toml", "= 250", "= {}", 250),
        ("inflation", "", "all"): ("basis.toml", "inflation = 0.02", "inflation = {}", 0.02),
        ("commission", "", "2+"): ("basis.toml", "0.03]", "{}]", 0.03),
    }.items():
        up, down = (edited(name, old, form.format(level * (1 + h)))["value"].item() for h in (1e-4, -1e-4))
        assert slope[key] == pytest.approx((up - down) / (2e-4 * level), rel=1e-6), key
    points = report.filter(pl.col("measure") == "zero_rate")["derivative"]
    assert points[1:].sum() == pytest.approx(points[0], rel=1e-12)
    by_product = cli(*BOOK, "--greeks", "--by", "product").table.filter(measure="zero_rate", at="all")
    assert by_product["derivative"].sum() == pytest.approx(points[0], rel=1e-12)

    shown = cli(*BOOK, "--greeks", terminal=True).out
    for title in ("duration", "convexity", "zero_rate +1bp, by maturity", "+1%, by age", "+1 point, by policy year"):
        assert title in shown


@pytest.mark.slow
def test_a_workbook_and_a_picture_whose_duration_and_convexity_are_those_of_the_flows(cli, tmp_path):
    names = {"-o": "out.xlsx", "--plot": "flows.png", "--cash-flows": "flows.csv"}
    assert cli(*BOOK, *(part for flag, name in names.items() for part in (flag, tmp_path / name))).status == 0
    sheets = pl.read_excel(tmp_path / "out.xlsx", sheet_id=0, infer_schema_length=None)
    assert list(sheets) == ["Totals", "Cash flows", "Sensitivities", "Basis"]
    assert ("expenses.maintenance", "48", "basis.toml") in sheets["Basis"].rows()
    assert (tmp_path / "flows.png").read_bytes().startswith(b"\x89PNG")
    flows = pl.read_csv(tmp_path / "flows.csv", infer_schema_length=None)
    np.testing.assert_allclose(sheets["Cash flows"]["net_outgo"], flows["net_outgo"], rtol=1e-12)
    assert flows["present_value"].sum() == pytest.approx(VALUES.sum(), rel=1e-10)

    start, claims = flows["month"].to_numpy() / 12, (flows["death_benefits"] + flows["surrenders"]).to_numpy()
    times, amounts = np.r_[start, start + 1 / 12], np.r_[flows["net_outgo"].to_numpy() - claims, claims]
    values = amounts * np.asarray(read_curve(FOLDER / "curve.csv").bond_price(times))
    risks = dict(sheets["Sensitivities"].filter(at="all")["measure", "amount"].rows())
    assert risks["duration"] == pytest.approx(times @ values / VALUES.sum(), rel=1e-9)
    assert risks["convexity"] == pytest.approx(times**2 @ values / VALUES.sum(), rel=1e-5)

    yearly = cli(*BOOK, "--cash-flows", "-", "--period", "year", "--by", "sex").table.filter(year=2)
    assert yearly["premiums"].sum() == pytest.approx(flows["premiums"][12:24].sum(), rel=1e-12)
    assert yearly["in_force"].sum() == pytest.approx(flows["in_force"][12], rel=1e-12)


@pytest.mark.slow
def test_a_curve_from_swaps_has_its_risk_by_quote(edited, tmp_path):
    def run(rate, *arguments):
        (tmp_path / "swaps.csv").write_text(f"Tenor,Swap rate (%)\n1Y,2.1\n5Y,2.4\n10Y,{rate}\n20Y,2.9\n30Y,2.8\n")
        return edited("basis.toml", "curve.csv", 'swaps.csv"\ncompounding = "annual', *arguments)

    report = run(2.7, "--greeks")
    assert report.filter(measure="swap_rate")["at"].to_list() == ["all", "1", "5", "10", "20", "30"]
    bumped = (run(2.71)["value"].item() - run(2.69)["value"].item()) / 2
    assert report.filter(measure="swap_rate", at="10")["amount"].item() == pytest.approx(bumped, rel=1e-6)


@pytest.mark.slow
def test_one_policy_is_traced_month_by_month(cli, file):
    trace, point = cli(*BOOK, "--trace", "3").table, POINTS.row(1, named=True)
    assert trace["value"][0] == pytest.approx(VALUES[1], rel=1e-10)
    assert trace["age"][0] == point["entry_age"] + point["months_in_force"] // 12
    left = (trace["in_force"] - trace["deaths"] - trace["lapses"]).to_numpy()
    np.testing.assert_allclose(trace["in_force"][1:-1], left[:-2], rtol=1e-12)
    named = file(POINTS.with_columns(policy=pl.format("P{}", pl.row_index())).write_csv())
    assert cli("book", named, *BOOK[2:], "--trace", "policy=P1").table.equals(trace)


@pytest.mark.slow
def test_with_no_file_it_values_the_built_in_book(cli):
    result = cli("book", "--by", "product")
    assert result.table["product"].to_list() == ["annuity", "endowment", "term", "whole life"]
    assert result.table["value"].sum() == pytest.approx(float(book.value(book.example()).sum()), rel=1e-12)
    assert "made-up book" in result.err


def test_parts_of_a_parquet_file_add_up_with_progress_and_matured_rows_are_counted(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxprice.io.books._book._ROWS_IN_A_PART", 20)
    monkeypatch.setattr(_book, "_FEW_ROWS", 0)
    monkeypatch.setattr(_progress, "monotonic", itertools.count(step=60).__next__)
    matured = POINTS.head(2).with_columns(months_in_force=pl.lit(130, pl.Int64), term=pl.lit(10, pl.Int64))
    pl.concat([POINTS, matured, POINTS]).write_parquet(tmp_path / "book.parquet")
    result = cli("book", tmp_path / "book.parquet", *BOOK[2:], "--by", "sex")
    assert result.table["value"].sum() == pytest.approx(2 * VALUES.sum(), rel=1e-10)
    assert result.table["policies"].sum() == 2 * POINTS["count"].sum()
    assert "40 of 50 rows" in result.err
    assert "In 2 rows, the first at" in result.err


def test_a_starter_basis_is_written_once(cli, file, tmp_path):
    points, basis = file("IssueAge,Gender,SumAssured\n40,M,1\n41,F,1\n"), tmp_path / "basis.toml"
    assert cli("book", points, "--write-basis", basis).status == 0
    assert tomllib.loads(basis.read_text())["columns"] == {}
    for line in '# entry_age = "IssueAge"', '# death_benefit = "SumAssured"', '# by = "Gender"':
        assert line in basis.read_text()
    assert "never replaced" in cli("book", points, "--write-basis", basis).error
    assert "there are 5 things to settle" in cli("book", points, "--basis", basis).refusal


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (BOOK[:2], "--write-basis basis.toml starts a basis"),
        ((*BOOK, "--by", "prodct"), "did you mean 'product'"),
        ((*BOOK, "--each", "--by", "sex"), "--each cannot go with --by"),
        ((*BOOK, "--period", "year"), "--period is for --cash-flows"),
        ((*BOOK, "--trace", "sex=M"), "--trace needs one model point"),
        ((*BOOK, "--trace", "first"), "--trace takes COLUMN=VALUE"),
        ((*BOOK, "-o", FOLDER / "men.csv"), "it is the input"),
    ],
)
def test_bad_arguments_get_one_line(cli, arguments, message):
    assert message in cli(*arguments).error
