"""One policy as functions of time, and cells in which all of them are smooth."""

from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._policies import Policy, WholeLife
from jaxprice.models import Curve, Formula, HullWhite, MultiFactor, Schedule
from jaxprice.numerics import Cells, Constant, Line, Pieces, cut

Terms = SimpleNamespace
"""The policy's varying fields within a cell, each with `at(t)`, and its `survival` and any curve's `forward`."""


class Timeline:
    """One row of a policy."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.functions = {name: _function(getattr(policy, name)) for name in policy._SCHEDULES}
        self.functions["survival"] = policy.mortality._survival(policy.age)
        for index, curve in enumerate(map(curve_of, factors_of(policy.rates))):
            if curve is not None:
                self.functions[f"forward_{index}" if index else "forward"] = forward_pieces(curve)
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
        return Terms(**self.functions | pieces)

    def terms_at(self, t: Array) -> Terms:
        return Terms(**self.functions | {name: self.functions[name].around(t) for name in self.knots})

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


def forward_pieces(curve: Curve) -> Pieces:
    knots = curve.times[:-1]
    zero = jnp.zeros_like(curve.times[:1])
    logs = curve.times * curve.zero_rates
    forwards = jnp.concatenate([curve.zero_rates[:1], jnp.diff(logs) / jnp.diff(curve.times)])
    origin, area = jnp.concatenate([zero, knots]), jnp.concatenate([zero, logs[:-1]])
    return Pieces(knots, Line(origin, forwards, jnp.zeros_like(forwards), area))
