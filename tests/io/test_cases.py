import numpy as np
import pytest

import jaxprice as jp
from jaxprice import guaranty
from jaxprice.io.tables import read_cases
from jaxprice.models import Curve, HullWhite, Schedule
from jaxprice.records import InputError, check

EXAMPLE = guaranty.example()


@jp.record
class Policy:
    age: jp.Real
    term: jp.Real
    premium: jp.Real
    rates: HullWhite
    cap: jp.Real | None = None
    method: str = jp.field(default="exact", static=True)


POLICY = Policy(
    age=40,
    term=20,
    premium=Schedule(times=[0, 1], values=[1, 2]),
    rates=HullWhite(curve=Curve(times=[1, 2, 3], zero_rates=[0.01] * 3), mean_reversion=0.1, volatility=0.01),
)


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
    assert set(cases.defaults) == {"age", "term", "method", "rates.curve", "rates.mean_reversion", "rates.volatility"}
    assert "premium" in read_cases(save("age\n5\n"), POLICY).defaults
    for header in "rates.curve.times", "Rates", "method", "premium.values":
        with pytest.raises(ValueError, match="not one number a row"):
            read_cases(save(f"age,{header}\n5,1\n"), POLICY)


@pytest.mark.parametrize(
    ("header", "meant"),
    [
        ("asets", "assets"),
        ("Asset", "assets"),
        ("total assets", "assets"),
        ("grace_peroid", "grace_period"),
        ("TotalAssets", "assets"),
        ("TOTALASSETS", "assets"),
        ("AssetsEUR", "assets"),
        ("StockWt", "stock_weight"),
        ("weight_stock", "stock_weight"),
        ("stock_wt", "stock_weight"),
        ("volatility", "rates.volatility"),
        ("rates.vol", "rates.volatility"),
    ],
)
def test_a_near_miss_is_refused_with_the_suggestion(save, header, meant):
    with pytest.raises(ValueError, match=f"did you mean '{meant}'"):
        read_cases(save(f"{header}\n1\n"), EXAMPLE)
    path = save(f"liabilities,{header}\n100,1\n")
    with pytest.raises(ValueError, match=f"column 2 .* did you mean '{meant}'.*--keep"):
        read_cases(path, EXAMPLE)
    assert read_cases(path, EXAMPLE, keep=[header]).extra.columns == [header]
    assert read_cases(path, EXAMPLE, map={meant: header}).given == ("liabilities", meant)


@pytest.mark.parametrize(
    ("example", "header", "field", "caveat"),
    [
        (EXAMPLE, "stock_weight (%)", "stock_weight", "written like 0.3 or 30%"),
        (EXAMPLE, "audit_time (months)", "audit_time", "in years"),
        (POLICY, "TermMonths", "term", "in years"),
        (POLICY, "monthly_premium", "premium", "per year"),
        (POLICY, "MODALPREMIUM", "premium", "per year"),
        (POLICY, "PremiumMode", "premium", "only describes"),
    ],
)
def test_a_column_in_another_unit_is_never_advised_and_warns_if_mapped(save, example, header, field, caveat):
    path = save(f"rates.volatility,{header}\n0.01,1\n")
    with pytest.raises(ValueError, match=f"{caveat}.* a column for {field}.*--keep") as error:
        read_cases(path, example)
    assert "--map" not in str(error.value)
    assert (f"did you mean '{field}'" in str(error.value)) == (header != "PremiumMode")
    assert read_cases(path, example, keep=header).extra.columns == [header]
    with pytest.warns(UserWarning, match=f"column 2 .* as it stands for {field}, but .*{caveat}"):
        read_cases(path, example, map={field: header})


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
        ({"Bilanz": "assets"}, "the field comes first, as in --map assets=Bilanz"),
        ({"assets": "Bilans"}, "no column 'Bilans' for assets; did you mean --map assets=Bilanz"),
        ({"assets": "x"}, "the columns are 'liabilities', 'Bilanz'"),
        ({"assets": ""}, "needs the name of a column"),
        ({"rates": "Bilanz"}, "not one number a row"),
        ({"assets": "Bilanz", "Assets": "Bilanz"}, "given twice"),
    ],
)
def test_a_bad_map(save, mapping, message):
    with pytest.raises(ValueError, match=message):
        read_cases(save("liabilities,Bilanz\n1,2\n"), EXAMPLE, map=mapping)


def test_strict_takes_no_number_from_the_example(save):
    text = "age,term,premium,rates.mean_reversion,rates.volatility\n1,2,3,4,5\n"
    assert read_cases(save(text), jp.replace(POLICY, {"cap": 9}), strict=True).case.cap is None
    with pytest.raises(ValueError, match=r"no default: term, premium, rates.mean_reversion, rates.volatility\."):
        read_cases(save("age\n1\n"), POLICY, strict=True)


@pytest.mark.parametrize(
    "text",
    [
        "id,plan,Age,years to maturity\n1,TERM,35,20\n2,TERM,44,10\n",
        "id,plan,Age,years to maturity\nA,Term,35,20\nB,10,44,10\n",
        "Term\nid,plan,Age,years to maturity\nA,Premium,35,20\nB,Term,44,10\n",
    ],
)
def test_a_cell_of_data_does_not_make_its_row_the_header(save, text):
    with pytest.warns(UserWarning, match='--map term="years to maturity"'):
        np.testing.assert_array_equal(read_cases(save(text), POLICY).case.age, [35, 44])
    with pytest.raises(ValueError, match="no column is named after a field"):
        read_cases(save("a,b,c\n1,TERM,3\n2,TERM,4\n"), POLICY)


def test_the_sheet_is_the_one_with_the_mapped_column(workbook):
    path = workbook(Cover=[["Report"], ["liabilities"], [1]], Data=[["Bilanz"], [120]])
    assert read_cases(path, EXAMPLE, map={"assets": "Bilanz"}).case.assets == 120


@pytest.mark.parametrize(("example", "field"), [(EXAMPLE, "liabilities"), (POLICY, "cap")])
def test_innocent_columns_and_our_own_output_pass(save, example, field):
    names = "name id year date rating country team wage agent policy sex value d_assets d_rates.volatility d2_age_age"
    headers = [*names.split(), "Asset manager", "fair_premium", "standard_error", "保险"]
    path = save(",".join([field, *headers]) + "\n100" + ",1" * len(headers))
    assert read_cases(path, example).extra.columns == headers


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("assets,Assets\n1,2\n", "column 2 .* earlier column is also 'assets'"),
        ("assets,id,id\n1,2,3\n", "column 3 .* earlier column is also 'id'"),
        ("a,b\n1,2\n", "no column is named after a field; the fields are assets, "),
        ("Title\n\nid,assets\na,1\n\nb,-5\n", r"row 6, column 2 \('assets'\): assets must be above 0, got -5"),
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


def test_an_insurer_called_total_is_kept(save):
    assert len(read_cases(save("name,assets\na,110\nb,120\nTotal,130\n"), EXAMPLE)) == 3
