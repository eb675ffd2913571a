"""Pricing a table in batches of a few fixed sizes, so that tables of any length share their compilations."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxprice.analysis import Columns
from jaxprice.cli.display import progress
from jaxprice.records import InputError, inputs, split_shape


def in_batches(compute: Callable[[Any], Columns], case: Any, rows: int, most: int) -> Columns:
    """The columns that `compute` gives for a case with this many rows, never asking it for more than `most`."""
    size = batch_size(rows, most)
    # Short tables spell out every field, so that they share a compilation whichever columns they have.
    everything = size == batch_size(1, most)
    pieces = []
    with progress() as report:
        report(0, rows)
        for start in range(0, rows, size):
            batch = jax.tree.unflatten(jax.tree.structure(case), _leaves(case, start, size, everything))
            try:
                columns = compute(batch)
            except InputError as error:
                row = start + (error.row[0] if error.row else 0)
                raise InputError(error.name, error.requirement, error.value, (row,) if rows > 1 else ()) from None
            pieces.append(columns)
            report(min(start + size, rows), rows)
    return {name: np.concatenate([piece[name] for piece in pieces])[:rows] for name in pieces[0]}


def batch_size(rows: int, most: int) -> int:
    """The smallest of three sizes that covers the rows in four batches, or the largest."""
    sizes = (max(most // 256, 1), max(most // 16, 1))
    return next((size for size in sizes if rows <= 4 * size), most)


def _leaves(case: Any, start: int, size: int, everything: bool) -> Iterator[Any]:
    for item in inputs(case):
        varies = bool(split_shape(item)[0])
        if size == 1:
            yield item.value[start, ...] if varies else item.value
        elif varies:
            # The last row fills the last batch, since it is known to be valid.
            yield item.value.take(np.arange(start, start + size), axis=0, mode="clip")
        else:
            yield np.full(size, item.value) if everything and not item.spec.rank else item.value
