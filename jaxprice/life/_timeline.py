"""One policy as functions of time, and cells in which all of them are smooth."""

from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._policies import Policy, WholeLife
from jaxprice.models import CIR, Curve, Formula, HullWhite, MultiFactor, Schedule, Vasicek, force_of_mortality
from jaxprice.numerics import Cells, Constant, Line, Pieces, Radau, cut, radau
from jaxprice.runtime import computed_once

Terms = SimpleNamespace
"""The policy's varying fields within a cell, each with `at(t)`, and its `survival` and any curve's `forward`."""

_GRADED_CELLS = 8


class Timeline:
    """One row of a policy."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.functions = {name: _function(getattr(policy, name)) for name in policy._SCHEDULES}
        self.functions["survival"] = policy.mortality._survival(policy.age)
        for index, curve in enumerate(map(curve_of, factors_of(policy.rates))):
            if curve is not None:
                self.functions[f"forward_{index}" if index else "forward"] = _forward_rates(curve)
        self.knots = {name: f.knots for name, f in self.functions.items() if isinstance(f, Pieces)}
        self.end = last_moment(policy)

    def cut(self, grid: Array, times: Array | None = None) -> tuple[Cells, Array]:
        """Cells between the points of a grid, the policy's own knots and `times`, and the cell each time ends."""
        extra = {} if times is None else {"times": times}
        cells, position = cut(self.end, {"grid": jax.lax.stop_gradient(grid), **self.knots, **extra})
        return cells._replace(passed={name: cells.passed[name] for name in self.knots}), position.get(
            "times", jnp.zeros(0, jnp.int32)
        )

    def terms(self, cells: Cells) -> Terms:
        pieces = {name: self.functions[name].piece(passed) for name, passed in cells.passed.items()}
        return Terms(**self.functions | jax.tree.map(computed_once, pieces))

    def terms_at(self, t: Array) -> Terms:
        return Terms(**self.functions | {name: self.functions[name].around(t) for name in self.knots})

    def speeds(self) -> tuple[Array, Array]:
        """Rough rates, per year, at which the short rate forgets its start and at which the value decays."""
        rates, zero = self.policy.rates, jnp.zeros_like(self.end)
        now = self.terms_at(zero)
        leverage = 1 + now.lapse_sensitivity.at(zero) if isinstance(self.policy, WholeLife) else 1
        if isinstance(rates, Vasicek | CIR):
            level = jnp.maximum(jnp.abs(rates.initial_rate), jnp.abs(rates.long_run_mean))
        else:
            level = jnp.max(jnp.abs(self.functions["forward"].lines.level))
        memory = getattr(rates, "mean_reversion", zero)
        if isinstance(rates, CIR):
            memory = jnp.sqrt((memory - rates.risk_premium) ** 2 + 2 * leverage * rates.volatility**2)
        return memory, leverage * level + jnp.abs(now.lapse_rate.at(zero)) + force_of_mortality(now.survival, zero)

    def quadrature(self, times: Array | None = None, *, fine: bool = False) -> tuple[Cells, Radau, Array]:
        """Cells and a rule that integrate the policy's flows to about ten digits.

        Cells grow geometrically from the start, where transients die out, and are even from there on. Birthdays
        already make a life table's cells short. Lapses that vary can start a transient anywhere.
        """
        varying = "lapse_rate" in self.knots or "lapse_sensitivity" in self.knots
        table = "survival" in self.knots
        whole_life = isinstance(self.policy, WholeLife)
        even = 8 if table else 64 if varying or fine else 8 if whole_life else 16
        end = jax.lax.stop_gradient(self.end)
        memory, decay = Timeline(jax.lax.stop_gradient(self.policy)).speeds()
        ratio = jnp.maximum((2 * memory + decay) * end / even, 25) ** (1 / _GRADED_CELLS)
        graded = ratio ** jnp.arange(-_GRADED_CELLS, 0, dtype=end.dtype)
        cells, position = self.cut(end / even * jnp.concatenate([graded, jnp.arange(1, even, dtype=end.dtype)]), times)
        # Nodes go down the first axis and cells along the second, which is the longer and vectorises.
        cells = jax.tree.map(lambda leaf: leaf[None], cells)
        nodes = 5 if table and not varying and whole_life else 8
        return cells, radau(nodes, end.dtype), position

    def steps(self, count: int) -> Array:
        """The inner edges of time steps. They are shortest at the start, where money counts for most."""
        u = np.arange(1, count) / count
        return jax.lax.stop_gradient(self.end) * jnp.asarray((u * (0.1 + u * (1.9 - u))).astype(self.end.dtype))


def last_moment(policy: Policy) -> Array:
    """The term, or the time by which a whole life policy has nobody left."""
    if not isinstance(policy, WholeLife):
        return policy.term
    horizon = policy.mortality._horizon(policy.age)
    return jnp.where(horizon < policy.term, horizon, policy.term)


def factors_of(rates: Any) -> tuple[Any, ...]:
    return rates.factors if isinstance(rates, MultiFactor) else (rates,)


def curve_of(rates: Any) -> Curve | None:
    return rates if isinstance(rates, Curve) else rates.curve if isinstance(rates, HullWhite) else None


def at_rate(function: Any, t: Array, rate: Array) -> Array:
    """A term that may be a formula of the short rate."""
    return function._at(t, rate) if isinstance(function, Formula) else function.at(t)


def _function(value: Any) -> Any:
    return value._pieces() if isinstance(value, Schedule) else value if isinstance(value, Formula) else Constant(value)


def _forward_rates(curve: Curve) -> Pieces:
    knots = curve.times[:-1]
    zero = jnp.zeros_like(curve.times[:1])
    logs = curve.times * curve.zero_rates
    forwards = jnp.concatenate([curve.zero_rates[:1], jnp.diff(logs) / jnp.diff(curve.times)])
    origin, area = jnp.concatenate([zero, knots]), jnp.concatenate([zero, logs[:-1]])
    return Pieces(knots, Line(origin, forwards, jnp.zeros_like(forwards), area))
