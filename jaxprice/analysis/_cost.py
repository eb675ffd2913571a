"""How many rows of a pricer to compute together, judged from its traced program."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Jaxpr, jaxprs_in_params

from jaxprice.records._names import inputs
from jaxprice.records._rows import float_type, split_shape

_MOST_ROWS = 2**16
# A grid of two rows pays for a whole block. A formula needs many rows to run at speed, and a solver or a simulation,
# whose every row is an array already, does not.
_FORMULA = 2**15
_FORMULA_BUDGET, _SOLVER_BUDGET = 2**29, 2**26
_LARGEST_ARRAY = 2**22
_ACCELERATOR_FACTOR = 16
_STEPS_OF_A_WHILE_LOOP = 16


def rows_at_a_time(pricer: Callable[[Any], Any], case: Any) -> int | None:
    """How many rows of a pricer to hold in memory together. `None` means all of them."""
    inner = pricer.func if isinstance(pricer, functools.partial) else pricer
    if hasattr(inner, "_chunk") and (inner is pricer or inner._chunk(case)):
        return inner._chunk(case)
    one = jax.tree.unflatten(
        jax.tree.structure(case), [jax.ShapeDtypeStruct(split_shape(i)[1], float_type(case)) for i in inputs(case)]
    )
    return block_rows(jax.make_jaxpr(pricer)(one).jaxpr, jax.default_backend())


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
