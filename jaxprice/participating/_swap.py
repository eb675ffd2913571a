"""The shortfall of an insurer that buys equity default swaps. Everything here is for one row, per unit of assets.

If the assets fall to the trigger at a time `τ` before maturity, the insurer is wound up and is short by the guarantee
accrued so far, less the assets and the swaps' payout. Otherwise it is short by `(K − A(T))⁺`.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxprice.numerics._passage import Passage
from jaxprice.numerics._roots import find_root
from jaxprice.numerics._stable import floor_rounding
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


class Shortfall:
    """The real-world law of the discounted shortfall."""

    def __init__(self, case: RealWorld) -> None:
        self.case = case
        self.resources = case.swap_trigger + affordable(case, trigger_price(case))
        self.law = _passage(case, case.expected_return, case.maturity)

    def ruin_probability(self) -> Array:
        return self.law.hit() + self._at_maturity(0.0)[0]

    def mean(self) -> Array:
        case = self.case
        needed, reached = jnp.log(self.resources / case.policyholder_share), case.guaranteed_rate * case.maturity
        at_first, at_last = needed < 0, needed < reached
        crosses = at_first != at_last
        crossing = jnp.where(crosses, needed, 0) / jnp.where(crosses, case.guaranteed_rate, 1)
        start, end = jnp.where(at_first, 0, crossing), jnp.where(at_last, case.maturity, crossing)
        early = self._triggered(start, end) * self._mean_at_trigger(start, end, case.guaranteed_rate)
        return floor_rounding(early + self._at_maturity(0.0)[1])

    def tail_expectation(self) -> Array:
        """`v + E[(shortfall − v)⁺]/(1 − level)` at the value at risk `v` (Rockafellar and Uryasev, 2002)."""
        case, tail = self.case, 1 - self.case.confidence_level
        # With both rates at zero every early shortfall is the same, and no quantile would have a derivative.
        faint = _faint(tail)
        rate = case.guaranteed_rate + jnp.where(abs(case.guaranteed_rate) + abs(case.interest_rate) < faint, faint, 0)
        ends = self._monotone_pieces(rate)

        def spells(level: Array) -> tuple[Array, Array]:
            return jax.vmap(lambda first, last: self._spell_above(level, first, last, rate))(ends[:2], ends[1:])

        def surplus_probability(level: Array) -> Array:
            return jnp.sum(jax.vmap(self._triggered)(*spells(level))) + self._at_maturity(level)[0] - tail

        # Continued below zero by a line, the function has a root also when ruin is rarer than the tail.
        def continued(level: Array) -> Array:
            return surplus_probability(jnp.where(level < 0, 0, level)) + jnp.where(level < 0, -level, 0)

        most = 2 * jnp.maximum(case.policyholder_share, funding_cost(case))
        root = find_root(continued, jnp.full_like(tail, -2), stop_gradient(most), tolerance=1)
        level = jnp.where(root < 0, 0, root)
        early = jax.vmap(lambda *spell: self._triggered(*spell) * (self._mean_at_trigger(*spell, rate) - level))
        return level + floor_rounding(jnp.sum(early(*spells(level))) + self._at_maturity(level)[1]) / tail

    def _at_maturity(self, level: Array | float) -> tuple[Array, Array]:
        """The probability of no trigger and a shortfall above `level`, and the mean excess over it."""
        case, strike = self.case, funding_cost(self.case) - level
        ratio = strike * jnp.exp(case.interest_rate * case.maturity)
        possible = ratio > case.swap_trigger
        top = jnp.log(jnp.where(possible, ratio, case.swap_trigger))

        def short(law: Passage) -> Array:
            return jnp.where(possible, floor_rounding(law.ends_between(law.barrier, top)), 0)

        return short(self.law), self.law.put(excess_growth(case), strike, short)

    def _at_trigger(self, time: Array, guaranteed_rate: Array) -> Array:
        owed = self.case.policyholder_share * jnp.exp(guaranteed_rate * time)
        return (owed - self.resources) * jnp.exp(-self.case.interest_rate * time)

    def _triggered(self, start: Array, end: Array) -> Array:
        by = _passage(self.case, self.case.expected_return, jnp.stack([start, end])).hit()
        return by[1] - by[0]

    def _mean_at_trigger(self, start: Array, end: Array, guaranteed_rate: Array) -> Array:
        """Given a trigger between these times, by Gauss-Legendre quadrature in `ln τ` where its density lies.

        The closed form needs the root of `(μ − σ²/2)² + 2(r − g)σ²`, which can be negative.
        """
        volatility, depth = _volatility(self.case), -self.law.barrier
        trend = self.case.expected_return - volatility**2 / 2
        # Given that the trigger is reached, its time does not depend on the sign of the trend.
        speed = jnp.where(trend < 0, -trend, trend)
        likely = self._triggered(start, end) > 0
        start, end = jnp.where(likely, start, 0), jnp.where(likely, end, 1)
        first, last = _bulk_of_passage_time(*stop_gradient((start, end, depth, speed, volatility)))
        first, last = jnp.log(jnp.where(start > first, start, first)), jnp.log(jnp.where(end < last, end, last))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        log_time = first + (last - first) * jnp.asarray((nodes + 1) / 2, first.dtype)
        time = jnp.exp(log_time)
        log_density = -(((depth - speed * time) / volatility) ** 2 / time + log_time) / 2
        shares = jax.nn.softmax(log_density + jnp.asarray(np.log(weights), first.dtype))
        return jnp.sum(shares * self._at_trigger(time, guaranteed_rate))

    def _monotone_pieces(self, guaranteed_rate: Array) -> Array:
        """Zero, the time at which the shortfall at the trigger turns if it does, and maturity."""
        case, interest = self.case, self.case.interest_rate
        turn = jnp.log(interest * self.resources / (case.policyholder_share * (interest - guaranteed_rate)))
        turn = stop_gradient(turn) / stop_gradient(guaranteed_rate)
        middle = jnp.where((turn > 0) & (turn < case.maturity), turn, 0)
        return jnp.stack([jnp.zeros_like(middle), middle, case.maturity])

    def _spell_above(self, level: Array, first: Array, last: Array, guaranteed_rate: Array) -> tuple[Array, Array]:
        """The part of a monotone piece in which the shortfall at the trigger exceeds `level`."""
        at_first, at_last = (self._at_trigger(time, guaranteed_rate) > level for time in (first, last))

        def excess(time: Array) -> Array:
            return jnp.where(at_first != at_last, self._at_trigger(time, guaranteed_rate) - level, time - first)

        crossing = find_root(excess, first, last, tolerance=1)
        return jnp.where(at_first, first, crossing), jnp.where(at_last, last, crossing)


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
