import sys
import time

import jax
import numpy as np
import polars as pl
import pytest
from rich.cells import cell_len
from rich.console import Console

from jaxprice.cli.display import _waiting, show, showing_compilation
from jaxprice.cli.display._progress import progress

ODD_NAMES = ["[bold]Acme[/bold]", "[/]", ":smile:", "a\x1b[2Jb", "c\x9b1md", "e\u202ef"]
SPELLED_OUT = [*ODD_NAMES[:3], r"a\x1b[2Jb", r"c\x9b1md", r"e\u202ef"]


@pytest.mark.parametrize("width", [40, 80, 200])
@pytest.mark.parametrize(("rows", "columns"), [(1, 25), (4, 25), (30, 25), (30, 2)])
def test_every_number_is_shown_whole_at_any_width(capsys, monkeypatch, width, rows, columns):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    generator = np.random.default_rng(0)
    values = generator.uniform(-9, 9, (rows, columns)) * 10.0 ** generator.integers(-9, 13, (rows, columns))
    frame = pl.DataFrame(values, schema=[f"d_some_long_name_{chr(97 + j)}" for j in range(columns)], orient="row")
    show(frame.with_columns(name=pl.lit("保険 Mutual of Somewhere Far Away and Long Ago")))
    text = capsys.readouterr().out
    assert max(map(cell_len, text.splitlines())) <= width
    shown = [float(word) for word in text.split() if word[-1].isdigit()]
    np.testing.assert_allclose(np.sort(shown), np.sort(values, axis=None), rtol=5e-6)


@pytest.mark.usefixtures("toy")
def test_text_from_a_file_stays_text(borrowing, tmp_path):
    pl.DataFrame({"[red]name\x07": ODD_NAMES, "principal": 1234567.891}).write_parquet(tmp_path / "cases.parquet")
    for extra in ([], ["--greeks"]):
        out = borrowing("price", "toy", tmp_path / "cases.parquet", *extra, terminal=True, columns=200).out
        assert all(name in out for name in SPELLED_OUT)
        assert "1234567.891" in out
        assert out.replace("\n", "").isprintable()
    error = borrowing("price", "toy", tmp_path / "[/]\x1b[2J\n.csv").error
    assert "[/]" in error
    assert error.isprintable()


@pytest.mark.usefixtures("toy")
def test_a_long_table_is_cut_with_a_note_and_a_dash_asks_for_csv(borrowing, file):
    cases = file("principal\n" + "1\n" * 150)
    result = borrowing("price", "toy", cases, terminal=True)
    assert len(result.out.splitlines()) == 102
    assert "first 100 of 150 rows" in result.err
    assert borrowing("price", "toy", cases, "-o", "-", terminal=True).table.height == 150


def test_the_time_left_ignores_compilation_and_the_rows_of_an_earlier_run(capsys, monkeypatch):
    now = 0
    monkeypatch.setattr("jaxprice.cli.display._progress.monotonic", lambda: now)
    with progress(delay=0) as report:
        for now, done in (0, 300), (15, 400), (35, 500), (36, 510), (60, 1000):  # noqa: B007
            report(done, 1000)
    assert capsys.readouterr().err.splitlines() == [
        " 30%  300 of 1,000 rows",
        " 40%  400 of 1,000 rows",
        " 50%  500 of 1,000 rows, 0:01:40 left",
        "100%  1,000 of 1,000 rows",
    ]


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told_of_a_long_compilation_and_the_line_is_then_cleared(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(_waiting, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(_waiting, "error_console", lambda: Console(stderr=True, force_terminal=True, _environ={}))
    with showing_compilation():
        jax.jit(lambda x: time.sleep(0.2) or x + 1)(1.0)
        compiling = capsys.readouterr().err
        time.sleep(0.05)
    assert ("Compiling" in compiling and compiling.endswith("\x1b[2K")) if terminal else not compiling
    assert capsys.readouterr().err == ""
