import datetime
import math
import re
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import jaxprice as jp
from jaxprice import book, market
from jaxprice.io.books import BookReader, read_basis, starter_basis
from jaxprice.io.tables import key

REFERENCE = Path(__file__).parents[1] / "reference"
STATED = {"lapse": "rates = 0", "expenses": "maintenance = 0"}
MORTALITY = f"[mortality]\ntable = '{REFERENCE / 'book' / 'men.csv'}'\nage_basis = 'last'\n"
PLAIN = MORTALITY + "[rates]\ncurve = 0\n"
DATED = PLAIN + "[projection]\nvaluation_date = 2025-12-31\n"
ONE = "entry_age,term,death_benefit,sex\n40,10,1000,M\n"
SWAPS = {1: 2.2, 2: 2.3, 5: 2.5, 10: 2.8, 20: 2.9, 30: 2.7}


def stating(basis):
    return basis + "".join(f"\n[{table}]\n{line}" for table, line in STATED.items() if f"[{table}]" not in basis)


@pytest.fixture
def read(tmp_path):
    def call(points, basis=PLAIN):
        (tmp_path / "book.csv").write_text(points)
        (tmp_path / "basis.toml").write_text(stating(basis))
        return jp.io.read_book(tmp_path / "book.csv", tmp_path / "basis.toml")

    return call


def test_nothing_is_borrowed_and_the_defaults_are_reported(read):
    found = read("entry_age,death_benefit\n40,1000\n")
    case = found.case
    assert [case.term, case.count, case.premium, case.maturity_benefit, case.annuity] == [math.inf, 1, 0, 0, 0]
    assert "no column for months_in_force=0, term=life, count=1" in found.notes[-1]


def test_dates_give_the_age_at_issue_and_the_due_dates_that_have_passed(read):
    rows = {
        "1980-06-15,2020-06-14": (39, 67),
        "1980-06-15,2020-06-15": (40, 67),
        "1980-02-29,2021-02-28": (41, 59),
        "1980-01-01,2020-12-01": (40, 61),  # The premium of 1 December 2025 has been paid.
        "1990-01-01,2025-12-15": (35, 1),  # Already sold, so it pays for no acquisition.
        "20921,43996": (63, 67),  # As a spreadsheet counts 11 April 1957 and 14 June 2020.
        "1990-01-01,2025-12-31": (35, 1),
        "1990-01-01,2026-01-01": (36, 0),
        "1990-01-01,2026-01-31": (36, 0),
        "1990-01-01,2026-04-01": (36, -3),
        "1970-01-01,2016-01-01": (46, 120),  # It matures tomorrow.
        "1970-01-01,2015-12-31": (45, 121),
    }
    found = read("date_of_birth,issue_date,term,death_benefit\n" + "".join(f"{row},10,1\n" for row in rows), DATED)
    assert list(zip(found.case.entry_age, found.case.months_in_force, strict=True)) == list(rows.values())
    assert any("In 1 row, at" in note and "row 13: the policy has matured" in note for note in found.notes)


def test_any_headers_instalments_words_and_empty_cells(read):
    points = "Alter,Dauer,Summe,Beitrag,Zahlweise,Rente\n40,999,500,10,monthly,\n50,life,,0,,70\n30,20,800,30,Q,0\n"
    names = ["entry_age", "term", "death_benefit", "instalment", "premium_frequency", "annuity"]
    columns = "".join(f'{n} = "{h}"\n' for n, h in zip(names, points.split()[0].split(","), strict=True))
    case = read(points, f"{PLAIN}[file]\nempty = ['Summe', 'annuity']\n[columns]\ncount = 3\n{columns}").case
    assert case.term.tolist() == [math.inf, math.inf, 20]
    assert (case.premium.tolist(), case.premium_frequency.tolist()) == ([120, 0, 120], [12, 12, 4])
    assert (case.annuity.tolist(), case.count.tolist()) == ([0, 70, 0], [3, 3, 3])


def test_assumptions_split_by_several_columns(read):
    basis = PLAIN + '[lapse]\nby = ["product", "smoker"]\nrates = { A = { Y = "20%", N = [0.1, 0.05] }, B = 0.01 }\n'
    lapse = read("entry_age,death_benefit,Product,Smoker\n40,1,B,Y\n40,1,a,N\n40,1,A,Y\n", basis).case.basis.lapse
    each = list(book.choices_of(lapse).values())
    assert [each[int(place)].rates.tolist() for place in lapse.index] == [[0.01], [0.1, 0.05], [0.2]]


