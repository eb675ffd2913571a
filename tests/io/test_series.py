import datetime
import functools
import json

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from jaxprice import io

read_series = functools.partial(io.read_series, compounding="continuous")

DAYS = [datetime.date(1999, 12, 30), datetime.date(1999, 12, 31), datetime.date(2000, 1, 4)]
RATES = [5.25, -0.5, 4.125]


def lines(dates, header="Date,Rate", values=RATES):
    return "\n".join([header, *(f'"{date}",{value}' for date, value in zip(dates, values, strict=True))])


def assert_usual(series):
    assert series.dates.tolist() == DAYS
    np.testing.assert_allclose(series.values, [0.0525, -0.005, 0.04125], rtol=1e-15)
    np.testing.assert_allclose(series.times, np.array([0, 1, 5]) / 365.25, rtol=1e-15)


@pytest.mark.slow
def test_publishers_files(shared_data):
    checked = 0
    for name, facts in json.loads((shared_data / "contents.json").read_text()).items():
        if not isinstance(facts, dict) or facts.get("kind") != "rates":
            continue
        others = facts.get("columns", {})
        for column, known in [(facts["value_column"] if others else None, facts), *list(others.items())[::4]]:
            series = read_series(shared_data / name, column=column)
            assert (series.name, series.unit) == (column or facts["value_column"], "percent")
            assert (series.rows, len(series), series.missing) == (facts["n_rows"], known["n_valid"], known["n_missing"])
            assert [str(series.dates[0]), str(series.dates[-1])] == [known["first_date"], known["last_date"]]
            assert [series.quoted[0], series.quoted[-1]] == [known["first_value"], known["last_value"]]
            assert 100 * series.values.mean() == pytest.approx(known["mean"], abs=1e-7)
        checked += 1
    assert checked == 9


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %y", "%d-%b-%Y"),
        *("%d%b%Y", "%B %d, %Y", "%a, %d %B %Y", "%Y-%m-%dT17:00:00Z", "%m/%d/%Y 12:00 AM", "%Y年%m月%d日"),
    ],
)
def test_spellings_of_days(save, form):
    assert_usual(read_series(save(lines(day.strftime(form) for day in DAYS))))


@pytest.mark.parametrize(
    ("dates", "last", "dt"),
    [
        ("1999-11|1999-12|2000-01", "2000-01-01", 1 / 12),
        ("1999M11|1999M12|2000M01", "2000-01-01", 1 / 12),
        ("199911|199912|200001", "2000-01-01", 1 / 12),
        ("Nov-99|Dez. 1999|2000 JANV", "2000-01-01", 1 / 12),
        ("2020-01-31|2020-02-28|2020-03-31", "2020-03-31", 1 / 12),
        ("1999-Q3|Q4 1999|2000Q1", "2000-01-01", 1 / 4),
        ("1998|1999|2000", "2000-01-01", 1),
        ("2020-W52|2020-W53|2021-W01", "2021-01-04", 7 / 365.25),
        ("36524|36525|36526", "2000-01-01", 1 / 365.25),
    ],
)
def test_even_periods(save, dates, last, dt):
    series = read_series(save(lines(dates.split("|"))))
    assert (str(series.dates[-1]), series.dt, series.gaps) == (last, pytest.approx(dt), 0)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("2000-01-04,4.125\n1999-12-31,-0.5\n1999-12-30,5.25", None),
        (
            "Rates\nAs of,2024-01-31\n\nRate,Date\n5.25,1999-12-30\n-0.5,1999-12-31\n4.125,2000-01-04\nSource: a bank",
            None,
        ),
        (
            ";R;Flag\nDigits;5;\n1999-12-30;5,25;\n1999-12-31;-0,5 p;a\n2000-01-03;.;none\n2000-01-04;4,125*;\nMean;3;",
            None,
        ),
        ("key\t1999-12-30 \t1999-12-31 \t2000-01-04\nM,DE\t: \t1 e\t: m\nM,NL\t5.25 \t-0.5 e\t4.125", "nl"),
        (",Date,Rate\n0,1999-12-30,5.25%\n1,1999-12-31,-0.5%\n2,2000-01-03,ND\n3,2000-01-04,4.125%", None),
        ("Year Month Day r\n1999 12 30 5.25\n1999 Dec 31 -0.5\n2000 1 3 -99.99\n2000 1 4 4.125", None),
        ("R;\n5,25;1999-12-30\n-0,5;1999-12-31\n4,125;2000-01-04", None),
        ("2000-01-04,1999-12-31,1999-12-30,area\n1,1,1,DE\n4.125,-0.5,5.25,NL", "NL"),
        ("Date,Spread (bp)\n1999-12-30,525\n1999-12-31,-50\n2000-01-04,412.5", None),
        ("Date,3 Mo,10 Yr\n1999-12-30,1.5,5.25\n1999-12-31,1.5,-0.5\n2000-01-04,1.5,4.125", "10Y"),
        ("area,date,value\n" + "".join(f"DE,{d},1.5\nNL,{d},{r}\n" for d, r in zip(DAYS, RATES, strict=True)), "NL"),
    ],
)
def test_layouts(save, text, column):
    assert_usual(read_series(save(text), column=column))


