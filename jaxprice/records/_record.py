"""The record decorator and the description of one field."""

import dataclasses
import decimal
import numbers
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar, dataclass_transform, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

_T = TypeVar("_T")

Unit = Literal["money", "count", "years", "rate", "share", "ratio"]

if TYPE_CHECKING:

    class Real:
        """Tells a type checker that a field takes any numbers and is an array inside a pricer."""

        def __get__(self, record: object, owner: object = None) -> jax.Array: ...
        def __set__(self, record: object, value: ArrayLike | Sequence[Any]) -> None: ...

else:
    Real = jax.Array


@dataclasses.dataclass(frozen=True)
class Spec:
    """What `field` was told. A bound is a number or the name of another field of the same record."""

    doc: str = ""
    above: float | str | None = None
    at_least: float | str | None = None
    below: float | str | None = None
    at_most: float | str | None = None
    finite: bool = True
    rank: int = 0
    static: bool = False
    unit: Unit | None = None


def field(
    doc: str = "",
    *,
    default: Any = dataclasses.MISSING,
    above: float | str | None = None,
    at_least: float | str | None = None,
    below: float | str | None = None,
    at_most: float | str | None = None,
    finite: bool = True,
    rank: int = 0,
    static: bool = False,
    unit: Unit | None = None,
) -> Any:
    """Describe one input of a record.

    Args:
        doc: One line on what the input means.
        default: The value when none is given.
        above: A strict lower bound: a number, or the name of another field.
        at_least: An inclusive lower bound.
        below: A strict upper bound.
        at_most: An inclusive upper bound.
        finite: Whether infinities are refused. NaN always is.
        rank: How many trailing axes belong to one scenario, such as 1 for the points of a curve.
            Axes before those are rows.
        static: Whether this is a hashable option, such as a string or a function, and not a number.
        unit: What it measures, so that a reader of files can refuse what is implausible: `"money"`, a `"count"`,
            `"years"`, a `"rate"` of interest, a `"share"` of a whole or a `"ratio"`. Money is never borrowed.
    """
    if unit not in (None, *get_args(Unit)):
        raise ValueError(f"unit must be one of {', '.join(map(repr, get_args(Unit)))}, got {unit!r:.40}")
    spec = Spec(doc, above, at_least, below, at_most, finite, rank, static, unit)
    return dataclasses.field(default=default, metadata={Spec: spec})


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(field,))
def record(cls: type[_T]) -> type[_T]:
    """Make a class a frozen, keyword-only dataclass and a pytree.

    The constructor turns integers and lists into floats and arrays, so that `jax.grad` accepts them.
    Bounds are checked when the record reaches a pricer, because JAX also builds records that hold gradients.

    >>> import jaxprice as jp
    >>> @jp.record
    ... class Bond:
    ...     rate: jp.Real
    ...     maturity: jp.Real = jp.field("Years to repayment.", at_least=0)
    >>> Bond(rate=0.03, maturity=10)
    Bond(rate=0.03, maturity=10.0)
    """
    own_post_init = getattr(cls, "__post_init__", None)

    def post_init(self: Any) -> None:
        for name in dynamic:
            if getattr(self, name) is not None or name not in optional:
                object.__setattr__(self, name, to_real(getattr(self, name), name))
        if own_post_init is not None:
            own_post_init(self)

    def flatten(self: Any) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(self, name) for name in dynamic], tuple(getattr(self, name) for name in static)

    def flatten_with_keys(self: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children, options = flatten(self)
        return list(zip(map(jax.tree_util.GetAttrKey, dynamic), children, strict=True)), options

    def unflatten(options: tuple[Any, ...], children: Iterable[Any]) -> _T:
        # JAX fills records with axis numbers and placeholders, which the constructor would convert or refuse.
        self = object.__new__(cls)
        vars(self).update(zip(dynamic + static, (*children, *options), strict=True))
        return self

    cls.__post_init__ = post_init  # type: ignore[attr-defined]
    cls = dataclasses.dataclass(frozen=True, kw_only=True)(cls)
    described = {f.name: f.metadata.get(Spec, Spec()) for f in dataclasses.fields(cls)}  # type: ignore[arg-type]
    dynamic = [name for name, spec in described.items() if not spec.static]
    static = [name for name, spec in described.items() if spec.static]
    optional = {f.name for f in dataclasses.fields(cls) if f.default is None}  # type: ignore[arg-type]
    cls._specs = described  # type: ignore[attr-defined]
    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls


def is_record(value: object) -> bool:
    return hasattr(type(value), "_specs")


def specs(value: Any) -> dict[str, Spec]:
    """The description of each field of a record or a record class."""
    return value._specs


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | decimal.Decimal)


def to_real(value: Any, name: str) -> Any:
    """Floats from numbers, lists and columns; nested records pass through.

    Scalars become Python floats, which adopt the precision of the arrays beside them.
    """
    if isinstance(value, jax.Array):
        if jnp.issubdtype(value.dtype, jnp.integer) or value.dtype == bool:
            return value + 0.0 if jax.typeof(value).weak_type else value.astype(float)
        return value
    if isinstance(value, np.floating):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        if any(isinstance(item, jax.Array) for item in jax.tree.leaves(value)):
            return to_real(jnp.asarray(value), name)
        if any(map(is_record, value)):
            return value
    elif value is not None and not jax.tree_util.all_leaves([value]):
        return value
    try:
        array = np.asarray(value)
        if array.dtype.kind == "f":
            return array
        if array.dtype.kind in "iub" or (array.dtype == object and all(map(_is_number, array.flat))):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    if isinstance(value, type):
        raise ValueError(f"{name} cannot be a class; call it, as in {value.__name__}(...)")
    raise ValueError(f"{name} must be a number or an array of numbers, got {value!r:.80}")
