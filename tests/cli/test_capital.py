import json
import shutil
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest

import jaxprice as jp
from jaxprice import book
from jaxprice.io.books import _book, read_assets, read_basis
from tests.book.test_capital import ASSETS, reference
from tests.book.test_interest import EXAMPLE, QUOTED, curve_of

REFERENCE = Path(__file__).parents[1] / "reference" / "book"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
FLOWS = "Bond,Months,Amount\na,0,1000000\nb,30,3000000\nc,84,2000000\nd,30,2000000\n"
SWAPS = "maturity,par swap rate\n" + "".join(f"{row[0]:g},{100 * row[1]:.6f}%\n" for row in QUOTED)
RATES = 'curve = "curve.csv"\n'
NEW_RATES = (
    'curve = "swaps.csv"\ncompounding = "annual"\nufr = 0.033\ncredit_adjustment = 0.001\nmethod = "eiopa-2027"\n'
)


@pytest.fixture
def capital(cli, tmp_path, monkeypatch):
    """Runs the command on the reference book, in a folder of its own, and with other `rates` if they are given."""
    shutil.copytree(REFERENCE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    Path("assets.csv").write_text(FLOWS)
    Path("swaps.csv").write_text(SWAPS)

    def call(*arguments, rates=RATES, **options):
        Path("basis.toml").write_text((REFERENCE / "basis.toml").read_text().replace(RATES, rates))
        return cli("capital", "book.csv", "--basis", "basis.toml", *arguments, **options)

    return call


def amounts(table, column="amount"):
    return dict(table.select("measure", column).rows())


@pytest.mark.slow
def test_the_reference_book(capital):
    table = capital("--regime", "2016").table
    assert table.columns == ["measure", "amount"]
    assert {name: amounts(table)[name] for name in EXPECTED["capital_2016"]} == pytest.approx(
        EXPECTED["capital_2016"], rel=1e-11
    )
    assert "interest" not in amounts(table)
    later = capital("--regime", "2027", "--assets", "assets.csv")
    assert amounts(later.table)["risk_margin"] == pytest.approx(EXPECTED["risk_margin_2027"], rel=1e-11)
    assert "interest_up" not in amounts(later.table)
    [warning] = later.warnings
    assert 'method = "eiopa-2027" and ufr under [rates] in basis.toml' in warning

    both = capital().table
    assert amounts(both, "amount_2016") == amounts(table)
    assert amounts(both.drop_nulls(), "amount_2027") == amounts(later.table)


@pytest.mark.slow
def test_shares_add_up_also_over_the_parts_of_a_file(capital, cli, monkeypatch):
    options = "--regime", "2016", "--assets", "assets.csv"
    whole = amounts(capital(*options).table)
    assert whole == pytest.approx(as_floats(book.capital(reference(assets=ASSETS))), rel=1e-11)
    groups = capital(*options, "--by", "product", "--by", "sex").table
    assert groups.columns == ["product", "sex", "measure", "amount"]
    assert groups["product"].unique(maintain_order=True).to_list() == ["endowment", "term", "(assets)"]
    assert amounts(groups.group_by("measure").agg(pl.col("amount").sum())) == pytest.approx(whole, rel=1e-11)

    each = capital(*options, "--each")
    assert "The assets have shares too: interest_down -" in each.err
    np.testing.assert_allclose(each.table["best_estimate"], EXPECTED["value_by_row"], rtol=1e-10)
    own = {"product": "term", "sex": "F"}
    assert each.table.filter(**own)["risk_margin"].sum() == pytest.approx(amounts(groups.filter(**own))["risk_margin"])

    pl.read_csv("book.csv").write_parquet("book.parquet")
    monkeypatch.setattr(_book, "_ROWS_IN_A_PART", 10)
    in_parts = cli("capital", "book.parquet", "--basis", "basis.toml", *options, "--by", "product", "--by", "sex")
    np.testing.assert_allclose(in_parts.table["amount"], groups["amount"], rtol=1e-10, atol=1e-6)


def as_floats(found):
    return {name: float(amount) for name, amount in found._asdict().items()}


@pytest.mark.slow
def test_the_2027_stresses_from_swaps_and_the_margin_without_the_adjustment(capital):
    def value(annual):
        return float(book.value(jp.replace(reference().policies, {"basis.rates": curve_of(annual)})).sum())

    Path("nothing.csv").write_text("years,amount\n1,0\n")
    plain = capital("--assets", "nothing.csv", rates=NEW_RATES)
    assert "There are no figures for 2016" in plain.err
    assert not plain.warnings
    # The example has only whole years, between which the stress is by month.
    fall = value(EXAMPLE["shock_down_annual"]) - value(EXAMPLE["basic_rfr_annual"])
    assert amounts(plain.table)["interest_down"] == pytest.approx(fall, rel=0.01)

    adjusted = amounts(capital("--regime", "2027", rates=NEW_RATES + "volatility_adjustment = 0.002").table)
    apart = amounts(capital("--regime", "2027", rates=f"{RATES}[basic_rates]\n{NEW_RATES}").table)
    assert apart["life"] == pytest.approx(EXPECTED["capital_2016"]["life"], rel=1e-11)
    for found in adjusted, apart:
        assert found["risk_margin"] == pytest.approx(amounts(plain.table)["risk_margin"], rel=1e-11)
        assert found["best_estimate"] != pytest.approx(amounts(plain.table)["best_estimate"], rel=1e-3)

    older = NEW_RATES.replace("eiopa-2027", "smith-wilson") + "last_liquid_point = 20"
    assert "which the regime 2027 does not" in capital("--regime", "2027", rates=older).error


@pytest.mark.slow
def test_a_curve_that_was_written_with_an_adjustment_needs_its_basic_curve(capital, cli):
    options = "--method", "eiopa-2027", "--ufr", "3.3%", "--volatility-adjustment", "20bp"
    assert cli("curve", "swaps.csv", *options, "-o", "adjusted.csv").status == 0
    assert "capital needs [basic_rates]" in capital(rates='curve = "adjusted.csv"').refusal


@pytest.mark.slow
def test_a_regime_of_ones_own_beside_the_standard_one(capital):
    Path("mine.toml").write_text('based_on = 2016\n[stresses]\nlapse_mass = "80%"\n[margin]\ncost_rate = 0.03\n')
    table = capital("--regime", "2016", "--regime", "mine.toml").table
    assert amounts(table, "amount_mine")["lapse_mass"] == pytest.approx(2 * EXPECTED["capital_2016"]["lapse_mass"])


@pytest.mark.slow
def test_the_run_off_a_workbook_a_picture_and_a_terminal(capital):
    result = capital("--by", "product", "--run-off", "years.csv", "-o", "all.xlsx", "--plot", "capital.png")
    assert (result.status, result.out) == (0, "")
    years = pl.read_csv("years.csv").filter(regime=2016)
    bonds = np.asarray(jp.io.read_curve("curve.csv").bond_price(years["year"].to_numpy() + 1))
    assert 0.06 * (years["life"] + years["operational"]).to_numpy() @ bonds == pytest.approx(
        EXPECTED["capital_2016"]["risk_margin"], rel=1e-11
    )
    sheets = pl.read_excel("all.xlsx", sheet_id=0)
    assert list(sheets) == ["Capital", "Shares", "Run-off", "Basis"]
    assert ("stresses.lapse_mass", "0.4", "regime 2027") in sheets["Basis"].rows()
    assert Path("capital.png").read_bytes().startswith(b"\x89PNG")
    assert "3048584" in capital(terminal=True).out
    assert "Shares under the regime 2027" in capital("--by", "sex", terminal=True).out


@pytest.mark.parametrize("name", ["2016", "2027"])
def test_a_written_regime_is_read_back_whole(cli, tmp_path, name):
    path = tmp_path / "regime.toml"
    assert cli("capital", "--regime", name, "--write-regime", path).status == 0
    ours, read = getattr(book, f"SOLVENCY_II_{name}"), jp.io.read_regime(path)
    assert all(jax.tree.leaves(jax.tree.map(np.array_equal, ours, read)))
    assert "never replaced" in cli("capital", "--regime", name, "--write-regime", path).error


def test_a_regime_of_format_1_still_opens():
    regime = jp.io.read_regime(REFERENCE.parent / "regime_format_1.toml")
    assert (regime.stresses.catastrophe, regime.interest.ufr_shift, regime.margin.decay) == (0.0015, 0.0015, 0.96)
    assert regime.operational == book.OperationalRisk(premiums=0.04, provisions=0.0045, cap=0.3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "format: this jaxprice reads format 1"),
        ("[stresses]\nmortality = 0.15", "stresses.longevity: this key is missing"),
        ("based_on = 2020", "based_on: this must be '2016', '2027'"),
        ("based_on = 2016\n[stresses]\nmortality = 15", 'write 0.15 or "15%"'),
        ("based_on = 2016\n[stresses]\nlapse_mas = 0.4", "did you mean 'lapse_mass'"),
        ("based_on = 2016\n[stresses]\nlapse_mass = 1.4", "stresses.lapse_mass: this must be at most 1, got 1.4"),
        ("based_on = 2016\nstresses = 1", "stresses: this must be a table"),
        ("based_on = 2016\ncorrelations = [[1, 0], [0]]", "correlations: this must be a square table"),
        ("based_on = 2016\ncorrelations = 1", "correlations needs a row and a column"),
        ("based_on = 2027\n[interest]\nup = [0.5]", "up has 1 entries, and there are 50 maturities"),
        ('based_on = 2027\n[interest]\nscales_negative_rates = "no"', "this must be a valid boolean"),
    ],
)
def test_a_bad_regime_is_refused(capital, text, message):
    Path("mine.toml").write_text(text)
    assert message in capital("--regime", "mine.toml").error


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,amount\n2030,5", "from 0 to 150 years from today, got '2030'"),
        ("years,value\n1,5", "the assets need one column amount"),
        ("years,months,amount\n1,12,5", "the assets need one column amount"),
        ("years,amount,default rate\n1,5,2%", 'keep = ["default rate"]'),
        ("years,amount\n1,5%", "5% is a percentage, and this is money"),
        ("Flows in EUR millions\nyears,amount\n1,5", "the amounts are in millions"),
        ("years,amount (EUR m)\n1,5", "the amounts are in millions"),
        ("years,amount\n1,\n2,5", "row 2"),
        ("date,amount\n2030-01-01,5", "valuation_date = YYYY-MM-DD"),
    ],
)
def test_bad_assets_are_refused(capital, text, message):
    Path("assets.csv").write_text(text)
    assert message in capital("--assets", "assets.csv").refusal