def test_workbook_and_parquet(workbook, tmp_path):
    assert_usual(read_series(workbook(Notes=[["About"]], Data=[["Date", "Rate"], *zip(DAYS, RATES, strict=True)])))
    assert_usual(read_series(workbook(Data=[["", *DAYS], ["Rate", *RATES]])))
    frame = pl.DataFrame({"rate": RATES, "when": DAYS}).with_columns(pl.col("when").cast(pl.Datetime("ns", "UTC")))
    frame.write_parquet(tmp_path / "rates.parquet")
    assert_usual(read_series(tmp_path / "rates.parquet"))
    with xlsxwriter.Workbook(tmp_path / "shown.xlsx") as book:
        sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0.00%"})
        sheet.write_column("A1", ["Date", *map(str, DAYS)])
        sheet.write_column("B1", ["Rate (%)", *np.divide(RATES, 100)], percent)
    assert_usual(read_series(tmp_path / "shown.xlsx"))


def test_period_gaps_and_report(save):
    text = lines([f"2020-{month:02}" for month in range(1, 9)], values=[9, 0.1, 0.2, ".", "", 0.1, 0.2, 9])
    series = read_series(save(text), start="2020-02", end=datetime.date(2020, 7, 1))
    np.testing.assert_allclose(series.times, np.array([0, 1, 4, 5]) / 12)
    assert series.dt is None
    assert series.describe() == [
        "Read 'Rate': 4 values in 6 rows, 2020-02-01 to 2020-07-01.",
        "Spacing: uneven, mostly 1 month. Missing values: 2. Gaps: 1, the longest 3 months.",
        "Unit: percent. Compounding: continuous.",
        "The unit was judged to be percent by the size of the rates.",
    ]
    assert read_series(save(lines(DAYS)), end=1999).dates.tolist() == DAYS[:2]
    assert read_series(save(lines(["2021-01-07", "2021-01-08", "2021-01-11"]), "b")).dt is None


@pytest.mark.parametrize(
    ("compounding", "growth"),
    [
        ("annual", 1.0525**0.25),
        ("semiannual", 1.02625**0.5),
        ("simple", 1.013125),
        ("discount", 1 / (1 - 0.0525 * 91.25 / 360)),
    ],
)
def test_compounding_keeps_the_growth_of_money(save, compounding, growth):
    series = read_series(save(lines(DAYS)), compounding=compounding, maturity=0.25)
    assert np.exp(series.values[0] * 0.25) == pytest.approx(growth, rel=1e-14)


def test_conventions_in_words_and_in_digits(save):
    series = io.read_series(
        save(lines(DAYS, "Percent a year and semi-annually compounded\nDate,r", [0.05, 0.06, 0.07]))
    )
    assert (series.unit, series.compounding) == ("percent", "semiannual")
    assert read_series(save(lines(DAYS, values=[0.03125, 0.03, 0.04]))).values[0] == 0.03125


