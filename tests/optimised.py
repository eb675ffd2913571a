"""Optimised compilation, for the few tests that need it."""

import functools

import jax

from jaxprice.runtime import COMPILER_OPTIONS

_OPTIONS = COMPILER_OPTIONS | {"xla_backend_optimization_level": 3}
if jax.__version_info__ < (0, 11):
    _OPTIONS["xla_cpu_use_fusion_emitters"] = True


@functools.cache
def optimised(function):
    """As users get it, for tests whose last digits depend on the generated code."""
    return jax.jit(function, compiler_options=_OPTIONS)


def long_running(function):
    """`jax.jit` with a little optimisation, for a simulation that runs for longer than it compiles."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 1})
