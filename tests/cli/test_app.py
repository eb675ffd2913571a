"""The process as a whole: help, imports, pipes and the compilation cache."""

import ast
import math
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.cli import products
from jaxprice.io.cases import fields
from jaxprice.records import inputs
from jaxprice.runtime import _cache, _kept, kept

ROOT = Path(__file__).parents[2]
CHEAP = "grid", "guaranty", "--quantity", "merton_put", "--axis", "assets=110"


@pytest.mark.parametrize("command", ["price", "grid"])
@pytest.mark.parametrize("name", products.PRODUCTS)
def test_help_explains_every_field_and_quantity(cli, command, name):
    product, result = products.load(name), cli(command, name, "--help")
    assert result.status == 0
    text = "".join(result.out.split())
    docs = {field.name: field.spec.doc for field in fields(product.example())}
    for item in inputs(product.example()):
        if not item.spec.rank:
            assert docs[item.name], item.name
            assert "".join((item.name + docs[item.name]).split()) in text
    assert all(quantity in text for method in product.methods.values() for quantity in method.quantities)
    assert name in cli(command).out


def test_help_gives_bounds_and_only_the_flags_that_apply(cli):
    text = " ".join(cli("price", "guaranty", "-h").out.split())
    assert "Must be above 0 and at most forbearance_ratio. Example: 0.5." in text
    assert "--rates" in text
    assert "--mortality" not in text


def test_the_top_level(cli):
    assert cli("--version") == (0, f"jaxprice {jp.__version__}\n", "")
    assert all(name in cli().out for name in ("price", "grid", "calibrate", "info"))
    assert "choose from price, grid" in cli("prize").error
    assert "choose from guaranty" in cli("price", "guarantee").error


def test_info(cli):
    facts = dict(line.split(maxsplit=1) for line in cli("info").out.splitlines())
    assert (facts["jax"], facts["backend"]) == (jax.__version__, jax.default_backend())
    assert facts["devices"].startswith(f"{jax.local_device_count()} x ")
    assert facts["precision"].startswith("float64")


def python(*arguments, cache, **streams):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment |= {"XDG_CACHE_HOME": str(cache), "JAX_PLATFORMS": "cpu"}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, env=environment, text=True, timeout=300, **streams)


def test_help_and_version_need_no_jax(tmp_path):
    script = """
import sys
from jaxprice.cli import main
for sys.argv[1:] in ["--help"], ["--version"], [], ["price", "--help"], ["grid"], ["prize"], ["price", "nothing"]:
    main()
print(sorted({"jax", "polars", "rich"} & set(sys.modules)))
"""
    result = python("-c", script, cache=tmp_path)
    assert result.stdout.count("whole-life") == 2
    assert result.stdout.endswith("\n[]\n")


def test_the_names_that_load_late_are_those_that_a_type_checker_sees():
    (block, _) = (node for node in ast.parse(Path(jp.__file__).read_text()).body if isinstance(node, ast.If))
    seen, starred = {}, {}
    exec(compile(ast.Module(block.body, []), "", "exec"), seen)
    exec("from jaxprice import *", starred)
    assert starred.keys() - {"__builtins__"} == set(jp.__all__) <= seen.keys()
    assert all(name in dir(jp) and getattr(jp, name) is seen[name] for name in seen.keys() - {"__builtins__"})
    assert not hasattr(jp, "nothing")


@pytest.mark.slow
def test_one_line_gives_a_script_the_cache_even_after_it_has_compiled(tmp_path):
    script = "import jax.numpy as jnp, jaxprice as jp; jnp.cos(1.0); jp.enable_cache(); jnp.sin(1.0)"
    assert python("-c", script, cache=tmp_path).stderr == ""
    assert [path.name[:7] for path in (tmp_path / "jaxprice").iterdir()] == ["jit_sin"]


@pytest.mark.slow
def test_a_later_process_traces_nothing_and_gives_the_same_numbers_and_warnings(tmp_path, file):
    arguments = "-m", "tests.cli.toy", "price", "toy", file("maturity\n2\n80\n"), "-q", "solved", "--greeks"
    arguments += "--defaults", "example"
    first = python(*arguments, cache=tmp_path)
    entries = {path: path.stat().st_mtime_ns for path in tmp_path.glob("jaxprice/program-*")}
    second = python(*arguments, cache=tmp_path)
    assert first.stdout.splitlines()[1].startswith("2.0,50.0,0.5,-25.0")
    assert "Warning: this was traced\n" in first.stderr
    assert (second.returncode, second.stdout, second.stderr) == (0, first.stdout, first.stderr)
    assert len(entries) == 2
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("jaxprice/program-*")} == entries


