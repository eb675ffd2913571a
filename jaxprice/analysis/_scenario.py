"""One scenario of a case, while JAX traces it."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax

from jaxprice.records._names import inputs
from jaxprice.records._record import is_record
from jaxprice.records._rules import is_valid

_Case = TypeVar("_Case")


def with_inputs(case: _Case, changes: Mapping[str, Any]) -> _Case:
    """`replace` for any pytree, without running constructors. The names must be those of numeric inputs."""
    return jax.tree.unflatten(jax.tree.structure(case), [changes.get(name, value) for name, value, _ in inputs(case)])


def obeys_rules(pricer: Callable[..., Any], case: Any) -> jax.Array:
    """What `check_inputs_of` checks, as a traced truth value."""
    if hasattr(pricer, "_rules"):
        return is_valid(case, pricer._rules)
    return is_valid([node for node in jax.tree.leaves(case, is_leaf=is_record) if is_record(node)])
