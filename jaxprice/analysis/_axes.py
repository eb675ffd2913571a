"""The axes of a grid: reading them, checking them, and finding a scenario from its number."""

import math
from collections.abc import Callable, Iterator, Mapping, Sized
from typing import Any, Self

import jax
import numpy as np

from jaxprice.records import InputError, float_type, inputs, lookup, split_shape, to_real, with_inputs
from jaxprice.runtime import check_inputs_of, is_eager

_MOST_POINTS = 100_000_000
_MOST_ROWS = 2**63 - 1
_CHECKED_AT_ONCE = 2**20


class Scenarios:
    """Every combination of the values on some axes, numbered with the last axis fastest.

    Numbers of scenarios are Python integers, which cannot overflow.
    """

    def __init__(self, case: Any, axes: dict[str, np.ndarray], dtype: np.dtype[Any]) -> None:
        self.case, self.axes, self.dtype = case, axes, dtype
        self.shape = tuple(len(values) for values in axes.values())
        self.size = math.prod(self.shape)
        self._strides = [math.prod(self.shape[index + 1 :]) for index in range(len(axes))]

    @classmethod
    def checked(cls, pricer: Callable[[Any], Any], case: Any, axes: Mapping[str, Any]) -> Self:
        """The scenarios in one float type, if they obey the rules of the case and of the pricer."""
        if not isinstance(axes, Mapping) or not axes:
            raise ValueError(f"axes must map names to values, such as {{'assets': [100, 110]}}, got {axes!r:.80}")
        arrays = {name: _points(name, values, lookup(case, name).spec.rank) for name, values in axes.items()}
        if not is_eager(case):
            raise _traced()
        for item in inputs(case):
            if item.name not in axes and (rows := split_shape(item)[0]):
                raise ValueError(f"a grid starts from one scenario, but {item.name} has shape {rows}; make it an axis")
        # Lists, like Python numbers, adopt the precision of the arrays beside them.
        dtype = float_type((case, [arrays[name] for name, values in axes.items() if _is_float_array(values)]))
        with np.errstate(over="ignore"):
            arrays = {name: values.astype(dtype, copy=False) for name, values in arrays.items()}
            first = with_inputs(case, {name: values[0] for name, values in arrays.items()})
            scenarios = cls(jax.tree.map(lambda leaf: np.asarray(leaf, dtype), first), arrays, dtype)
        if scenarios.size > _MOST_ROWS:
            raise ValueError(f"a grid holds at most {_MOST_ROWS:.3g} scenarios, and these axes make more")
        for sample in scenarios._samples():
            _check(pricer, scenarios.case, sample)
        return scenarios

    def _samples(self) -> Iterator[dict[str, np.ndarray]]:
        """The whole grid if it is small, or else each axis against the extremes of the others.

        That finds every broken bound. A scenario that breaks only a rule with gaps in it is priced as NaN.
        """
        if self.size <= _CHECKED_AT_ONCE:
            yield self.axes
            return
        extremes = {
            name: values[np.unique([values.argmin(axis=0), values.argmax(axis=0)])]
            for name, values in self.axes.items()
        }
        for name, values in self.axes.items():
            for start in range(0, len(values), _CHECKED_AT_ONCE):
                yield extremes | {name: values[start : start + _CHECKED_AT_ONCE]}

    def position(self, row: int) -> list[int]:
        """The place of a scenario on each axis. Past the end, the grid starts again."""
        return [row // stride % size for stride, size in zip(self._strides, self.shape, strict=True)]

    def at(self, row: int) -> dict[str, Any]:
        """The value of each axis in one scenario."""
        pairs = zip(self.axes.items(), self.position(row), strict=True)
        return {name: values[index].tolist() for (name, values), index in pairs}

    def between(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """The value of each axis in consecutive scenarios."""
        columns = {}
        for (name, values), stride in zip(self.axes.items(), self._strides, strict=True):
            first, last = start // stride, (stop - 1) // stride
            column = values[np.arange(first, last + 1) % len(values)]
            if stride > 1:
                edges = np.concatenate([[start], np.arange(first + 1, last + 1) * stride, [stop]])
                column = np.repeat(column, np.diff(edges), axis=0)
            columns[name] = column
        return columns


def _traced() -> TypeError:
    return TypeError(
        "a grid cannot run under jit, grad or vmap; use greeks=True, or call the pricer on fields that broadcast"
    )


def _too_long(name: str) -> ValueError:
    return ValueError(f"the axis {name} has more than {_MOST_POINTS:,} values")


def _is_float_array(values: object) -> bool:
    return isinstance(values, np.ndarray | jax.Array) and values.dtype.kind == "f"


def _points(name: str, values: Any, rank: int) -> np.ndarray:
    if isinstance(values, range):
        if values[_MOST_POINTS:]:  # A range can be too long even for `len`.
            raise _too_long(name)
        values = np.arange(values.start, values.stop, values.step, dtype=float)
    elif isinstance(values, Sized) and getattr(values, "shape", None) != () and len(values) > _MOST_POINTS:
        raise _too_long(name)
    values = to_real(values, name)
    if not is_eager(values):
        raise _traced()
    array = np.asarray(values)
    if array.dtype.kind != "f" or array.ndim != rank + 1 or not array.size:
        wanted = "arrays, one for each scenario" if rank else "numbers"
        raise ValueError(f"the axis {name} must be a list of one or more {wanted}, got {values!r:.60}")
    if np.isnan(array.min()):
        raise ValueError(f"the axis {name} holds NaN")
    return array


def _check(pricer: Callable[[Any], Any], case: Any, axes: dict[str, np.ndarray]) -> None:
    """Each axis gets a dimension of its own, so a rule is evaluated only along the axes that it involves."""
    crossed = {
        name: np.expand_dims(values, tuple(other for other in range(len(axes)) if other != index))
        for index, (name, values) in enumerate(axes.items())
    }
    try:
        check_inputs_of(pricer, with_inputs(case, crossed))
    except InputError as error:
        if len(error.row) != len(axes):
            raise
        place = ", ".join(f"{name} = {axes[name][index]}" for name, index in zip(axes, error.row, strict=True))
        broken = InputError(error.name, error.requirement, error.value)
        raise ValueError(f"{broken}, in the scenario with {place}") from None