@pytest.mark.parametrize(
    ("points", "basis", "message"),
    [
        (ONE, PLAIN + "[lapse]\nrate = 0.1", r"lapse\.rate: there is no such key; did you mean 'rates'"),
        (ONE, PLAIN + "[expense]", "expense: there is no such key; did you mean 'expenses'"),
        (ONE, PLAIN + "[lapse]\nrates = [10, 8]", 'lapse.rates: 10 means 1000%.* write 0.1 or "10%"'),
        (ONE, PLAIN + "[expenses]\nmaintenance = -1", "expenses.maintenance: this must be at least 0"),
        (ONE, PLAIN + "[expenses]\ninflation = 2%", "this is not TOML.*percentages go in straight quotes"),
        (ONE, PLAIN + '[lapse]\nby = "sex"\nrates = { F = 0.1 }', "row 2.*'M' is not in lapse.rates.*add it there"),
        (
            ONE,
            PLAIN + '[lapse]\nby = "sexe"\nrates = { M = 0.1 }',
            "no column 'sexe' to split the basis by; did you mean",
        ),
        (ONE, PLAIN + '[lapse]\nby = "sex"\nrates = 0.1', "lapse.by: nothing is split by 'sex'"),
        (ONE, PLAIN + '[columns]\npremium = "Prem"', "no column 'Prem' for columns.premium"),
        (ONE, MORTALITY, 'rates: give curve = "FILE"'),
        (ONE, "[rates]\ncurve = 0.03", 'mortality: give either table = "FILE"'),
        (ONE, MORTALITY + '[rates]\ncurve = "absent.csv"', "absent.csv"),
        (ONE, PLAIN + "ufr = 0.033", "rates.ufr: this is for a file"),
        (ONE + "125,5,1,M\n", PLAIN, "row 3.*today's age is at most 120.*correct the row, or its table"),
        (ONE + "40,240,1,M\n", PLAIN, "row 3.*as term, 240 is not plausible"),
        (ONE + "40,140,1,M\n", PLAIN, "row 3.*term is in years, or 999 for life, got 140"),
        (ONE + "40,10,1,F\n", PLAIN, r'(?s)row 3, .*for male lives.*\[mortality\]\nsex = "male"'),
        (ONE, PLAIN + "[lapse]\nrates = 1", 'lapse.rates: 1 means 100%.*to insist, "100%"'),
        (ONE, PLAIN + "[lapse]\ncash_values = 0.1", r"must state \[lapse\] rates"),
        (ONE, PLAIN + '[expenses]\nmaintenance = "5%"', "5% is a percentage, and this is money"),
        (ONE, MORTALITY + "[rates]\ncurve = 0.03", '(?s)needs its compounding.*compounding = "continuous"'),
        (ONE, PLAIN + "[file]\nwhere = { sex = 'F' }", "where leaves no rows: there are 1 with 'sex' 'M'"),
        (ONE + "40,10,1,\n", PLAIN + "[file]\nwhere = { sex = 'M' }", "row 3, .*cannot tell the row"),
        (ONE, PLAIN + "[columns]\nterm = 5", "nothing reads 'term'"),
        ("entry_age,annuity,Q\n40,1,5\n", PLAIN + '[columns]\ninstalment = "Q"', "premium_frequency = 12"),
        ("entry_age,annuity,Expiry age\n40,1,65\n", PLAIN + '[columns]\nterm = "Expiry age"', "term counts from issue"),
        ("Age,POL_TERM_Y,annuity\n40,5,1\n", PLAIN, 'term = "POL_TERM_Y"\nentry_age = "Age"'),
        ("DOB,Gender,annuity\n1980-01-01,F,1\n", DATED.replace("age_basis", "#"), "(?s)for male lives.*age_basis ="),
        ("entry_age,premium\n40,1\n", PLAIN, "no column gives death_benefit or"),
        ("entry_age,date_of_birth,annuity\n40,1980-01-01,1\n", DATED, "entry_age and date_of_birth both give"),
        ("date_of_birth,annuity\n1980,1\n", DATED, "'1980' is not a day"),
        ("date_of_birth,annuity\n1980-01-01,1\n", DATED.replace("age_basis", "#"), 'age_basis = "last"'),
        ("id,entry_age,annuity\nA,40,1\nB,40,1\n A ,41,1\n", PLAIN, "row 4, .*policy A is also in row 2"),
        (ONE + "40.5,10,1,M\n", PLAIN, "row 3.*entry_age must be a whole number"),
        (ONE + "40,10,n/a,M\n", PLAIN, "row 3.*n/a"),
        ("date_of_birth,death_benefit\n1980-01-01,1\n", PLAIN, "valuation_date = YYYY-MM-DD"),
        ("date_of_birth,issue_date\n01/02/1980,03/04/2020\n", DATED, r'\[file\]\ndate_order = "day-first"'),
        ("date_of_birth,issue_date\n2021-01-01,2020-01-01\n", DATED, "row 2.*the birth.* is after the issue"),
        ("age_at_entry,term\n40,10\n", PLAIN, r'\[columns\]\nentry_age = "age_at_entry"'),
        ("entry_age,term\n", PLAIN, "there are no rows"),
    ],
)
def test_an_error_names_the_row_or_key_and_the_remedy(read, points, basis, message):
    with pytest.raises(ValueError, match=message):
        read(points, basis)