def test_assets_by_date(file):
    basis = read_basis(Path(__file__).parents[2] / "examples" / "basis.toml")
    flows = file("Bonds\n\nPayment date;Cash flow\n31.12.2029;1.000,5\n31.12.2025;20\n31.12.2029;4\nTotal;1.024,5\n")
    assets, _ = read_assets(flows, basis)
    assert (assets.times.tolist(), assets.amounts.tolist()) == ([0, 4], [20, 1004.5])


@pytest.mark.parametrize(
    ("arguments", "rates", "message"),
    [
        (["--regime", "2020"], None, "--regime takes 2016, 2027 or a TOML file"),
        (["--each", "--by", "sex"], None, "--each cannot go with --by"),
        (["--by", "sax"], None, "did you mean 'sex'"),
        (["--assets", "assets.csv", "-o", "assets.csv"], None, "it is the input"),
        (["--run-off", "a.csv", "-o", "a.csv"], None, "name the same file"),
        (["--write-regime", "a.toml"], None, "goes with one --regime"),
        ([], 'by = "sex"\ncurve = { M = 0.03, F = 0.02 }\ncompounding = "annual"', "needs [basic_rates]"),
    ],
)
def test_bad_options_are_refused(capital, arguments, rates, message):
    assert message in capital(*arguments, rates=rates or "curve = 0").refusal
