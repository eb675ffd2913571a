"""Looking a value up in a table."""

from jax import Array

from jaxprice.runtime import computed_once


def take(table: Array, index: Array) -> Array:
    """`table[index]`, or the nearer end. A look-up is not vectorised, so it is kept out of the formulas that use it."""
    found = table.at[index].get(mode="clip", wrap_negative_indices=False)
    return computed_once(found) if found.dtype.kind == "f" else found
