"""Keeping every core of a CPU busy.

XLA shares each small loop of a block among its threads, which mostly wait for one another. Whole calls side by side
are nearly twice as fast on two cores, and they share one compilation.
"""

import collections
import functools
import weakref
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprice.records import batch_shape, inputs, split_shape
from jaxprice.runtime._device import device
from jaxprice.runtime._plan import ALIGNMENT

# Fewer rows of a formula, or of anything else, take less time than handing them to a thread.
_FORMULA_ROWS, _OTHER_ROWS = 2**14, 2**7

_executables: weakref.WeakKeyDictionary[object, jax.stages.Compiled] = weakref.WeakKeyDictionary()


def side_by_side(jitted: jax.stages.Wrapped, calls: Iterable[tuple[Any, ...]], *static: Any) -> Iterator[Any]:
    """`jitted(*arguments, *static)` for each of `calls`, in order. Later calls run while the caller handles one.

    All the calls have the same shapes.
    """
    threads = device().cores if jax.local_device_count() == 1 else 1
    running: collections.deque[Future[Any]] = collections.deque()
    executable = None
    with ThreadPoolExecutor(threads) as pool:
        try:
            for arguments in calls:
                # JAX's settings may belong to this thread, so all that depends on them happens here.
                arguments = jax.device_put(arguments)
                executable = executable or _executable(jitted.trace(*arguments, *static))
                running.append(pool.submit(_run, executable, arguments, wait=threads > 1))
                if len(running) > threads + 1:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _executable(traced: jax.stages.Traced) -> jax.stages.Compiled:
    program = traced.jaxpr  # JAX keeps one for each function and shape.
    if program not in _executables:
        _executables[program] = traced.lower().compile()
    return _executables[program]


def _run(executable: jax.stages.Compiled, arguments: tuple[Any, ...], *, wait: bool) -> Any:
    results = executable(*arguments)
    return jax.block_until_ready(results) if wait else results


def shares(case: object, *, closed_form: bool) -> list[slice]:
    """Equal stretches of the rows, one for each core, or none if that would not pay. The last may overlap."""
    shape = batch_shape(case)
    if len(shape) != 1 or jax.local_device_count() > 1:
        return []
    count = min(device().cores, shape[0] // (_FORMULA_ROWS if closed_form else _OTHER_ROWS))
    if count < 2:
        return []
    rows = -(-shape[0] // (count * ALIGNMENT)) * ALIGNMENT
    return [slice(start := min(first, shape[0] - rows), start + rows) for first in range(0, shape[0], rows)]


def share_of(case: Any, rows: slice) -> Any:
    """On a CPU this copies nothing, if the rows are aligned."""
    size = batch_shape(case)
    leaves = (np.asarray(item.value)[rows] if split_shape(item)[0] == size else item.value for item in inputs(case))
    return jax.tree.unflatten(jax.tree.structure(case), leaves)


@functools.partial(jax.jit, static_argnums=1)
def joined(results: Sequence[Any], overlap: int) -> Any:
    def whole(*parts: jax.Array) -> jax.Array:
        return jnp.concatenate([*parts[:-1], parts[-1][overlap:]])

    return jax.tree.map(whole, *results)
