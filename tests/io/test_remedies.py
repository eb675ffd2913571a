"""Every value that a message offers is pasted back, and so on down, until the file is read."""

import ast
import importlib.resources
import re

import pytest

from jaxprice.io import FileError, read_curve, read_life_table, read_series

LONG = "Yield of the government bonds of Ruritania, all issuers whose rating is triple A, changing composition, "
QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""


def offers(error):
    """The values in the advice, as a user would copy them."""
    advice = error.problem.rpartition("; ")[2]
    if error.option == "year":
        return list(map(int, re.findall(r"\d{4}", error.problem)))
    if error.option == "table":
        return list(map(int, re.findall(r"(\d+)(?: for ['\"]|$)", error.problem)))
    if error.option == "date":
        return re.findall(r"is on ([\d-]+)", error.problem.partition(", and ")[2])
    if said := re.search(r"\bsay (.*)", advice):
        return re.split(r", | or ", said[1])
    quoted = re.findall(QUOTED, advice if re.search(QUOTED, advice) else error.problem)
    assert all(ast.literal_eval(text) == text[1:-1] for text in quoted) or error.option == "sheet"
    return [text[1:-1] for text in quoted]


def readings(read, path, **options):
    try:
        return [read(path, **options)]
    except FileError as caught:
        error = caught
    assert error.option, f"{options} led to {error}"
    values = offers(error)
    assert values, error
    assert options.get(error.option) not in values, error
    return [found for value in values for found in readings(read, path, **options | {error.option: value})]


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
        (read_series, "Date;r\n2020-01;1,234\n2020-02;2,345\n", {}, 4),
        (read_curve, "Tenor,Rate\n3M,2\n10Y,3\n", {}, 2),
        (read_curve, "Maturity,Value\n1,0.97\n2,0.94\n5,0.85\n", {}, 3),
        (read_curve, "Maturity,Price\n1,97\n2,94\n", {}, 1),
        (read_curve, "Maturity,Forward,A,B\n1,2.5,2.5,2.5\n2,3,3,3\n", {}, 2),
        (read_curve, "Date,A 1Y,A 2Y,AA 1Y,AA 2Y,1Y,2Y\n2024-01-03,2,3,2,3,2,3\n", {"date": "2025"}, 3),
        (read_curve, "Date,A 1Y,A 2Y,B 1Y,B 2Y\n2024-01-03,2,3,2,3\n", {"column": "C"}, 2),
        (read_curve, "Date,Area,0.5,2\n2024-01-02,DE,2,3\n2024-01-02,FR,2.5,3.5\n", {}, 2),
        (read_curve, "Date,Area,1Y,2Y\n2024-01-02,DE,2,3\n2024-01-02,FR,2.5,3.5\n", {}, 2),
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
