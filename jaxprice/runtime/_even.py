"""Running or adding up some rows of a table in batches of two sizes, so that all tables share two kept programs."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxprice.records import batch_shape, inputs, split_shape, with_inputs
from jaxprice.runtime._accuracy import explain_nan, has_nan
from jaxprice.runtime._device import device
from jaxprice.runtime._kept import kept

_SMALL, _MOST_SMALL_BATCHES = 128, 16
# The cores share a batch without overlap, so their sums can be added.
_ON_A_CORE, _ON_AN_ACCELERATOR = 2**13, 2**18


class EvenBatches:
    """A function of a case, and of weights that are 0 in the rows that only fill a batch and otherwise 1.

    Args:
        function: It is traced, so the case must have been checked.
        identity: Must tell it from every other such function.
        progress: Called with the count of rows in each batch that is done.
    """

    def __init__(self, function: Callable[[Any, Any], Any], identity: str, progress: Callable[[int], None]) -> None:
        self._function, self._identity, self._progress = function, identity, progress

    def each(self, case: Any, rows: np.ndarray) -> Any:
        """For a function with a result for each row: those of `rows`, in their order."""
        order = _by_effort(case, rows)
        pieces = list(self._results(case, rows[order]))

        def whole(*parts: np.ndarray) -> np.ndarray:
            joined = np.concatenate([part.reshape(-1, *part.shape[2:]) for part in parts])[: len(rows)]
            joined[order] = joined.copy()
            return joined

        result = jax.tree.map(whole, *pieces)
        if has_nan(result):
            columns = {item.name: np.asarray(item.value)[rows] for item in inputs(case) if split_shape(item)[0]}
            explain_nan(result, jax.jit(lambda row: self._function(row, 1.0)), with_inputs(case, columns))
        return result

    def total(self, case: Any, rows: np.ndarray) -> Any:
        """For a function that gives weighted sums: those over `rows`."""
        found = None
        for result in self._results(case, rows[_by_effort(case, rows)]):
            added = jax.tree.map(lambda leaf: leaf.sum(0), result)
            found = added if found is None else jax.tree.map(np.add, found, added)
        return found

    def _results(self, case: Any, rows: np.ndarray) -> Iterator[Any]:
        machine, small = device(), len(rows) <= _SMALL * _MOST_SMALL_BATCHES
        size = _SMALL if small else _ON_A_CORE * machine.cores if machine.is_cpu else _ON_AN_ACCELERATOR
        case = jax.tree.map(np.asarray, case)
        columns = {item.name: item.value for item in inputs(case) if split_shape(item)[0]}
        for start in range(0, len(rows), size):
            places = np.arange(start, start + size)
            chosen = rows[np.minimum(places, len(rows) - 1)]
            batch = with_inputs(case, {name: column[chosen] for name, column in columns.items()})
            weights = (places < len(rows)).astype(float)
            yield jax.device_get(_program(self._function, self._identity, small)({"case": batch, "weights": weights}))
            self._progress(min(size, len(rows) - start))


@functools.lru_cache(maxsize=32)
def _program(function: Callable[[Any, Any], Any], identity: str, small: bool) -> Callable[[Any], Any]:
    def on_batch(batch: dict[str, Any]) -> Any:
        # An axis in front, along which the results of the cores are joined.
        return jax.tree.map(lambda leaf: leaf[None], function(batch["case"], batch["weights"]))

    return kept(on_batch, identity, brief=small)


def _by_effort(case: Any, rows: np.ndarray) -> np.ndarray:
    """A batch's loops run as long as its longest row needs, so like rows go together."""
    if not hasattr(case, "_effort") or len(rows) <= _SMALL:
        return np.arange(len(rows))
    effort = np.broadcast_to(case._effort(), batch_shape(case))[rows]
    return np.argsort(np.clip(effort, 0, 2**10).astype(np.int16), kind="stable")
