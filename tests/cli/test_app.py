"""The process as a whole: help, imports, pipes and the compilation cache."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import jaxprice as jp
from jaxprice.cli import _cache, _products
from jaxprice.records._names import inputs

ROOT = Path(__file__).parents[2]
CHEAP = "price", "guaranty", "--quantity", "merton_put"


@pytest.mark.parametrize("command", ["price", "grid"])
@pytest.mark.parametrize("name", _products.PRODUCTS)
def test_help_explains_every_field_and_quantity(cli, command, name):
    product, result = _products.load(name), cli(command, name, "--help")
    assert result.status == 0
    text = "".join(result.out.split())
    for item in inputs(product.example()):
        if not item.spec.rank:
            assert item.spec.doc, item.name
            assert "".join((item.name + item.spec.doc).split()) in text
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
    environment["XDG_CACHE_HOME"] = str(cache)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, env=environment, text=True, timeout=300, **streams)


def test_a_process_fills_its_cache_mends_it_and_imports_little(tmp_path):
    first = python("-X", "importtime", "-m", "jaxprice", *CHEAP, cache=tmp_path)
    imported = {line.rpartition("|")[2].strip() for line in first.stderr.splitlines()}
    assert "polars" in imported
    assert not imported & {"optax", "scipy.stats", "matplotlib", "rich"}
    assert first.stdout.splitlines()[1].split(",")[-1].startswith("0.70941855299")

    (entry,) = (tmp_path / "jaxprice").glob("*merton_put*")
    entry.write_bytes(entry.read_bytes()[:100])
    second = python("-m", "jaxprice", *CHEAP, cache=tmp_path)
    assert (second.returncode, second.stdout) == (0, first.stdout)
    assert [line[:16] for line in second.stderr.splitlines()] == ["From the example"]
    assert entry.stat().st_size > 100


def test_a_closed_pipe_and_an_impossible_cache_are_quiet(file):
    reader, writer = os.pipe()
    os.close(reader)
    result = python("-m", "jaxprice", *CHEAP, cache=file("not a folder"), stdout=writer)
    os.close(writer)
    assert result.returncode == 0
    assert [line[:16] for line in result.stderr.splitlines()] == ["From the example"]


def test_the_cache_keeps_its_newest_entries(tmp_path):
    for age, name in enumerate(["new-cache", "middle-cache", "old-cache", "other"]):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    _cache.trim(tmp_path, 25)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "middle-cache", "other"}


def test_a_cache_that_the_user_chose_is_used_and_left_alone(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "1")
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "mine"))
    try:
        _cache.enable()
        assert str(tmp_path / "mine") in cli("info").out
    finally:
        jax.config.update("jax_compilation_cache_dir", before)
    assert not (tmp_path / "jaxprice").exists()
