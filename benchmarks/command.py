"""The command from start to exit: a first run with an empty cache, a later one, and the help.

With JAXPRICE_RELEASE naming a checkout of release 0.1.0, its first runs are timed too, and the targets apply.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxprice as jp
from benchmarks._harness import Figure, race, require_agreement
from jaxprice import guaranty

_ROOT = Path(__file__).parent.parent
_README = "price guaranty examples/insurers.csv --greeks"
_COMMANDS = (_README, "calibrate cir", "price whole-life --greeks", "price contract --greeks")
_BARE = "import jax.numpy as jnp; print(jnp.ones(3) + jnp.ones(3))"
# The command, which then prints when JAX was tracing, lowering or compiling.
_OBSERVED = """
import sys, jax.monitoring, jaxprice.cli
spans = []
jax.monitoring.register_event_time_span_listener(lambda event, start, end, **_: spans.append([start, end]))
status = jaxprice.cli.main()
print(spans, file=sys.stderr)
sys.exit(status)
"""


class _Run(NamedTuple):
    seconds: float
    out: str
    err: str

    @property
    def compiling(self) -> float:
        """The seconds within any span, of which many lie inside others."""
        total = reached = 0.0
        for start, end in sorted(json.loads(self.err.splitlines()[-1])):
            total, reached = total + max(end - max(start, reached), 0), max(reached, end)
        return total


def _python(cache: str, *arguments: str, root: Path = _ROOT) -> _Run:
    ordinary = {name: value for name, value in os.environ.items() if "CACHE" not in name or "JAX" not in name}
    environment = ordinary | {"XDG_CACHE_HOME": cache, "PYTHONPATH": str(root)}
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], cwd=root, env=environment, capture_output=True, text=True, check=True
    )
    return _Run(time.perf_counter() - start, done.stdout, done.stderr)


def run() -> Iterator[Figure]:
    release = os.environ.get("JAXPRICE_RELEASE")
    for command in _COMMANDS:
        with tempfile.TemporaryDirectory() as cache:
            first = _python(cache, "-c", _OBSERVED, *command.split())
            later = _python(cache, "-m", "jaxprice", *command.split())
            if later.out != first.out:
                raise AssertionError(f"jaxprice {command} gives other digits from its cache")
            if command == _README:
                _check(later.out)
                yield from _start(cache)
        yield Figure(f"jaxprice {command}: first run", first.seconds, "s")
        yield Figure("  of which tracing and compiling", first.compiling, "s")
        if release:
            with tempfile.TemporaryDirectory() as cache:
                before = _python(cache, "-c", _OBSERVED, *command.split(), root=Path(release).resolve())
            yield Figure("  over that of the release", first.compiling / before.compiling, at_most=0.5)
        yield Figure("  a later run", later.seconds, "s")


def _start(cache: str) -> Iterator[Figure]:
    runs = {"bare": ("-c", _BARE)} | {
        text: ("-m", "jaxprice", *text.split()) for text in (_README, "--help", "--version")
    }
    timings = race({name: lambda run=run: _python(cache, *run).out for name, run in runs.items()}, rounds=2)
    bare = timings["bare"].seconds
    yield Figure("Importing JAX and adding two arrays", bare, "s")
    yield Figure("The README's command with its cache, over that", timings[_README].seconds / bare, at_most=3)
    for flag in ("--help", "--version"):
        yield Figure(f"jaxprice {flag}", timings[flag].seconds, "s")


def _check(output: str) -> None:
    rows = list(csv.DictReader(output.splitlines()))
    columns = {name: np.array([float(row[name]) for row in rows]) for name in rows[0] if name != "insurer"}
    fields = {name: values for name, values in columns.items() if name != "premium" and not name.startswith("d_")}
    premium = jax.device_get(guaranty.premium(jp.replace(guaranty.example(), fields)))
    require_agreement("The command's premium", columns["premium"], premium, rtol=1e-12)
