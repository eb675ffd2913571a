"""Settings for the tests and for the examples in the docs."""

import gc
import os

import hypothesis
import jax

os.environ.setdefault("MPLBACKEND", "Agg")
# The suite is nearly all compilation, which these halve. Tests of last digits compile as users do, through
# `tests.optimised`, and `XLA_FLAGS= pytest` does so throughout.
_QUICK = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
os.environ.setdefault("XLA_FLAGS", _QUICK + " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11)))

# Traced programs pile up by the million and stay, so searching them for garbage is wasted time.
gc.set_threshold(200_000, 50, 100)

jax.config.update("jax_enable_x64", True)
# Silent promotion is how float64 leaks into float32 programs, and rows into one another.
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
hypothesis.settings.load_profile("quick")
