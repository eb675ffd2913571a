"""Input rules. Each is stated once, and gives an error for concrete values and NaN for traced ones."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprice.records._names import Input, join, walk
from jaxprice.records._record import Spec, is_record, specs
from jaxprice.records._rows import batch_shape

_COMPARISONS = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt, "at_most": operator.le}

_FEW_POINTS = 4


class Rule(NamedTuple):
    """Reads "`name` must be `requirement`". Records yield those that bounds cannot state from a `_rules` method.

    Write `holds` with operators and array methods, not `jnp`, so that concrete values stay concrete under `jit`.
    """

    name: str
    requirement: str
    holds: Any
    value: Any
    rank: int = 0  # Trailing axes of `holds` that lie within one row.


Rules = Callable[[Any], Iterable[Rule]]


class InputError(ValueError):
    """A broken rule. The parts are kept so that a file reader can point at its own row and column."""

    def __init__(self, name: str, requirement: str, value: Any, row: tuple[int, ...] = ()) -> None:
        super().__init__(name, requirement, value, row)
        self.name, self.requirement, self.value, self.row = name, requirement, value, row

    @property
    def problem(self) -> str:
        return f"{self.name} must be {self.requirement}, got {self.value}"

    def __str__(self) -> str:
        return self.problem + (f" in row {self.row[0] if len(self.row) == 1 else self.row}" if self.row else "")


def bounds(spec: Spec) -> Iterator[tuple[str, Callable[[Any, Any], Any], float | str]]:
    """The words, the comparison and the limit of each bound on a field."""
    for key, compare in _COMPARISONS.items():
        if (limit := getattr(spec, key)) is not None:
            yield f"{key.replace('_', ' ')} {limit}", compare, limit


def _own_rules(item: Input) -> Iterator[Rule]:
    name, value, spec = item
    if spec.finite:
        yield Rule(name, "finite", abs(value) < np.inf, value, spec.rank)
    else:
        yield Rule(name, "a number", value == value, value, spec.rank)
    for words, compare, limit in bounds(spec):
        if not isinstance(limit, str):
            yield Rule(name, words, compare(value, limit), value, spec.rank)


def _joint_rules(item: Input) -> Iterator[Rule]:
    for key, spec in specs(item.value).items():
        value = getattr(item.value, key)
        for words, compare, limit in bounds(spec):
            if isinstance(limit, str):
                yield Rule(join(item.name, key), words, compare(value, getattr(item.value, limit)), value, spec.rank)
    for rule in getattr(item.value, "_rules", tuple)():
        yield rule._replace(name=join(item.name, rule.name))


def _all_rules(case: object, extra: Rules | None, arguments: Iterable[Input], *, traced: bool) -> Iterator[Rule]:
    # Single fields come first, so that a NaN is blamed on its own field and not on one compared with it.
    nodes = [*walk(case), *arguments]
    for item in nodes:
        if not is_record(item.value) and (traced or not isinstance(item.value, jax.core.Tracer)):
            yield from _own_rules(item)
    for item in nodes:
        if is_record(item.value):
            yield from _joint_rules(item)
    if extra is not None:
        yield from extra(case)


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _to_host(leaf: Any) -> Any:
    return leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf)


def check(case: object, extra: Rules | None = None, arguments: Iterable[Input] = ()) -> None:
    """Raise `InputError` for the first rule that concrete values break. Traced values are passed over."""
    batch_shape(case)
    arguments = [item._replace(value=_to_host(item.value)) for item in arguments]
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"), np.errstate(all="ignore"):
        for rule in _all_rules(jax.tree.map(_to_host, case), extra, arguments, traced=False):
            if rule.holds is np.True_ or is_traced(rule.holds) or np.all(rule.holds):
                continue
            shape = np.shape(rule.holds)
            index = tuple(map(int, np.unravel_index(np.argmin(rule.holds), shape)))
            value = np.broadcast_to(rule.value, shape)[index]
            raise InputError(rule.name, rule.requirement, value, index[: len(index) - rule.rank])


def check_field(name: str, value: Any, spec: Spec) -> None:
    """`check` for one input alone, which leaves out any bound that is another field."""
    check((), arguments=[Input(name, np.asarray(value, float), spec)])


def is_valid(case: object, extra: Rules | None = None, arguments: Iterable[Input] = ()) -> jax.Array:
    """Which rows obey every rule."""
    rules = _all_rules(case, extra, arguments, traced=True)
    with jax.numpy_rank_promotion("allow"):
        return functools.reduce(operator.and_, (part for rule in rules for part in _by_row(rule)), jnp.asarray(True))


def _by_row(rule: Rule) -> list[Any]:
    """Truth values with no axes but the rows. A reduction over a few points would keep them from being vectorised."""
    if rule.rank == 1 and np.shape(rule.holds)[-1] <= _FEW_POINTS:
        return [rule.holds[..., point] for point in range(np.shape(rule.holds)[-1])]
    return [jnp.all(rule.holds, axis=range(-rule.rank, 0)) if rule.rank else rule.holds]
