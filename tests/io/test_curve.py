import json

import numpy as np
import pytest
import QuantLib as ql

from jaxprice.io.rates import read_curve, read_curve_quotes

HISTORY = """Date,3 Mo,6 Mo,1 Yr,2 Yr,10 Yr,30 Yr
10/16/2023,ND,ND,,,,
10/13/2023,5.6,5.5,5.4,5,4.6,4.8
09/29/2023,1,,1,1,1,1
"""


@pytest.mark.parametrize(
    "text",
    [
        "maturity,rate\n0.5,0.02\n2,0.025\n10,0.03\n",
        "0.5,2\n2,2.5\n10,3\n",
        "Zero rate (%);Maturity (months)\n3;120\n2,5;24\n2;6\n",
        "Tenor,Spot\n6M,2%\n1Y,\n1Y12M,2.5%\n10 years,3%\n",
        "Zero curve\n\n6M,2Y,10Y\n2,2.5,3\n",
        "Maturity,0.5,2,10\nRate,2,2.5,3\n",
        "date,0.5,2,10\n2020-01-02,1,1,1\n2020-01-03,2,2.5,3\n",
        "Spot rates,2020-01-03,2020-01-02\n6M,2,1\n2Y,2.5,1\n10Y,3,1\n",
        "date,maturity,rate\n2020-01-02,0.5,1\n2020-01-03,0.5,2\n2020-01-03,2,2.5\n2020-01-03,10,3\n",
        "date,maturity,rate\n2020-07-02,0.5,2\n2022-01-02,2,2.5\n2030-01-02,10,3\n",
        f"t,discount factor\n0,1\n0.5,{np.exp(-0.01)}\n2,{np.exp(-0.05)}\n10,{np.exp(-0.3)}\n",
    ],
)
def test_layouts(save, text):
    curve = read_curve(save(text), compounding="continuous")
    np.testing.assert_allclose([curve.times, curve.zero_rates], [[0.5, 2, 10], [0.02, 0.025, 0.03]], rtol=1e-13)


@pytest.mark.parametrize(("compounding", "months"), [("semiannual", 6), ("annual", 12)])
def test_par_yields_are_bootstrapped_as_by_quantlib(save, compounding, months):
    quotes = read_curve_quotes(save(HISTORY), compounding=compounding)
    assert (quotes.kind, str(quotes.date)) == ("par", "2023-10-13")
    today, basis, calendar = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis), ql.NullCalendar()
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        bonds = []
        for years, coupon in zip(quotes.maturities, quotes.quoted / 100, strict=True):
            end = today + ql.Period(round(12 * years), ql.Months)
            dates = ql.MakeSchedule(today, end, ql.Period(months, ql.Months), calendar=calendar, backwards=True)
            bonds.append(ql.FixedRateBondHelper(ql.makeQuoteHandle(100.0), 0, 100.0, dates, [coupon], basis))
        peer = ql.PiecewiseLogLinearDiscount(today, bonds, basis)
        times = np.arange(1, 121) / 4
        np.testing.assert_allclose(quotes.curve.bond_price(times), [peer.discount(t) for t in times], rtol=1e-10)


def test_a_flat_par_curve_is_a_flat_zero_curve(save):
    curve = read_curve(save("Tenor,Par yield\n1Y,-0.6\n5Y,-0.6\n100Y,-0.6\n"), compounding="semiannual")
    np.testing.assert_allclose(curve.zero_rates, 2 * np.log(0.997), rtol=1e-12)


def test_a_date_is_chosen_and_reported(save):
    assert read_curve_quotes(save(HISTORY), date="2023-09").describe() == [
        "Read 5 par yields on 2023-09-29, from 0.25 to 30 years. Unit: percent. Compounding: semiannual.",
        "Maturities with no value: 1.",
    ]
    np.testing.assert_allclose(
        read_curve(save(HISTORY), date="2023-09-29", kind="zero", compounding="continuous").zero_rates, 0.01
    )


def test_a_solvency_workbook_is_annual(workbook):
    rows = [["Menu", "Euro", "Japan"], ["", "EUR_1", "JPY_1"], ["LLP", 20, 30], ["UFR", 3.3, 3.3]]
    path = workbook(Menu=[["Contents"]], Rates=rows + [[year, 0.02, 0.001 * year] for year in range(1, 6)])
    np.testing.assert_allclose(read_curve(path, column="japan").zero_rates, np.log1p(0.001 * np.arange(1, 6)))
    with pytest.raises(ValueError, match="--column Euro or --column Japan"):
        read_curve(path)


def test_publishers_files(shared_data):
    name = "eiopa_RFR_20250331_Term_Structures.xlsx"
    facts = json.loads((shared_data / "contents.json").read_text())[name]
    quotes = read_curve_quotes(shared_data / name, column="Euro")
    assert (len(quotes.maturities), quotes.kind, quotes.unit, quotes.compounding) == (150, "zero", "decimal", "annual")
    for years, rate in facts["spot"].items():
        assert quotes.curve.zero_rates[int(years) - 1] == pytest.approx(np.log1p(rate), rel=1e-14)
    assert (quotes.adjusted, quotes.last_liquid_point) == (False, 20)
    assert read_curve_quotes(shared_data / name, column="Euro", sheet="RFR_spot_with_VA").adjusted
    for name, date, count, ten_years in (
        ("treasury_par_2023.csv", "2023-10-10", 13, 4.66),
        ("h15_cmt_2024.csv", "2024-01-30", 11, 4.06),
    ):
        quotes = read_curve_quotes(shared_data / name)
        assert (str(quotes.date), len(quotes.quoted), quotes.kind) == (date, count, "par")
        assert quotes.quoted[quotes.maturities == 10] == ten_years


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Tenor,Rate\n3M,2\n10Y,3\n", {}, "--kind"),
        ("Maturity,Forward\n1,2\n10,3\n", {}, "forward rates"),
        ("Maturity,Rate\n1,0.1\n10,0.4\n", {}, "--unit"),
        ("Maturity,Rate\n6,2\n12,2\n24,3\n60,3\n", {}, "do not look like years"),
        ("Tenor,Zero\n12M,2\n1Y,3\n", {}, "1 years appears twice"),
        ("Maturity,Rate\n1,2\nfive,2.5\n10,3\n", {}, "row 3, .*'five' is not a maturity"),
        ("Maturity,Rate\nn/a,2\n5,2.5\n10,3\n", {}, "row 2, .*'n/a' is not a maturity"),
        ("Maturity,Rate\n1,2\n5,high\n10,3\n", {}, "row 3, .*'high' is not a number"),
        ("Maturity,Par\n10,1\n11,40\n", {"unit": "percent", "compounding": "annual"}, "no curve prices a 11-year bond"),
        ("Maturity,Rate\n1,98\n2,95\n", {"kind": "discount"}, "not a discount factor"),
        ("Date,GB3MO,GB6MO,GB10\n2020-01-02,1.5,2,3\n", {}, "maturity of 'GB10' is not clear"),
        ("Date,Rate\n2020-01-02,1\n2020-01-03,2\n", {}, "not two columns named by maturity"),
        (HISTORY, {"date": "2023-10-16"}, "no curve on 2023-10-16. Give --date 2023-10-13"),
        (HISTORY, {"compounding": "continuous"}, "frequency of their coupons"),
    ],
)
def test_refusals(save, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_curve(save(text), **options)
