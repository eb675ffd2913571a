import csv
import io
import os
import stat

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
        write_table(FRAME, tmp_path / "out.xlsx")
    with pytest.raises(FileNotFoundError, match=r"cannot write .*out\.csv"):
        write_table(FRAME, tmp_path / "absent" / "out.csv")
    with pytest.raises(ValueError, match="CSV cannot hold column 'a'"):
        write_table(pl.DataFrame({"a": [[1]]}), tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())
