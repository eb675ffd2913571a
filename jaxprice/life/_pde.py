"""The valuation equation by finite differences."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.life._policies import WholeLife
from jaxprice.life._rate_grid import check_barrier, drift_and_variance, initial_state, rate_less_state, state_grid
from jaxprice.life._timeline import Timeline, at_rate
from jaxprice.models import MultiFactor, alive_and_dying
from jaxprice.numerics import Cells, Equation, interpolate, step_back
from jaxprice.records import Rule, Spec, whole_number
from jaxprice.runtime import checked

RATE_POINTS = 201
TIME_STEPS = 400


def _one_factor(policy: WholeLife) -> Iterator[Rule]:
    if isinstance(policy.rates, MultiFactor):
        raise TypeError("finite differences take one factor; use life.monte_carlo for MultiFactor rates")
    yield from ()


on_a_grid = checked(
    static=("efficient", "rate_points", "steps"),
    numbers={"surrender_at": Spec(finite=False)},
    by_row=True,
    expects=WholeLife,
    rules=_one_factor,
)


@on_a_grid
def pde_value(
    policy: WholeLife,
    *,
    surrender_at: ArrayLike | None = None,
    efficient: bool = False,
    rate_points: int = RATE_POINTS,
    steps: int = TIME_STEPS,
) -> Array:
    """The liability under any one-factor short rate, with any lapse and expense function of that rate.

    It solves `V_t + drift V_r + variance V_rr/2 − (r + μ + w)V + μ DB + w CV + e − g = 0` (Manistre, 1990, eq. 5),
    to second order in both steps. The defaults are good to about 1e-5 of the benefits.

    Args:
        policy: Its `lapse_rate` and `expense` may be `Formula`s.
        surrender_at: A short rate at which every holder surrenders.
        efficient: Whether holders also surrender as soon as the cash value is worth more than the policy (eq. 8).
        rate_points: The number of rates in the grid.
        steps: The number of time steps. Each birthday of a life table and point of a schedule adds one.

    >>> from jaxprice import life
    >>> print(f"{life.pde_value(life.example()):.0f}")
    2301
    """
    return Problem(policy, surrender_at, efficient, rate_points, steps).solve()[0]


class Nudges(NamedTuple):
    """Zeros added to the solution and to the cash value. The derivatives by them solve the adjoint equation."""

    values: Array  # At each edge of a time step and each point of the grid.
    cash_value: Array  # In each step.


class Problem:
    """One policy's equation. The unknown is `V` times the chance of survival, which mortality cannot make stiff."""

    def __init__(
        self,
        policy: WholeLife,
        barrier: ArrayLike | None,
        efficient: bool,
        rate_points: int,
        steps: int,
        times: Array | None = None,
    ) -> None:
        check_barrier(policy, barrier)
        points = whole_number("rate_points", rate_points, 5, 10_001)
        steps = whole_number("steps", steps, 2, 20_000)
        self.policy, self.efficient, self.timeline = policy, bool(efficient), Timeline(policy)
        self.barrier = None if barrier is None else jnp.asarray(barrier)
        self.cells, self.positions = self.timeline.cut(self.timeline.steps(steps), times)
        self.grid, absorbing = state_grid(policy, self.timeline.end, points, self.barrier)
        self.forced = absorbing & (jnp.arange(points, dtype=jnp.int32) == points - 1)

    def no_nudges(self) -> Nudges:
        steps = len(self.cells.end)
        return Nudges(jnp.zeros((steps + 1, len(self.grid)), self.grid.dtype), jnp.zeros_like(self.cells.end))

    def solve(self, nudges: Nudges | None = None) -> tuple[Array, tuple[Array, Array]]:
        """Today's value, and at every edge of a step the unknown and the points that are exercised."""
        policy, timeline = self.policy, self.timeline
        nudges = self.no_nudges() if nudges is None else nudges

        def step(later: tuple[Array, Array], inputs: tuple[Cells, Array, Array]) -> tuple[Any, Any]:
            cell, push, bonus = inputs
            terms = timeline.terms(cell)

            def equation(fraction: Array) -> Equation:
                t = cell.at(fraction)
                rate = self.grid + rate_less_state(policy.rates, terms, t)
                alive, dying = alive_and_dying(terms.survival, t)
                lapses = at_rate(terms.lapse_rate, t, rate) + terms.lapse_sensitivity.at(t) * rate
                cash = terms.cash_value.at(t)
                flow = lapses * cash + at_rate(terms.expense, t, rate) - terms.premium.at(t)
                source = alive * flow + dying * terms.death_benefit.at(t)
                drift, variance = drift_and_variance(policy.rates, t, self.grid)
                return Equation(drift, variance, rate + lapses, source, alive * cash + bonus)

            width, start = cell.end - cell.start, (later[0] + push, later[1])
            return step_back(self.grid, equation, width, start, self.forced, optimal=self.efficient), later

        survivors = alive_and_dying(timeline.terms_at(timeline.end).survival, timeline.end)[0]
        last = jnp.full_like(self.grid, survivors * policy.maturity_benefit), self.forced
        first, rest = jax.lax.scan(step, last, (self.cells, nudges.values[1:], nudges.cash_value), reverse=True)
        surface = jax.tree.map(lambda head, tail: jnp.concatenate([head[None], tail]), first, rest)

        state, zero = initial_state(policy), jnp.zeros_like(timeline.end)
        cash = timeline.terms_at(zero).cash_value.at(zero)
        gone = jnp.asarray(False) if self.barrier is None else state >= self.barrier
        value = interpolate(self.grid, first[0] + nudges.values[0], jnp.where(gone, self.grid[-1], state))
        if self.efficient:
            gone |= value <= cash
        return jnp.where(gone, cash, value), surface
