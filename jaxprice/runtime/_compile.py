"""Compilation with the options that suit long elementwise formulas, and advice when memory runs out."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax

from jaxprice.records import is_traced
from jaxprice.runtime._cores import joined, share_of, shares, side_by_side
from jaxprice.runtime._device import MEMORY_VARIABLE, device

# XLA stops at 256-bit vectors unless asked. Processors without wider ones, and GPUs, ignore the request.
COMPILER_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# The older code generator takes much less time, and does the same arithmetic. Later versions of JAX have dropped it.
BRIEF_OPTIONS = COMPILER_OPTIONS | ({"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {})


@jax.jit
def _probe() -> int:
    """Its result is traced only inside a traced program. No public call tells that in less time."""
    return 0


def is_eager(tree: Any) -> bool:
    """Whether a call with these arguments runs now, and not as part of a program that JAX is tracing."""
    return not is_traced(tree) and not is_traced(_probe())


class TunedJit:
    """`jax.jit`, with `COMPILER_OPTIONS` when called at the top level, the only place where JAX takes them.

    The last `static` of the function's arguments are hashable options. `brief` says that it will run for less time
    than it takes to compile.
    """

    def __init__(self, function: Callable[..., Any], *, static: int = 0, brief: bool = False) -> None:
        self._arrays = len(inspect.signature(function).parameters) - static
        options = range(self._arrays, self._arrays + static)
        self._nested = jax.jit(function, static_argnums=options)
        tuning = BRIEF_OPTIONS if brief else COMPILER_OPTIONS
        self._top = jax.jit(function, static_argnums=options, compiler_options=tuning)

    def __call__(self, *arguments: Any) -> Any:
        if not is_eager(arguments):
            return self._nested(*arguments)
        with advice_on_memory():
            result = self._top(*arguments)
            # An accelerator allocates before it returns. A CPU does so later, out of reach of the advice.
            return jax.block_until_ready(result) if device().is_cpu else result

    def by_rows(self, case: Any, *others: Any, closed_form: bool = False) -> Any:
        """The same call, for a function whose results all have the rows of `case` in front, and keep them apart."""
        stretches = shares(case, closed_form=closed_form)
        if not stretches or not is_eager((case, others)):
            return self(case, *others)
        results = self._each([(share_of(case, rows),) for rows in stretches], *others)
        return joined(results, stretches[-2].stop - stretches[-1].start)

    def summed(self, case: Any, *others: Any) -> Any:
        """`function(case, 0, *others)`, which gives sums over the rows past so many."""
        stretches = shares(case, closed_form=False)
        if not stretches or not is_eager((case, others)):
            return self(case, 0, *others)
        overlaps = [0] * (len(stretches) - 1) + [stretches[-2].stop - stretches[-1].start]
        firsts = [(share_of(case, rows), skip) for rows, skip in zip(stretches, overlaps, strict=True)]
        return _added(self._each(firsts, *others))

    def _each(self, firsts: Sequence[tuple[Any, ...]], *others: Any) -> list[Any]:
        """The call with each of some first arguments, side by side."""
        arrays = self._arrays - len(firsts[0])
        with advice_on_memory():
            return list(side_by_side(self._top, [(*first, *others[:arrays]) for first in firsts], *others[arrays:]))


@jax.jit
def _added(sums: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *parts: sum(parts), *sums)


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
