"""The entry that every pricer shares: the precision warning, the input rules, compilation and the plan."""

import functools
import inspect
import types
from collections.abc import Callable, Mapping
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar, overload

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from jaxprice.records import Input, Rules, Spec, as_arrays, check, is_record, is_valid, to_real
from jaxprice.runtime._accuracy import explain_nan
from jaxprice.runtime._checks import Guarded, run_checked, spoil
from jaxprice.runtime._compile import TunedJit
from jaxprice.runtime._device import Device, device
from jaxprice.runtime._formulas import on_all_rows
from jaxprice.runtime._meshes import free_mesh
from jaxprice.runtime._rows import map_rows
from jaxprice.runtime._warnings import warn_if_single_precision

_P = ParamSpec("_P")
_Q = ParamSpec("_Q")
_R = TypeVar("_R")
_Row = tuple[Any, dict[str, Any]]  # The case, and the further numbers that broadcast with it.


class Pricer(Guarded, Generic[_P, _R]):
    """A function of a record, with its input rules, its compilation and the plan of how it runs. See `checked`."""

    # In slots, so that `functools.wraps` copies the function's name and docstring, and none of this.
    __slots__ = (
        "_by_row",
        "_compiled",
        "_expects",
        "_function",
        "_numbers",
        "_quick",
        "_rules",
        "_signature",
        "_static",
    )
    __name__: str
    __qualname__: str

    def __init__(
        self,
        function: Callable[_P, _R],
        *,
        static: tuple[str, ...],
        by_row: bool,
        rules: Rules | None,
        numbers: Mapping[str, Spec],
        expects: tuple[type, ...],
        quick: bool,
    ) -> None:
        functools.update_wrapper(self, function)
        self._function: Callable[..., _R] = function
        self._signature, self._quick = inspect.signature(function), quick
        self._static, self._by_row, self._rules, self._numbers, self._expects = static, by_row, rules, numbers, expects

        # The device is an argument because the plan depends on it, so a trace for one must not serve another.
        def run(row: _Row, others: dict[str, Any], options: tuple[Any, ...], mesh: Mesh | None, _: Device) -> Any:
            return self._traced(row, others | dict(options), mesh, has_arrays=bool(jax.tree.leaves(others)))

        run.__name__ = run.__qualname__ = self.__name__
        self._compiled = TunedJit(run, static=3)

    @property
    def rules(self) -> Rules | None:
        return self._rules

    @property
    def is_closed_form(self) -> bool:
        return not self._by_row

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        warn_if_single_precision()
        bound = self._signature.bind(*args, **kwargs)
        bound.apply_defaults()
        others = dict(bound.arguments)
        case = others.pop(next(iter(others)))
        if self._expects and not isinstance(case, self._expects):
            kinds = " or ".join(kind.__name__ for kind in self._expects)
            raise TypeError(f"{self.__name__} takes a {kinds} record, got {_describe(case)}")
        options = tuple((name, others.pop(name)) for name in self._static)
        extras = {name: to_real(others.pop(name), name) for name in self._numbers if others[name] is not None}

        is_separable = self._by_row or (bool(self._expects) and not jax.tree.leaves(others))

        def run(named: dict[str, Any]) -> _R:
            row = named[""], {name: named[name] for name in extras}
            # Further arrays may line up with the rows, or be the key of a simulation, which spreads its paths.
            mesh = None if jax.tree.leaves(others) else free_mesh(row)
            if is_separable:
                return self._compiled.by_rows(row, others, options, mesh, device(), closed_form=self.is_closed_form)
            return self._compiled(row, others, options, mesh, device())

        rows = {"": case, **extras}  # The empty key leaves the names of the case's fields as they are in messages.
        return run_checked(
            run,
            rows,
            raise_if_bad=lambda: check(case, self._rules, self._named(extras)),
            valid_rows=self._valid_rows,
            closed_form=self.is_closed_form or self._quick,
            others=others,
            on_nan=lambda result: explain_nan(result, run, rows, separable=is_separable),
        )

    def _named(self, extras: Mapping[str, Any]) -> list[Input]:
        return [Input(name, value, self._numbers[name]) for name, value in extras.items() if name]

    def _valid_rows(self, named: dict[str, Any]) -> Array:
        return is_valid(named[""], self._rules, self._named(named))

    def _traced(self, rows: _Row, others: dict[str, Any], mesh: Mesh | None, *, has_arrays: bool) -> _R:
        def body(row: _Row) -> _R:
            case, extras = row
            with jax.numpy_rank_promotion("allow" if _ranks_differ(row) else jax.config.jax_numpy_rank_promotion):  # type: ignore[attr-defined]
                result = self._function(case, **extras, **others)
            return spoil(result, is_valid(case, self._rules, self._named(extras)), row)

        rows = as_arrays(rows)
        if self._by_row:
            return map_rows(body, rows, mesh=mesh)
        # Only the library's own closed forms are known to keep their rows apart.
        return body(rows) if has_arrays else on_all_rows(body, rows, separable=bool(self._expects), mesh=mesh)

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(
        self: "Pricer[Concatenate[Any, _Q], _R]", instance: object, owner: type | None = None
    ) -> Callable[_Q, _R]: ...
    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self if instance is None else types.MethodType(self, instance)

    def __reduce__(self) -> str:
        return self.__qualname__  # Pickled by name, as a function is.

    def __repr__(self) -> str:
        return f"<pricer {self.__qualname__}>"


@overload
def pricer(function: Callable[_P, _R], /) -> Pricer[_P, _R]: ...
@overload
def pricer(*, static: tuple[str, ...] = (), by_row: bool = False) -> Callable[[Callable[_P, _R]], Pricer[_P, _R]]: ...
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
    rules: Rules | None = None,
    numbers: Mapping[str, Spec] | None = None,
    expects: type | tuple[type, ...] | None = None,
    quick: bool = False,
) -> Callable[[Callable[_P, _R]], Pricer[_P, _R]]:
    """`pricer`, with the options that only the library needs.

    Args:
        static: Names of further arguments that are options and not arrays.
        by_row: Whether the function handles one scenario only. Its results may then have any shape.
        rules: Rules on the case that only this function needs.
        numbers: Bounds on further numeric arguments, which broadcast with the rows of the case.
        expects: The record classes that the function takes. It also promises that rows never affect one another.
        quick: Whether a row is so quick, even a bad one, that many are best checked by running them.
    """
    kinds = (expects,) if isinstance(expects, type) else expects or ()
    return lambda function: Pricer(
        function, static=static, by_row=by_row, rules=rules, numbers=numbers or {}, expects=kinds, quick=quick
    )


def _ranks_differ(tree: object) -> bool:
    return len({jnp.ndim(leaf) for leaf in jax.tree.leaves(tree)} - {0}) > 1


def _describe(value: object) -> str:
    return f"{type(value).__module__.split('._')[0]}.{type(value).__name__}" if is_record(value) else f"{value!r:.60}"
