"""Dotted names, such as `rates.volatility`, for the inputs of a record or of any other pytree."""

import dataclasses
import difflib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxprice.records._record import Spec, is_record, specs, to_real

_T = TypeVar("_T")


class Input(NamedTuple):
    name: str
    value: Any
    spec: Spec


def join(prefix: str, name: str) -> str:
    return f"{prefix}.{name}" if prefix and name else prefix or name


def walk(tree: Any, prefix: str = "", spec: Spec = Spec()) -> Iterator[Input]:  # noqa: B008
    """Every record and every leaf in a pytree, parents first."""
    if is_record(tree):
        yield Input(prefix, tree, spec)
        for key, child in specs(tree).items():
            if not child.static:
                yield from walk(getattr(tree, key), join(prefix, key), child)
    elif isinstance(tree, float | np.ndarray) or jax.tree_util.all_leaves([tree]):
        yield Input(prefix, tree, spec)
    else:
        for path, node in jax.tree.leaves_with_path(tree, is_leaf=is_record):
            name = jax.tree_util.keystr(path, simple=True, separator=".").lstrip(".")
            yield from walk(node, join(prefix, name), spec)


def inputs(case: object) -> list[Input]:
    """The numeric inputs of a case, in the order of `jax.tree.leaves`."""
    return [item for item in walk(case) if not is_record(item.value)]


def unknown_name(name: str, known: Iterable[str]) -> ValueError:
    """The error for a name that is not a field, with the nearest one that is."""
    known = list(known)
    close = [k for k in known if k.endswith(f".{name}")] or difflib.get_close_matches(str(name), known, n=1)
    hint = f"did you mean {' or '.join(map(repr, close))}?" if close else f"the fields are {', '.join(known)}"
    return ValueError(f"unknown field {name!r}; {hint}")


def lookup(case: object, name: str) -> Input:
    """The numeric input with this dotted name."""
    known = {item.name: item for item in inputs(case)}
    if name not in known:
        raise unknown_name(name, known)
    return known[name]


def with_inputs(case: _T, changes: Mapping[str, Any]) -> _T:
    """`replace` for any pytree, without running constructors. The names must be those of numeric inputs."""
    return jax.tree.unflatten(jax.tree.structure(case), [changes.get(name, value) for name, value, _ in inputs(case)])


def replace(case: _T, changes: Mapping[str, Any]) -> _T:
    """A copy of `case` with some inputs changed. Dotted names reach nested records.

    It also takes dictionaries, named tuples and dataclasses. Where both a record and one of its fields
    are named, the record is replaced first.

    >>> import jaxprice as jp
    >>> from jaxprice import guaranty
    >>> case = jp.replace(guaranty.example(), {"assets": 120, "rates.volatility": 0.03})
    >>> case.assets, case.rates.volatility
    (120.0, 0.03)
    """
    if not isinstance(changes, Mapping):
        raise TypeError(f"changes must map names to values, such as {{'assets': 120}}, got {changes!r:.80}")
    return _replace(case, changes, "")


def _children(node: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(node):
        return {f.name: getattr(node, f.name) for f in dataclasses.fields(node)}
    if isinstance(node, Mapping):
        return {str(key): value for key, value in node.items()}
    if isinstance(node, tuple | list):
        return dict(zip(getattr(node, "_fields", map(str, range(len(node)))), node, strict=True))
    return {}


def _rebuild(node: Any, children: dict[str, Any]) -> Any:
    if dataclasses.is_dataclass(node):
        return dataclasses.replace(node, **children)  # type: ignore[type-var]
    if isinstance(node, Mapping):
        return type(node)(zip(node, children.values(), strict=True))  # type: ignore[call-arg]
    return type(node)(**children) if hasattr(node, "_fields") else type(node)(children.values())


def _replace(node: Any, changes: Mapping[str, Any], prefix: str) -> Any:
    children = _children(node)
    nested: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        head, _, rest = str(name).partition(".")
        if name in children:
            # A record converts its own fields, and knows which are static.
            numeric = not is_record(node) and not isinstance(value, str) and not callable(value)
            children[name] = to_real(value, join(prefix, name)) if numeric else value
        elif head in children:
            nested.setdefault(head, {})[rest] = value
        else:
            raise unknown_name(join(prefix, name), [item.name for item in walk(node, prefix) if item.name])
    for head, inner in nested.items():
        children[head] = _replace(children[head], inner, join(prefix, head))
    return _rebuild(node, children)
