"""Compilation with the options that suit long elementwise formulas."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

from jaxprice.records._rules import is_traced

_F = TypeVar("_F", bound=Callable[..., Any])

# XLA stops at 256-bit vectors unless asked. Processors without wider ones, and GPUs, ignore the request.
COMPILER_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


def is_eager(tree: Any) -> bool:
    """Whether a call with these arguments runs now, and not as part of a program that JAX is tracing."""
    return not is_traced(tree) and not is_traced(jax.device_put(0))


def tuned_jit(function: _F, **options: Any) -> _F:
    """`jax.jit`, with `COMPILER_OPTIONS` when called at the top level, the only place where JAX takes them."""
    nested = jax.jit(function, **options)
    top = jax.jit(function, compiler_options=COMPILER_OPTIONS, **options)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return (top if is_eager((args, kwargs)) else nested)(*args, **kwargs)

    return cast(_F, call)
