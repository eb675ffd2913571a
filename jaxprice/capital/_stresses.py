"""The life stresses over the rows of a book: their sum in each year, and each row's part."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.book import Case, by_product
from jaxprice.capital._regime import LifeStresses
from jaxprice.capital._run_off import Stresses, Yearly, by_year
from jaxprice.records import as_arrays, batch_shape, field, is_traced, is_valid, record
from jaxprice.runtime import Device, Mesh, TunedJit, checked, device, free_mesh, spoil, sum_rows

_YEARS_APART = 24  # Books whose lengths round up to the same multiple of this share a program.


@record
class Stressed:
    policies: Case
    stresses: LifeStresses
    years: int = field("By which every policy has ended.", static=True)
    weights: Any = field("For each of some sums, a weight for each figure of `Yearly`.", default=None, rank=3)

    def _effort(self) -> Array:
        return self.policies._effort()


def years_needed(case: Case) -> int:
    """A figure for every year of every row costs more than the projections, so years that no row reaches are cut."""
    if is_traced(months := case._months_left()):
        return case._horizon
    return min((max(int(np.max(months)), 0) // (12 * _YEARS_APART) + 1) * _YEARS_APART, case._horizon)


def _of_row(row: Stressed, starts: int) -> Yearly:
    one_policy = by_product(row.policies, lambda projection: by_year(projection, row.stresses, row.years, starts))
    count = spoil(row.policies.count, is_valid(row), row)
    return jax.tree.map(lambda amounts: count * amounts, one_policy)


def _sum(rows: Stressed, skip: Array, mesh: Mesh | None, _: Device) -> Yearly:
    def of_row(row: Stressed) -> Yearly:
        return _of_row(row, row.years)

    rows = as_arrays(rows)
    total = sum_rows(of_row, rows, skip=skip, mesh=mesh) if batch_shape(rows) else of_row(rows)
    return jax.tree.map(lambda years: jnp.pad(years, (0, rows.policies._horizon - len(years))), total)


_summed = TunedJit(_sum, static=2)


def total_by_year(rows: Stressed) -> Yearly:
    """The sum over all the model points, which must have been checked."""
    return _summed.summed(rows, free_mesh(rows), device())


@checked(expects=Stressed, by_row=True)
def today_and_weighted(row: Stressed) -> tuple[Stresses, list[Array]]:
    """Each model point's figures for today, and its weighted sums over all the figures and years."""
    yearly = _of_row(row, 1 if row.weights is None else row.years)
    sums: list[Any] = [
        sum(weight[: row.years] @ figure for weight, figure in zip(weights, jax.tree.leaves(yearly), strict=True))
        for weights in (() if row.weights is None else row.weights)
    ]
    return jax.tree.map(lambda years: years[0], yearly.losses), sums
