"""Exact sensitivities of any pricer, row by row."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar, overload

import jax
import jax.numpy as jnp

from jaxprice.montecarlo import Estimate
from jaxprice.records import as_arrays, inputs, lookup
from jaxprice.runtime import (
    Device,
    Mesh,
    TunedJit,
    check_inputs_of,
    device,
    free_mesh,
    guard_of,
    map_rows,
    obeys_rules,
    run_checked,
)

_Case = TypeVar("_Case")
_Pairs = tuple[tuple[str, str], ...]


@overload
def greeks(pricer: Callable[[_Case], Any], case: _Case, *, second: Literal[False] = False) -> tuple[Any, Any]: ...
@overload
def greeks(
    pricer: Callable[[_Case], Any], case: _Case, *, second: Literal[True] | Sequence[str | tuple[str, str]]
) -> tuple[Any, Any, dict[tuple[str, str], Any]]: ...
def greeks(
    pricer: Callable[[_Case], Any], case: _Case, *, second: bool | Sequence[str | tuple[str, str]] = False
) -> tuple[Any, ...]:
    """The value of a pricer and its derivative with respect to every input, for each row of `case`.

    Args:
        pricer: Any function from a record, or another pytree, to a number. It is called on one row at a time.
            If it returns several named numbers, each gets its own Greeks. Of an `Estimate`, the value is
            differentiated.
        case: The inputs. Fields broadcast, and each row gets its own derivatives, also for shared fields.
        second: The second derivatives wanted: names, pairs of names for cross terms, or `True` for all pairs.

    Returns:
        The value, and a record like `case` that holds the derivatives. With `second`, also a dictionary from
        pairs of names, in either order, to second derivatives.

    >>> import jaxprice as jp
    >>> def price(bond):
    ...     return 100 / (1 + bond["rate"]) ** bond["years"]
    >>> value, first, second = jp.greeks(price, {"rate": 0.25, "years": 2}, second=["rate"])
    >>> print(f"{value:.2f} {first['rate']:.2f} {second['rate', 'rate']:.2f}")
    64.00 -102.40 245.76
    """
    compiled, valid_rows = _compiled(pricer, None if second is False else _pairs(case, second))
    closed_form = (guard := guard_of(pricer)) is not None and guard.is_closed_form
    return run_checked(
        lambda case: compiled.by_rows(case, free_mesh(case), device(), closed_form=closed_form),
        case,
        raise_if_bad=lambda: check_inputs_of(pricer, case),
        valid_rows=valid_rows,
        closed_form=closed_form,
    )


def _pairs(case: Any, second: Literal[True] | Sequence[str | tuple[str, str]]) -> _Pairs:
    if second is True:
        names = [item.name for item in inputs(case) if item.spec.rank == 0]
        return tuple((a, b) for index, a in enumerate(names) for b in names[index:])
    wanted = [second] if isinstance(second, str) else second
    pairs = tuple((pair, pair) if isinstance(pair, str) else tuple(pair) for pair in wanted)
    for pair in pairs:
        if len(pair) != 2:
            raise ValueError(f"second takes names and pairs of names, got {pair!r}")
        for name in pair:
            if lookup(case, name).spec.rank:
                raise ValueError(f"second derivatives need single numbers, and {name} is an array; use jax.hessian")
    return pairs  # type: ignore[return-value]


@functools.lru_cache(maxsize=64)
def _compiled(pricer: Callable[[Any], Any], pairs: _Pairs | None) -> tuple[TunedJit, Callable[[Any], jax.Array]]:
    """The Greeks of all rows, and which rows obey the rules."""

    def row(case: Any) -> tuple[Any, ...]:
        value, first = value_and_greeks(pricer, case)
        return (value, first) if pairs is None else (value, first, _second_order(pricer, case, pairs))

    def rows(case: Any, mesh: Mesh | None, _: Device) -> Any:
        return map_rows(row, as_arrays(case), mesh=mesh)

    return TunedJit(rows, static=2), functools.partial(obeys_rules, pricer)


def value_and_greeks(pricer: Callable[[Any], Any], case: Any) -> tuple[Any, Any]:
    """The value and the first derivatives for one scenario."""

    def both(case: Any) -> tuple[Any, Any]:
        result = pricer(case)
        return result.value if isinstance(result, Estimate) else result, result

    price, pull_back, result = jax.vjp(both, case, has_aux=True)
    if isinstance(price, jax.Array) and price.ndim == 0:
        return result, pull_back(jnp.ones_like(price))[0]
    return result, jax.jacrev(both, has_aux=True)(case)[0]


def _second_order(pricer: Callable[[Any], Any], case: Any, pairs: _Pairs) -> dict[tuple[str, str], Any]:
    if not pairs:
        return {}
    names = list(dict.fromkeys(name for pair in pairs for name in pair))
    values = {item.name: item.value for item in inputs(case)}

    def price(point: jax.Array) -> Any:
        moved = values | dict(zip(names, point, strict=True))
        result = pricer(jax.tree.unflatten(jax.tree.structure(case), list(moved.values())))
        return result.value if isinstance(result, Estimate) else result

    hessian = jax.hessian(price)(jnp.stack([values[name] for name in names]))

    def entry(a: str, b: str) -> Any:
        return jax.tree.map(lambda leaf: leaf[..., names.index(a), names.index(b)], hessian)

    return {key: entry(a, b) for a, b in pairs for key in ((a, b), (b, a))}
