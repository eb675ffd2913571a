"""The README's command from start to exit, against a process that only imports JAX and adds two arrays."""

import csv
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

import jaxprice as jp
from benchmarks._harness import Figure, race, require_agreement
from jaxprice import guaranty

_ROOT = Path(__file__).parent.parent
_COMMAND = ("-m", "jaxprice", "price", "guaranty", "examples/insurers.csv", "--greeks")
_BARE = ("-c", "import jax.numpy as jnp; print(jnp.ones(3) + jnp.ones(3))")


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        # A cache of its own, so that the first run is the one that a new user sees.
        ordinary = {name: value for name, value in os.environ.items() if "CACHE" not in name or "JAX" not in name}
        environment = ordinary | {"XDG_CACHE_HOME": folder}

        def python(*arguments: str) -> str:
            command = [sys.executable, *arguments]
            return subprocess.run(
                command, cwd=_ROOT, env=environment, capture_output=True, text=True, check=True
            ).stdout

        timings = race({"bare": lambda: python(*_BARE), "command": lambda: python(*_COMMAND)})
    bare, command = timings["bare"], timings["command"]
    _check(command.result)
    yield Figure("Importing JAX and adding two arrays", bare.seconds, "s")
    yield Figure("jaxprice price guaranty examples/insurers.csv --greeks", command.seconds, "s")
    yield Figure("The command over the bare process", command.seconds / bare.seconds, at_most=3)
    yield Figure("The command's first run, which compiles", command.first_call, "s")
    yield Figure("The first run over the bare process", command.first_call / bare.seconds)


def _check(output: str) -> None:
    rows = list(csv.DictReader(output.splitlines()))
    columns = {name: np.array([float(row[name]) for row in rows]) for name in rows[0] if name != "insurer"}
    fields = {name: values for name, values in columns.items() if name != "premium" and not name.startswith("d_")}
    premium = jax.device_get(guaranty.premium(jp.replace(guaranty.example(), fields)))
    require_agreement("The command's premium", columns["premium"], premium, rtol=1e-12)
