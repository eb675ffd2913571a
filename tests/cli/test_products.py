"""A user's own products on the command line."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import jaxprice as jp
from examples.deposit import Deposit
from jaxprice import book
from jaxprice.io.books import BookReader

EXAMPLES = Path(__file__).parents[2] / "examples"
FILES = "deposits.csv", "--basis", "deposits.toml", "--products", "deposit.py"


@pytest.fixture(autouse=True)
def _examples(tmp_path, monkeypatch):
    for name in "deposits.csv", "deposits.toml", "deposit.py", "mortality.csv", "curve.csv", "assets.csv":
        shutil.copy(EXAMPLES / name, tmp_path)
    monkeypatch.chdir(tmp_path)


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def read(path="deposits.csv"):
    return jp.io.read_book(path, "deposits.toml", products=[Deposit]).case


def test_the_docs_show_the_example_whole():
    code = (EXAMPLES / "deposit.py").read_text()
    assert len(code.splitlines()) < 40
    assert code.partition('"""\n\n')[2] in (EXAMPLES.parent / "docs" / "products.md").read_text(encoding="utf-8")


def test_a_field_comes_from_its_table_or_its_column():
    case = read()
    deposit = case.product.choices["deposit"]
    assert (deposit.floor, deposit.account[:3].tolist(), deposit.charges.tolist()[0]) == (
        0.025,
        [2900, 21_500, 0],
        0.06,
    )
    assert [type(list(book.choices_of(case.product).values())[int(place)]) for place in case.product.index] == [
        *[Deposit] * 3,
        book.products.Conventional,
    ]


def test_a_renamed_column_a_kind_and_a_label_in_capitals():
    expected = read()
    edit("deposits.csv", ",account", ",Fund value")
    edit("deposits.csv", "deposit,", "SAVER 2,")
    edit(
        "deposits.toml", "[products.deposit]", '[columns]\naccount = "Fund value"\n[products.saver_2]\nkind = "Deposit"'
    )
    assert read().product.choices["saver_2"].account.tolist() == expected.product.choices["deposit"].account.tolist()


@pytest.mark.slow
def test_every_view_of_the_command_is_one_call(cli):
    case = read()
    values = book.value(case)
    assert cli("book", *FILES, "--each").table["value"].to_list() == pytest.approx(values.tolist(), rel=1e-12)
    assert cli("book", *FILES, "--by", "product").table["value"][0] == pytest.approx(float(values[:3].sum()), rel=1e-12)

    flows = cli("book", *FILES, "--cash-flows", "-").table
    for name, column in book.total_cash_flows(case).columns().items():
        np.testing.assert_allclose(flows[name], column, rtol=1e-12, atol=1e-6)

    trace = cli("book", *FILES, "--trace", "policy=2").table
    assert (trace["state"][0], trace["value"][0]) == (21_500, pytest.approx(float(values[1]), rel=1e-12))

    risks = cli("book", *FILES, "--greeks").table
    assert risks["amount"].to_list() == pytest.approx([line.amount for line in book.risk_report(case)], rel=1e-6)
    assert ("product.floor", "deposit") in risks.select("measure", "class").rows()


@pytest.mark.slow
def test_capital_is_one_call(cli):
    options = {"regime": book.SOLVENCY_II_2016, "assets": "assets.csv", "products": "deposit.py"}
    expected = book.capital(jp.io.read_insurer("deposits.csv", "deposits.toml", **options))._asdict()
    shares = cli("capital", *FILES, "--regime", "2016", "--assets", "assets.csv", "--by", "product").table
    totals = dict(shares.group_by("measure").agg(pl.col("amount").sum()).rows())
    assert totals == pytest.approx({name: float(amount) for name, amount in expected.items()}, rel=1e-9, abs=1e-6)


