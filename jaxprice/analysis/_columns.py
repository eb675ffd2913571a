"""The names that values and Greeks have as columns of a table."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxprice.models import Mortality
from jaxprice.montecarlo import Estimate
from jaxprice.records import inputs, join, walk

Columns = dict[str, np.ndarray]


def pricer_name(pricer: Callable[..., object]) -> str:
    while isinstance(pricer, functools.partial):
        pricer = pricer.func
    name = getattr(pricer, "__name__", "")
    return name if name.isidentifier() else "value"


def result_columns(
    pricer: Callable[..., object], case: object, values: Any, greeks: Any = None, *, rank: int = 1
) -> Columns:
    """A flat column for each number in a result whose first `rank` axes are rows.

    One number is named after the pricer, and several keep their own names. An `Estimate` adds
    `<name>_standard_error`. Greeks are `d_<field>`, or `<name>.d_<field>` where there are several numbers.
    """
    fields = {item.name for item in inputs(case)}
    paths, structure = jax.tree.flatten_with_path(values, is_leaf=lambda node: isinstance(node, Estimate))
    names = [_name(jax.tree_util.keystr(path, simple=True, separator="."), pricer, fields) for path, _ in paths]
    columns: Columns = {}

    def add(name: str, array: Any, labels: list[str] | None = None) -> None:
        for key, column in _split(name, np.asarray(array), rank, labels):
            if key in columns or key in fields:
                raise ValueError(f"two columns would be named {key}; rename that result of the pricer")
            columns[key] = column

    for name, (_, value) in zip(names, paths, strict=True):
        add(name, value.value if isinstance(value, Estimate) else value)
        if isinstance(value, Estimate):
            add(f"{name}_standard_error", value.standard_error)
    if greeks is not None:
        labels = labels_of(case)
        for name, slopes in zip(names, structure.flatten_up_to(greeks), strict=True):  # type: ignore[attr-defined]
            for field, array, _ in inputs(slopes.value if isinstance(slopes, Estimate) else slopes):
                if field in labels:
                    # Adding zero turns -0.0 into 0.0.
                    add(join(name if len(names) > 1 else "", f"d_{field}"), np.asarray(array) + 0, labels[field])
    return columns


def axis_columns(axes: Mapping[str, np.ndarray]) -> Columns:
    """A flat column for each axis, or for each point of an axis of arrays."""
    return {key: column for name, values in axes.items() for key, column in _split(name, values, 1, None)}


def _name(path: str, pricer: Callable[..., object], fields: set[str]) -> str:
    own = pricer_name(pricer)
    if not path:
        return next((name for name in (own, "value") if name not in fields), "result")
    return f"{own}.{path}" if path in fields or path[0].isdigit() else path


def labels_of(case: object) -> dict[str, list[str] | None]:
    """The inputs whose Greeks get columns, with the times of their points where they have any.

    The times themselves are labels, and a life table has too many points for a column each.
    """
    values = {item.name: item.value for item in inputs(case)}
    tables = tuple(item.name and f"{item.name}." for item in walk(case) if isinstance(item.value, Mortality))
    labels: dict[str, list[str] | None] = {}
    for name, _, spec in inputs(case):
        sibling = join(name.rpartition(".")[0], "times")
        if not spec.rank or not (name == sibling or name.startswith(tables)):
            times = values.get(sibling, 0)
            labels[name] = [f"{time:.7g}y" for time in np.asarray(times)] if spec.rank and np.ndim(times) == 1 else None
    return labels


def _split(name: str, array: np.ndarray, rank: int, labels: list[str] | None) -> Iterator[tuple[str, np.ndarray]]:
    within = array.shape[rank:]
    if labels is not None and within != (len(set(labels)),):
        labels = None
    for index in np.ndindex(within):
        label = labels[index[0]] if labels else ",".join(map(str, index))
        yield f"{name}[{label}]" if index else name, array[(..., *index)].reshape(-1)
