import numpy as np
import pytest

import jaxprice as jp
from jaxprice import guaranty, io, life
from jaxprice.io.cases import fields
from jaxprice.models import Curve, HullWhite, Schedule
from jaxprice.records import InputError, check

EXAMPLE = guaranty.example()


@jp.record
class Policy:
    age: jp.Real
    term: jp.Real = jp.field(unit="years")
    premium: jp.Real = jp.field(unit="money")
    rates: HullWhite
    cap: jp.Real | None = None
    method: str = jp.field(default="exact", static=True)


POLICY = Policy(
    age=40,
    term=20,
    premium=Schedule(times=[0, 1], values=[1, 2]),
    rates=HullWhite(curve=Curve(times=[1, 2, 3], zero_rates=[0.01] * 3), mean_reversion=0.1, volatility=0.01),
)


def read_cases(path, example, **options):
    """With every field of the example stated."""
    stated = {field.name: field.value for field in fields(example) if not field.spec.static}
    return io.read_cases(path, example, defaults=stated, **options)


def test_fields_become_arrays_and_the_rest_passes_through(save):
    cases = read_cases(save(",id,Rates Volatility,ASSETS\n0,007,1%,120\n1,=1+1,2%,130\n"), EXAMPLE)
    np.testing.assert_array_equal(cases.case.rates.volatility, [0.01, 0.02])
    np.testing.assert_array_equal(cases.case.assets, [120, 130])
    assert cases.case.liabilities == EXAMPLE.liabilities
    assert cases.extra.to_dict(as_series=False) == {"column_1": ["0", "1"], "id": ["007", "=1+1"]}
    assert (len(cases), cases.given) == (2, ("rates.volatility", "assets"))
    assert {"liabilities", "rates.mean_reversion"} <= set(cases.defaults)
    assert not {"rates", *cases.given} & set(cases.defaults)


def test_a_column_replaces_a_schedule_or_an_absent_value_but_not_a_curve(save):
    cases = read_cases(save("premium,cap\n5,1\n6,2\n"), POLICY)
    np.testing.assert_array_equal([cases.case.premium, cases.case.cap], [[5, 6], [1, 2]])
    assert "premium" in read_cases(save("age\n5\n"), POLICY).defaults
    for header in "rates.curve.times", "Rates", "method", "premium.values":
        with pytest.raises(ValueError, match=f"nothing reads '{header}'"):
            read_cases(save(f"age,{header}\n5,1\n"), POLICY)


@pytest.mark.parametrize(
    ("header", "meant"),
    [
        ("asets", "assets"),
        ("TotalAssets", "assets"),
        ("grace_peroid", "grace_period"),
        ("Equity share", "stock_weight"),
    ],
)
def test_a_near_miss_is_refused_with_the_suggestion(save, header, meant):
    path = save(f"liabilities,{header}\n100,1\n")
    with pytest.raises(ValueError, match=f"nothing reads '{header}'.*--map {meant}="):
        read_cases(path, EXAMPLE)
    assert read_cases(path, EXAMPLE, keep=[header]).extra.columns == [header]
    assert read_cases(path, EXAMPLE, map={meant: header}).given == ("liabilities", meant)


@pytest.mark.parametrize(
    ("header", "field", "cause"),
    [("TermMonths", "term", "in years"), ("monthly_premium", "premium", "an amount a year")],
)
def test_a_column_in_another_unit_is_refused_even_if_mapped(save, header, field, cause):
    path = save(f"age,{header}\n40,1\n")
    with pytest.raises(ValueError, match=f"nothing reads '{header}'"):
        read_cases(path, POLICY)
    with pytest.raises(ValueError, match=f"{field} is {cause}, and the header says otherwise"):
        read_cases(path, POLICY, map={field: header})


def test_a_header_may_say_percent(save):
    chosen = {"stock_weight": "Stocks (%)"}
    assert read_cases(save("Stocks (%)\n30\n0.5\n"), EXAMPLE, map=chosen).case.stock_weight.tolist() == [0.3, 0.005]
    with pytest.raises(ValueError, match="the header says percent, and the cells look like decimals"):
        read_cases(save("Stocks (%)\n0.3\n"), EXAMPLE, map=chosen)


