import contextlib
import socket

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from jaxprice.cli.display import _grid_plot
from jaxprice.io.stores import scan_grid

pytestmark = pytest.mark.usefixtures("toy")

AXES = "--axis", "principal=100,200", "--axis", "maturity=0:4:5"


def present(table):
    return table["principal"] * np.exp(-0.06 * table["maturity"])


@pytest.fixture
def figures(monkeypatch):
    """The figures that the command draws."""
    drawn, picture = [], _grid_plot.picture

    @contextlib.contextmanager
    def watched(path):
        with picture(path) as figure:
            drawn.append(figure)
            yield figure

    monkeypatch.setattr(_grid_plot, "picture", watched)
    return drawn


def test_every_combination_with_its_greeks(cli, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    monkeypatch.setattr("jax.distributed.initialize", None)
    result = cli("grid", "toy", *AXES, "--greeks")
    table = result.table
    assert table.select("principal", "maturity").rows() == [(p, t) for p in (100, 200) for t in range(5)]
    assert_allclose(table["present"], present(table), rtol=1e-15)
    assert_allclose(table["d_maturity"], -0.06 * present(table), rtol=1e-15)
    assert "rates.volatility=0.02" in result.err
    assert "maturity=" not in result.err
    priced = cli("price", "toy", "--greeks").table
    assert table.columns[2:] == priced.columns[priced.get_column_index("present") :]


def test_several_quantities_keep_their_order_and_float32_stays(cli, tmp_path):
    quantities = "-q", "split", "-q", "present"
    assert cli("grid", "toy", *AXES, *quantities, "--precision", "float32", "-o", tmp_path / "a.parquet").status == 0
    table = pl.read_parquet(tmp_path / "a.parquet")
    assert table.columns[2:] == ["split.interest", "split.capital", "present"]
    assert set(table.dtypes) == {pl.Float32}
    assert_allclose(table["split.capital"], present(table), rtol=5e-7)


def test_a_flat_curve_can_be_an_axis(cli):
    table = cli("grid", "toy", "-q", "on_curve", "--axis", "curve.zero_rates=1%,2%").table
    assert_allclose(table["on_curve"], 100 * np.exp([-0.02, -0.04]), rtol=1e-15)


def test_a_folder_is_streamed_continued_and_never_mixed(cli, tmp_path):
    arguments = "grid", "toy", *AXES, "-o", f"{tmp_path}/grid/", "--rows-per-part", "4"
    first = cli(*arguments)
    assert (first.status, first.out) == (0, "")
    assert "100%  10 of 10 rows" in first.err
    min((tmp_path / "grid").glob("*.parquet")).unlink()
    assert "all 10 rows, of which this process computed 4" in cli(*arguments).err
    table = scan_grid(tmp_path / "grid").collect()
    assert table.height == 10
    assert_allclose(table["present"], present(table), rtol=1e-15)
    assert "different inputs" in cli(*arguments, "--set", "rates.initial_rate=0").error


def test_a_summary(cli):
    rows = cli("grid", "toy", *AXES, "--summary", "--quantile", "50%").table.rows_by_key(
        "statistic", named=True, unique=True
    )
    values = np.outer([100, 200], np.exp(-0.06 * np.arange(5)))
    assert_allclose(rows["mean"]["value"], values.mean(), rtol=1e-15)
    assert (rows["minimum"]["principal"], rows["minimum"]["maturity"]) == (100, 4)
    assert abs(rows["quantile 0.5"]["value"] - 100) <= rows["quantile 0.5"]["error"] < 0.1


def test_hosts_connect_before_anything_is_computed(cli, monkeypatch):
    events = []
    monkeypatch.setattr("jaxprice.analysis.connect", lambda *address: events.append(address))
    hosts = "--coordinator", "127.0.0.1:1", "--processes", "2", "--process-id", "0"
    assert "unknown field" in cli("grid", "toy", *AXES, "--summary", *hosts, "--set", "nothing=1").error
    assert events == [("127.0.0.1:1", 2, 0)]


def test_a_short_axis_gives_lines_and_two_long_ones_a_heat_map(cli, figures, tmp_path):
    for principals in ("200,100", "100:200:9"):
        axes = "--axis", f"principal={principals}", "--axis", "maturity=0:4:11"
        assert cli("grid", "toy", *axes, "--plot", tmp_path / "grid.png").status == 0
    assert (tmp_path / "grid.png").read_bytes().startswith(b"\x89PNG")
    discount = np.exp(-0.06 * np.linspace(0, 4, 11))
    lines, heat = (figure.axes[0] for figure in figures)
    assert (lines.get_xlabel(), lines.get_ylabel()) == ("maturity", "present")
    assert [line.get_label() for line in lines.lines] == ["100", "200"]
    assert_allclose(lines.lines[1].get_ydata(), 200 * discount)
    assert (heat.get_xlabel(), heat.get_ylabel()) == ("principal", "maturity")
    assert_allclose(heat.collections[0].get_array(), np.outer(discount, np.linspace(100, 200, 9)))


def test_over_one_axis_each_chosen_quantity_is_a_line(cli, figures, tmp_path):
    axes = "--axis", "principal=100", "--axis", "maturity=0:4:5"
    cli("grid", "toy", *axes, "-q", "split", "-q", "present", "--precision", "float32", "--plot", tmp_path / "grid.svg")
    (panel,) = figures[0].axes
    assert [line.get_label() for line in panel.lines] == ["split.interest", "split.capital", "present"]
    assert "principal = 100" in panel.get_title(loc="left")


def test_a_plot_without_matplotlib_names_the_extra(cli, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert "jaxprice[plot]" in cli("grid", "toy", *AXES, "--plot", "grid.png").error


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "--axis"),
        ("--axis maturty=1,2", "did you mean 'maturity'"),
        ("--axis maturity=0:1", "START:STOP:COUNT"),
        ("--axis maturity=1 --axis maturity=2", "given twice"),
        ("--axis maturity=1 --set maturity=2", "--set gives this field too"),
        ("--axis side=1,2", "an option"),
        ("--axis maturity=1,-1", "maturity must be at least 0"),
        ("--axis principal=1:2:1e6 --axis maturity=1:2:1e6", "-o FOLDER/"),
        ("--axis maturity=1 --plot a.png", "one or two axes"),
        ("--axis maturity=1,2 --plot a.doc", "must end in .png"),
        ("--axis maturity=1,2 --plot a.png --summary", "--plot needs the grid in memory"),
        ("--axis maturity=1 --quantile 0.5", "needs --summary"),
        ("--axis maturity=1 --summary --quantile 99.5", "from 0 to 1"),
        ("--axis maturity=1 --summary -o folder/", "must name a file"),
        ("--axis maturity=1 --rows-per-part 5", "needs -o FOLDER/"),
        ("--axis maturity=1 --processes 2", "go together"),
        ("--axis maturity=1 --coordinator 127.0.0.1:1 --processes 2 --process-id 0", "need -o FOLDER/ or --summary"),
        ("--axis maturity=1 --greeks -q present -q root", "one --quantity at a time"),
    ],
)
def test_bad_arguments_get_one_line(cli, arguments, cause):
    assert cause in cli("grid", "toy", *arguments.split()).error
