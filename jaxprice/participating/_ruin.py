"""Ruin in the real world, when the safety loading buys puts, more assets or equity default swaps."""

import jax.numpy as jnp
from jax import Array

from jaxprice.numerics import black_put, floor_rounding, normal_cdf, normal_quantile, safe_sqrt, standardise
from jaxprice.participating._real_world import RealWorld, affordable, excess_growth, funding_cost, unit_default_put
from jaxprice.participating._swap import Shortfall, trigger_price
from jaxprice.runtime import checked

_of_one_row = checked(expects=RealWorld, by_row=True)


def _protection(case: RealWorld) -> Array:
    puts = affordable(case, unit_default_put(case))
    return jnp.where(puts >= 1, 1, puts)


class _TerminalShortfall:
    """The real-world law of the discounted shortfall per unit of assets, where ruin comes only at maturity."""

    def __init__(self, case: RealWorld) -> None:
        self.case, self.strike, self.forward = case, funding_cost(case), excess_growth(case)
        self.unprotected = 1 - _protection(case) if case.strategy == "put" else jnp.ones_like(self.strike)
        if case.strategy == "reinvest":
            self.forward *= 1 + case.loading / case.assets
        self.deviation = case.asset_volatility * safe_sqrt(case.maturity)
        self.score = standardise(jnp.log(self.strike / self.forward) + self.deviation**2 / 2, self.deviation)

    def ruin_probability(self) -> Array:
        possible = (self.unprotected > 0) & ((self.deviation > 0) | (self.forward < self.strike))
        return jnp.where(possible, normal_cdf(self.score), 0)

    def mean(self) -> Array:
        return self.unprotected * black_put(self.forward, self.strike, self.deviation**2)

    def tail_expectation(self) -> Array:
        level = self.case.confidence
        rare = self.ruin_probability() <= 1 - level
        safe = jnp.where(rare, 0.5, level)
        worst = self.strike - self.forward * normal_cdf(normal_quantile(1 - safe, safe) - self.deviation) / (1 - safe)
        return jnp.where(rare, self.mean() / (1 - level), self.unprotected * floor_rounding(worst))


def _shortfall(case: RealWorld) -> Shortfall | _TerminalShortfall:
    return Shortfall(case) if case.strategy == "swap" else _TerminalShortfall(case)


@checked(expects=RealWorld)
def affordable_protection(case: RealWorld) -> Array:
    """The share `ψ` of the default put that the loading buys, at most 1."""
    return _protection(case)


@checked(expects=RealWorld)
def swap_price(case: RealWorld) -> Array:
    """The single premium of an equity default swap on all the assets (eq. 19).

    It pays `swap_payout × assets` when they first fall to `swap_trigger × assets`, if that is before maturity.
    """
    return case.swap_payout * case.assets * trigger_price(case)


@_of_one_row
def ruin_probability(case: RealWorld) -> Array:
    """The real-world probability of ruin, given what the loading buys (Bernard, Le Courtois and Quittard-Pinon, 4.2).

    Ruin is `A(T) < K`. Puts change its probability only if the loading buys the whole put, which makes it 0. With
    swaps, reaching the trigger winds the insurer up and counts as ruin too, whatever they pay.

    >>> import jaxprice as jp
    >>> from jaxprice import participating
    >>> case = participating.real_world_example()
    >>> print(f"{participating.ruin_probability(jp.replace(case, {'strategy': 'reinvest'})):.5f}")
    0.14125
    """
    return _shortfall(case).ruin_probability()


@_of_one_row
def ruin_severity(case: RealWorld) -> Array:
    """The real-world mean of the policyholders' discounted shortfall, counting 0 where there is none.

    The shortfall is `(1 − ψ)(K − A(T))⁺` with puts, and that of the larger assets with reinvestment. With swaps it
    is, at the trigger, the guarantee accrued so far less the assets and the payout (eq. 20).
    """
    return case.assets * _shortfall(case).mean()


@_of_one_row
def shortfall_tail_expectation(case: RealWorld) -> Array:
    """The real-world mean of the discounted shortfall over the worst `1 − confidence` of outcomes.

    This is the conditional tail expectation (Hardy, 2003). If ruin is rarer than that tail, outcomes without a
    shortfall fill the rest of it. At a level of 0 it is `ruin_severity`.
    """
    return case.assets * _shortfall(case).tail_expectation()
