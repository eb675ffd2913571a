"""Looking a value up in a table."""

import jax.numpy as jnp
from jax import Array

from jaxprice.runtime import computed_once

_FEW = 8


def take(table: Array, index: Array) -> Array:
    """`table[index]`, or the nearer end. A look-up is not vectorised, so it is kept out of the formulas that use it."""
    found = table.at[index].get(mode="clip", wrap_negative_indices=False)
    return computed_once(found) if found.dtype.kind == "f" else found


def entry_at(entries: Array, place: Array) -> Array:
    """`take` of one float. A few entries are chosen among, which is vectorised."""
    if len(entries) > _FEW:
        return take(entries, place)

    entry = entries[0]
    for later in range(1, len(entries)):
        entry = jnp.where(place >= later, entries[later], entry)
    return computed_once(entry) if len(entries) > 1 else entry
