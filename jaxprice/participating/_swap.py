"""The shortfall of an insurer that buys equity default swaps. Everything here is for one row, per unit of assets.

If the assets fall to the trigger at a time `τ` before maturity, the insurer is wound up and is short by the guarantee
accrued so far, less the assets and the swaps' payout. Otherwise it is short by `(K − A(T))⁺`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxprice.numerics import Passage, find_root, floor_rounding
from jaxprice.participating._real_world import RealWorld, affordable, excess_growth, funding_cost

_NODES = 64
_REACH = 8.0  # Standard deviations beyond which a normal move is neglected.


def _faint(like: Array) -> float:
    """Small enough to stand for zero, and large enough to tell apart outcomes that differ only by it."""
    return float(jnp.finfo(like.dtype).eps) ** (2 / 3)


def _volatility(case: RealWorld) -> Array:
    least = _faint(case.asset_volatility)
    return jnp.where(case.asset_volatility < least, least, case.asset_volatility)


def _passage(case: RealWorld, growth_rate: Array, time: Array) -> Passage:
    rate = _volatility(case) ** 2
    return Passage(jnp.log(case.swap_trigger), rate * time, growth_rate / rate - 0.5)


def trigger_price(case: RealWorld) -> Array:
    """The price of 1 paid at the trigger. That is a fixed number of assets, so their own measure prices it."""
    law = _passage(case, case.interest_rate, case.maturity)
    return law._replace(drift=law.drift + 1).hit() / case.swap_trigger


class _Loss(NamedTuple):
    """The discounted shortfall at the trigger, by its time. It is negative where the resources suffice."""

    share: Array
    resources: Array
    guaranteed_rate: Array
    interest_rate: Array

    def at(self, time: Array) -> Array:
        owed = self.share * jnp.exp(self.guaranteed_rate * time)
        return (owed - self.resources) * jnp.exp(-self.interest_rate * time)


class Shortfall:
    """The real-world law of the discounted shortfall."""

    def __init__(self, case: RealWorld) -> None:
        self.case = case
        self.resources = case.swap_trigger + affordable(case, trigger_price(case))
        self.law = _passage(case, case.expected_return, case.maturity)

    def ruin_probability(self) -> Array:
        return self.law.hit_or_ends_below(self._ruin_level(0.0))

    def mean(self) -> Array:
        case = self.case
        needed, reached = jnp.log(self.resources / case.policyholder_share), case.guaranteed_rate * case.maturity
        at_first, at_last = needed < 0, needed < reached
        crosses = at_first != at_last
        crossing = jnp.where(crosses, needed, 0) / jnp.where(crosses, case.guaranteed_rate, 1)
        start, end = jnp.where(at_first, 0, crossing), jnp.where(at_last, case.maturity, crossing)
        loss = _Loss(case.policyholder_share, self.resources, case.guaranteed_rate, case.interest_rate)
        early = self._triggered(start, end)
        return floor_rounding(early * self._mean_at_trigger(loss, start, end, early) + self._at_maturity(0.0)[1])

    def tail_expectation(self) -> Array:
        """`v + E[(shortfall − v)⁺]/(1 − level)` at the value at risk `v` (Rockafellar and Uryasev, 2002)."""
        case, tail = self.case, 1 - self.case.confidence
        # With both rates at zero every early shortfall is the same, and no quantile would have a derivative.
        faint = jnp.full_like(tail, _faint(tail))
        rate = case.guaranteed_rate + jnp.where(abs(case.guaranteed_rate) + abs(case.interest_rate) < faint, faint, 0)
        loss = _Loss(case.policyholder_share, self.resources, rate, case.interest_rate)
        frozen, frozen_loss = Shortfall(stop_gradient(case)), stop_gradient(loss)

        # Continued below zero by a line, the function has a root also when ruin is rarer than the tail.
        @jax.jit
        def surplus_probability(level: Array) -> Array:
            floored = jnp.where(level < 0, 0, level)
            early = frozen._triggered(*_spells_above(frozen_loss, floored, frozen.case.maturity))
            return jnp.sum(early) + frozen._at_maturity(floored)[0] - stop_gradient(tail) + (floored - level)

        most = stop_gradient(2 * jnp.maximum(case.policyholder_share, funding_cost(case)))
        root = find_root(surplus_probability, jnp.full_like(most, -2), most, tolerance=1)
        slope = jax.jvp(surplus_probability, (root,), (jnp.ones_like(root),))[1]
        level = jnp.where(root < 0, 0, root)

        start, end = _spells_above(loss, level, case.maturity)
        early, (late, late_excess) = self._triggered(start, end), self._at_maturity(level)
        means = jax.vmap(self._mean_at_trigger, (None, 0, 0, 0))(loss, start, end, early)
        excess = floor_rounding(jnp.sum(early * (means - level)) + late_excess)
        # The formula is stationary in `v`, so first derivatives need not move it. This zero completes the second
        # ones, and compiles in a fraction of the time that differentiating the nested roots takes.
        miss, moves = jnp.sum(early) + late - tail, (root > 0) & (slope < 0)
        curvature = jnp.where(moves, (miss - stop_gradient(miss)) ** 2 / (2 * jnp.where(moves, slope, -1)), 0)
        return level + (excess + curvature) / tail

    def _at_maturity(self, level: Array | float) -> tuple[Array, Array]:
        """The probability of no trigger and a shortfall above `level`, and the mean excess over it."""
        case, strike, top = self.case, funding_cost(self.case) - level, self._ruin_level(level)
        # The second drift weights outcomes by the assets. One stacked formula compiles faster than two.
        laws = self.law._replace(drift=jnp.stack([self.law.drift, self.law.drift + 1]))
        short = jnp.where(top > laws.barrier, floor_rounding(laws.ends_between(laws.barrier, top)), 0)
        return short[0], strike * short[0] - excess_growth(case) * short[1]

    def _ruin_level(self, level: Array | float) -> Array:
        """The logarithm of the final assets that are short by `level`, or the trigger if that is higher."""
        case = self.case
        ratio = (funding_cost(case) - level) * jnp.exp(case.interest_rate * case.maturity)
        return jnp.log(jnp.where(ratio > case.swap_trigger, ratio, case.swap_trigger))

    def _triggered(self, start: Array, end: Array) -> Array:
        by = _passage(self.case, self.case.expected_return, jnp.stack([start, end])).hit()
        return by[1] - by[0]

    def _mean_at_trigger(self, loss: _Loss, start: Array, end: Array, probability: Array) -> Array:
        """Given a trigger between these times, by Gauss-Legendre quadrature in `ln τ` where its density lies.

        The closed form needs the root of `(μ − σ²/2)² + 2(r − g)σ²`, which can be negative.
        """
        volatility, depth = _volatility(self.case), -self.law.barrier
        trend = self.case.expected_return - volatility**2 / 2
        # Given that the trigger is reached, its time does not depend on the sign of the trend.
        speed = jnp.where(trend < 0, -trend, trend)
        likely = probability > 0
        start, end = jnp.where(likely, start, 0), jnp.where(likely, end, 1)
        first, last = _bulk_of_passage_time(*stop_gradient((start, end, depth, speed, volatility)))
        first, last = jnp.log(jnp.where(start > first, start, first)), jnp.log(jnp.where(end < last, end, last))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        log_time = first + (last - first) * jnp.asarray((nodes + 1) / 2, first.dtype)
        time = jnp.exp(log_time)
        log_density = -(((depth - speed * time) / volatility) ** 2 / time + log_time) / 2
        shares = jax.nn.softmax(log_density + jnp.asarray(np.log(weights), first.dtype))
        return jnp.sum(shares * loss.at(time))


@jax.jit
def _spells_above(loss: _Loss, level: Array, maturity: Array) -> tuple[Array, Array]:
    """The starts and ends of the two spells, either of which may be empty, in which `loss` exceeds `level`."""
    frozen, frozen_level = stop_gradient((loss, level))
    share, resources, rate, interest = frozen
    # The loss is monotone on each side of its one turning point.
    turn = jnp.log(interest * resources / (share * (interest - rate))) / rate
    middle = jnp.where((turn > 0) & (turn < maturity), turn, 0)

    def spell(first: Array, last: Array) -> tuple[Array, Array]:
        at_first, at_last = loss.at(first) > level, loss.at(last) > level
        crosses, (low, high) = at_first != at_last, stop_gradient((first, last))
        root = find_root(lambda t: jnp.where(crosses, frozen.at(t) - frozen_level, t - low), low, high, tolerance=1)
        # A Newton step of no length gives the root its first derivatives, which is all that is needed.
        miss, slope = loss.at(root) - level, jax.grad(frozen.at)(root)
        moves = crosses & (slope != 0)
        crossing = root - jnp.where(moves, miss - stop_gradient(miss), 0) / jnp.where(moves, slope, 1)
        return jnp.where(at_first, first, crossing), jnp.where(at_last, last, crossing)

    return jax.vmap(spell)(jnp.stack([jnp.zeros_like(middle), middle]), jnp.stack([middle, maturity]))


def _bulk_of_passage_time(
    start: Array, end: Array, depth: Array, speed: Array, volatility: Array
) -> tuple[Array, Array]:
    """The times outside which the density is negligible beside its largest value from `start` to `end`."""

    def score(time: Array) -> Array:
        return (depth - speed * time) / (volatility * jnp.sqrt(time))

    def spread(score: Array) -> Array:
        move = volatility * jnp.hypot(score, _REACH)
        return move + jnp.sqrt(move**2 + 4 * speed * depth)

    return (2 * depth / spread(jnp.maximum(score(end), 0))) ** 2, (
        spread(jnp.minimum(score(start), 0)) / speed / 2
    ) ** 2
