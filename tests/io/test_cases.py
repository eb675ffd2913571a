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
        ("stock_weight (%)", "stock_weight"),
        ("audit_time (months)", "audit_time"),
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
