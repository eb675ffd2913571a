"""The program that generates and prices one block of a grid on each device."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.analysis._greeks import value_and_greeks
from jaxprice.numerics import take
from jaxprice.records import lookup, with_inputs
from jaxprice.runtime import Devices, guard_of, map_rows, obeys_rules, spoil


class Dial(NamedTuple):
    """One axis, as one device sees it. No number here grows with the grid, so 32 bits always suffice."""

    values: Any  # As many as a block has rows, so that their shape does not depend on the axis.
    counters: Any  # The length of the axis, the place of the block's first row on it, and that of `values[0]`.


@functools.lru_cache(maxsize=64)
def row_function(pricer: Callable[[Any], Any], greeks: bool | tuple[str, ...]) -> Any:
    """The jitted function from one scenario to its value and its Greeks, or `None` for those."""

    def price(case: Any) -> Any:
        result = pricer(case)
        return result if guard_of(pricer) else spoil(result, obeys_rules(pricer, case), case)

    def row(case: Any) -> tuple[Any, Any]:
        if isinstance(greeks, bool):
            return value_and_greeks(price, case) if greeks else (price(case), None)
        chosen = {name: lookup(case, name).value for name in greeks}
        return value_and_greeks(lambda moved: price(with_inputs(case, moved)), chosen)

    return jax.jit(row)


def _scenarios(dials: list[Dial], rows: int) -> list[Array]:
    """Add 0, 1, 2, ... to the first row's position, as an odometer does, and look the values up."""
    carry, columns = jnp.arange(rows, dtype=jnp.int32), []
    for values, (length, first, origin) in reversed(dials):
        total = first + carry
        carry = jax.lax.div(total, length)
        index = total - carry * length - origin
        index = jnp.where(index < 0, index + length, index)
        columns.append(take(values, index))
    return columns[::-1]


@functools.lru_cache(maxsize=64)
def block_function(row: Any, names: tuple[str, ...], rows: int, devices: Devices) -> jax.stages.Wrapped:
    """The compiled function from the case, and every device's dials end to end, to their blocks end to end.

    It also says which rows hold a NaN.
    """

    def block(case: Any, dials: list[Dial]) -> Any:
        columns = dict(zip(names, _scenarios(dials, rows), strict=True))
        results = map_rows(row, with_inputs(case, columns))
        is_nan = (jnp.isnan(leaf).reshape(rows, -1).any(1) for leaf in jax.tree.leaves(results))
        return results, functools.reduce(jnp.logical_or, is_nan)

    return devices.compile(block, shared=1)