def test_map_chooses_columns_and_loses_none(save):
    path = save("Title\nid,Book value,assets,Équity %\na,120,7,30%\n")
    chosen = {"Assets": "book_value", "liabilities": "Book value", "stock-weight": "equity %"}
    cases = read_cases(path, EXAMPLE, map=chosen)
    expected = {"id": "a", "assets": 120, "liabilities": 120, "assets_input": "7", "stock_weight": 0.3}
    assert cases.table.to_dicts() == [expected]
    assert (cases.case.assets, cases.case.liabilities, cases.case.stock_weight) == (120, 120, 0.3)
    with pytest.raises(ValueError, match=r"row 2, column 1 \('Bilanz'\): assets must be above 0"):
        read_cases(save("Bilanz\n-1\n"), EXAMPLE, map={"assets": "Bilanz"})


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"asets": "Bilanz"}, "did you mean 'assets'"),
        ({"Bilanz": "assets"}, "--map takes FIELD=COLUMN"),
        ({"assets": "Bilans"}, "no column 'Bilans' for assets; did you mean 'Bilanz'"),
        ({"assets": "x"}, "the columns are 'liabilities', 'Bilanz'"),
        ({"assets": ""}, "no column ''"),
        ({"assets": "Bilanz", "Assets": "Bilanz"}, "given twice"),
    ],
)
def test_a_bad_map(save, mapping, message):
    with pytest.raises(ValueError, match=message):
        read_cases(save("liabilities,Bilanz\n1,2\n"), EXAMPLE, map=mapping)


def test_nothing_is_borrowed_unless_it_is_asked_for_and_money_never(save):
    path, example = save("age,term,death_benefit,premium\n40,20,1000,5\n"), life.example()
    with pytest.raises(ValueError, match=r"nothing gives mortality.a, .* rates.volatility\. .*--defaults example"):
        io.read_cases(path, example)
    case = io.read_cases(path, example, defaults="example").case
    assert (case.maturity_benefit, case.cash_value, case.expense, case.lapse_rate) == (0, 0, 0, example.lapse_rate)
    with pytest.raises(ValueError, match=r"nothing gives premium\."):
        io.read_cases(save("age,term,death_benefit\n40,20,1000\n"), example, defaults="example")


def test_defaults_from_a_file_yield_to_columns(save):
    text = """premium = 7
    term = 10
    cash_value = { times = [0, 10], values = [0, 500] }
    mortality = { a = 0.001, b = 1e-6, c = 1.1 }
    [rates]
    initial_rate = "3%"
    mean_reversion = 0.1
    long_run_mean = 0.03
    volatility = "100bp"
    """
    path = save("age,term,death_benefit\n40,20,1000\n")
    case = io.read_cases(path, life.example(), defaults=save(text, "shared.toml")).case
    assert (case.term, case.premium, case.rates.volatility, case.lapse_rate) == (20, 7, 0.01, 0)
    assert case.cash_value.values.tolist() == [0, 500]
    for line, message in ("premum = 7", "did you mean 'premium'"), ("lapse_rate = 5", "5 means 500%"):
        with pytest.raises(ValueError, match=message):
            io.read_cases(path, life.example(), defaults=save(line, "shared.toml"))


@pytest.mark.parametrize(
    "text",
    [
        "id,plan,Age,years to maturity\n1,TERM,35,20\n2,TERM,44,10\n",
        "id,plan,Age,years to maturity\nA,Term,35,20\nB,10,44,10\n",
        "Term\nid,plan,Age,years to maturity\nA,Premium,35,20\nB,Term,44,10\n",
    ],
)
def test_a_cell_of_data_does_not_make_its_row_the_header(save, text):
    cases = read_cases(save(text), POLICY, map={"term": "years to maturity"}, keep="plan")
    np.testing.assert_array_equal([cases.case.age, cases.case.term], [[35, 44], [20, 10]])


def test_the_sheet_is_the_one_with_the_mapped_column(workbook):
    path = workbook(Cover=[["Report"], ["Edition"], [1]], Data=[["Bilanz"], [120]])
    assert read_cases(path, EXAMPLE, map={"assets": "Bilanz"}).case.assets == 120