@pytest.mark.parametrize(
    ("header", "compounding", "maturity"),
    [("DGS10", "semiannual", 10), ("DTB3", "discount", 0.25), ("SOFR", "continuous", 0)],
)
def test_compounding_is_asked_for_unless_a_publishers_code_has_it(save, header, compounding, maturity):
    series = io.read_series(save(lines(DAYS, f"Date,{header}")))
    assert (series.compounding, series.maturity) == (compounding, maturity)
    with pytest.raises(ValueError, match="--compounding continuous or"):
        io.read_series(save(lines(DAYS)))


def test_files_without_dates(save):
    series = read_series(save("rate\n5.25\n\n4.5\n4.75\n"), dt=0.25)
    assert (series.dates, series.dt, series.times.tolist()) == (None, None, [0, 0.5, 0.75])
    stacked = read_series(save("country,rate\nA,5\nA,6\nB,2\nB,3\n"), dt=1, column="B")
    assert (stacked.times.tolist(), stacked.quoted.tolist()) == ([0, 1], [2, 3])
    assert read_series(save("t,r\n0,5.25\n0.5,4.5\n1,4.75\n")).dt == 0.5


@pytest.mark.parametrize(
    ("text", "flag", "options", "last"),
    [
        (lines(["01/02/2020", "01/03/2020", "01/04/2020"]), "--date-order", {"date_order": "day-first"}, 0.04125),
        (lines(DAYS, values=[0.0545, 0.0552, 0.05]), "--unit", {"unit": "percent"}, 0.0005),
        (lines(DAYS, values=[525, 500, 410]), "--unit", {"unit": "basis-points"}, 0.041),
        (lines(DAYS, "Date,a,b", ["1.5,2.5"] * 3), "--column a or --column b", {"column": "B"}, 0.025),
        ("t,r\n1,5.5\n2,4.5\n3,3.5", "--dt", {"dt": 1}, 0.035),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(save, text, flag, options, last):
    with pytest.raises(ValueError, match=flag):
        read_series(save(text))
    assert read_series(save(text), **options).values[-1] == pytest.approx(last)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (lines(DAYS, values=[1.5, "high", 2]), {}, r"row 3, column 2 \('Rate'\): 'high' is not a number"),
        (lines(DAYS, values=[1.5, "inf", 2]), {}, "row 3, column 2"),
        ("k,2020-01,2020-02,2020-03\nNL,1.5,oops,2", {}, r"row 2, column 3 \('NL'\): 'oops'"),
        (lines(DAYS, values=["1,5", "2,5", "3,5"]), {}, "row 2, column 3: '5' has no header"),
        (lines(["2020-01-01", "soon", "2020-01-03"]), {}, "row 3, .*'soon' is not a date"),
        (lines(["2020-01-01", "2020-01-02", "2020-01-0x"]), {}, "row 4, .*is not a date"),
        (lines(["2020-01-01", "2020-01-02", "2020-02-30"]), {}, "row 4, .*is not a date"),
        (lines(["13/01/2020", "14/01/2020", "01/15/2020"]), {}, "row 4, .*not a date when read day-first"),
        (lines(["about 2020-01-01", "2020-01-02", "2020-01-03"]), {}, "row 2, .*is not a date"),
        (lines(["", "2020-01-02", "2020-01-03"]), {}, "row 2, .*the date is missing"),
        (lines([*DAYS[:2], DAYS[0]]), {}, "row 4, .*1999-12-30 is also in row 2"),
        (lines(DAYS, values=[3.1, 3.2, 0.033]), {}, "row 4, .*0.033% is far from"),
        (lines(DAYS), {"start": 2001}, "no values in that period; they run from 1999-12-30"),
        (lines(DAYS), {"end": "01/02/2000"}, "must be a date such as"),
        (lines(DAYS), {"column": "other"}, "no series is called 'other'"),
        (lines(DAYS), {"compounding": "simple"}, "--maturity"),
        (lines(DAYS), {"unit": "permille"}, "unit must be one of"),
        (lines(DAYS), {"dt": 1}, "has dates"),
        ("Date,Rate\n", {}, "no rows of numbers"),
    ],
)
def test_refusals(save, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_series(save(text), **options)
