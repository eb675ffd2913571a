"""Workbooks: formulas, errors, far cells and other sheets."""

import datetime
import functools
import re
import zipfile

import pytest
import xlsxwriter

from jaxprice import guaranty, io
from jaxprice.io import read_cases, read_death_rates, read_life_table

DAYS = [datetime.date(2020, 1, day) for day in (1, 2, 3, 6)]
read_curve, read_curve_quotes, read_series = (
    functools.partial(read, compounding="continuous") for read in (io.read_curve, io.read_curve_quotes, io.read_series)
)


def cases(path, **options):
    return read_cases(path, guaranty.example(), defaults=vars(guaranty.example()), **options)


def rewritten(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, data))
    return path


@pytest.fixture
def sheet_of(tmp_path):
    """Write cells by address. A pair is a formula and its stored result."""

    def write(rows, **cells):
        with xlsxwriter.Workbook(path := tmp_path / "cells.xlsx") as book:
            sheet = book.add_worksheet()
            day = book.add_format({"num_format": "dd/mm/yyyy"})
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    sheet.write(i, j, cell, day if isinstance(cell, datetime.date) else None)
            for address, cell in cells.items():
                sheet.write(address, *((cell[0], None, cell[1]) if isinstance(cell, tuple) else (cell,)))
        return path

    return write


@pytest.mark.parametrize("result", [b"<v>0</v>", b"<v></v>", b"<v/>", b""])
@pytest.mark.parametrize(
    ("read", "rows", "place"),
    [
        (cases, [["assets", "stock_weight"], [110, "=33/A2"], [120, "=24/A3"]], "row 2, column B"),
        (cases, [["assets", '="stock_weight"'], [110, 0.3]], "row 1, column B"),
        (read_curve, [["Maturity", "Spot"], [1, 2], [2, "=B2+1"], [3, 4]], "row 3, column B"),
        (read_curve, [["Maturity", "Spot"], [1, 2], [2, 3], ["=A3+1", 4]], "row 4, column A"),
        (read_curve, [["Date", 1, 2, "=C1+1"], [DAYS[0], 2, 3, 4], [DAYS[1], 2, 3, 4]], "row 1, column D"),
        (read_series, [["Date", "Rate"], *([day, "=1+2"] for day in DAYS)], "row 2, column B"),
        (read_series, [["Date", "Rate"], [DAYS[0], 2], ["=A2+1", 3], ["=A3+1", 4]], "row 3, column A"),
        (read_life_table, [["Age", "qx"], [60, 0.01], [61, "=B2*1.1"]], "row 3, column B"),
        (read_life_table, [["Age", "qx"], ["=60", 0.01], ["=61", 0.02]], "row 2, column A"),
    ],
)
def test_formulas_that_were_never_calculated_are_refused(sheet_of, read, rows, place, result):
    with pytest.raises(ValueError, match=f"{place}.*never calculated; open the workbook"):
        read(rewritten(sheet_of(rows), b"(?<=</f>)<v>0</v>", result))


def test_calculated_formulas_are_read_and_unused_ones_do_no_harm(sheet_of, files):
    with pytest.raises(ValueError, match=r"row 2, column D \('stock_weight'\): the formula was never calculated"):
        cases(files / "workbook_uncalculated.xlsx")
    rows = [["assets", "stock_weight", "check"], [110, None, "=A2"], [120, None, "=A3"]]
    found = cases(sheet_of(rows, B2=("=0/A2", 0), B3=("=24/A3", 0.2)), keep="check")
    assert (found.case.stock_weight.tolist(), found.extra["check"][0]) == ([0, 0.2], "#UNCALCULATED")
    # A spreadsheet program that saves the file asks for no further calculation.
    saved = rewritten(sheet_of(rows, B2="=0/A2", B3="=0/A3"), b' fullCalcOnLoad="1"', b"")
    assert cases(saved, keep="check").case.stock_weight.tolist() == [0, 0]


def test_rows_of_errors_are_named(sheet_of, files):
    with pytest.raises(ValueError, match=r"row 3, column A \('assets'\): the cell holds the error #DIV/0!"):
        cases(files / "workbook_row_of_errors.xlsx")
    failed = ("=1/0", "#REF!")
    for read, rows in (
        (read_curve, [["Maturity", "Spot"], [1, 2], [2, 3], [3, 4], [4, 4]]),
        (read_series, [["Date", "Rate"], *([day, 2.5] for day in DAYS)]),
        (read_life_table, [["Age", "qx"], *([age, 0.01] for age in range(60, 64))]),
    ):
        for row in 2, 3, 5:
            with pytest.raises(ValueError, match=f"row {row}, column A .*#REF!"):
                read(sheet_of(rows, **{f"A{row}": failed, f"B{row}": failed}))
        read(sheet_of(rows, A6=("=NA()", "#N/A"), B6=("=NA()", "#N/A")))


def test_one_error_is_a_gap_except_in_a_curve(sheet_of):
    failed = ("=1/0", "#DIV/0!")
    series = read_series(sheet_of([["Date", "Rate"], *([day, 2.5] for day in DAYS)], B3=failed))
    rates = read_death_rates(sheet_of([["Age", "qx"], [109, 0.5], [110, 1], [111]], B4=failed))
    assert (series.missing, rates.table.last_age) == (1, 110)
    rows = [["Maturity", "Spot"], [0, 2], [2, 3], [3, 4]]
    assert read_curve_quotes(sheet_of(rows, B2=failed)).maturities.tolist() == [2, 3]
    with pytest.raises(ValueError, match=r"row 3, column B .*#DIV/0!"):
        read_curve(sheet_of(rows, B3=failed))


def test_far_cells_cost_nothing_and_places_stay_true(sheet_of, files):
    assert cases(files / "workbook_stray_cell.xlsx").table.rows() == [("A", 110), ("B", 120)]
    with pytest.raises(ValueError, match=r"row 1048576, column A \('assets'\): the cell is empty"):
        cases(sheet_of([["assets"], [110]], XFD1048576=1))
    with pytest.raises(ValueError, match=r"row 900000, column ZZ \('assets'\): 'x' is not a number"):
        cases(sheet_of([], ZZ5000="assets", ZZ5001=110, ZZ900000="x"))
    series = read_series(sheet_of([["Date", "Rate"], *([day, 2.5] for day in DAYS)], AS1048576=" "))
    assert series.dates.tolist() == DAYS


def test_a_large_sheet_of_something_else_does_no_harm(files):
    for options in {}, {"sheet": "Insurers"}:
        assert cases(files / "workbook_large_other_sheet.xlsx", **options).case.assets.tolist() == [110, 120]


def test_hidden_sheets_and_charts_are_passed_over(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=Data!$A$2:$A$2"})
        book.add_chartsheet().set_chart(chart)
        for name, assets in ("Old", 1), ("Data", 110):
            book.add_worksheet(name).write_column("A1", ["assets", assets])
        book.get_worksheet_by_name("Old").hide()
    assert [cases(path, **options).case.assets[0] for options in ({}, {"sheet": "old"})] == [110, 1]
