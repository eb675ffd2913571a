"""A missed accuracy: NaN in the row and its Greeks, and an error wherever that NaN is concrete.

A compiled pricer only puts in the NaN, so it holds no host callback and works under any transformation. To find the
cause, the row is priced once more by a program whose checks report to the host.
"""

import functools
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.records import InputError, batch_shape, is_traced, row_of
from jaxprice.runtime._compile import is_eager
from jaxprice.runtime._device import device
from jaxprice.runtime._storage import computed_once

_T = TypeVar("_T")

_checks = jax.make_user_context("on")  # Or "off" or "reporting". JAX keeps the traces of each apart.
_reported: set[str] = set()
_reporting = threading.RLock()


class AccuracyError(InputError):
    """A method cannot give a value or a Greek to its stated accuracy. The message has the cause and the remedy."""

    def __init__(self, cause: str, row: tuple[int, ...] = ()) -> None:
        super().__init__("", "", None, row)
        self.args = cause, row
        self.cause = cause

    @property
    def problem(self) -> str:
        return self.cause

    def __str__(self) -> str:
        return f"{self.cause} (row {self.row[0] if len(self.row) == 1 else self.row})" if self.row else self.cause


def accuracy_check(result: _T, missed: ArrayLike, cause: str, *, by: Any = None, order: int = 0) -> _T:
    """One row's `result`, or NaN if it has `missed` its accuracy.

    Args:
        result: Any pytree.
        missed: A truth value.
        cause: For the user, with the remedy.
        by: The arrays whose derivatives get NaN. By default, all that the result moves with.
        order: 1 leaves the value alone, and 2 the first derivatives as well.
    """
    if _checks.value == "off":
        return result
    source = sum(jnp.sum(leaf) for leaf in _floats(result if by is None else by))
    report = cause if _checks.value == "reporting" else None
    return add_to_floats(result, zero_or_nan(order, report, jnp.logical_not(missed), jnp.asarray(source) * 1.0))


def unchecked(condition: bool = True) -> AbstractContextManager[Any]:
    """Within it, `accuracy_check` lets every result pass."""
    return _checks("off") if condition else nullcontext()


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def zero_or_nan(order: int, report: str | None, valid: Array, source: Array) -> Array:
    """Zero. Where it is not `valid`, its derivatives by `source` are NaN from this `order` on, counted from 0."""
    valid &= (source > 0) | True  # Of `source`, so that `vmap` maps both this and the rule below.
    if order:
        return (valid & False).astype(source.dtype)  # XLA then drops the check.
    if report:
        jax.debug.callback(functools.partial(_note, report), _in_all_rows(valid))
    # Stored, or every Greek would test every rule again.
    return computed_once(jnp.where(valid, jnp.zeros_like(source), jnp.nan))


@zero_or_nan.defjvp
def _zero_or_nan_jvp(order: int, report: str | None, primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = zero_or_nan(order, report, *primals)
    slope = zero_or_nan(order - 1, report, *primals) if order else value
    return value, slope * tangents[1]


@jax.custom_batching.custom_vmap
def _in_all_rows(valid: Array) -> Array:
    """Under `vmap`, a callback would be written out once for each row."""
    return valid.all()


@_in_all_rows.def_vmap
def _over_rows(size: int, batched: list[bool], valid: Array) -> tuple[Array, bool]:
    return _in_all_rows(valid), False


def _note(cause: str, valid: Array) -> None:
    if not np.asarray(valid):
        _reported.add(cause)


def add_to_floats(result: _T, term: Array) -> _T:
    return jax.tree.map(lambda leaf: leaf + term.astype(jnp.result_type(leaf)) if is_float(leaf) else leaf, result)


def run_accurately(
    run: Callable[[Any], _T], case: Any, *, others: Any = (), on_nan: Callable[[_T], object] | None = None
) -> _T:
    """`run(case)`, or an `AccuracyError` outside a traced program.

    Args:
        run: Holds the checks.
        case: The inputs.
        others: Any further arguments that `run` closes over.
        on_nan: Gets a concrete result with a NaN in it. By default, the whole call is made again for the cause.
    """
    if not is_eager(()):
        return run(case)
    if is_traced((case, others)):  # A derivative is not known yet, so its NaN would not be seen here.
        return with_reports(run, case)

    result = run(case)
    if not is_traced(result) and has_nan(result):
        on_nan(result) if on_nan else with_reports(run, case)
    return result


def explain_nan(result: Any, run: Callable[[Any], Any], case: Any, *, separable: bool = True) -> None:
    """Raise if the first row of a concrete result that has a NaN got it from a check.

    That row is run alone if `run` is `separable`, which is to say that it keeps the rows of the case apart.
    """
    shape = batch_shape(case)
    is_nan = np.zeros(shape, bool)
    for leaf in _floats(result):
        if np.shape(leaf)[: len(shape)] == shape:
            is_nan |= np.isnan(leaf).reshape(*shape, -1).any(-1)
    if not is_nan.any():
        return

    row = tuple(map(int, np.unravel_index(is_nan.argmax(), shape)))
    with_reports(run, row_of(case, row) if separable else case, row)


def with_reports(run: Callable[[Any], _T], case: Any, row: tuple[int, ...] = ()) -> _T:
    """`run(case)` by a program whose checks report to the host. If any does, this raises, and names the `row`."""
    with _reporting, _checks("off" if _checks.value == "off" else "reporting"):
        jax.effects_barrier()
        _reported.clear()
        result = run(case)
        jax.effects_barrier()
        if _reported:
            raise AccuracyError("; and ".join(sorted(_reported)), row)
    return result


def has_nan(result: object) -> bool:
    """Of a concrete pytree."""
    if device().is_cpu:
        return any(np.isnan(np.asarray(leaf).min(initial=0)) for leaf in _floats(result))
    return bool(_any_nan(_floats(result)))


@jax.jit
def _any_nan(leaves: list[Array]) -> Array:
    return jnp.array([jnp.isnan(leaf).any() for leaf in leaves]).any()


def _floats(tree: Any) -> list[Any]:
    return list(filter(is_float, jax.tree.leaves(tree)))


def is_float(leaf: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(leaf), jnp.inexact)
