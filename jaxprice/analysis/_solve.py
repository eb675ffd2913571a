"""The value of one input at which a pricer meets a target."""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.montecarlo import Estimate
from jaxprice.numerics import Survey, search_root
from jaxprice.records import (
    Rule,
    as_arrays,
    batch_shape,
    bounds,
    check,
    is_record,
    is_traced,
    join,
    lookup,
    specs,
    to_real,
    walk,
    with_inputs,
)
from jaxprice.runtime import (
    TunedJit,
    check_inputs_of,
    explain_nan,
    map_rows,
    obeys_rules,
    run_accurately,
    spoil,
    unchecked,
)

_Case = TypeVar("_Case")


def solve(
    pricer: Callable[[_Case], Any], case: _Case, name: str, target: Any, *, bracket: tuple[Any, Any] | None = None
) -> Array:
    """The value of the input `name` at which `pricer` equals `target`, for each row of `case`.

    The search walks both ways from the value in `case`, within the bounds of the field, and returns the first
    solution it meets. Derivatives of any order, by the other inputs and by the target, come from the implicit
    function theorem.

    Args:
        pricer: Any function from a record, or another pytree, to a number or an `Estimate`. It is called on one
            row at a time.
        case: The inputs. Fields broadcast.
        name: The dotted name of the input to solve for.
        target: The value wanted. It broadcasts with the rows.
        bracket: The lowest and the highest value to try, to choose among several solutions.

    Raises:
        ValueError: If the pricer does not reach the target, or jumps over it. Under `jit`, `vmap` or `grad`, that
            row is NaN instead.

    >>> import jax.numpy as jnp
    >>> import jaxprice as jp
    >>> def price(bond):
    ...     return 100 * jnp.exp(-bond["rate"] * bond["maturity"])
    >>> print(jp.solve(price, {"rate": 0.03, "maturity": 10}, "rate", target=[50, 80]).round(6))
    [0.069315 0.022314]
    """
    if lookup(case, name).spec.rank:
        raise ValueError(f"solve needs an input that is a single number, and {name} is an array")
    check_inputs_of(pricer, case)
    # The empty key leaves the names of the case's fields as they are in messages.
    problem = {"": case, "target": to_real(target, "target"), "bracket": _ends(bracket)}
    batch_shape(problem)
    check({"target": problem["target"]})
    run = _compiled(pricer, name).by_rows

    def explain(result: tuple[Array, Array, Survey]) -> None:
        root, checked_root, _ = result
        explain_nan(np.where(np.isnan(root), 0, checked_root), run, problem)

    _, root, survey = run_accurately(run, problem, on_nan=explain)
    if not is_traced(root) and (failed := np.isnan(root)).any():
        row = tuple(map(int, np.argwhere(failed)[0]))
        wanted = float(np.broadcast_to(problem["target"], failed.shape)[row])
        place = f" in row {row[0] if len(row) == 1 else row}" if row else ""
        cause = _cause(name, jax.tree.map(lambda leaf: float(np.asarray(leaf)[row]), survey), wanted)
        raise ValueError(f"cannot solve for {name}{place}: the target {wanted:.9g} is unreachable. {cause}")
    return root


def _ends(bracket: Any) -> tuple[Any, Any] | None:
    if bracket is None:
        return None
    try:
        low, high = bracket
    except (TypeError, ValueError):
        raise ValueError(f"bracket must be a pair (low, high), got {bracket!r:.80}") from None
    ends = to_real(low, "bracket"), to_real(high, "bracket")
    if not is_traced(ends):
        batch_shape({"bracket": ends})
        low, high = map(np.asarray, ends)
        check((), lambda _: [Rule("the low end of bracket", "below the high end", low < high, low)])
    return ends


