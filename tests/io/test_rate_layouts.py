"""Made-up curves and series, laid out as publishers lay theirs out."""

import datetime
import functools

import numpy as np
import pytest

from jaxprice import io
from jaxprice.io import read_curve_quotes

read_series = functools.partial(io.read_series, compounding="continuous")
read_curve = functools.partial(io.read_curve, compounding="continuous")

ECB = "KEY,FREQ,INSTRUMENT_FM,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,DECIMALS,TITLE,UNIT,UNIT_MULT\n" + "".join(
    f'YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{code}_{tenor},B,G_N_A,{code}_{tenor},{day},{rate + shift},6,"{title}",PCPA,0\n'
    for code, title, shift in (("IF", "Instantaneous forward rate", 1), ("PY", "Par yield", 2), ("SR", "Spot rate", 0))
    for tenor, rate in (("10Y", 3), ("2Y", 2.5), ("6M", 2))
    for day in ("2024-01-02", "2024-01-03")
)
PAR = {"kind": "par", "compounding": "annual"}
FACTORS = ",".join(map(str, np.exp([-0.01, -0.05, -0.3])))
ZERO_CURVES = {
    "ecb, long": ECB,
    "ecb, wide": "DATE,TIME PERIOD,"
    + ",".join(f'"Yield curve spot rate, {t} maturity (YC.SR_{c})"' for t, c in [("6-month", "6M"), ("2-year", "2Y")])
    + ',"Yield curve spot rate, 10-year maturity (YC.SR_10Y)"\n2024-01-31,2024Jan,1,1,1\n2024-02-29,2024Feb,2,2.5,3\n',
    "bundesbank": ";BBSIS.R005X;BBSIS.R02XX;BBSIS.R10XX\n"
    + "".join(f";Nullkuponzins / {years} Jahr(e) RLZ" for years in ("0,5", "2,0", "10,0"))
    + "\nEinheit;Prozent;Prozent;Prozent\n2024-01-02;1;1;1\n2024-01-03;2;2,5;3\n",
    "canada": "Date, ZC050YR, ZC200YR, ZC1000YR,\n2024-01-02, 0.01, 0.01, 0.01,\n2024-01-03, 0.02, 0.025, 0.03,\n",
    "long, by currency": "date,currency,tenor,zero\n"
    + "".join(f"2024-01-03,EUR,{p}\n" for p in ("6M,2", "2Y,2.5", "10Y,3")),
    "long, one day": "date,series,value\n2024-01-03,ZC 6M,2\n2024-01-03,ZC 2Y,2.5\n2024-01-03,ZC 10Y,3\n",
    "eurostat": "yld_curv,maturity,TIME_PERIOD,OBS_VALUE\n"
    + "".join(
        f"{kind},{code},2024-01-03,{rate + shift}\n"
        for kind, shift in (("INS_FWD", 1), ("SPOT_RT", 0))
        for code, rate in (("M6", 2), ("Y2", 2.5), ("Y10", 3))
    ),
    "a title's maturity": ",Spot rates to 30 years,,,\nDate,Short,6M,2Y,10Y\n2024-01-03,1,2,2.5,3\n",
    "basis points": "Tenor,Zero (bp)\n6M,200\n2Y,250\n10Y,300\n",
    "basis points in german": "Restlaufzeit (Monate);Nullkuponzins in Basispunkten\n6;200\n24;250\n120;300\n",
    "per mille": "Maturity,Spot (‰)\n0.5,20\n2,25\n10,30\n",
    "french": "Courbe des taux par maturité\nMaturité;Taux zéro-coupon\n6 mois;2\n2 ans;2,5\n10 ans;3\n",
    "spanish": "Plazo;Cupón cero\n6 meses;2\n2 años;2,5\n10 años;3\n",
    "a row of units": "Maturity,Spot\n(months),(%)\n6,2\n24,2.5\n120,3\n",
    "unit of maturity in a title": "Maturities in months\nMaturity,Spot\n6,2\n24,2.5\n120,3\n",
    "camel case": "TermMonths,ZeroRate\n6,2\n24,2.5\n120,3\n",
    "a shift in the title": "Curve shifted by 25bp, at 99.5%\nMaturity,Spot\n0.5,0.02\n2,0.025\n10,0.03\n",
    "an empty column's unit": "Maturity,Spot,Change (bp)\n0.5,2,\n2,2.5,\n10,3,\n",
    "a parameter's unit": "Maturity,Spot\nCRA (bp),10\n0.5,2\n2,2.5\n10,3\n",
    "a note on another column": "Maturity,Spot,Spread\n0.5,2,15\n2,2.5,20\n10,3,25\nSpread in basis points\n",
    "beside forwards": "Maturity,Forward,Par,Spot\n0.5,1,1,2\n2,1,1,2.5\n10,1,1,3\n",
    "history beside forwards": "Date,Spot 6M,Spot 2Y,Spot 10Y,Fwd 1Y,Fwd 5Y\n2024-01-03,2,2.5,3,4,4\n",
    "zero swap rates": "Date,Zero swap 6M,Zero swap 2Y,Zero swap 10Y\n2024-01-03,2,2.5,3\n",
    "from par yields": "Spot rates bootstrapped from par yields\nTenor,Rate\n6M,2\n2Y,2.5\n10Y,3\n",
    "bond prices": f"Zero-coupon bond prices\nDate,6M,2Y,10Y\n2024-01-03,{FACTORS}\n",
    "factors by code": f"Date,DF_6M,DF_2Y,DF_10Y\n2024-01-03,{FACTORS}\n",
}


