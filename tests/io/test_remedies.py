"""Every value that a message offers is pasted back, and so on down, until the file is read."""

import importlib.resources
import shlex

import pytest

from jaxprice.io import FileError, read_curve, read_life_table, read_series
from jaxprice.io.tables import for_a_shell

LONG = "Yield of the government bonds of Ruritania, all issuers whose rating is triple A, changing composition, "


def readings(read, path, **options):
    try:
        return [read(path, **options)]
    except FileError as caught:
        error = caught
    assert error.answers, f"{options} led to {error}"
    assert str(options.get(error.option)) not in error.answers, error
    typed = [shlex.split(for_a_shell(answer))[0] for answer in error.answers]
    assert all(for_a_shell(answer) in str(error) for answer in error.answers[:1])
    # Compounding changes nothing else that is asked, so one answer will do.
    typed = typed[:1] if error.option == "compounding" else typed
    return [found for value in typed for found in readings(read, path, **options | {error.option: value})]


@pytest.mark.parametrize(
    ("read", "text", "options", "count"),
    [
        (read_series, f'Date,"{LONG}(A.1)","{LONG}(A.2)"\n2020-01,1.5,2.5\n2020-02,1.5,2.6\n', {}, 2),
        (read_series, f'Date,"{LONG}one kind","{LONG}other kind"\n2020-01,1.5,2.5\n2020-02,1.5,2.6\n', {}, 2),
        (read_series, 'Date,"Bank\nrate",a\u00a0b,c\\d,l\'état\n2020-01,1.5,2.5,3.5,4.5\n2020-02,1,2,3,4\n', {}, 4),
        (
            read_series,
            "Date,r,r,R,\n01/02/2020,0.1,2.5,3.5,4.5\n01/03/2020,0.1,2,3,4\n".replace("R,\n", "R,%\n"),
            {},
            12,
        ),
        (read_series, "Date;r\n2020-01;1,234\n2020-02;2,345\n", {}, 2),
        (read_curve, "Tenor,Rate\n3M,2\n10Y,3\n", {}, 2),
        (read_curve, "Maturity,Value\n1,0.97\n2,0.94\n5,0.85\n", {}, 3),
        (read_curve, "Maturity,Price\n1,97\n2,94\n", {}, 1),
        (read_curve, "Maturity,Forward,A,B\n1,2.5,2.5,2.5\n2,3,3,3\n", {}, 4),
        (read_curve, "Date,A 1Y,A 2Y,AA 1Y,AA 2Y,1Y,2Y\n2024-01-03,2,3,2,3,2,3\n", {"date": "2025"}, 6),
        (read_curve, "Date,A 1Y,A 2Y,B 1Y,B 2Y\n2024-01-03,2,3,2,3\n", {"column": "C"}, 4),
        (read_curve, "Date,Area,0.5,2\n2024-01-02,DE,2,3\n2024-01-02,FR,2.5,3.5\n", {}, 4),
        (read_curve, "Date,Area,1Y,2Y\n2024-01-02,DE,2,3\n2024-01-02,FR,2.5,3.5\n", {}, 4),
        (read_curve, "Currency,Maturity,Spot\nEUR,1,2.5\nEUR,2,3\nUSD,1,4\nUSD,2,5\n", {}, 2),
        (read_life_table, "age,sex,qx\n60,1,0.01\n61,1,0.02\n60,2,0.005\n61,2,0.006\n", {"sex": "female"}, 2),
        (read_life_table, "age,class,qx\n60,A,0.01\n61,A,0.02\n60,B,0.005\n61,B,0.006\n", {}, 2),
        (
            read_life_table,
            "Period,age,qx\n" + "".join(f"{y}-{y + 2},{x},0.01\n" for y in (2018, 2019) for x in (60, 61)),
            {},
            2,
        ),
        (read_life_table, "age,2000,2010\n60,0.01,0.02\n61,0.01,0.02\n", {"year": 2005}, 2),
        (read_life_table, "Year,Age,Male,Female\n2000,60,8,5\n2000,61,9,6\n", {}, 8),
        (read_life_table, "Age,qx\n60,800\n61,900\n", {}, 1),
        (read_life_table, "Age,TH 00-02,TF 00-02\n60,85538,93329\n61,84558,92892\n", {}, 2),
        (read_life_table, "Smokers\nage,qx\n60,0.02\n61,0.03\nOthers\nage,qx\n60,0.01\n61,0.02\n", {}, 2),
    ],
)
def test_text(save, read, text, options, count):
    assert len(readings(read, save(text), **options)) == count


def test_files(files, workbook):
    assert len(readings(read_life_table, files / "life_two_row_header.csv")) == 4
    assert len(readings(read_life_table, files / "life_select_by_duration.csv")) == 2
    assert len(readings(read_life_table, files / "life_both_sexes_total.csv", sex="female")) == 1
    assert len(readings(read_series, files / "series_second_annual_table.csv")) == 4
    assert len(readings(read_series, files / "series_japanese_era.csv")) == 3
    rows = [["Maturity", "Spot"], [1, 2.5], [2, 3]]
    assert len(readings(read_curve, workbook(**{"a\u00a0b": rows, "B ": rows}), sheet="c")) == 2
    assert len(readings(read_life_table, importlib.resources.files("pymort.table_xml") / "t3125.xml")) == 2