def test_a_row_with_no_benefit_is_a_warning(read):
    with pytest.warns(UserWarning, match="row 3: there is no benefit"):
        read(ONE + "40,10,0,M\n")


def test_an_empty_cell_means_none_where_its_whole_product_has_none(read):
    points = "product,entry_age,term,death_benefit,annuity\nT,40,10,5,\nT,41,20,6,\nA,70,, - ,7\n"
    case = read(points).case
    assert (case.term.tolist(), case.annuity.tolist()) == ([10, 20, math.inf], [0, 0, 7])
    with pytest.raises(ValueError, match=r'(?s)row 3, column 4 .*empty = \["death_benefit"\]'):
        read(points.replace("6", ""))


@pytest.mark.parametrize(("basis", "age"), [("last", [40, 40]), ("nearest", [40, 41]), ("next", [41, 41])])
def test_a_date_of_birth_gives_the_age_on_the_tables_basis(read, basis, age):
    points = "date_of_birth,issue_date,annuity\n1980-01-01,2020-06-30,1\n1980-01-01,2020-07-01,1\n"
    assert read(points, DATED.replace("'last'", f"'{basis}'")).case.entry_age.tolist() == age


def test_a_history_gives_its_last_curve_by_the_valuation_date(read, tmp_path):
    (tmp_path / "curve.csv").write_text("Date,SVENY01,SVENY02\n2025-12-30,2,3\n2026-01-02,4,5\n")
    rates = read(ONE, DATED.replace("curve = 0", 'curve = "curve.csv"')).case.basis.rates
    assert rates.zero_rates.tolist() == [0.02, 0.03]


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        (
            "policy_id,age_at_entry,sex,policy_term,policy_count,sum_assured,duration_mth\n1,45,M,20,30,7500,120\n",
            {"entry_age": 45, "term": 20, "count": 30, "death_benefit": 7500, "months_in_force": 120},
        ),
        (
            "Policy,Product,Gen,Sex,IssueAge,PolicyTerm,Count,SumAssured\n1,TERM,1,M,35,20,2,2500\n",
            {"entry_age": 35, "term": 20, "count": 2, "death_benefit": 2500},
        ),
        (
            "PolicyNo,DOB,Start Date,Face Amount,Monthly Premium\n7,1980-05-01,2020-06-30,900,5\n",
            {"entry_age": 40, "months_in_force": 67, "death_benefit": 900, "premium": 60},
        ),
    ],
)
def test_the_starter_basis_lists_every_column_and_only_suggests(read, tmp_path, points, expected):
    (tmp_path / "given.csv").write_text(points)
    text = starter_basis(tmp_path / "given.csv")
    assert all(f'"{header}"' in text for header in points.split("\n")[0].split(","))
    assert {key(name) for name in tomllib.loads(text)["columns"]} <= set(map(key, points.split("\n")[0].split(",")))
    # Take up each suggestion, and keep the other columns.
    taken = re.findall(r'(?m)^(?:# )?\w+ = "[^"]+"', text.partition("[file]")[0])
    text = DATED + "[columns]\n" + "\n".join(line.removeprefix("# ") for line in taken) + "\n[file]\nkeep = 'Gen'"
    case = read(points, text).case
    assert {name: getattr(case, name).item() for name in expected} == expected