@pytest.mark.parametrize("name", ZERO_CURVES)
def test_zero_curves(save, name):
    curve = read_curve(save(ZERO_CURVES[name]), column="Spot" if name == "a note on another column" else None)
    np.testing.assert_allclose([curve.times, curve.zero_rates], [[0.5, 2, 10], [0.02, 0.025, 0.03]], rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("observation_date,DGS6MO,DGS2,DGS10\n2024-01-02,1,1,1\n2024-01-03,4,4.5,5\n2024-01-04,,,\n", {}),
        ("国債金利情報,,,(単位 : %)\n基準日,6ヶ月,2年,10年\nR6.1.2,1,1,1\nR6.1.3,4,4.5,5\n".encode("cp932"), PAR),
        ("Date,EUR 6M,EUR 2Y,EUR 10Y,USD 6M,USD 2Y,USD 10Y\n2024-01-03,1,1,1,4,4.5,5\n", {"column": "USD"} | PAR),
        (ECB, PAR),
    ],
)
def test_par_curves(save, text, options):
    quotes = read_curve_quotes(save(text), **options)
    assert (quotes.kind, quotes.unit, str(quotes.date)) == ("par", "percent", "2024-01-03")
    assert (quotes.maturities.tolist(), quotes.quoted.tolist()) == ([0.5, 2, 10], [4, 4.5, 5])


@pytest.mark.parametrize(
    ("name", "times", "rates"),
    [
        ("hundredths_of_years.csv", [0.25, 0.5, 1, 5, 10, 30], [5.12, 4.93, 4.64, 3.55, 3.36, 3.17]),
        (
            "zero_coupon_discount_factors.csv",
            [1, 2, 5, 10],
            -np.log([0.9705, 0.9401, 0.8482, 0.7051]) / [0.01, 0.02, 0.05, 0.1],
        ),
        ("forward_sheet_first.xlsx", [0.5, 1, 2, 5, 10], [2.11, 2.23, 2.45, 2.87, 3.19]),
        ("mnemonic_columns.csv", [1, 2, 5], [2.12, 2.33, 2.76]),
        ("long_by_key.csv", [0.25, 2, 10], [2.14, 2.44, 3.14]),
        ("months_and_years_rows.xlsx", np.arange(1, 19) / 12, 2.106 + 0.011 * np.arange(1, 19)),
    ],
)
def test_small_curves(files, name, times, rates):
    curve = read_curve(files / f"curve_{name}")
    np.testing.assert_allclose([curve.times, 100 * curve.zero_rates], [times, rates], rtol=1e-12)


def test_the_whole_spot_curve_is_found_among_the_sheets(workbook, files):
    def sheet(rate):
        return [
            ["Maturity"],
            ["years:", 1, 5],
            [datetime.date(2024, 1, 2), rate, rate],
            [datetime.date(2024, 1, 3), rate, rate],
        ]

    names = "1. fwds, short end", "2. fwd curve", "3. spot, short end", "4. spot curve"
    path = workbook(info=[["Notes"]], **{name: sheet(i) for i, name in enumerate(names, 1)})
    for options in {}, {"kind": "zero"}:
        quotes = read_curve_quotes(path, compounding="continuous", **options)
        assert (quotes.sheet, quotes.quoted.tolist()) == ("4. spot curve", [4, 4])
        assert "Read sheet '4. spot curve'." in quotes.describe()
    with pytest.raises(ValueError, match="calls these forward rates"):
        read_curve(files / "curve_forward_sheet_first.xlsx", sheet="1 forwards")


