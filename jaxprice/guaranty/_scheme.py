"""What a fund pays for each of its members along a path of the market."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.guaranty._case import Case
from jaxprice.guaranty._risk import loadings, risk
from jaxprice.montecarlo import bridge
from jaxprice.numerics import capped_exp, log_positive, normal_cdf, positive_part, safe_sqrt, take


class Members(NamedTuple):
    """Columns with one row a member, which broadcast with paths. Levels are logarithms of ratios.

    The state of a member is its level `ln(A/L)`, and its growth, the logarithm of its discounted liabilities over
    today's. Both are Brownian motions with drift.
    """

    liabilities: Array
    start: Array
    shared: list[Array]  # The loadings of the level on the market's shocks, that of bonds first.
    own: Array
    variance: Array
    drift: Array
    growth_loading: Array
    growth_drift: Array
    audit_time: Array
    grace_period: Array
    closure: Array
    forbearance: Array
    capital: Array
    cover: Array
    cover_at_closure: Array

    @classmethod
    def of(cls, case: Case, risk_premia: Mapping[str, Array]) -> "Members":
        """From a case whose every field is such a column."""
        exposure, price_of_rate_risk = risk(case), case.rates.risk_premium
        weights = {"stocks": case.stock_weight} | {name: x.weight for name, x in (case.asset_classes or {}).items()}
        earned = sum((weights[name] * x for name, x in risk_premia.items()), price_of_rate_risk * exposure.mismatch)
        return cls(
            liabilities=case.liabilities,
            start=jnp.log(case.assets / case.liabilities),
            shared=loadings(case),
            own=case.other_volatility,
            variance=exposure.variance,
            drift=earned - exposure.variance / 2 - exposure.with_bonds * exposure.liabilities,
            growth_loading=exposure.liabilities,
            growth_drift=exposure.liabilities * (price_of_rate_risk - exposure.liabilities / 2),
            audit_time=case.audit_time,
            grace_period=case.grace_period,
            closure=jnp.log(case.closure_ratio),
            forbearance=jnp.log(case.forbearance_ratio),
            capital=jnp.log(case.capital_ratio),
            cover=case.compensation_ratio,
            cover_at_closure=positive_part(case.compensation_ratio - case.closure_ratio),
        )

    def dimensions(self, steps: int) -> int:
        """Each shock has a normal for the grace period, and two for each step: for its end and for its lowest point."""
        return (1 + 2 * steps) * (len(self.shared) + len(self.start))

    def shock(self, shared: Array, own: Array) -> Array:
        return sum((loading * shared[index][None] for index, loading in enumerate(self.shared)), self.own * own)

    def advance(self, level: Array, growth: Array, length: Array, shared: Array, own: Array) -> tuple[Array, Array]:
        root = safe_sqrt(length)
        return (
            level + self.drift * length + root * self.shock(shared, own),
            growth + self.growth_drift * length + root * self.growth_loading * shared[0][None],
        )

    def shortfall(self, level: Array, growth: Array) -> Array:
        return positive_part(self.cover - _exp(level)) * _exp(growth)


def losses(members: Members, normals: Array, width: float) -> Array:
    """What the fund pays for each member on each path, discounted. See `montecarlo.Losses`."""
    shocks, paths = len(members.shared), normals.shape[1]
    steps = len(normals) // (shocks + len(members.start)) // 2
    shared, own = (x.reshape(1 + 2 * steps, -1, paths) for x in jnp.split(normals, [(1 + 2 * steps) * shocks]))
    shared = shared.at[1 : 1 + steps].set(bridge(shared[1 : 1 + steps]))
    length, room = members.audit_time / steps, members.start - members.closure
    blur = jax.lax.stop_gradient(width * safe_sqrt(members.variance * members.audit_time))
    per_variance = jnp.where(members.variance > 0, 1 / jnp.where(members.variance > 0, members.variance, 1), 0)

    def above(distance: Array, blur: Array) -> Array:
        sharp = jnp.where(distance >= 0, jnp.ones_like(distance), 0)
        if not width:
            return sharp
        x = jnp.clip(distance / jnp.where(blur > 0, blur, 1), -1, 1)
        return jnp.where(blur > 0, 0.5 + x * (0.75 - 0.25 * x * x), sharp)

    def step(state: tuple[Array, ...], index: Array) -> tuple[tuple[Array, ...], None]:
        level, growth, alive, at_closure = state
        ends, lows = ([take(shared, row), take(own, row)] for row in (index, index + steps))
        next_level, next_growth = members.advance(level, growth, length, *ends)
        before, after = level - members.closure, next_level - members.closure
        # The lowest point of a Brownian bridge. Its uniform is correlated among members as their shocks are.
        uniform = normal_cdf(members.shock(*lows) * safe_sqrt(per_variance))
        dip = -2 * members.variance * length * log_positive(jnp.maximum(uniform, 1e-30))
        lowest = (before + after - safe_sqrt((before - after) ** 2 + dip)) / 2
        still = above(lowest, jnp.minimum(blur, jax.lax.stop_gradient(width * room)))
        still = jnp.where(still < alive, still, alive)
        # The liabilities at the touch, given both ends and that the level was then at the barrier.
        when = jnp.abs(before) / jnp.maximum(jnp.abs(before) + jnp.abs(after), 1e-9)
        slope = members.growth_loading * members.shared[0] * per_variance
        unknown = members.growth_loading * (members.growth_loading - slope * members.shared[0]) * length
        at_touch = growth + when * (next_growth - growth + (1 - when) * unknown / 2)
        at_touch -= slope * (before + when * (after - before))
        return (next_level, next_growth, still, at_closure + (alive - still) * at_touch), None

    zero = jnp.zeros_like(own[0])
    start: tuple[Array, ...] = members.start + zero, zero, zero + 1, zero
    level, growth, alive, at_closure = jax.lax.scan(step, start, jnp.arange(1, 1 + steps, dtype=jnp.int32))[0]
    closed = (1 - alive) * _exp(at_closure / jnp.where(alive < 1, 1 - alive, 1))
    # With no grace period at all, the slope by it would come from paths exactly at the compensation ratio.
    grace = members.grace_period
    grace += jax.lax.stop_gradient(positive_part(width**2 * members.audit_time - grace))
    later = members.shortfall(*members.advance(level, growth, grace, shared[0], own[0]))
    spared, passed = above(level - members.forbearance, blur), above(level - members.capital, blur)
    paid = (1 - spared) * members.shortfall(level, growth) + (spared - passed) * later
    paid = members.cover_at_closure * closed + alive * paid
    return members.liabilities * jnp.where(room > 0, paid, positive_part(members.cover - jnp.exp(members.start)))


def _exp(x: Array) -> Array:
    return capped_exp(x, 60)
