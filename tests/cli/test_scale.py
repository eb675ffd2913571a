"""`jaxprice grid -o FOLDER/` in real processes: killed and continued, and shared between two."""

import time

import pytest
from polars.testing import assert_frame_equal

from jaxprice.io.stores import scan_grid
from tests.analysis.processes import free_address, output, python

# A cheap quantity, and enough parts that a run is still busy when its first ones appear.
GRID = ["grid", "guaranty", "-q", "merton_put", "--axis", "assets=90:130:1009", "--axis", "stock_weight=0:0.5:71"]
ROWS, PARTS = 1009 * 71, 72


def arguments(folder):
    return [*GRID, "--rows-per-part", 1000, "-o", f"{folder}/"]


def command(folder, *more, devices=1):
    return python("-m", "jaxprice", *arguments(folder), *more, devices=devices, XDG_CACHE_HOME=str(folder.parent))


@pytest.fixture
def uninterrupted(cli, tmp_path):
    result = cli(*arguments(tmp_path / "whole"))
    assert result.status == 0, result.err
    frame = scan_grid(tmp_path / "whole").collect()
    assert frame.height == frame.n_unique(["assets", "stock_weight"]) == ROWS
    return frame


@pytest.mark.slow
def test_killed_and_then_continued_by_two_processes(uninterrupted, cli, tmp_path):
    folder = tmp_path / "grid"
    with command(folder) as process:
        deadline = time.monotonic() + 280
        while not (folder / "part-000004.parquet").exists():
            assert process.poll() is None, process.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.005)
    kept = {path: path.stat().st_mtime_ns for path in folder.glob("*.parquet")}
    assert 5 <= len(kept) < PARTS
    with pytest.raises(ValueError, match="incomplete"):
        scan_grid(folder)
    assert "different inputs: there liabilities is 100.0" in cli(*arguments(folder), "--set", "liabilities=99").error

    hosts = ["--coordinator", free_address(), "--processes", 2, "--process-id"]
    with command(folder, *hosts, 0) as first, command(folder, *hosts, 1, devices=4) as second:
        assert (output(first), output(second)) == ("", "")
    assert_frame_equal(scan_grid(folder).collect(), uninterrupted, check_exact=True)
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert len(list(folder.iterdir())) == PARTS + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extras", "cause"),
    [
        (([], ["--rates", "absent.json"]), "absent.json"),
        ((["-o", "no/such/out.csv"], []), "there is no folder"),
    ],
)
def test_bad_input_on_one_process_is_reported_by_all(tmp_path, extras, cause):
    shared = "-m", "jaxprice", *GRID, "--summary", "--coordinator", free_address(), "--processes", 2, "--process-id"
    with (
        python(*shared, 0, *extras[0], XDG_CACHE_HOME=str(tmp_path)) as first,
        python(*shared, 1, *extras[1], XDG_CACHE_HOME=str(tmp_path)) as second,
    ):
        for process in (first, second):
            out, errors = process.communicate(timeout=120)
            (line,) = errors.splitlines()
            assert (process.returncode, out) == (2, "")
            assert line.startswith("Error: ")
            assert cause in line