@pytest.mark.slow
def test_a_process_imports_little_mends_its_cache_and_is_quiet_on_a_closed_pipe(tmp_path):
    first = python("-X", "importtime", "-m", "jaxprice", *CHEAP, cache=tmp_path)
    imported = {line.rpartition("|")[2].strip() for line in first.stderr.splitlines()}
    assert "polars" in imported
    assert not imported & {"optax", "scipy.stats", "matplotlib", "rich"}
    assert first.stdout.splitlines()[1].split(",")[-1].startswith("0.70941855299")

    (entry,) = (tmp_path / "jaxprice").glob("jit_block*")
    entry.write_bytes(entry.read_bytes()[:100])
    reader, writer = os.pipe()
    os.close(reader)
    second = python("-m", "jaxprice", *CHEAP, cache=tmp_path, stdout=writer)
    os.close(writer)
    assert second.returncode == 0
    assert [line[:16] for line in second.stderr.splitlines()] == ["From the example"]
    assert entry.stat().st_size > 100


@pytest.mark.usefixtures("toy")
@pytest.mark.slow
def test_a_program_is_reused_only_for_the_same_computation(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(_kept, "programs_folder", lambda: tmp_path)
    monkeypatch.setattr(_kept, "OWN_MODULES", ("jaxprice.", "tests.cli.toy"))
    monkeypatch.setattr(jax, "local_device_count", lambda: 1)

    def slope(*arguments):
        return cli("price", "toy", "--greeks", *arguments).table["d_principal"].item()

    def entries():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("*-cache")}

    assert slope() == pytest.approx(math.exp(-0.12))
    written = entries()
    first = max(written, key=lambda path: path.stat().st_size)
    assert slope("--set", "maturity=5") == pytest.approx(math.exp(-0.3))
    assert entries() == written
    first.write_bytes(first.read_bytes()[:-9])
    assert slope() == pytest.approx(math.exp(-0.12))
    assert _kept._load(first) is not None

    assert slope("--set", "side=borrower") == pytest.approx(-math.exp(-0.12))
    after_fee = (cli("price", "toy", "--greeks", "-q", "after_fee", "--fee", fee).table["after_fee"] for fee in (1, 2))
    assert [column.item() for column in after_fee] == [1, 0]
    assert len(entries()) == 8  # A plan and a program for each.
    (tmp_path / "changed.py").write_text("")
    monkeypatch.setattr(_kept, "_PACKAGE", tmp_path)
    monkeypatch.setattr(_kept, "_installation", _kept._installation.__wrapped__)
    slope()
    assert len(entries()) == 10


def test_the_cache_keeps_its_newest_entries(tmp_path):
    for age, name in enumerate(["new-cache", "middle-cache", "old-cache", "other"]):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    _cache.trim(tmp_path, 25)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "middle-cache", "other"}


@pytest.fixture
def enable(monkeypatch):
    """Turns the cache on as a new process would, and puts every setting back afterwards."""
    before = jax.config.values["jax_compilation_cache_dir"]
    monkeypatch.setattr(_cache, "_enabled", False)
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "1")

    def call(*, home, chosen=None):
        monkeypatch.setenv("XDG_CACHE_HOME", str(home))
        jax.config.update("jax_compilation_cache_dir", chosen and str(chosen))
        _cache.enable_cache()

    yield call
    jax.config.update("jax_compilation_cache_dir", before)


def test_a_cache_that_the_user_chose_is_used(cli, enable, tmp_path):
    enable(home=tmp_path, chosen=tmp_path / "mine")
    assert str(tmp_path / "mine") in cli("info").out
    assert not (tmp_path / "jaxprice").exists()


def test_a_cache_that_cannot_be_made_is_off(cli, enable, file):
    enable(home=file("not a folder"))
    result = cli("info")
    assert ["cache", "off"] in map(str.split, result.out.splitlines())
    assert result.err == ""


def test_a_program_that_holds_a_function_is_not_kept(monkeypatch, tmp_path):
    monkeypatch.setattr(_kept, "programs_folder", lambda: tmp_path)
    assert kept(lambda case: case(), "")(jax.tree_util.Partial(lambda x: 2 * x, np.array(3.0))) == 6
    assert not list(tmp_path.iterdir())
