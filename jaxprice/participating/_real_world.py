"""The inputs of the real-world analyses, in which the interest rate is constant."""

from collections.abc import Iterator
from typing import Literal, get_args

import jax.numpy as jnp
from jax import Array

from jaxprice.numerics import black_put
from jaxprice.participating._case import Contract, Inherited
from jaxprice.records import Real, Rule, field, record

Strategy = Literal["put", "reinvest", "swap"]


@record
class DriftingContract(Contract):
    """A contract whose assets have a real-world drift."""

    expected_return: Inherited = field("Real-world drift of the assets, μ.", unit="rate")
    interest_rate: Inherited = field("The constant interest rate, r.", unit="rate")


@record
class RealWorld(DriftingContract):
    """A contract, the safety loading that is charged on top of it, and what the insurer buys with that.

    The symbols are those of Bernard, Le Courtois and Quittard-Pinon, section 4.2.
    """

    loading: Real = field("The safety loading, in the unit of the assets, S.", at_least=0, unit="money")
    strategy: Strategy = field(
        "What the loading buys: put, reinvest (more assets) or swap.", default="put", static=True
    )
    swap_trigger: Real = field(
        "Share of today's assets at which a swap pays.", default=0.7, above=0, below=1, unit="share"
    )
    swap_payout: Real = field("Share of its notional that a swap pays.", default=0.5, above=0, unit="share")
    confidence: Real = field(
        "Confidence level of the tail expectation.", default=0.95, at_least=0, below=1, unit="share"
    )

    def _rules(self) -> Iterator[Rule]:
        if self.strategy not in get_args(Strategy):
            raise ValueError(f"strategy must be 'put', 'reinvest' or 'swap', got {self.strategy!r:.60}")
        yield from ()


def real_world_example() -> RealWorld:
    """Table 7 of Bernard, Le Courtois and Quittard-Pinon, with a volatility of 10% and its fair participation rate."""
    return RealWorld(
        assets=100,
        policyholder_share=0.9,
        guaranteed_rate=0.035,
        participation_rate=0.7825,
        maturity=5,
        asset_volatility=0.1,
        expected_return=0.065,
        interest_rate=0.05,
        loading=1,
    )


def funding_cost(case: DriftingContract) -> Array:
    """`K exp(−rT)/A`: the share of the assets that it takes to buy the guarantee today."""
    return case.policyholder_share * jnp.exp((case.guaranteed_rate - case.interest_rate) * case.maturity)


def excess_growth(case: DriftingContract) -> Array:
    """The real-world mean of the discounted assets at maturity, per unit of today's."""
    return jnp.exp((case.expected_return - case.interest_rate) * case.maturity)


def unit_default_put(case: DriftingContract) -> Array:
    cost = funding_cost(case)
    return black_put(jnp.ones_like(cost), cost, case.asset_volatility**2 * case.maturity)


def affordable(case: RealWorld, unit_price: Array) -> Array:
    """How many the loading buys of something that costs `unit_price` times the assets. Zero buys none."""
    least = float(jnp.finfo(unit_price.dtype).tiny) ** 0.25
    return case.loading / case.assets / jnp.where(unit_price < least, least, unit_price)
