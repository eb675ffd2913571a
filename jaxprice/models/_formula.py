"""A user's own function of time and state, as an input of a record."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice.records import field, record, to_real


@record
class Formula:
    """`function(t, x, **parameters)`, where `x` is the short rate or, on a lattice, the price.

    Write the function with `jax.numpy`, for a single `t` and `x`. The parameters are inputs like any other: they
    have rows, Greeks and dotted names such as `lapse_rate.parameters.ceiling`. Each new function compiles anew.

    >>> import jax.numpy as jnp
    >>> import jaxprice as jp
    >>> def lapses(t, rate, ceiling):
    ...     return ceiling / (1 + jnp.exp(-100 * (rate - 0.08)))
    >>> jp.Formula(function=lapses, parameters={"ceiling": 0.3}).parameters
    {'ceiling': 0.3}
    """

    function: Callable[..., Any] = field("Takes the time, the state and the parameters by name.", static=True)
    parameters: Mapping[str, Any] | None = field("Numbers that the function takes by name.", default=None)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, got {self.function!r:.60}")
        given = {} if self.parameters is None else self.parameters
        if not isinstance(given, Mapping):
            raise TypeError(f"parameters must map names to numbers, got {given!r:.60}")
        object.__setattr__(self, "parameters", {name: to_real(value, name) for name, value in given.items()})

    def _at(self, t: Array, x: Array) -> Array:
        def one(t: Array, x: Array) -> Array:
            return jnp.asarray(self.function(t, x, **(self.parameters or {})), x.dtype)

        return jnp.vectorize(one)(jnp.broadcast_to(t, x.shape), x)
