"""The program that generates and prices one block of a grid on each device."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr, jaxprs_in_params
from jax.sharding import Mesh, PartitionSpec

from jaxprice.analysis._greeks import value_and_greeks
from jaxprice.analysis._scenario import obeys_rules, with_inputs
from jaxprice.records._compile import COMPILER_OPTIONS
from jaxprice.records._fusion import computed_once
from jaxprice.records._names import lookup
from jaxprice.records._rules import spoil

_MOST_ROWS = 2**16
# A grid of two rows pays for a whole block. A formula needs many rows to run at speed, and a solver or a simulation,
# whose every row is an array already, does not.
_FORMULA = 2**15
_FORMULA_BUDGET, _SOLVER_BUDGET = 2**29, 2**26
_LARGEST_ARRAY = 2**22
_ACCELERATOR_FACTOR = 16
_STEPS_OF_A_WHILE_LOOP = 16


class Dial(NamedTuple):
    """One axis, as one device sees it. No number here grows with the grid, so 32 bits always suffice."""

    values: Any  # As many as a block has rows, so that their shape does not depend on the axis.
    counters: Any  # The length of the axis, the place of the block's first row on it, and that of `values[0]`.


@functools.lru_cache(maxsize=64)
def row_function(pricer: Callable[[Any], Any], greeks: bool | tuple[str, ...]) -> Any:
    """The jitted function from one scenario to its value and its Greeks, or `None` for those."""

    def price(case: Any) -> Any:
        result = pricer(case)
        return result if hasattr(pricer, "_rules") else spoil(result, obeys_rules(pricer, case), case)

    def row(case: Any) -> tuple[Any, Any]:
        if isinstance(greeks, bool):
            return value_and_greeks(price, case) if greeks else (price(case), None)
        chosen = {name: lookup(case, name).value for name in greeks}
        return value_and_greeks(lambda moved: price(with_inputs(case, moved)), chosen)

    return jax.jit(row)


def block_rows(row: Jaxpr, platform: str) -> int:
    """How many rows a device prices in one call: many for a formula, few for a simulation.

    It depends on the pricer alone, so grids of every size share a compilation, and any number of devices
    gives the same digits.
    """
    operations, largest = _cost(row)
    budget = _FORMULA_BUDGET if operations <= _FORMULA else _SOLVER_BUDGET
    rows = max(min(_MOST_ROWS, budget // operations, _LARGEST_ARRAY // largest), 1)
    if platform != "cpu" and largest <= _LARGEST_ARRAY:
        rows *= _ACCELERATOR_FACTOR
    return 1 << (rows.bit_length() - 1)


def _cost(program: Jaxpr) -> tuple[int, int]:
    """Roughly how many numbers a program computes, and how many its largest array holds."""
    operations = largest = 1
    for step in program.eqns:
        sizes = [math.prod(getattr(result.aval, "shape", ())) for result in step.outvars]
        repeats = {"scan": step.params.get("length"), "while": _STEPS_OF_A_WHILE_LOOP}.get(step.primitive.name) or 1
        inner = [_cost(part) for part in jaxprs_in_params(step.params)]
        operations += repeats * sum(count for count, _ in inner) if inner else sum(sizes)
        largest = max([largest, *sizes, *(size for _, size in inner)])
    return operations, largest


def _scenarios(dials: list[Dial], rows: int) -> list[Array]:
    """Add 0, 1, 2, ... to the first row's position, as an odometer does, and look the values up."""
    carry, columns = jnp.arange(rows, dtype=jnp.int32), []
    for values, (length, first, origin) in reversed(dials):
        total = first + carry
        carry = jax.lax.div(total, length)
        index = total - carry * length - origin
        index = jnp.where(index < 0, index + length, index)
        columns.append(computed_once(values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)))
    return columns[::-1]


@functools.lru_cache(maxsize=64)
def block_function(row: Any, names: tuple[str, ...], rows: int, mesh: Mesh) -> Callable[[Any, list[Dial]], Any]:
    """The compiled function from the case, and every device's dials end to end, to their blocks end to end."""

    def block(case: Any, dials: list[Dial]) -> Any:
        columns = dict(zip(names, _scenarios(dials, rows), strict=True))
        return jax.vmap(lambda scenario: row(with_inputs(case, scenario)))(columns)

    whole, split = PartitionSpec(), PartitionSpec(*mesh.axis_names)
    sharded = jax.shard_map(block, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
    return jax.jit(block if mesh.size == 1 else sharded, compiler_options=COMPILER_OPTIONS)
