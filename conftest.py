"""Settings for the tests and for the examples in the docs."""

import os

import hypothesis
import jax

os.environ.setdefault("MPLBACKEND", "Agg")

jax.config.update("jax_enable_x64", True)
# Silent promotion is how float64 leaks into float32 programs, and rows into one another.
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
hypothesis.settings.load_profile("quick")