@pytest.mark.parametrize("rate", [0.0001, 0.03, 0.4])
def test_our_own_curves_come_back(save, rate):
    lines = (f"{t},{rate},{np.expm1(rate)},{np.exp(-rate * t)}\n" for t in range(1, 151))
    path = save("maturity,zero_rate,annual_rate,discount_factor\n" + "".join(lines))
    for column in None, "annual_rate", "discount_factor":
        np.testing.assert_allclose(io.read_curve(path, column=column).zero_rates, rate, rtol=1e-11)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,100Y,500Y,3000Y\n2024-01-03,2,2.5,3\n", "do not look like years"),
        ("Date,R025Y,R050Y,R100Y,R200Y\n2024-01-03,2,2,2,3\n", "maturity of 'R025Y', 'R050Y' is not clear"),
        ("Date,2Y,10Y,5Y5Y\n2024-01-03,2,2.5,3\n", "maturity of '5Y5Y' is not clear"),
        ("Date,2Y (%),10Y (bp)\n2024-01-03,2,250\n", "different units"),
        ("Maturity,Value\n1,0.97\n2,0.94\n5,0.85\n", "fall as discount factors do"),
        ("Maturity,Spot (%)\n1,0.021\n10,0.03\n", "says percent, which is in doubt"),
        ("Changes in basis points\nMaturity,Spot\n1,2.1\n10,3\n", "says basis-points, which is in doubt"),
        ("t,Spot\n1,3\n2,0.031\n5,3.2\n", "row 3, .*0.031% at 2 years is far from"),
        ("t,Spot\n1,3\n2,3.1\n3,32\n", "row 4, .*32% at 3 years is far from"),
        ("t,Spot\n1,2.6\n2,7.2\n3,2.8\n", "row 3, .*7.2% at 2 years is far from"),
        ("t,Spot\n1,2.6\n2,-2.7\n3,2.8\n", "row 3, .*-2.7% at 2 years is far from"),
        ("t,Spot\n1,0.026\n2,0.027\n3,2.8\n4,2.9\n", "row 4, .*2.8% at 3 years is far from"),
        ("t,DF\n1,0.97\n2,0.49\n3,0.91\n", "row 3, .*at 2 years is far from"),
        ("t,Spot\n1,0.01\n5,0.1\n10,0.24\n", "do not show their unit"),
        ("t,Par forward\n1,3\n2,3\n", "calls these forward rates"),
        ("Date,EUR 1Y,EUR 2Y,USD 5Y,USD 10Y\n2024-01-03,2,2,4,4\n", "--column EUR or --column USD"),
        ("Date,1Y,2Y,5Y\n2024-01-02,2,2,2\n2024-01-03,2,,\n", "--date 2024-01-02 or --date 2024-01-03"),
        ("Maturity,Spot (decimal)\n1,2.1\n10,3\n", "says decimal, which is in doubt"),
    ],
)
def test_implausible_curves_are_refused(save, text, message):
    with pytest.raises(ValueError, match=message):
        read_curve(save(text))


def test_stating_the_unit_insists(save):
    quotes = read_curve_quotes(save("t,Spot\n1,3\n2,31\n3,3.2\n"), unit="percent", compounding="continuous")
    assert quotes.curve.zero_rates.tolist() == [0.03, 0.31, 0.032]


@pytest.mark.parametrize(
    ("text", "compounding"),
    [
        ("t,Spot (continuous)\n1,3\n", "continuous"),
        ("Annual effective spot rates\nt,Rate\n1,3\n", "annual"),
        ("Compounding,semi-annual\nt,Spot\n1,3\n", "semiannual"),
        ("t,Spot,Compounding\n1,3,Annual\n2,3,Annual\n", "annual"),
        ("Date,SVENY01,SVENY02\n2024-01-03,3,3\n", "continuous"),
        ("Date,DGS1,DGS2\n2024-01-03,3,3\n", "semiannual"),
        ("Zero rate,Annually compounded,ZYXX\nForward,,FWXX\nDate,ZY01,ZY02,FW01\n2024-01-03,3,3,4\n", "annual"),
        (ECB, "continuous"),
    ],
)
def test_a_file_or_its_publisher_states_the_compounding(save, text, compounding):
    assert read_curve_quotes(save(text)).compounding == compounding


@pytest.mark.parametrize(
    "title", ["Continuous Mortality Investigation", "Semi-annual report", "Rates are not continuously compounded"]
)
def test_other_words_state_no_compounding(save, title):
    with pytest.raises(ValueError, match="--compounding"):
        io.read_curve(save(f"{title}\nTerm,Spot rate (%)\n1,2\n2,3\n"))


