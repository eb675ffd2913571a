"""Settings for the tests and for the examples in the docs."""

import gc
import os
import re

import hypothesis
import jax
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# The suite is nearly all compilation, which these halve. Tests of last digits compile as users do, through
# `tests.optimised`, and `XLA_FLAGS= pytest` does so throughout.
_QUICK = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
os.environ.setdefault("XLA_FLAGS", _QUICK + " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11)))

# Given every core, each worker's thread pools would spin on those of the others.
if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    cores, workers = sorted(os.sched_getaffinity(0)), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    os.sched_setaffinity(0, cores[int(worker.removeprefix("gw")) % len(cores) :: workers])

# Traced programs pile up by the million and stay, so searching them for garbage is wasted time.
gc.set_threshold(200_000, 50, 100)

# Nothing reads the Python stack that JAX would write beside each operation.
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_include_full_tracebacks_in_locations", False)

jax.config.update("jax_enable_x64", True)
# Silent promotion is how float64 leaks into float32 programs, and rows into one another.
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
hypothesis.settings.load_profile("quick")

_PRODUCTS = [
    "guaranty|README|analysis|monte-carlo.md",
    "life(?!_table)",
    "participating",
    "cost.of.capital",
    "calibrat",
    "montecarlo",
    "(?<!work)book|capital|products",
    r"(?<!work)book",
]


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A product's tests, docs and examples go to one worker, where they share what is compiled."""
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
    for item in items:
        file = item.nodeid.partition("::")[0]
        group = next((index for index, pattern in enumerate(_PRODUCTS) if re.search(pattern, file)), file)
        item.add_marker(pytest.mark.xdist_group(str(group)))


def pytest_runtest_teardown():
    gc.freeze()  # Or pytest's last collection would search every traced program.
