import csv
import datetime
import io
import os
import stat
import zipfile

import fastexcel
import polars as pl
import pytest

from jaxprice.io.tables import atomic_path, write_csv, write_table

FRAME = pl.DataFrame({"=name": ["=1+1", "@x", "-2+3", " +a", "-1.5", "007", "Zürich", None], "value": [-0.1] * 8})
SAFE = [
    ["'=name", "value"],
    *([name, "-0.1"] for name in ["'=1+1", "'@x", "'-2+3", "' +a", "-1.5", "007", "Zürich", ""]),
]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")

    def fail():
        with atomic_path(path) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_are_ordinary_and_links_are_followed(tmp_path):
    plain, path, link = tmp_path / "plain", tmp_path / "out.csv", tmp_path / "link.csv"
    plain.touch()
    write_table(FRAME, path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o600)
    link.symlink_to(path)
    write_table(FRAME.select("value").head(1), link)
    assert link.is_symlink()
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("value\n-0.1\n", 0o600)


def test_formulas_stay_text_in_files_and_streams(tmp_path):
    write_table(FRAME, tmp_path / "out.CSV")
    text, binary, narrow = io.StringIO(), io.BytesIO(), io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    for stream in (text, binary, narrow):
        write_csv(FRAME.with_columns(pl.col("=name").cast(pl.Categorical)), stream)
    written = [
        (tmp_path / "out.CSV").read_bytes(),
        text.getvalue().encode(),
        binary.getvalue(),
        narrow.buffer.getvalue(),
    ]
    for data in written:
        assert list(csv.reader(io.StringIO(data.decode()))) == SAFE


def test_parquet_is_written_unchanged(tmp_path):
    write_table(FRAME, tmp_path / "out.parquet")
    assert pl.read_parquet(tmp_path / "out.parquet").equals(FRAME)


def test_what_cannot_be_written_is_named(tmp_path):
    with pytest.raises(ValueError, match="must end in"):
        write_table(FRAME, tmp_path / "out.xls")
    with pytest.raises(FileNotFoundError, match=r"cannot write .*out\.csv"):
        write_table(FRAME, tmp_path / "absent" / "out.csv")
    with pytest.raises(ValueError, match="CSV cannot hold column 'a'"):
        write_table(pl.DataFrame({"a": [[1]]}), tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


def test_a_workbook_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    text = ["=1+1", "{=A1}", "007", "1e5", "http://localhost/", "<r>a & b</r>", " x ", "TRUE"]
    frame = pl.DataFrame(
        {
            "=text": text,
            "value": [-0.1, 1e300, 0, 1, 2, 3, 4, 5],
            "VALUE": pl.Series([0.1] * 8, dtype=pl.Float32),
            "limits": [float("nan"), -float("inf")] * 4,
            "id": [2**60 + 1] * 8,
            "day": [datetime.date(2024, 2, 29)] * 8,
        }
    )
    write_table(frame, tmp_path / "out.xlsx", pl.DataFrame({"name": ["=x"]}))
    book = fastexcel.read_excel(tmp_path / "out.xlsx")
    back = book.load_sheet("Results").to_polars()
    assert back["=text"].to_list() == text
    assert back["value"].equals(frame["value"])
    assert back.row(1)[2:] == (0.1, "-inf", str(2**60 + 1), datetime.datetime(2024, 2, 29))
    assert book.load_sheet("Assumptions").to_polars().item() == "=x"
    with zipfile.ZipFile(tmp_path / "out.xlsx") as parts:
        sheet = parts.read("xl/worksheets/sheet1.xml")
    assert b"<f>" not in sheet
    assert b"hyperlink" not in sheet


@pytest.mark.parametrize(
    ("columns", "limit"),
    [
        ({"a": range(2**20)}, "1,048,576 rows"),
        ({str(j): [0] for j in range(2**14 + 1)}, "16,385 columns"),
        ({"a": ["x" * 2**15]}, "32,768 characters"),
    ],
)
def test_what_excel_cannot_hold_is_refused(tmp_path, columns, limit):
    with pytest.raises(ValueError, match=f"{limit}.* over Excel's limit"):
        write_table(pl.DataFrame(columns), tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())
