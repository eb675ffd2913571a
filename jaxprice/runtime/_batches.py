"""Running a table in batches of a few fixed sizes, so that tables of any length share their compilations."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxprice.records import InputError, inputs, split_shape, with_inputs
from jaxprice.runtime._device import device
from jaxprice.runtime._footprint import Footprint, footprint
from jaxprice.runtime._kept import remembered
from jaxprice.runtime._plan import block_rows, call_rows

_T = TypeVar("_T")

# A program for one row is the quickest to trace, and serves a table with any columns.
_FEW_ROWS = 256
# This much arithmetic takes less time than any compilation.
_BRIEF = 2**29
_MOST_ROWS_FOR_SHARED_WORK = 4096


def row_footprint(function: Callable[[Any], Any], case: Any, rows: int, identity: str) -> Footprint:
    """Of one row of a table. `identity` must tell the function from every other, for the result is kept."""
    first = {name: column[0, ...] for name, column in _columns(case).items()}
    row = with_inputs(case, first)

    def measured(varying: dict[str, np.ndarray]) -> Footprint:
        def measure() -> Footprint:
            return footprint(lambda moved: function(with_inputs(row, moved)), varying)

        return remembered(measure, row, ("footprint", identity, list(varying)))

    # Row by row it does not matter which fields vary, so a table with other columns is not traced again.
    if rows <= _FEW_ROWS and is_brief(alone := measured({}), rows):
        return alone
    return measured(first)


def is_brief(row: Footprint, rows: int) -> bool:
    """Whether a table is best priced a row at a time, by a program that is quick to compile."""
    return device().is_cpu and rows <= _FEW_ROWS and rows * (row.work + row.shared) <= _BRIEF


def batch_rows(row: Footprint, rows: int) -> int:
    """The smallest of three sizes that covers the rows in four batches, unless padding to it would be felt."""
    if rows == 1 or is_brief(row, rows):
        return 1
    most = max(call_rows(row), min(block_rows(row), _MOST_ROWS_FOR_SHARED_WORK))
    if most * row.work > _BRIEF or row.shared > _BRIEF // 16:
        return min(most, 1 << (rows - 1).bit_length())
    return next((size for size in (most // 256, most // 16) if rows <= 4 * size), most)


class Groups(NamedTuple):
    """For each row, the place of its group among `size`, and its weight there."""

    size: int
    places: np.ndarray
    weights: np.ndarray

    def add(self, sums: np.ndarray, start: int, values: np.ndarray) -> None:
        rows = slice(start, start + len(values))
        np.add.at(sums, self.places[rows], (self.weights[rows] * values.T).T)


def in_batches(
    function: Callable[[Any], _T],
    case: Any,
    rows: int,
    row: Footprint,
    progress: Callable[[int, int], None],
    groups: Groups | None = None,
) -> _T:
    """What `function` gives for a case with this many rows.

    With `groups`, only their sums are kept. A batch of one is a case with no axis of rows. An `InputError` names its
    row of the whole table.
    """
    columns = _columns(case)
    distinct = rows if columns else 1
    size, pieces = batch_rows(row, distinct), []

    def as_rows(count: int, leaf: Any) -> np.ndarray:
        leaf = np.asarray(leaf)[None] if size == 1 else np.asarray(leaf)[:count]
        return leaf if columns else leaf.repeat(rows, axis=0)

    progress(0, distinct)
    for start in range(0, distinct, size):
        # The last row fills the last batch, since it is known to be valid.
        chosen = start if size == 1 else np.minimum(np.arange(start, start + size), distinct - 1)
        batch = with_inputs(case, {name: column[chosen, ...] for name, column in columns.items()})
        try:
            result = function(batch)
        except InputError as error:
            error.row = (start + (error.row[0] if error.row else 0),) if rows > 1 else ()
            raise
        piece = jax.tree.map(functools.partial(as_rows, distinct - start), result)
        if groups is None:
            pieces.append(piece)
        else:
            pieces = pieces or [jax.tree.map(lambda leaf: np.zeros((groups.size, *leaf.shape[1:])), piece)]
            for sums, values in zip(jax.tree.leaves(pieces[0]), jax.tree.leaves(piece), strict=True):
                groups.add(sums, start, values)
        progress(min(start + size, distinct), distinct)

    return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)


def _columns(case: Any) -> dict[str, np.ndarray]:
    return {item.name: item.value for item in inputs(case) if split_shape(item)[0]}
