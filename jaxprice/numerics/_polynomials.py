"""Short polynomials whose coefficients are traced."""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.runtime import unrolled


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Polynomial:
    """The constant term comes first. The degree is fixed as a program is traced, so missing terms cost nothing."""

    coefficients: tuple[Array, ...]

    def __add__(self, other: "Polynomial | Array") -> "Polynomial":
        pairs: Iterable[tuple[Any, Any]] = itertools.zip_longest(self.coefficients, _coefficients(other))
        return Polynomial(tuple(b if a is None else a if b is None else a + b for a, b in pairs))

    def __mul__(self, other: "Polynomial | Array | float") -> "Polynomial":
        pairs = itertools.product(enumerate(self.coefficients), enumerate(_coefficients(other)))
        products: dict[int, list[Array]] = {}
        for (i, a), (j, b) in pairs:
            products.setdefault(i + j, []).append(a * b)
        return Polynomial(tuple(functools.reduce(operator.add, products[power]) for power in sorted(products)))

    def at(self, x: Array) -> Array:
        return functools.reduce(lambda total, coefficient: total * x + coefficient, reversed(self.coefficients))

    def primitive(self, constant: Array) -> "Polynomial":
        first, *rest = self.coefficients
        return Polynomial((constant, first, *(c / power for power, c in enumerate(rest, start=2))))


def _coefficients(value: Polynomial | Array | float) -> tuple[Array | float, ...]:
    return value.coefficients if isinstance(value, Polynomial) else (value,)


def chebyshev(coefficients: Array, x: Array) -> Array:
    """A Chebyshev series at `x`, by Clenshaw's recurrence."""

    def step(sums: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        return (coefficient + 2 * x * sums[0] - sums[1], sums[0]), None

    zero = jnp.zeros_like(x)
    first, second = jax.lax.scan(step, (zero, zero), coefficients, reverse=True, unroll=unrolled(4))[0]
    return first - x * second
