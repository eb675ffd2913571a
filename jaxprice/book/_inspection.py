"""A trial of a product on one month, which finds its faults and what it reads."""

import contextlib
import difflib
import functools
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprice.book._product import Benefits, Now, Payments, Policy, Product
from jaxprice.records import inputs, split_shape

_METHODS = ("start", "month", "benefits")
_MONTHLY = ("now.month", "now.duration", "now.premium", "now.cash_growth")


class ProductError(ValueError):
    """A fault in a product's own code. The message starts with its file and line."""


class Inspection(NamedTuple):
    """What a product reads, as in `policy.premium` and `now.age`, and what it does."""

    reads: frozenset[str]
    has_state: bool
    sets_premium: bool

    @property
    def is_level(self) -> bool:
        """Whether what it says can change only on an anniversary."""
        return not self.has_state and not self.sets_premium and self.reads.isdisjoint(_MONTHLY)


def inspected(product: Product) -> Inspection:
    """Raises `ProductError` if the product fails, or returns what the projection cannot use."""
    shapes = tuple(split_shape(item)[1] for item in inputs(product))
    return _inspected(jax.tree.structure(product), shapes)


def as_state(state: Any, dtype: Any) -> Any:
    """Whole numbers become floats, so that a state which starts at 0 can go on to 0.5."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, bool if jnp.result_type(leaf) == jnp.bool else dtype), state)


def copy_of(state: Any) -> Any:
    """For a product's method, which may change a dictionary or a list in place."""
    return jax.tree.map(lambda leaf: leaf, state)


@functools.lru_cache(maxsize=256)
def _inspected(structure: Any, shapes: tuple[tuple[int, ...], ...]) -> Inspection:
    reads: set[str] = set()

    def trial(number: jax.Array) -> Any:
        product = jax.tree.unflatten(structure, [jnp.full(shape, number) for shape in shapes])
        _check_names(type(product))
        policy = _Recorder("policy", Policy._fields, number, reads)
        now = _Recorder("now", Now._fields, number, reads)

        with _blamed_on(product.start):
            state = as_state(product.start(policy), number.dtype)

        no_state = "; start gives no state" * (state is None)
        with _blamed_on(product.month, no_state):
            result = product.month(policy, copy_of(state), now)
            if type(result) is not tuple or len(result) != 2:
                raise TypeError("this must return two things: the state, and book.Payments(...)")
            _check_amounts(result[1], Payments)
            if (after := _form(as_state(result[0], number.dtype))) != _form(state):
                raise TypeError(f"the state must keep the form that start gives it, {_form(state)}, and became {after}")

        with _blamed_on(product.benefits, no_state):
            _check_amounts(product.benefits(policy, copy_of(state), now), Benefits)
        return state, result[1]

    state, payments = jax.eval_shape(trial, 0.0)
    return Inspection(frozenset(reads), bool(jax.tree.leaves(state)), payments.premium is not None)


def _check_names(kind: type) -> None:
    """Each method has a default, which would silently stand in for one that is misspelt or outside its class."""
    missing = [name for name in _METHODS if getattr(kind, name) is getattr(Product, name)]
    methods = dict(inspect.getmembers(kind, inspect.isfunction))
    functions = dict(inspect.getmembers(sys.modules.get(kind.__module__), inspect.isfunction))
    source = "".join(str(inspect.unwrap(function).__code__.co_names) for function in methods.values())

    for name, method in methods.items():
        is_unused = name not in _METHODS and name[0] != "_" and repr(name) not in source
        if is_unused and (close := difflib.get_close_matches(name.lower(), missing, 1, 0.75)):
            with _blamed_on(method):
                raise TypeError(f"nothing calls {name}, and {kind.__name__} has no {close[0]}; correct the name")

    for name in functions.keys() & missing:
        if next(iter(inspect.signature(functions[name]).parameters), None) == "self":
            with _blamed_on(functions[name]):
                raise TypeError(f"{name} is outside its class; indent it")


class _Recorder:
    """Stands for a policy or a month, and notes which of its fields are read."""

    def __init__(self, name: str, fields: tuple[str, ...], number: jax.Array, reads: set[str]) -> None:
        vars(self).update(_name=name, _fields=fields, _number=number, _reads=reads)

    def __getattr__(self, field: str) -> Any:
        if field not in self._fields:
            remedy = ". Any other column is a field of the product, which it reads from self" * (self._name == "policy")
            raise AttributeError(f"{self._name} has no {field}, only {', '.join(self._fields)}{remedy}")
        self._reads.add(f"{self._name}.{field}")
        return self._number

    def __setattr__(self, field: str, value: object) -> None:
        raise AttributeError(f"{self._name} cannot be changed; keep what changes in the state")


def _form(state: Any) -> str:
    return str(jax.tree.map(lambda leaf: f"{leaf.dtype}{list(leaf.shape) or ''}", state))


def _check_amounts(amounts: Any, kind: type) -> None:
    if not isinstance(amounts, kind):
        raise TypeError(f"this must return book.{kind.__name__}(...), got {type(amounts).__name__}")
    for name, amount in amounts._asdict().items():  # type: ignore[attr-defined]
        is_number = isinstance(amount, jax.Array | np.ndarray | np.number | int | float) and not np.ndim(amount)
        if not is_number and not (name == "premium" and amount is None):
            raise TypeError(f"{name} must be one number, got {amount!r:.60}")


@contextlib.contextmanager
def _blamed_on(method: Callable[..., Any], about_none: str = "") -> Iterator[None]:
    try:
        yield
    except Exception as error:
        code = inspect.unwrap(method).__code__
        fault = fault_in(code.co_filename, error, code.co_firstlineno)
        raise ProductError(f"{fault}{about_none * ('None' in str(error))}") from error


def fault_in(file: str, error: BaseException, line: int | None = None) -> ProductError:
    """The error, placed at the last line of `file` that it passed through, or else at `line`."""
    problem = error.msg if isinstance(error, SyntaxError) else str(error).strip().partition("\n")[0]
    if isinstance(error, jax.errors.ConcretizationTypeError | jax.errors.TracerArrayConversionError):
        problem = "this needs a number that is not known yet. Use jnp.where for if, and jax.numpy for math, min and max"
    elif (
        isinstance(error, jax.errors.TracerIntegerConversionError) or "scalar index" in problem or "Indexer" in problem
    ):
        problem = "a list cannot be indexed by a number that is not known yet. Use book.look_up(entries, place)"

    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    line = frames[-1].lineno if frames else line
    return ProductError(f"{file}{f', line {line}' if line else ''}: {problem or type(error).__name__}")


def fault_at(kind: type, problem: str) -> ProductError:
    """A fault in a class as a whole."""
    try:
        return ProductError(f"{inspect.getfile(kind)}, line {inspect.getsourcelines(kind)[1]}: {problem}")
    except (OSError, TypeError):  # It was typed at a prompt.
        return ProductError(problem)
