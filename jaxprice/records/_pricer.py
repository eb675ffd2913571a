"""The entry that every pricer shares: the precision warning, the input rules and compilation."""

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, overload

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from jaxprice.records._batch import aligned, run_checked, spread
from jaxprice.records._compile import tuned_jit
from jaxprice.records._names import Input
from jaxprice.records._record import Spec, is_record, to_real
from jaxprice.records._rows import as_arrays, map_rows
from jaxprice.records._rules import Rules, check, is_valid, spoil
from jaxprice.records._tiles import in_tiles

_F = TypeVar("_F", bound=Callable[..., Any])

_warned = False


class PrecisionWarning(UserWarning):
    """JAX is computing in float32."""


def warn_if_single_precision() -> None:
    global _warned
    if not _warned and not jax.config.read("jax_enable_x64"):
        _warned = True
        warnings.warn(
            "JAX is in float32, so prices have about 6 correct digits. "
            'For float64, start with jax.config.update("jax_enable_x64", True).',
            PrecisionWarning,
            stacklevel=3,
        )


@overload
def pricer(function: _F, /) -> _F: ...
@overload
def pricer(*, static: tuple[str, ...] = (), by_row: bool = False) -> Callable[[_F], _F]: ...
def pricer(function: Any = None, /, *, static: tuple[str, ...] = (), by_row: bool = False) -> Any:
    """Give a function of a record the input checks and the compilation that the built-in pricers have.

    Concrete inputs that break a field's bounds raise `ValueError`. Traced ones give NaN in their row, in the
    value and in every derivative. Inside the function, every field is an array of one float type.

    Args:
        function: Takes the record first.
        static: Names of further arguments that are options and not arrays.
        by_row: Whether the function handles one scenario only, and is to be mapped over rows.

    >>> import jax.numpy as jnp
    >>> import jaxprice as jp
    >>> @jp.record
    ... class Bond:
    ...     rate: jp.Real
    ...     maturity: jp.Real = jp.field("Years to repayment.", at_least=0)
    >>> @jp.pricer
    ... def price(bond):
    ...     return jnp.exp(-bond.rate * bond.maturity)
    >>> try:
    ...     price(Bond(rate=0.03, maturity=[10, -1]))
    ... except ValueError as error:
    ...     print(error)
    maturity must be at least 0, got -1.0 in row 1
    """
    decorate = checked(static=static, by_row=by_row)
    return decorate if function is None else decorate(function)


def checked(
    *,
    static: tuple[str, ...] = (),
    by_row: bool = False,
    chunk: int | Callable[[Any], int] | None = None,
    tiled: bool = False,
    rules: Rules | None = None,
    numbers: Mapping[str, Spec] | None = None,
    expects: type | tuple[type, ...] | None = None,
) -> Callable[[_F], _F]:
    """`pricer`, with the options that only the library needs.

    Args:
        static: Names of further arguments that are options and not arrays.
        by_row: Whether the function handles one scenario only. Its results may then have any shape.
        chunk: With `by_row`, how many rows a value or a gradient holds in memory at a time, or a function of
            the case that says so.
        tiled: Whether this is a long elementwise formula, with one result, that is to run in cache-sized tiles.
        rules: Rules on the case that only this function needs.
        numbers: Bounds on further numeric arguments, which broadcast with the rows of the case.
        expects: The record classes that the function takes.
    """
    bounded = dict(numbers or {})

    def chunk_for(case: Any) -> int | None:
        return chunk(case) if callable(chunk) else chunk

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        first = next(iter(signature.parameters))

        def named(extras: dict[str, Any]) -> list[Input]:
            return [Input(name, value, bounded[name]) for name, value in extras.items()]

        def run(
            case: Any, extras: dict[str, Any], others: dict[str, Any], options: tuple[Any, ...], mesh: Mesh | None
        ) -> Any:
            def body(row: tuple[Any, dict[str, Any]]) -> Any:
                case, extras = row
                with jax.numpy_rank_promotion("allow" if _ranks_differ(row) else jax.config.jax_numpy_rank_promotion):  # type: ignore[attr-defined]
                    result = function(case, **extras, **others, **dict(options))
                return spoil(result, is_valid(case, rules, named(extras)), row)

            def all_rows(rows: Any) -> Any:
                if by_row:
                    return map_rows(body, rows, chunk=chunk_for(case), remat=True)
                if tiled:
                    return in_tiles(body, rows)
                # Only the library's own closed forms are known to keep their rows apart.
                closed_form = expects is not None and chunk is None and not others
                return aligned(body, rows) if closed_form else body(rows)

            return spread(all_rows, as_arrays((case, extras)), mesh)

        run.__name__ = run.__qualname__ = function.__name__
        compiled = tuned_jit(run, static_argnums=(3, 4))

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            warn_if_single_precision()
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            others = dict(bound.arguments)
            case = others.pop(first)
            if expects is not None and not isinstance(case, expects):
                kinds = " or ".join(c.__name__ for c in (expects if isinstance(expects, tuple) else (expects,)))
                raise TypeError(f"{function.__name__} takes a {kinds} record, got {_describe(case)}")
            options = tuple((name, others.pop(name)) for name in static)
            extras = {name: to_real(others.pop(name), name) for name in bounded if others[name] is not None}

            def launch(mesh: Mesh | None) -> Any:
                # Further arrays may line up with the rows, or be the key of a simulation, which spreads its paths.
                return compiled(case, extras, others, options, None if jax.tree.leaves(others) else mesh)

            rows = {"": case, **extras}
            return run_checked(launch, lambda: check(case, rules, named(extras)), rows, chunk_for(case))

        vars(call).update(_rules=rules, _chunk=chunk_for)
        return call

    return decorate


def chunked_like(inner: Callable[..., Any]) -> Callable[[_F], _F]:
    """For a function that only passes its case on to `inner`: Greeks then hold as many rows at a time as that does."""

    def decorate(function: _F) -> _F:
        vars(function)["_chunk"] = vars(inner)["_chunk"]
        return function

    return decorate


def _ranks_differ(tree: Any) -> bool:
    return len({jnp.ndim(leaf) for leaf in jax.tree.leaves(tree)} - {0}) > 1


def _describe(value: Any) -> str:
    return f"{type(value).__module__.split('._')[0]}.{type(value).__name__}" if is_record(value) else f"{value!r:.60}"