def test_text_labels_and_our_own_greeks_pass_and_other_numbers_do_not(save):
    cells = {"id": 1, "sex": 2, "d_assets": 1, "rating": "AA", "as of": "31.12.2024", "保险": "x"}
    text = f"liabilities,{','.join(cells)}\n100,{','.join(map(str, cells.values()))}"
    assert read_cases(save(text), EXAMPLE).extra.columns == list(cells)
    with pytest.raises(ValueError, match=r"nothing reads 'year', 'fee'.*--keep year --keep fee$"):
        read_cases(save("liabilities,year,fee\n100,2024,1%\n"), EXAMPLE)
    with pytest.raises(ValueError, match="nothing reads 'Premium frequency'"):
        read_cases(save("age,Premium frequency\n40,Monthly\n"), POLICY)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("assets,Assets\n1,2\n", "column 2 .* earlier column is also 'assets'"),
        ("assets,id,id\n1,2,3\n", "column 3 .* earlier column is also 'id'"),
        ("a,b\n1,2\n", "nothing reads 'a', 'b'"),
        ("Title\n\nid,assets\na,1\n\nb,-5\n", r"row 6, column 2 \('assets'\): assets must be above 0, got -5"),
        ("stock_weight,bond_weight\n8,86\n", "(?s)stock_weight, 8 means 800%.*bond_weight, 86 means"),
        ("assets\n$5\n¥500\n", "amounts in . and ¥"),
        ("assets,liabilities\nx,1\n1,y\n", "(?s)'x' is not a number.*'y' is not a number"),
        ("assets\n5%\n", "5% is a percentage, and this is money"),
        ("audit_time\n2048\n", "2048 is not plausible as years"),
        ("assets\n1\ninf\n", "row 3, .* must be finite"),
        (
            "forbearance_ratio\n0.9\n0.4\n",
            "row 3: closure_ratio must be at most forbearance_ratio, got 0.5, which is not",
        ),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(ValueError, match=message):
        read_cases(save(text), EXAMPLE)


def test_rules_can_wait_until_other_fields_are_set(save):
    cases = read_cases(save("forbearance_ratio\n0.9\n\n0.4\n"), EXAMPLE, check=False)
    with cases.locate_errors():
        check(jp.replace(cases.case, {"closure_ratio": 0.3}))
    with pytest.raises(ValueError, match="row 4: closure_ratio"), cases.locate_errors():
        check(jp.replace(cases.case, {"closure_ratio": 0.45}))
    with pytest.raises(InputError, match=r"^assets must be above 0"), cases.locate_errors():
        check(jp.replace(cases.case, {"assets": -1}))


@pytest.mark.parametrize(
    "rows",
    [
        "A,110,100|B,220,200|Total life,330,300|C,50,40|Total,380,340",
        "All insurers,380,340|A,110,100|B,220,200|C,50,40",
        "A,110,100|B,220,200|C,50,40|,380,340",
        "A,110,100|B,220,200|C,50,40|Source: annual reports,,|(3 rows affected)",
    ],
)
def test_totals_and_remarks_are_no_cases(save, rows):
    cases = read_cases(save("name,assets,liabilities\n" + rows.replace("|", "\n")), EXAMPLE)
    assert cases.case.assets.tolist() == [110, 220, 50]


def test_a_unit_above_a_header_counts(save):
    assert read_cases(save(",%\nassets,stock_weight\n1,0.6\n1,1.2\n"), EXAMPLE).case.stock_weight.tolist() == [
        0.006,
        0.012,
    ]
    for above, message in (",,months", "audit_time is in years"), ("EUR m,EUR bn,", "units"), ("EUR,USD,", "units"):
        with pytest.raises(ValueError, match=message):
            read_cases(save(f"{above}\nassets,liabilities,audit_time\n110,100,1\n"), EXAMPLE)


def test_an_insurer_called_total_is_kept(save):
    assert len(read_cases(save("name,assets\na,110\nb,120\nTotal,130\n"), EXAMPLE)) == 3
