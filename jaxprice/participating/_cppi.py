"""Constant proportion portfolio insurance: the assets are managed so that they cover the guarantee."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics import black_call, floor_rounding, mean_decay, normal_cdf, safe_sqrt, standardise
from jaxprice.participating._real_world import DriftingContract, excess_growth, funding_cost
from jaxprice.records import Real, Rule, Spec, field, record
from jaxprice.runtime import checked

_FAR_TAIL = 4.0


@record
class Cppi(DriftingContract):
    """An insurer that holds `multiplier` times its cushion in a risky asset, and the rest in cash.

    The cushion is the fund less the floor `K exp(−r(T − t))`. Here `asset_volatility` and `expected_return` are those
    of the risky asset. Borrowing is not limited (Black and Perold, 1992).
    """

    multiplier: Real = field("Risky holding per unit of cushion, m.", at_least=0)
    rebalances: Real = field("Number of equal periods, at whose start the fund is rebalanced, n.", at_least=1)

    def _rules(self) -> Iterator[Rule]:
        cost = self.policyholder_share * math.e ** ((self.guaranteed_rate - self.interest_rate) * self.maturity)
        yield Rule("guaranteed_rate", "low enough for the assets to cover the floor", cost <= 1, self.guaranteed_rate)


def cppi_example() -> Cppi:
    """The contract of `real_world_example`, with a multiplier of 5 on stocks of 20% volatility, traded quarterly."""
    return Cppi(
        assets=100,
        policyholder_share=0.9,
        guaranteed_rate=0.035,
        participation_rate=0.7825,
        maturity=5,
        asset_volatility=0.2,
        expected_return=0.065,
        interest_rate=0.05,
        multiplier=5,
        rebalances=20,
    )


class Moments(NamedTuple):
    """The mean and the standard deviation of an amount."""

    mean: Array
    standard_deviation: Array


def _unit_cushion(case: Cppi) -> Array:
    share = case.policyholder_share
    return floor_rounding(1 - share - share * jnp.expm1((case.guaranteed_rate - case.interest_rate) * case.maturity))


@checked(expects=Cppi, numbers={"growth": Spec(above=0), "t": Spec(at_least=0)})
def cppi_fund(case: Cppi, growth: ArrayLike, *, t: ArrayLike | None = None) -> Array:
    """The fund under continuous trading, once the risky asset has grown by the factor `growth`.

    It is the floor plus `C growth^m exp((1 − m)(r + mσ²/2)t)`, where `C` is today's cushion. The time `t` is the
    maturity by default.
    """
    time, m = case.maturity if t is None else jnp.asarray(t), case.multiplier
    drag = (1 - m) * (case.interest_rate + m * case.asset_volatility**2 / 2) * time
    floor = funding_cost(case) * jnp.exp(case.interest_rate * time)
    return case.assets * (floor + _unit_cushion(case) * jnp.exp(m * jnp.log(growth) + drag))


@checked(expects=Cppi)
def cppi_moments(case: Cppi) -> Moments:
    """The real-world `mean` and `standard_deviation` of the fund at maturity, under continuous trading."""
    bank = case.assets * jnp.exp(case.interest_rate * case.maturity)
    cushion = bank * _unit_cushion(case) * excess_growth(case) ** case.multiplier
    deviation = case.multiplier * case.asset_volatility * safe_sqrt(case.maturity)
    return Moments(bank * funding_cost(case) + cushion, cushion * deviation * jnp.sqrt(mean_decay(-(deviation**2))))


@checked(expects=Cppi)
def cppi_value(case: Cppi) -> Array:
    """The market value of the contract on a continuously traded fund, which cannot default.

    The cushion is lognormal with volatility `mσ`, so the bonus is a call on it: a power option on the risky asset.
    """
    cost, share = funding_cost(case), case.policyholder_share
    variance = (case.multiplier * case.asset_volatility) ** 2 * case.maturity
    bonus = black_call(share * _unit_cushion(case), (1 - share) * cost, variance)
    return case.assets * (cost + case.participation_rate * bonus)


def _mean_overshoot(distance: Array, score: Array, deviation: Array) -> Array:
    """`E[1 − R | R < 1]` for a lognormal `R` with mean `exp(distance)` and `Pr(R < 1) = Φ(−score)`."""
    far = score > _FAR_TAIL
    near = jnp.where(far, 0, score)
    ratio = jnp.exp(jnp.where(far, 0, distance)) * normal_cdf(-near - deviation) / normal_cdf(-near)
    # In the tail that ratio cancels against 1 and then underflows. There the overshoot is nearly exponential.
    nodes, weights = (jnp.asarray(part, score.dtype) for part in np.polynomial.laguerre.laggauss(20))
    excess = jnp.tensordot(1 / jnp.where(far, score, _FAR_TAIL), nodes, axes=0)
    density = jnp.broadcast_to(weights, excess.shape) * jnp.exp(-(excess**2) / 2)
    tail = jnp.sum(density * -jnp.expm1(-jnp.broadcast_to(deviation, score.shape)[..., None] * excess), axis=-1)
    return jnp.where(far, tail / jnp.sum(density, axis=-1), 1 - ratio)


def _geometric_sum(rise: Array, count: Array) -> Array:
    """`1 + x + … + x^(count − 1)` for `x = 1 + rise ≥ 0`."""
    lowest = float(jnp.finfo(rise.dtype).eps) - 1
    decay = -jnp.log1p(jnp.where(rise < lowest, lowest, rise))
    return count * mean_decay(count * decay) / mean_decay(decay)


def _gap(case: Cppi) -> tuple[Array, Array]:
    """The probability of a gap and the discounted shortfall given one.

    In each period the discounted cushion is multiplied by `mR − (m − 1)`, where `R` is the discounted growth of the
    risky asset. Once that is negative, the fund holds only cash.
    """
    period, cushion = case.maturity / case.rebalances, case.assets * _unit_cushion(case)
    exposed = (case.multiplier > 1) & (cushion > 0)
    m, drift = jnp.where(exposed, case.multiplier, 2), (case.expected_return - case.interest_rate) * period
    distance, deviation = drift + jnp.log1p(1 / (m - 1)), case.asset_volatility * safe_sqrt(period)
    score = standardise(distance - deviation**2 / 2, deviation)
    chance, loss = normal_cdf(-score), (m - 1) * _mean_overshoot(distance, score, deviation)
    periods_at_risk = _geometric_sum(-chance, case.rebalances)
    cushions_at_risk = _geometric_sum(m * jnp.expm1(drift) + chance * loss, case.rebalances)
    return (
        jnp.where(exposed, chance * periods_at_risk, 0),
        jnp.where(exposed, cushion * loss * cushions_at_risk / periods_at_risk, 0),
    )


@checked(expects=Cppi)
def gap_probability(case: Cppi) -> Array:
    """The real-world probability that a fund rebalanced `n` times ends below the guarantee: `1 − (1 − p)^n`.

    Here `p` is the probability that in one period the discounted risky asset loses more than `1/m`.
    """
    return _gap(case)[0]


@checked(expects=Cppi)
def gap_severity(case: Cppi) -> Array:
    """The real-world mean of the discounted shortfall from the guarantee, under discrete rebalancing."""
    probability, shortfall = _gap(case)
    return probability * shortfall


@checked(expects=Cppi)
def gap_tail_expectation(case: Cppi) -> Array:
    """The real-world mean of the discounted shortfall given that there is one, or 0 where there cannot be."""
    return _gap(case)[1]
