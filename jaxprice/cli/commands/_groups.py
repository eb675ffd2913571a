"""The groups that `--by` makes of the rows of a table."""

from collections.abc import Mapping

import numpy as np
import polars as pl


def numbered_groups(labels: pl.DataFrame, rows: int) -> tuple[pl.DataFrame, np.ndarray]:
    """The different labels in order, and each row's place among them. With no columns there is one group."""
    if not labels.width:
        return labels, np.zeros(rows, int)
    # Under names that polars does not take for patterns.
    keys = pl.DataFrame({str(place): column for place, column in enumerate(labels)})
    different = in_order(keys.unique())
    places = keys.join(different.with_row_index(), on=keys.columns, nulls_equal=True, maintain_order="left")["index"]
    return different.rename(dict(zip(keys.columns, labels.columns, strict=True))), places.to_numpy()


def added(labels: pl.DataFrame, columns: Mapping[str, np.ndarray]) -> tuple[pl.DataFrame, dict[str, np.ndarray]]:
    """The different labels in order, and the sums for each."""
    if not labels.width:
        return labels, {name: column.sum(keepdims=True) for name, column in columns.items()}
    different, places = numbered_groups(labels, labels.height)
    return different, {name: np.bincount(places, column).astype(column.dtype) for name, column in columns.items()}


def in_order(labels: pl.DataFrame) -> pl.DataFrame:
    """With numbers in their own order."""
    keys = (pl.nth(place) for place in range(labels.width))
    return labels.sort([way for key in keys for way in (key.cast(pl.Float64, strict=False), key)])
