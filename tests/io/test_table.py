"""The shared reader, seen through `read_cases`: however a table is saved, it gives the same numbers."""

import csv
import gzip
import io
import zipfile

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxprice import guaranty
from jaxprice.io import read_cases
from jaxprice.io.cases import fields
from jaxprice.io.tables import _errors
from jaxprice.io.tables._text import read_text

EXAMPLE = guaranty.example()
OTHERS = {field.name: field.value for field in fields(EXAMPLE)}
CLEAN = "name,assets,stock_weight\nZürich,1100.5,0.3\n007,12000,0.071\n"
EXPECTED = {"name": ["Zürich", "007"], "assets": [1100.5, 12000], "stock_weight": [0.3, 0.071]}


def read(path, **options):
    return read_cases(path, EXAMPLE, defaults=OTHERS, **options).table.to_dict(as_series=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(save, encoding, newline):
    assert read(save(CLEAN.replace("\n", newline), encoding=encoding)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.rstrip(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n") + ",,,\n,,,\n",
        CLEAN.replace("\n", "\n\n  \n"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        'The "big" insurers, their assets, 2024\nassets,in millions\n\n' + CLEAN,
        "Bestand, Stand 1,5\nname;assets;stock_weight\nZürich;1.100,5;0,3\n007;12.000;0,071\n",
        "name;assets;stock_weight\nZürich;1\u202f100,50 €;30 %\n007;12\u00a0000;7,1 %\n",
        "name assets stock_weight\nZürich 1100,5 0,3\n007 12000 0,071\n",
        'name,ASSETS , Stock Weight\nZürich,"$1,100.50",30%\n007, "12,000",7.1%\n',
        '"name","assets","stock-weight"\n"Zürich","1\'100.5",".3"\n"007","1.2E4","０.０７１"\n',
        CLEAN + "Total,13100.5,\n",
    ],
)
def test_a_table_as_people_save_it(save, text):
    assert read(save(text)) == EXPECTED


@pytest.mark.parametrize("text", ["Stock Weight\n0.3\n-0.25\n", "Stock Weight\n0,3\n-0,25", "stock_weight\n30%\n(25%)"])
def test_one_column(save, text):
    assert read(save(text)) == {"stock_weight": [0.3, -0.25]}


def test_separators_in_text_do_not_mislead(save):
    assert read(save("assets,note\n110,a; b\n120,c; d\n"))["note"] == ["a; b", "c; d"]
    assert read(save("name;assets\nFund 1, 2, 3;110\nFund 4, 5;120\n"))["assets"] == [110, 120]
    assert read(save('name,assets\n5" pipe,110\n6" pipe,120\n'))["name"] == ['5" pipe', '6" pipe']


@given(st.lists(st.lists(st.text('a1 ,;"\n', max_size=5), min_size=1, max_size=3), max_size=5))
def test_cells_are_those_that_a_csv_writer_wrote(rows):
    rows = [["1", "2", "3"]] * 300 + [["0", *row] for row in rows]
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(rows)
    cells = read_text(stream.getvalue().encode(), "file", None).cells
    for found, row in zip(cells.fill_null("").rows(), rows, strict=True):
        assert [cell.strip() for cell in found] == [cell.strip() for cell in row] + [""] * (len(found) - len(row))


def test_workbook_keeps_every_digit_and_the_sheets_own_places(workbook):
    rows = [["Insurers"], [], ["id", "assets", "stock_weight"], ["007", 1000 / 3, 1e-12], [12, "1.234", "0,5"]]
    path = workbook(corner=(2, 1), Notes=[["Nothing here"]], Data=rows)
    assert read(path) == {"id": ["007", "12"], "assets": [1000 / 3, 1234], "stock_weight": [1e-12, 0.5]}
    assert "Read sheet 'Data'" in read_cases(path, EXAMPLE, defaults=OTHERS).notes[0]
    with pytest.raises(ValueError, match=r"sheet 'Data', row 8, column C \('assets'\): 'True' is not a number"):
        read(workbook(corner=(2, 1), Data=[*rows, ["x", True, 0.3]]))
    path = workbook(A=[["assets"], [1.234]], B=[["assets"], [2]])
    assert (read(path, sheet="A", decimal=",")["assets"], read(path, sheet="b")["assets"]) == ([1.234], [2])
    for sheet in None, "C":
        with pytest.raises(ValueError, match="--sheet A or --sheet B"):
            read(path, sheet=sheet)


def test_parquet_keeps_its_types(tmp_path):
    frame = pl.DataFrame({"id": [7, 8], "tags": [["a"], []], "Assets": [110, 120], "stock_weight": ["30%", "0.1"]})
    frame.write_parquet(path := tmp_path / "table.dat", row_group_size=1)
    assert read(path) == {"id": [7, 8], "tags": [["a"], []], "assets": [110, 120], "stock_weight": [0.3, 0.1]}
    pl.DataFrame({"assets": [110, None]}).write_parquet(path)
    with pytest.raises(ValueError, match=r"row 2, column 1 \('assets'\): the cell is empty"):
        read(path)


@pytest.mark.parametrize("text", ["assets;id\n1.234;a\n", "assets\tid\n1,234\ta\n"])
def test_a_doubtful_decimal_mark_is_asked_for(save, text):
    with pytest.raises(ValueError, match=r"row 2, column 1 .*--decimal"):
        read(save(text))
    assert {read(save(text), decimal=mark)["assets"][0] for mark in ".,"} == {1.234, 1234}


def test_a_quoted_comma_groups_the_digits_of_money_only(save):
    assert read(save('assets,id\n"12,34,567",a\n'))["assets"] == [1234567]
    assert read(save('assets,id\n"1,234",a\n'))["assets"] == [1234]
    with pytest.raises(ValueError, match="--decimal"):
        read(save('capital_ratio,id\n"1,087",a\n'))


def test_another_script_needs_its_encoding(save):
    path = save("name,assets\nСогаз,110\n", encoding="cp1251")
    assert "is not Unicode, and was read as" in read_cases(path, EXAMPLE, defaults=OTHERS).notes[0]
    assert read(path, encoding="cp1251")["name"] == ["Согаз"]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("Title\n\nid,assets\n\na,110\nb,about 5\n", r"row 6, column 2 \('assets'\): 'about 5' is not a number"),
        ("id,assets\na,\n", r"row 2, column 2 .* empty"),
        ("id,assets\na,NaN\n", "'NaN' is not a number"),
        ("id,assets\na,10²\n", "is not a number"),
        ("id,assets\na,1.2.3\n", "is not a number"),
        ("id,assets\na,12 34\n", "is not a number"),
        ("id,assets\n" + "a,1\n" * 100 + "a,\x1b[31mx\n", r"'\\x1b\[31mx' is not"),
        ("id;assets\na;1,5\nb;2,5\nc;3.5\n", r"row 4, .*decimal mark is ','"),
        ("id,assets\na,110\nb,110,5\n", "row 3, column 3: '5' has no header"),
        ("id,assets\n" + "a,110\n" * 300 + "b,110,5\n", "row 302, column 3: '5' has no header"),
        ("assets liabilities id\n110 100 1\n110 2\n", "row 3, .*the row has fewer cells"),
        ('id,assets\n"a,110\nb,120\n', "row 2: .*stray quote"),
        ("id,assets\n", "no rows below the header"),
        (" \n", "empty"),
        (",,\n", "empty"),
        ("<!DOCTYPE html><html>", "web page"),
        (bytes(range(32)) * 9, "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0), "compressed"),
        (b"PK\x03\x04 cut", "not a readable xlsx"),
        (b"PAR1 cut", "cut short"),
        (b"PAR1\x19\x0c\x02\x00\x00\x00PAR1", "cut short"),
    ],
)
def test_bad_files_get_their_cause_and_place(save, contents, message):
    with pytest.raises(ValueError, match=message):
        read(save(contents))


def test_size_limit_holds_for_what_a_file_unpacks_to(save, workbook, tmp_path, monkeypatch):
    monkeypatch.setattr(_errors, "MAX_BYTES", 50_000)
    texts = [f"{i}{'x' * 1000}" for i in range(100)]
    paths = [save("assets\n" + "110\n" * 20_000), workbook(A=[[text] for text in texts])]
    for name, column in ("distinct", texts), ("repeated", texts[:1] * 100):
        paths.append(tmp_path / name)
        pl.DataFrame({"assets": 110, "id": column}).write_parquet(paths[-1])
    assert all(path.stat().st_size < 50_000 for path in paths[1:])
    for path in paths:
        with pytest.raises(ValueError, match="over the limit"):
            read(path)


def test_cell_limit_holds_for_a_sheet_and_for_many_rows(save, workbook, tmp_path, monkeypatch):
    monkeypatch.setattr(_errors, "MAX_CELLS", 1000)
    pl.DataFrame({"assets": np.ones(600), "id": 1}).write_parquet(tmp_path / "long")
    for path in tmp_path / "long", save("assets,id\n" + "1,1\n" * 599), workbook(A=[["assets", "id"]] + [[1, 1]] * 599):
        with pytest.raises(ValueError, match="over the limit of 1,000"):
            read(path)


def test_other_archives_and_absent_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    with pytest.raises(ValueError, match="unpack it"):
        read(tmp_path / "a.zip")
    with pytest.raises(FileNotFoundError, match=r"cannot read .*absent"):
        read(tmp_path / "absent")
