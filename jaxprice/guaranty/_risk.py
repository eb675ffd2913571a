"""How the shocks of the market move an insurer's assets over its liabilities."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.guaranty._case import Case, correlation
from jaxprice.numerics import decay_integral, floor_rounding, safe_sqrt


class Risk(NamedTuple):
    """The yearly risk in `ln(A/L)`.

    Attributes:
        liabilities: The loading of the liabilities on the shock that raises bond prices.
        mismatch: That of the bonds less that of the liabilities.
        with_bonds: That of all the assets less that of the liabilities.
        apart: The variance that this shock leaves.
    """

    liabilities: Array
    mismatch: Array
    with_bonds: Array
    apart: Array

    @property
    def variance(self) -> Array:
        """`σ²`."""
        return self.with_bonds**2 + self.apart


def risk(case: Case) -> Risk:
    bond, liabilities = (
        case.rates.volatility * decay_integral(case.rates.mean_reversion, maturity)
        for maturity in (case.bond_maturity, case.liability_maturity)
    )
    mismatch = case.bond_weight * bond - liabilities
    with_bonds = case.stock_weight * case.stock_bond_volatility + mismatch
    apart = (case.stock_weight * case.stock_own_volatility) ** 2 + case.other_volatility**2
    classes = case.asset_classes or {}
    for name, held in classes.items():
        with_bonds += held.exposure * held.bond_correlation
        apart += 2 * held.exposure * case.stock_weight * _with_stocks(case, name)
        for other, beside in classes.items():
            left = correlation(classes, name, other) - held.bond_correlation * beside.bond_correlation
            apart += held.exposure * beside.exposure * left
    return Risk(liabilities, mismatch, with_bonds, floor_rounding(apart) if classes else apart)


def _with_stocks(case: Case, name: str) -> Array:
    """The covariance of a class's shock with the part of stocks that is independent of rates."""
    held = (case.asset_classes or {})[name]
    volatility = safe_sqrt(case.stock_bond_volatility**2 + case.stock_own_volatility**2)
    return held.stock_correlation * volatility - held.bond_correlation * case.stock_bond_volatility


def loadings(case: Case) -> list[Array]:
    """On the independent shocks that all insurers share: of bonds, of stocks, and one more for each class of assets."""
    classes = case.asset_classes or {}
    rows: dict[str, list[Array]] = {}  # Of the Cholesky factor of the correlations.
    for name in sorted(classes):
        row = [classes[name].bond_correlation, _share(_with_stocks(case, name), case.stock_own_volatility)]
        for other, (*earlier, own) in rows.items():
            explained = sum(a * b for a, b in zip(row, earlier, strict=True))
            row.append(_share(correlation(classes, name, other) - explained, own))
        left = 1 - sum(part**2 for part in row)
        rows[name] = [*row, safe_sqrt(jnp.where(left > 8 * jnp.finfo(row[0].dtype).eps, left, 0))]
    total = [risk(case).with_bonds, case.stock_weight * case.stock_own_volatility]
    for name, row in rows.items():
        total.append(jnp.zeros_like(total[0]))
        for shock in range(1, len(row)):
            total[shock] += classes[name].exposure * row[shock]
    return total


def _share(covariance: Array, deviation: Array) -> Array:
    return jnp.where(deviation > 0, covariance / jnp.where(deviation > 0, deviation, 1), 0)
