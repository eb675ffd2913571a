"""Radau quadrature on [0, 1], and the collocation method for differential equations that goes with it.

The last node is 1, so whatever is known at the nodes of a cell is also known at its end. With `n` nodes, integrals
and the solution at the end of a step have order `2n − 1` (Hairer and Wanner, Solving Ordinary Differential
Equations II, section IV.5).
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from numpy.polynomial import legendre

from jaxprice.numerics._stable import running_sum


class Radau(NamedTuple):
    nodes: Array
    weights: Array
    basis: Array  # Orthonormal Legendre polynomials at the nodes, a column each.
    coupling: Array  # In that basis, integration from 0 is tridiagonal, with this below the diagonal...
    diagonal: Array  # ...and this on it.
    running: Array  # From values at the nodes to the integrals from 0 to each node.

    def partial_weights(self, x: Array) -> Array:
        """Weights for the integral from 0 to each `x`, along a last axis. Short of 1, they are only of order `n`."""
        count, y = len(self.nodes), 2 * x - 1
        p = [jnp.ones_like(y), y]  # Legendre polynomials.
        for k in range(1, count):
            p.append(((2 * k + 1) * y * p[k] - k * p[k - 1]) / (k + 1))
        integrals = [x, *((p[k + 1] - p[k - 1]) / (2 * math.sqrt(2 * k + 1)) for k in range(1, count))]
        return jnp.matmul(jnp.stack(integrals, -1), self.basis.T * self.weights[None], precision="highest")

    def up_to_nodes(self, values: Array) -> Array:
        """Integrals from 0 to every node, from the values there."""
        return jnp.matmul(self.running, values, precision="highest")

    def integrate(self, values: Array, width: Array) -> Array:
        """Integrals from the start of the first cell to every node, from values of shape `(nodes, cells)`."""
        within = self.up_to_nodes(values) * width[None]
        return within + running_sum(within[-1])[None, :-1]

    def collocate(
        self, slope: Callable[[Array], Array], start: Array, width: Array, decay: Array, rounds: int
    ) -> Array:
        """The solution of `y' = slope(y)` at the nodes of one cell, however stiff the equation.

        This is Newton's method with `−decay` for the derivative of `slope`, so one round solves a linear equation.
        """
        scaled = decay * width * self.coupling
        bands = scaled, 1 + decay * width * self.diagonal, -jnp.roll(scaled, -1)
        times = functools.partial(jnp.matmul, precision="highest")

        def improve(_: Array, y: Array) -> Array:
            residual = start + width * self.up_to_nodes(slope(y)) - y
            change = jax.lax.linalg.tridiagonal_solve(*bands, times(self.weights * residual, self.basis)[:, None])
            return y + times(self.basis, change[:, 0])

        return jax.lax.fori_loop(0, rounds, improve, jnp.full_like(self.nodes, start))


@functools.cache
def _tables(count: int) -> tuple[np.ndarray, ...]:
    series = legendre.Legendre.basis(count) - legendre.Legendre.basis(count - 1)
    x = np.sort(series.roots().real)
    x -= series(x) / series.deriv()(x)
    x[-1] = 1
    degree = np.arange(count)
    basis = legendre.legvander(x, count - 1) * np.sqrt(2 * degree + 1)
    weights = 1 / np.sum(basis**2, axis=1)
    coupling = np.concatenate([[0], 0.5 / np.sqrt(4 * degree[1:] ** 2 - 1)])
    diagonal = np.zeros(count)
    diagonal[0], diagonal[-1] = 0.5, 1 / (4 * count - 2)
    integration = np.diag(diagonal) + np.diag(coupling[1:], -1) - np.diag(coupling[1:], 1)
    return (x + 1) / 2, weights, basis, coupling, diagonal, basis @ integration @ (basis.T * weights)


def radau(count: int, dtype: DTypeLike) -> Radau:
    return Radau(*(jnp.asarray(table.astype(dtype)) for table in _tables(count)))


def nodes_and_weights(count: int) -> tuple[np.ndarray, ...]:
    return _tables(count)[:2]