def test_a_long_parquet_file_comes_in_parts_that_keep_its_row_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxprice.io.books._book._ROWS_IN_A_PART", 4)
    issued = [datetime.date(year, 1, 1) for year in range(2020, 2010, -1)]
    frame = pl.DataFrame({"entry_age": range(30, 40), "issue_date": issued, "term": 10, "death_benefit": 1.0})
    frame.write_parquet(tmp_path / "book.parquet")
    (tmp_path / "basis.toml").write_text(stating(DATED))
    reader = BookReader(tmp_path / "book.parquet", tmp_path / "basis.toml")
    assert [part.case.entry_age.tolist() for part in reader] == [[30, 31, 32, 33], [34, 35, 36, 37], [38, 39]]
    assert "In 5 rows, the first at" in reader.notes[-1]
    assert "row 6: the policy has matured" in reader.notes[-1]


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("policy", [*range(9), 1], "row 10, .*policy 1 is also in row 2"),
        ("premium", [None] * 4 + [5] * 6, r"row 1, column 3 \('premium'\): the cell is empty"),
    ],
)
def test_the_parts_of_a_parquet_file_are_checked_as_one(tmp_path, monkeypatch, column, values, message):
    monkeypatch.setattr("jaxprice.io.books._book._ROWS_IN_A_PART", 4)
    pl.DataFrame({"entry_age": 40, "annuity": 1, column: values, "product": "A"}).write_parquet(tmp_path / "book")
    (tmp_path / "basis.toml").write_text(stating(PLAIN))
    with pytest.raises(ValueError, match=message):
        list(BookReader(tmp_path / "book", tmp_path / "basis.toml"))


def swap_basis(folder, settings, bump=None):
    rows = "".join(f"{years},{rate + (bump or {}).get(years, 0)!r}\n" for years, rate in SWAPS.items())
    (folder / "swaps.csv").write_text(f"maturity,Swap rate (%)\n{rows}")
    (folder / "basis.toml").write_text(stating(f'{MORTALITY}[rates]\ncurve = "swaps.csv"\n{settings}'))
    return read_basis(folder / "basis.toml")


@pytest.mark.parametrize(
    "settings",
    [
        'compounding = "annual"',
        pytest.param(
            'method = "smith-wilson"\nufr = 0.033\nconvergence_speed = 0.12\nlast_liquid_point = 30',
            marks=pytest.mark.slow,
        ),
        pytest.param('method = "eiopa-2027"\nufr = "3.3%"\nweights = "20:0.6,30:0.4"', marks=pytest.mark.slow),
    ],
)
def test_slopes_by_swap_quote_match_a_bump_of_the_file(tmp_path, settings):
    def zero_rates(bump=None):
        return np.asarray(swap_basis(tmp_path, settings, bump).assumptions["rates"].choices[""].zero_rates)

    weights = np.sqrt(np.arange(len(zero_rates())) + 1)
    bumped = [weights @ (zero_rates({years: 1e-4}) - zero_rates({years: -1e-4})) / 2e-6 for years in SWAPS]
    np.testing.assert_allclose(swap_basis(tmp_path, settings).quotes[""].slopes(weights), bumped, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_a_basis_builds_its_curve_with_the_regulators_settings(tmp_path):
    basis = swap_basis(
        tmp_path, 'method = "smith-wilson"\nufr = 0.033\ncredit_adjustment = "10bp"\nlast_liquid_point = 20'
    )
    curve = basis.assumptions["rates"].choices[""]
    bonds = np.asarray(curve.bond_price(np.arange(1.0, 21)))
    assert (1 - bonds[-1]) / bonds.sum() == pytest.approx(0.029 - 0.001, rel=1e-10)
    assert curve.forward_rate(140) == pytest.approx(math.log(1.033), abs=1e-6)
    assert isinstance(basis.extrapolations[""].quotes, market.RateQuotes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('method = "eiopa-2027"\nufr = 0.033\nlast_liquid_point = 20', "last_liquid_point: this is not for"),
        ("ufr = 0.033", "rates.ufr: this needs method"),
        ('method = "smith-wilson"', "needs ufr and last_liquid_point"),
        ('method = "smith-wilson"\nufr = 3.3', 'write 0.033 or "3.3%"'),
        ('method = "eiopa-2027"\nufr = 0.033', "rates: there are quotes beyond.*give their weights"),
        ('method = "eiopa-2027"\nufr = 0.033\nweights = 20', "rates.weights: this must be years and weights"),
    ],
)
def test_bad_settings_of_a_curve_name_the_key(tmp_path, settings, message):
    with pytest.raises(ValueError, match=message):
        swap_basis(tmp_path, settings)
