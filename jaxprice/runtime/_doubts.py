"""How a traced formula says that a row may miss its stated accuracy.

A pricer holds no host callback. So a doubt is a truth value that travels out with the result, and becomes a warning
wherever it turns concrete.
"""

import contextvars
import functools
import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.extend.core import get_opaque_trace_state
from jax.typing import ArrayLike

from jaxprice.records import is_traced

_T = TypeVar("_T")

Doubts = dict[str, Array]
"""For each cause, which rows it concerns."""

_REFUSED = "refused: "
_LIBRARIES = (str(Path(__file__).parents[1]), str(Path(jax.__file__).parent))


class AccuracyWarning(UserWarning):
    """A value or a Greek may miss its stated accuracy. The message gives the cause, the remedy and the first row."""

    def __init__(self, cause: str, row: tuple[int, ...] = (), count: int = 1) -> None:
        super().__init__(cause, row, count)
        self.cause, self.row, self.count = cause, row, count

    def __str__(self) -> str:
        if not self.row:
            return self.cause
        more = f" and {self.count - 1:,} more" if self.count > 1 else ""
        return f"{self.cause} (row {self.row[0] if len(self.row) == 1 else self.row}{more})"


class _Collector(NamedTuple):
    level: object  # A value from inside another transformation must not leave it this way.
    found: list[tuple[str, Array, int]]  # With the lowest order of derivative that each concerns.


_collector: contextvars.ContextVar[_Collector | None] = contextvars.ContextVar("doubts", default=None)


def doubt(condition: ArrayLike, cause: str, *, greeks_only: bool = False, second_only: bool = False) -> None:
    """Tell the caller `cause`, with its remedy, for the rows in which `condition` holds.

    `greeks_only` tells it only under a derivative, and `second_only` only under a second one.

    To bring a doubt out of a `scan`, a `vmap` or an inner `jit`, return it with `collect` and then `pass_on`.
    """
    collector, order = _collector.get(), 2 if second_only else int(greeks_only)
    if collector is not None and collector.level == get_opaque_trace_state():
        collector.found.append((cause, jnp.asarray(condition), order))
    elif not order:
        _warn_when_concrete(cause, condition)


def refuse(condition: ArrayLike, cause: str) -> None:
    """A `doubt` that becomes a `ValueError`. The caller puts NaN in those rows, for when they never turn concrete."""
    doubt(condition, _REFUSED + cause)


def in_second_derivatives(condition: Array, by: Any) -> Array:
    """`condition` under a second derivative by any array in `by`, and otherwise false. It is for `doubt`."""
    return _if_differentiated(2, condition, jax.tree.leaves(by))


def pass_on(doubts: Mapping[str, Array]) -> None:
    for cause, rows in doubts.items():
        doubt(rows, cause)


def collect(function: Callable[..., _T], *args: Any, **kwargs: Any) -> tuple[_T, Doubts]:
    """What the function returns, and the doubts that it raised. Those about Greeks hold only under a derivative."""
    collector = _Collector(get_opaque_trace_state(), [])
    token = _collector.set(collector)
    try:
        result = function(*args, **kwargs)
    finally:
        _collector.reset(token)
    doubts: Doubts = {}
    # A result that only jumps has no tangent at all, so the arguments count too.
    watched = [leaf for leaf in jax.tree.leaves((result, args, kwargs)) if isinstance(leaf, Array)]
    for cause, rows, order in collector.found:
        rows = _if_differentiated(order, rows, watched) if order else rows
        with jax.numpy_rank_promotion("allow"):
            doubts[cause] = doubts[cause] | rows if cause in doubts else rows
    return result, doubts


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _if_differentiated(order: int, rows: Array, result: list[Array]) -> Array:
    return rows & False  # Of `rows`, so that `vmap` maps both this and the rule below.


@_if_differentiated.defjvp
def _(order: int, primals: tuple[Array, Any], tangents: tuple[Any, Any]) -> tuple[Array, Any]:
    rows = _if_differentiated(order - 1, *primals) if order > 1 else primals[0]
    return rows, np.zeros(rows.shape, jax.dtypes.float0)


def _warn_when_concrete(cause: str, rows: Any) -> None:
    # A comparison has no derivative, so it takes the value out of a `grad` that is not under `jit`.
    rows = jnp.not_equal(rows, False) if is_traced(rows) else rows
    if is_traced(rows):
        _through_vmap(cause)(rows)
    elif (found := np.asarray(rows)).any():
        first = tuple(map(int, np.unravel_index(found.argmax(), found.shape)))
        warning = AccuracyWarning(cause.removeprefix(_REFUSED), first, int(found.sum()))
        if cause.startswith(_REFUSED):
            raise ValueError(str(warning))
        warn(warning)


@functools.lru_cache(maxsize=64)
def _through_vmap(cause: str) -> Callable[[Array], Array]:
    """The identity, which warns if a `vmap` that is not under `jit` hands it all the rows."""
    identity = custom_vmap(lambda rows: rows)

    @identity.def_vmap
    def _(size: int, batched: list[bool], rows: Array) -> tuple[Array, bool]:
        _warn_when_concrete(cause, rows)
        return rows, batched[0]

    return identity


def warn(warning: Warning) -> None:
    """Warn at the nearest line of the caller's own code."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