def test_every_open_convention_is_asked_for_at_once(save):
    with pytest.raises(io.FileError) as caught:
        io.read_curve(save("Annual rates\nt,A,B\n1,0.3,0.3\n2,0.4,0.4\n"))
    assert [question.option for question in caught.value.questions] == ["column", "kind", "unit", "compounding"]


def test_small_series(files):
    series = read_series(files / "series_period_column.csv")
    assert series.quoted.tolist() == [2.11, 2.21, 2.31, 2.41]
    series = read_series(files / "series_second_annual_table.csv", column="RF", unit="percent")
    assert (len(series), series.quoted[-1], series.dt) == (24, 0.32, pytest.approx(1 / 12))
    assert "2 rows are for longer periods" in series.notes[-1]
    for encoding in None, "cp932":
        series = read_series(files / "series_japanese_era.csv", column="10Y", encoding=encoding)
        assert series.dates.astype(str).tolist() == ["2019-04-25", "2019-04-26", "2019-05-07"]
        assert (series.quoted[-1], series.unit) == (0.938, "percent")


SERIES = {
    "eras in full": "日付,金利\n平成31年4月1日,1.5\n令和元年5月1日,2.5\n令和元年6月1日,3.5\n",
    "bank of japan": "Series code,FM02'STRACLUCON\nName of time-series,Call Rate\nUnit,percent per annum\n"
    "Start of time-series,1985/07\n2019/04,1.5\n2019/05,2.5\n2019/06,3.5\n",
    "ons": '"Title","Bank rate"\n"CDID","ABCD"\n"Unit","%"\n"2019 APR","1.5"\n"2019 MAY","2.5"\n"2019 JUN","3.5"\n',
    "sdmx": "KEY,FREQ,TIME_PERIOD,OBS_VALUE,DECIMALS,UNIT\n"
    + "".join(f"FM.M.RR,M,2019-0{m},{m - 2.5},4,PCPA\n" for m in (4, 5, 6)),
    "dates twice": "Date,Period,Rate\n2019-04-01,201904,1.5\n2019-05-01,201905,2.5\n2019-06-01,201906,3.5\n",
    "months before days": "Period,Date,Rate\n2019Mar,2019-04-01,1.5\n2019Apr,2019-05-01,2.5\n2019May,2019-06-01,3.5\n",
    "years below a blank line": "Date,Rate\n2019-04,1.5\n2019-05,2.5\n2019-06,3.5\n\n2018,9\n2019,9\n",
    "quarters below": "Date,Rate\n2019 APR,1.5\n2019 MAY,2.5\n2019 JUN,3.5\n2019 Q2,9\n2019 Q3,9\n",
    "a header on each page": "Date,Rate\n2019-04,1.5\n2019-05,2.5\nDate,Rate\n2019-06,3.5\n",
    "another column's unit": "Date,Rate,Change (bp)\n2019-04,1.5,up\n2019-05,2.5,up\n2019-06,3.5,up\n",
    "per mille": "Date,Rate in per mille\n2019-04,15\n2019-05,25\n2019-06,35\n",
}


@pytest.mark.parametrize("name", SERIES)
def test_series(save, name):
    series = read_series(save(SERIES[name]))
    assert series.dates.astype(str).tolist() == ["2019-04-01", "2019-05-01", "2019-06-01"]
    np.testing.assert_allclose(series.values, [0.015, 0.025, 0.035], rtol=1e-15)


def test_each_stacked_series_has_its_own_unit(save):
    lines = (
        f"{area},{what},2019-0{m},{value}\n"
        for m in (4, 5, 6)
        for area in ("DE", "NL")
        for what, value in (("yield,percent", 2), ("spread,bp", 40))
    )
    path = save("area,measure,unit,date,value\n" + "".join(lines))
    assert [read_series(path, column=name).values[0] for name in ("NL yield", "NL spread")] == [0.02, 0.004]


def test_a_second_table_with_the_same_dates_is_another_series(save):
    path = save("Date,Rate\n2019-04,1.5\n2019-05,2.5\nOther\nDate,Rate\n2019-04,9\n2019-05,9\n")
    with pytest.raises(ValueError, match="more than one series"):
        read_series(path)
    assert read_series(path, column="Other").quoted.tolist() == [9, 9]


def test_a_series_may_change_its_period_and_a_slip_is_refused(save):
    path = save("Date,Rate\n2017,1.5\n2018,1.6\n\n2019-01,160\n2019-02,1.7\n")
    with pytest.raises(ValueError, match=r"row 5, .*160% is far from"):
        read_series(path)
    assert len(read_series(path, unit="percent")) == 4
