"""An insurer's volatility: from its balance sheet, or from what its supervisor knows."""

import statistics
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.guaranty._case import Case
from jaxprice.guaranty._risk import risk
from jaxprice.numerics import safe_sqrt
from jaxprice.records import Real, Spec, field, record, replace
from jaxprice.runtime import checked

_DEVIATIONS = statistics.NormalDist().inv_cdf(0.995)


@checked(expects=Case)
def volatility(case: Case) -> Array:
    """`σ`, the yearly volatility of assets over liabilities, through which alone the portfolio affects the premium."""
    return safe_sqrt(risk(case).variance)


@record
class _Reported:
    assets: Real = field(above=0)
    capital_requirement: Real = field(at_least=0, below="assets")


def implied_volatility(case: Case, capital_requirement: ArrayLike) -> Array:
    """The `σ` at which a reported capital requirement is the insurer's one-year 99.5% loss.

    With the liabilities as the unit, that loss is `A(1 − exp(−σ²/2 − 2.576σ))`. Only the assets of `case` matter.

    >>> from jaxprice import guaranty
    >>> print(f"{guaranty.implied_volatility(guaranty.example(), 8):.5f}")
    0.02915
    """
    if not isinstance(case, Case):
        raise TypeError(f"implied_volatility takes a Case record, got {case!r:.60}")
    return _implied(_Reported(assets=case.assets, capital_requirement=capital_requirement))


@checked(expects=_Reported)
def _implied(report: _Reported) -> Array:
    fall = -2 * jnp.log1p(-report.capital_requirement / report.assets)
    return fall / (_DEVIATIONS + jnp.sqrt(_DEVIATIONS**2 + fall))


def with_volatility(case: Case, volatility: ArrayLike) -> Case:
    """The same insurer, changed so that assets over liabilities have this volatility.

    `other_volatility` becomes what the market's shocks leave unexplained. If they alone give more, as when
    policyholders bear part of the losses, it becomes 0 and every exposure to the market shrinks by one factor: the
    weights of stocks and of further classes, and `rates.volatility`.

    >>> from jaxprice import guaranty
    >>> print(f"{guaranty.with_volatility(guaranty.example(), 0.1).other_volatility:.4f}")
    0.0429
    """
    return replace(case, _changes(case, volatility))


@checked(expects=Case, numbers={"volatility": Spec(at_least=0)})
def _changes(case: Case, volatility: Any) -> dict[str, Array]:
    market = risk(replace(case, {"other_volatility": jnp.zeros_like(case.other_volatility)})).variance
    shrinks = (market >= volatility**2) & (market > 0)
    factor = jnp.where(shrinks, volatility / jnp.sqrt(jnp.where(shrinks, market, 1)), 1)
    exposures = {"stock_weight": case.stock_weight, "rates.volatility": case.rates.volatility}
    exposures |= {f"asset_classes.{name}.weight": held.weight for name, held in (case.asset_classes or {}).items()}
    changes = {name: factor * exposure for name, exposure in exposures.items()}
    return changes | {"other_volatility": jnp.where(shrinks, 0, safe_sqrt(volatility**2 - market))}