def _cause(name: str, survey: Survey, target: float) -> str:
    (x, y), (place, below, above), zeros = survey
    if not np.isnan(place):
        return f"At {name} = {place:.9g} the pricer jumps between {below + target:.9g} and {above + target:.9g}."
    if zeros:
        return f"The pricer only levels off at it, around {name} = {x:.9g}, with no single solution."
    if np.isnan(y):
        return f"No value of {name} that was tried obeys the rules of the case and gives a number."
    return (
        f"The nearest value found is {y + target:.9g}, at {name} = {x:.9g}. "
        "If the pricer has a peak or a trough, give a bracket around it."
    )


def _limits(case: object, name: str) -> tuple[list[Any], list[Any]]:
    """The lower and the upper bounds on an input: its own, and those of the fields that name it."""
    lower: list[Any] = []
    upper: list[Any] = []
    for prefix, node, _ in walk(case):
        for key, spec in specs(node).items() if is_record(node) else ():
            for _, compare, limit in bounds(spec):
                own, other = (lower, upper) if compare in (operator.gt, operator.ge) else (upper, lower)
                if join(prefix, key) == name:
                    own.append(getattr(node, limit) if isinstance(limit, str) else float(limit))
                elif isinstance(limit, str) and join(prefix, limit) == name:
                    other.append(getattr(node, key))
    return lower, upper


@functools.lru_cache(maxsize=64)
def _compiled(pricer: Callable[[Any], Any], name: str) -> TunedJit:
    def row(problem: dict[str, Any]) -> tuple[Array, Array, Survey]:
        """The root; the same, or NaN if the pricer misses its accuracy there; and what the search met."""
        case, target, bracket = problem[""], problem["target"], problem["bracket"]

        def excess(x: Array) -> Array:
            moved = with_inputs(case, {name: x})
            with unchecked():  # Only the solution must be accurate.
                return jnp.where(obeys_rules(pricer, moved), _number(pricer(moved)).astype(x.dtype) - target, jnp.nan)

        start, step, low, high = jax.lax.stop_gradient(_first_step(case, name, bracket))
        rounding = float(jnp.finfo(target.dtype).eps) ** (2 / 3) * abs(target)
        root, survey = search_root(excess, start, step, low, high, tolerance=rounding)
        root = spoil(root, ~jnp.isnan(root) & obeys_rules(pricer, case) & (low <= high), problem)
        at_root = _number(pricer(with_inputs(case, {name: jnp.where(jnp.isnan(root), start, root)})))
        return root, root + 0 * at_root.astype(root.dtype), survey

    return TunedJit(lambda problem: map_rows(row, as_arrays(problem)))


def _first_step(case: object, name: str, bracket: tuple[Array, Array] | None) -> tuple[Array, Array, Array, Array]:
    """Where the search starts, its first step, and its limits."""
    value = lookup(case, name).value
    lower, upper = _limits(case, name)
    if bracket is not None:
        lower, upper = [*lower, bracket[0]], [*upper, bracket[1]]
    lower, upper = ([jnp.asarray(limit, value.dtype) for limit in side] for side in (lower, upper))
    low = functools.reduce(jnp.maximum, map(jnp.max, lower), jnp.full_like(value, -jnp.inf))
    high = functools.reduce(jnp.minimum, map(jnp.min, upper), jnp.full_like(value, jnp.inf))
    width = high - low
    elsewhere = jnp.where(jnp.isfinite(width), low + width / 2, jnp.clip(jnp.ones_like(value), low, high))
    start = jnp.where(jnp.isfinite(value) & (low <= value) & (value <= high), value, elsewhere)
    # Small inputs, such as rates, take small steps, but not so small that doubling never gets anywhere.
    size = jnp.where(start == 0, 1, jnp.maximum(abs(start), 1e-4))
    step = jnp.maximum(jnp.minimum(size, width) / 16, jnp.where(jnp.isfinite(width), width * 2.0**-50, 0))
    return jnp.where(low <= high, start, jnp.nan), step, low, high


def _number(result: Any) -> Array:
    value = result.value if isinstance(result, Estimate) else result
    if not jax.tree_util.all_leaves([value]) or jnp.ndim(value):
        raise ValueError("solve needs a pricer that returns one number; choose one, as in lambda case: pricer(case)[0]")
    return jnp.asarray(value)
