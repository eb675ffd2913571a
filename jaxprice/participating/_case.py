"""The inputs of a participating contract."""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

from jaxprice.models import Curve, GaussianShortRate, HullWhite
from jaxprice.records import Real, Rule, field, record

# A `Real` that other records inherit. In a subclass, mypy would read it as whatever may be assigned to it.
Inherited: TypeAlias = Any


@record
class Contract:
    """The terms that every record of this product starts with."""

    assets: Inherited = field("Market value of the insurer's assets, A.", above=0, unit="money")
    policyholder_share: Inherited = field(
        "Share of the assets that policyholders paid in, α.", above=0, at_most=1, unit="share"
    )
    guaranteed_rate: Inherited = field("Rate guaranteed on what policyholders paid in, g.", unit="rate")
    participation_rate: Inherited = field(
        "Share of their surplus that policyholders get as a bonus, δ.", at_least=0, unit="share"
    )
    maturity: Inherited = field("Years until the contract pays, T.", at_least=0, unit="years")
    asset_volatility: Inherited = field("Volatility of the assets, σ.", at_least=0, unit="share")


@record
class Case(Contract):
    """A single-premium contract that pays `K + δ(αA(T) − K)⁺ − (1 − ψ)(K − A(T))⁺`, where `K = αA exp(gT)`.

    The symbols are those of Bernard, Le Courtois and Quittard-Pinon.
    """

    correlation: Real = field("Correlation of the assets with the short rate, ρ.", at_least=-1, at_most=1)
    protection: Real = field(
        "Share of a shortfall that is made good, ψ.", default=0.0, at_least=0, at_most=1, unit="share"
    )
    rates: GaussianShortRate = field("The short rate: Hull-White or Vasicek.")

    def _rules(self) -> Iterator[Rule]:
        # CIR has the same field names, and would be priced as if it were Gaussian.
        if not isinstance(self.rates, GaussianShortRate):
            raise ValueError(f"rates must be a HullWhite or a Vasicek model, got {type(self.rates).__name__}")
        yield from ()


def example() -> Case:
    """The base case of Bernard, Le Courtois and Quittard-Pinon, Table 4, on a flat curve with `P(0, 10) = 0.6703`."""
    return Case(
        assets=100,
        policyholder_share=0.9,
        guaranteed_rate=0.02,
        participation_rate=0.9168,
        maturity=10,
        asset_volatility=0.1,
        correlation=-0.05,
        rates=HullWhite(curve=Curve.flat(-math.log(0.6703) / 10), mean_reversion=0.4, volatility=0.007),
    )
