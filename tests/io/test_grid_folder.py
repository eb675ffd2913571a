import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from jaxprice.analysis import grid
from jaxprice.io.stores import scan_grid, write_grid
from tests.analysis.bonds import Bond, price

AXES = {"rate": np.arange(7) / 100, "maturity": range(1, 16)}


def write(folder, pricer=price, case=None, axes=AXES, **options):
    return write_grid(folder, pricer, case or Bond(), axes, **{"greeks": ["rate"], "rows_per_part": 20} | options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grids") / "new" / "grid [1]"
    assert write(folder) == 105
    return folder


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "copy")


def test_the_folder_holds_the_table(whole):
    assert sorted(contents(whole)) == ["_manifest.json", *(f"part-00000{index}.parquet" for index in range(6))]
    assert_frame_equal(
        scan_grid(whole).collect(), grid(price, Bond(), AXES, greeks=["rate"]).to_dataframe(), check_exact=True
    )


def test_parts_of_several_blocks(tmp_path):
    rate, maturity = np.linspace(0, 0.1, 1201), np.linspace(0, 30, 1001)
    write(tmp_path, axes={"rate": rate, "maturity": maturity}, rows_per_part=None)
    frame = scan_grid(tmp_path).collect()
    assert len(list(tmp_path.glob("*.parquet"))) == 2
    np.testing.assert_array_equal(frame["rate"], np.repeat(rate, 1001))
    np.testing.assert_array_equal(frame["maturity"], np.tile(maturity, 1201))
    np.testing.assert_allclose(frame["price"], 100 * np.exp(-np.outer(rate, maturity)).ravel(), rtol=1e-15)


def test_only_missing_and_damaged_parts_are_computed_again(whole, copy):
    (copy / "part-000001.parquet").rename(copy / ".part-000001.parquet.0123456789ab.tmp")
    (copy / "part-000003.parquet").write_bytes(b"")
    (copy / "part-000005.parquet").write_bytes(contents(whole)["part-000005.parquet"][:-9])
    with pytest.raises(ValueError, match=r"3 of 6 parts are missing or damaged, starting with part-000001"):
        scan_grid(copy)
    seen = []
    assert write(copy, rows_per_part=7, progress=lambda *now: seen.append(now)) == 45
    assert seen == [(60, 105), (80, 105), (100, 105), (105, 105)]
    assert contents(copy) == contents(whole)
    assert write(copy) == 0


def test_an_interruption_loses_nothing(whole, tmp_path):
    def interrupt(done, _):
        if done > 50:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, progress=interrupt)
    assert write(tmp_path) == 65
    assert contents(tmp_path) == contents(whole)


def test_a_write_error_stops_the_run_and_loses_nothing(whole, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(done, _):
        if done > 50:
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))

    try:
        with pytest.raises(OSError, match=r"cannot write .*part-00000[12].parquet: .*too large"):
            write(tmp_path, progress=fill_the_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path).items() < contents(whole).items()
    write(tmp_path)
    assert contents(tmp_path) == contents(whole)


def impostor(bond):
    return price(bond) * (1 + 1e-8)


impostor.__name__ = "price"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"case": Bond(face=101)}, "face is 100.0, not 101.0"),
        ({"case": Bond(currency="USD")}, "currency is EUR, not USD"),
        ({"axes": AXES | {"maturity": [1, 2.5, *range(3, 16)]}}, "the axis maturity has other values"),
        ({"axes": dict(reversed(AXES.items()))}, "the axes are rate, maturity, not maturity, rate"),
        ({"axes": AXES | {"rate": AXES["rate"].astype(np.float32)}}, "the precision is float64, not float32"),
        ({"greeks": False}, "the columns are rate, maturity, price, d_rate"),
        ({"pricer": lambda bond: bond.face}, "the pricer is price, not value"),
        ({"pricer": impostor}, "gives other values.*another version of jaxprice.*version that began it"),
    ],
)
def test_different_inputs_are_not_mixed(copy, change, message):
    (copy / "part-000004.parquet").unlink()
    before = contents(copy)
    with pytest.raises(ValueError, match=f"different inputs: .*{message}"):
        write(copy, **change)
    assert contents(copy) == before


def test_a_part_from_elsewhere_is_refused(copy, tmp_path):
    write(tmp_path / "other", case=Bond(face=5))
    shutil.copy(tmp_path / "other" / "part-000002.parquet", copy)
    for use in (write, scan_grid):
        with pytest.raises(ValueError, match=r"part-000002.parquet is not a part of the grid"):
            use(copy)


def test_a_doubled_part_is_refused(copy):
    shutil.copy(copy / "part-000002.parquet", copy / "part-000002 (1).parquet")
    with pytest.raises(ValueError, match="is not a part of the grid"):
        scan_grid(copy)


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match=r"holds notes.txt .* new or empty folder"):
        write(tmp_path)
    with pytest.raises(NotADirectoryError):
        write(tmp_path / "notes.txt")
    with pytest.raises(ValueError, match="not the folder of a grid"):
        scan_grid(tmp_path)
    assert contents(tmp_path) == {"notes.txt": b"mine"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": {"face": [-1]}}, "face must be above 0"),
        ({"rows_per_part": 0}, "at least 1"),
        ({"rows_per_part": 10**9, "axes": {"rate": range(10**5), "maturity": range(10**5)}}, "built in memory"),
    ],
)
def test_bad_input_makes_no_folder(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        write(tmp_path / "grid", **options)
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda stored: json.dumps(stored | {"format": 2}), "has format 2.*upgrade"),
        (lambda stored: json.dumps(stored | {"rows_per_part": 10}), "damaged"),
        (lambda stored: json.dumps(stored)[:-1], "damaged"),
        (lambda _: "[]", "damaged"),
    ],
)
def test_a_newer_or_damaged_manifest_is_refused(copy, edit, message):
    path = copy / "_manifest.json"
    path.write_text(edit(json.loads(path.read_text())))
    for use in (write, scan_grid):
        with pytest.raises(ValueError, match=message):
            use(copy)


def test_a_stored_folder_of_format_1_is_continued_and_read(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("grid_format_1"), tmp_path / "grid")
    assert write(folder) == 85
    frame = scan_grid(folder).collect()
    expected = 100 * np.exp(-np.outer(AXES["rate"], AXES["maturity"])).ravel()
    np.testing.assert_allclose(frame["price"], expected, rtol=1e-15)
    np.testing.assert_allclose(frame["d_rate"], -expected * np.tile(AXES["maturity"], 7), rtol=1e-15)
    assert_frame_equal(pl.read_parquet(folder / "*.parquet"), frame)
