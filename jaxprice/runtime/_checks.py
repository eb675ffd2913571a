"""Applying the input rules: an error for concrete values, wherever that is cheapest, and NaN for traced ones."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.records import Rules, batch_shape, check, inputs, is_record, is_valid, walk
from jaxprice.runtime._accuracy import add_to_floats, explain_nan, is_float, run_accurately, zero_or_nan
from jaxprice.runtime._compile import is_eager

_T = TypeVar("_T")

# The host checks fewer rows in less time than a check takes to compile.
_MANY_ROWS = 20_000


class Guarded(abc.ABC):
    """A function of a case that applies the input rules itself, and so gives NaN for a traced row that breaks one."""

    @property
    @abc.abstractmethod
    def rules(self) -> Rules | None:
        """Those beyond the rules of the case's own records."""

    @property
    def is_closed_form(self) -> bool:
        """Whether pricing a row costs little more than checking it."""
        return False


def guard_of(function: Callable[..., Any] | None) -> Guarded | None:
    """The pricer behind a function that only passes the case on, as `functools.partial` and `wraps` make."""
    while function is not None and not isinstance(function, Guarded):
        is_partial = isinstance(function, functools.partial) and not function.args
        function = getattr(function, "func" if is_partial else "__wrapped__", None)
    return function


def check_inputs_of(pricer: Callable[..., Any] | None, case: object) -> None:
    """`check` a case for a pricer that is about to be traced. A plain function only has its records checked."""
    if (guard := guard_of(pricer)) or is_record(case):
        check(case, guard.rules if guard else None)
    else:
        batch_shape(case)
        for item in walk(case):
            if is_record(item.value):
                check({item.name: item.value})


def obeys_rules(pricer: Callable[..., Any], case: object) -> Array:
    """What `check_inputs_of` checks, as a traced truth value for each row."""
    if guard := guard_of(pricer):
        return is_valid(case, guard.rules)
    return is_valid([node for node in jax.tree.leaves(case, is_leaf=is_record) if is_record(node)])


def run_checked(
    run: Callable[[Any], _T],
    case: Any,
    *,
    raise_if_bad: Callable[[], None],
    valid_rows: Callable[[Any], Array],
    closed_form: bool,
    others: Any = (),
    on_nan: Callable[[_T], object] | None = None,
) -> _T:
    """`run(case)`, unless the case is bad or an accuracy is missed.

    Many rows are checked on the device, and the host only finds the words.

    Args:
        run: Must give NaN in a bad row if it is a `closed_form`, whose rows are then checked by running it.
        case: The inputs.
        raise_if_bad: The check on the host.
        valid_rows: The same as a traced function of the case. Equal ones share a compilation.
        closed_form: See `Guarded.is_closed_form`.
        others: As for `run_accurately`.
        on_nan: The same. By default, `run` keeps the rows apart, and its results have them in front.
    """
    is_large = math.prod(batch_shape(case)) >= _MANY_ROWS and is_eager((case, others))
    if is_large and not closed_form:
        case = jax.tree.map(lambda leaf: jax.device_put(leaf) if isinstance(leaf, np.ndarray) else leaf, case)
    if not is_large or (not closed_form and not _all_rows(valid_rows, case)):
        raise_if_bad()

    def explain(result: _T) -> None:
        raise_if_bad()
        on_nan(result) if on_nan else explain_nan(result, run, case)

    result = run_accurately(run, case, others=others, on_nan=explain)
    if is_large and closed_form and not any(map(is_float, jax.tree.leaves(result))):
        raise_if_bad()  # No NaN could show a bad row.
    return result


@functools.partial(jax.jit, static_argnums=0)
def _all_rows(valid_rows: Callable[[Any], Array], case: object) -> Array:
    with jax.numpy_dtype_promotion("standard"):
        return jnp.all(valid_rows(case))


def spoil(result: _T, valid: Array, case: object) -> _T:
    """Put NaN in the rows of `result` that are not `valid`, and in their derivatives by every input of `case`."""
    with jax.numpy_rank_promotion("allow"):
        source = sum(jnp.sum(x, axis=range(-spec.rank, 0)) if spec.rank else x for _, x, spec in inputs(case))
        return add_to_floats(result, zero_or_nan(0, None, *jnp.broadcast_arrays(valid, source)))