@pytest.mark.slow
def test_an_edit_is_never_served_from_the_cache(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("jaxprice.runtime._kept.programs_folder", lambda: tmp_path)
    before = cli("book", *FILES).table["maturity_benefits"][0]
    edit("deposit.py", "on_maturity=account", "on_maturity=2 * account")
    assert cli("book", *FILES).table["maturity_benefits"][0] == pytest.approx(2 * before, rel=1e-12)
    assert not list(tmp_path.glob("program-*"))


@pytest.mark.slow
def test_a_part_of_a_file_may_lack_a_product(monkeypatch):
    monkeypatch.setattr("jaxprice.io.books._book._ROWS_IN_A_PART", 3)
    pl.read_csv("deposits.csv").write_parquet("deposits.parquet")
    parts = [book.value(part.case) for part in BookReader("deposits.parquet", "deposits.toml", products=[Deposit])]
    assert len(parts) == 2
    np.testing.assert_allclose(np.concatenate(parts), book.value(read()), rtol=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "at", "message"),
    [
        ("account + now.premium", "account + now.premum", "premum", "now has no premum, only month, duration"),
        ("account + now.premium", "account + policy.account", "policy.account", "reads from self"),
        ("account + now.premium", "account + (1 if now.age > 60 else 0)", "now.age", "jnp.where"),
        ("jnp.maximum(now.cash_growth,", "max(now.cash_growth,", "max(now", "jax.numpy"),
        ("book.look_up(self.charges, now.policy_year)", "[1, 0][now.policy_year]", "[1, 0]", "book.look_up"),
        ("book.Payments()", "book.Payments(bonus=1)", "bonus=1", "bonus"),
        ("return account * growth, book.Payments()", "return account", "def month", "must return two things"),
        ("return account * growth,", "return (account, 1),", "def month", "the state must keep the form"),
        ("on_maturity=account", "on_maturity=self.charges", "def benefits", "on_maturity must be one number"),
        ("import jaxprice as jp", "import jaxprize as jp", "jaxprize", "No module named"),
        ("return self.account", "return self.account +", "self.account +", "invalid syntax"),
        ("    fee: jp", "    premium: jp", "@jp.record", "every book has a premium"),
        ("def month(", "def monthly(", "def monthly", "nothing calls monthly, and Deposit has no month"),
        ("def benefits(", "def benefit(", "def benefit", "has no benefits"),
        ("    def benefits(", "def benefits(", "def benefits", "benefits is outside its class"),
        ("return self.account", "self.account", "account + now.premium", "start gives no state"),
        ('unit="money"', 'unit="GBP"', "GBP", "unit must be one of 'money'"),
        ("@jp.record\n", "", "class Deposit", "needs the decorator @jp.record"),
        ("(book.Product)", "", "@jp.record", "a product inherits from book.Product"),
    ],
)
def test_a_fault_is_reported_at_its_own_line(cli, old, new, at, message):
    edit("deposit.py", old, new)
    line = next(n for n, text in enumerate(Path("deposit.py").read_text().splitlines(), 1) if at in text)
    error = cli("book", *FILES).error
    assert error.startswith(f"Error: deposit.py, line {line}: ")
    assert message in error


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("deposits.toml", 'fee = "1%"', "", "nothing gives 'fee'"),
        (
            "deposits.toml",
            'fee = "1%"',
            'fees = "1%"',
            "products.deposit.fees: there is no such key; did you mean 'fee'",
        ),
        ("deposits.toml", 'fee = "1%"', 'fee = "-1%"', "products.deposit.fee: this must be at least 0"),
        ("deposits.toml", 'floor = "2.5%"', "floor = 2.5", "products.deposit.floor"),
        ("deposits.toml", 'fee = "1%"', 'fee = "1%"\naccount = 5', "account is both here and in a column"),
        ("deposits.toml", "[products.deposit]", "[products.saver]", "there is no product 'saver', only 'Deposit'"),
        ("deposits.toml", "[products.deposit]", '[products.saver]\nkind = "deposit"', "this product needs a table"),
        ("deposits.csv", "420,", "420,7", "row 5, column 9 ('account'): this row's product does not read account"),
        ("deposits.csv", ",2900", ",", "row 2, column 9 ('account'): the cell is empty"),
        ("deposits.csv", ",2900", ",-5", "row 2, column 9 ('account'): account must be at least 0"),
        ("deposits.csv", "2,deposit", "2,depsit", "row 3, column 2 ('product'): is 'depsit' a slip for 'deposit'?"),
        ("deposits.csv", ",death_benefit", ",annuity", "row 2, column 7 ('annuity'): annuity must be 0, since the"),
    ],
)
def test_bad_terms_and_cells_are_refused(cli, name, old, new, message):
    edit(name, old, new)
    assert message in cli("book", *FILES).refusal


def test_a_basis_runs_no_code_and_a_file_of_products_must_be_used(cli):
    assert "--products FILE.py" in cli("book", *FILES[:3]).error
    edit("deposits.toml", Path("deposits.toml").read_text().partition("[mortality]")[0], "")
    Path("deposits.csv").write_text("entry_age,death_benefit\n40,1000\n")
    assert "no row has one of your products" in cli("book", *FILES).refusal


def test_a_column_of_a_product_with_no_table_says_so(cli):
    text = Path("deposits.toml").read_text()
    Path("deposits.toml").write_text(text[text.index("[mortality]") :])
    assert "account is a field of Deposit, which needs a table" in cli("book", *FILES).refusal


def test_a_file_of_products_may_import_one_beside_it(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "terms_beside.py").write_text("NAME = 'Deposit'")
    source = "from terms_beside import NAME\n" + Path("deposit.py").read_text()
    (tmp_path / "own" / "deposit.py").write_text(source)
    found = jp.io.read_book("deposits.csv", "deposits.toml", products=tmp_path / "own" / "deposit.py")
    assert "The product 'deposit' is a Deposit." in found.notes
