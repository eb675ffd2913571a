"""A short rate that is the sum of several factors."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.models._cir import CIR
from jaxprice.models._diffusions import Courtadon, Diffusion, LognormalRate
from jaxprice.models._hull_white import HullWhite
from jaxprice.models._vasicek import Vasicek
from jaxprice.numerics import safe_sqrt
from jaxprice.records import Rule, field, is_traced, record

OneFactor = Vasicek | CIR | HullWhite | LognormalRate | Courtadon | Diffusion


@record
class MultiFactor:
    """The sum of one-factor short rates whose shocks may be correlated. It is priced by simulation.

    >>> import jaxprice as jp
    >>> level = jp.Vasicek(initial_rate=0.05, mean_reversion=0.05, long_run_mean=0.06, volatility=0.008)
    >>> slope = jp.Vasicek(initial_rate=-0.01, mean_reversion=0.8, long_run_mean=0, volatility=0.015)
    >>> model = jp.MultiFactor(factors=(level, slope), correlation=[[1, -0.6], [-0.6, 1]])
    """

    factors: tuple[OneFactor, ...] = field("The models whose rates add up to the short rate.")
    correlation: Any = field(
        "Matrix of correlations among the factors' shocks. The default is none.",
        default=None,
        at_least=-1,
        at_most=1,
        rank=2,
    )

    def __post_init__(self) -> None:
        factors = self.factors
        if not isinstance(factors, tuple | list) or not all(isinstance(factor, OneFactor) for factor in factors):
            raise TypeError(f"factors must be a list of one or more short-rate models, got {factors!r:.60}")
        object.__setattr__(self, "factors", tuple(factors))

    def _rules(self) -> Iterator[Rule]:
        if (matrix := self.correlation) is None:
            return
        size = len(self.factors)
        if matrix.shape[-2:] != (size, size):
            raise ValueError(f"correlation must have shape {(size, size)} for {size} factors, got {matrix.shape}")
        diagonal = matrix.diagonal(axis1=-2, axis2=-1)
        yield Rule("correlation", "1 on its diagonal", abs(diagonal - 1) < 1e-6, diagonal, rank=1)
        yield Rule("correlation", "symmetric", abs(matrix - matrix.swapaxes(-1, -2)) < 1e-6, matrix, rank=2)
        least = (jnp if is_traced(matrix) else np).linalg.eigvalsh(matrix)[..., 0]
        yield Rule("correlation", "free of negative eigenvalues", least > -1e-6, least)

    def _correlate(self, normals: list[Array]) -> list[Array]:
        """Independent normals, one array a factor, times the Cholesky factor. It allows perfect correlation."""
        if self.correlation is None:
            return normals
        rows: list[list[Array]] = []
        for i, wanted in enumerate(self.correlation):
            row: list[Array] = []
            for j, earlier in enumerate(rows):
                rest = wanted[j] - sum(a * b for a, b in zip(row, earlier, strict=False))
                row.append(jnp.where(earlier[j] > 0, rest / jnp.where(earlier[j] > 0, earlier[j], 1), 0))
            rows.append([*row, safe_sqrt(wanted[i] - sum(a * a for a in row))])
        return [jnp.asarray(sum(a * normal for a, normal in zip(row, normals, strict=False))) for row in rows]
