"""Compilation with the options that suit long elementwise formulas, and advice when memory runs out."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax

from jaxprice.records import is_traced
from jaxprice.runtime._device import MEMORY_VARIABLE, device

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
        if not is_eager((args, kwargs)):
            return nested(*args, **kwargs)
        with advice_on_memory():
            result = top(*args, **kwargs)
            # An accelerator allocates before it returns. A CPU does so later, out of reach of the advice.
            return jax.block_until_ready(result) if device().is_cpu else result

    return cast(_F, call)


@contextlib.contextmanager
def advice_on_memory() -> Iterator[None]:
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower():
            error.add_note(
                f"jaxprice planned for {device().memory / 2**30:.3g} GiB. If less is free, set {MEMORY_VARIABLE} to "
                "that. Otherwise one row, or the table of results, is too large: take fewer steps, nodes or Greeks, "
                "price fewer rows in a call, or use float32."
            )
        raise
