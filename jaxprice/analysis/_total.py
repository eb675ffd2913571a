"""The total of any pricer over its rows, and its sensitivities to the inputs that they share."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxprice.analysis._greeks import value_and_greeks
from jaxprice.analysis._kernel import row_function
from jaxprice.montecarlo import summable, with_errors, with_replicates
from jaxprice.records import (
    as_arrays,
    batch_shape,
    check,
    float_type,
    inputs,
    lookup,
    split_shape,
    to_real,
    with_inputs,
)
from jaxprice.runtime import (
    Device,
    Mesh,
    TunedJit,
    check_inputs_of,
    checked,
    device,
    free_mesh,
    guard_of,
    obeys_rules,
    run_checked,
    spoil,
    sum_rows,
)

_Case = TypeVar("_Case")

_MOST_GROUPS = 2**20


@dataclasses.dataclass(frozen=True, eq=False)
class Total:
    """What `total` returns.

    Attributes:
        value: The sum over all rows of what the pricer returns: a number, named numbers, arrays or an `Estimate`.
        greeks: Its derivatives, as a record like the case with `None` for the inputs that vary by row, or `None`.
            If only some were asked for, a dictionary by dotted name stands in place of the record.
        groups: The labels of the groups, sorted, or `None`.
        by_group: Like `value`, with an axis of groups in front, or `None`.
    """

    value: Any
    greeks: Any
    groups: np.ndarray | None
    by_group: Any


def total(
    pricer: Callable[[_Case], Any],
    case: _Case,
    *,
    weights: ArrayLike | None = None,
    by: ArrayLike | None = None,
    greeks: bool | Sequence[str] = False,
) -> Total:
    """Add a pricer up over the rows of a case. Memory holds the inputs, and the results of one block of rows.

    The Greeks of the total come from one reverse pass, whatever the number of inputs. The value also works under
    `jit` and `grad`, so a function that returns it is a pricer of the shared inputs. The standard error of a simulated
    total allows for the paths that the rows share.

    Args:
        pricer: Any function from a record, or another pytree, to numbers or an `Estimate`. It is called on one row at
            a time.
        case: The inputs. Fields broadcast.
        weights: A factor for each row.
        by: A label for each row, to give the total of each group too.
        greeks: `True` for the derivatives of the whole total by every input that the rows share, or the names of
            those wanted. One that varies by row gets a derivative for each row.

    >>> import jaxprice as jp
    >>> def price(bond):
    ...     return 100 / (1 + bond["rate"]) ** bond["years"]
    >>> bonds = jp.replace({"rate": 0.25, "years": 1}, {"years": [1, 2, 2]})
    >>> found = jp.total(price, bonds, weights=[1, 1, 2], by=["short", "long", "long"], greeks=True)
    >>> print(f"{found.value:.1f} {found.greeks['rate']:.1f}", found.groups, found.by_group.round(6))
    272.0 -371.2 ['long' 'short'] [192.  80.]
    """
    # The empty key leaves the names of the case's fields as they are in messages.
    rows: dict[str, Any] = {"": case, "weights": 1.0 if weights is None else to_real(weights, "weights")}
    labels = None
    if by is not None:
        labels, group = np.unique(np.asarray(by), return_inverse=True)
        rows["by"] = group.reshape(np.shape(by)).astype(float_type(rows))
        if len(labels) > _MOST_GROUPS:
            raise ValueError(f"by has {len(labels):,} groups, and the most is {_MOST_GROUPS:,}; price the rows instead")
    shape = batch_shape(rows)
    if not math.prod(shape):
        raise ValueError("a total needs one or more rows")
    check({"weights": rows["weights"]})
    if not shape:
        rows["weights"] = jnp.reshape(rows["weights"], 1)

    if greeks is True:
        names = tuple(item.name for item in inputs(case) if not split_shape(item)[0])
    else:
        names = tuple(lookup(case, name).name for name in ([greeks] if isinstance(greeks, str) else greeks or ()))
    compiled, valid_rows = _compiled(pricer, names, 0 if labels is None else len(labels))
    # A derivative by a column is not a sum, so its rows must stay together.
    whole = any(split_shape(lookup(case, name))[0] for name in names)
    value, slopes, by_group = run_checked(
        lambda rows: (
            compiled(rows, 0, free_mesh(rows), device()) if whole else compiled.summed(rows, free_mesh(rows), device())
        ),
        rows,
        raise_if_bad=lambda: check_inputs_of(pricer, case),
        valid_rows=valid_rows,
        closed_form=False,
        on_nan=lambda _: _row_by_row(pricer, names)(case),
    )
    if greeks is True:
        slopes = _as_records(slopes, names, case)
    return Total(with_errors(value), slopes if greeks else None, labels, with_errors(by_group))


@functools.lru_cache(maxsize=64)
def _row_by_row(pricer: Callable[[Any], Any], names: tuple[str, ...]) -> Callable[[Any], Any]:
    """A sum cannot tell which row missed its accuracy. This can, with one number a row that is NaN if any of its is."""
    row = row_function(pricer, names or False)
    return checked(by_row=True)(lambda case: sum(map(jnp.sum, jax.tree.leaves(row(case)))))


def _as_records(slopes: Any, names: tuple[str, ...], case: Any) -> Any:
    blank = dict.fromkeys(item.name for item in inputs(case))

    def is_one(node: Any) -> bool:
        return isinstance(node, dict) and set(node) == set(names)

    return jax.tree.map(lambda one: with_inputs(case, blank | one), slopes if names else {}, is_leaf=is_one)


@functools.lru_cache(maxsize=64)
def _compiled(
    pricer: Callable[[Any], Any], names: tuple[str, ...], count: int
) -> tuple[TunedJit, Callable[[Any], Array]]:
    def weighted(row: dict[str, Any]) -> Any:
        with with_replicates(True):
            case, result = row[""], pricer(row[""])
        result = summable(result, jnp.sign(row["weights"]))
        result = result if guard_of(pricer) else spoil(result, obeys_rules(pricer, case), case)
        return jax.tree.map(lambda leaf: row["weights"] * jnp.asarray(leaf, row["weights"].dtype), result)

    def totals(rows: dict[str, Any], skip: Array, mesh: Mesh | None) -> tuple[Any, Any, Any]:
        add = functools.partial(sum_rows, weighted, skip=skip, mesh=mesh)
        by_group = add(rows, groups=rows["by"], count=count) if count else None
        if names:
            chosen = {name: lookup(rows[""], name).value for name in names}
            return *value_and_greeks(lambda moved: add(rows | {"": with_inputs(rows[""], moved)}), chosen), by_group
        return add(rows) if by_group is None else jax.tree.map(lambda leaf: leaf.sum(0), by_group), None, by_group

    def run(rows: dict[str, Any], skip: Array, mesh: Mesh | None, _: Device) -> Any:
        return totals(as_arrays(rows), skip, mesh)

    return TunedJit(run, static=2), lambda rows: obeys_rules(pricer, rows[""])
