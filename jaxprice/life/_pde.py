"""The valuation equation by finite differences, on three grids that halve."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.life._level import Level, Moment, Setup, Solved
from jaxprice.life._mesh import formulas_of, plan
from jaxprice.life._policies import WholeLife
from jaxprice.life._rate_grid import initial_state, rate_less_state
from jaxprice.life._timeline import Timeline, curve_of
from jaxprice.models import Formula, MultiFactor, Schedule, alive_and_dying
from jaxprice.numerics import MIDPOINT, STAGES
from jaxprice.records import Rule, Spec, as_tolerance, whole_number
from jaxprice.runtime import Pricer, accuracy_check, checked

_P = ParamSpec("_P")
_T = TypeVar("_T")

RATE_POINTS = 201
TIME_STEPS = 256
TOLERANCE = 1e-5  # Of the benefits.
SPLITS = (4, 2, 1)  # Of each of the longest time steps, and of the widest gaps between rates, finest grid first.

_FAR_OFF = 1e-3  # Of the benefits.
_NEAR_BOUNDARY = 6  # Points of the finest grid.
_MOST_BLURRED = 0.1  # Of the term.


def _one_factor(policy: WholeLife) -> Iterator[Rule]:
    if isinstance(policy.rates, MultiFactor):
        raise TypeError("finite differences take one factor; use life.monte_carlo for MultiFactor rates")
    yield from ()


def on_a_grid(*options: str) -> Callable[[Callable[_P, _T]], Pricer[_P, _T]]:
    return checked(
        static=("efficient", "rate_points", "steps", *options),
        numbers={"surrender_at": Spec(finite=False)},
        by_row=True,
        expects=WholeLife,
        rules=_one_factor,
    )


@on_a_grid("tolerance")
def pde_value(
    policy: WholeLife,
    *,
    surrender_at: ArrayLike | None = None,
    efficient: bool = False,
    rate_points: int = RATE_POINTS,
    steps: int = TIME_STEPS,
    tolerance: float = TOLERANCE,
) -> Array:
    """The liability under any one-factor short rate, with any lapse and expense function of that rate.

    It solves `V_t + drift V_r + variance V_rr/2 − (r + μ + w)V + μ DB + w CV + e − g = 0` (Manistre, 1990, eq. 5)
    on three grids, and extrapolates. A result that may miss the `tolerance` is refused.

    Args:
        policy: Its `lapse_rate` and `expense` may be `Formula`s.
        surrender_at: A short rate at which every holder surrenders.
        efficient: Whether holders also surrender as soon as the cash value is worth more than the policy (eq. 8).
        rate_points: The number of rates in the finest grid.
        steps: The number of its time steps. Birthdays on a life table and points of schedules and curves add more.
        tolerance: The error to accept, as a share of the largest benefit. `math.inf` turns every check off.

    >>> from jaxprice import life
    >>> print(f"{life.pde_value(life.example()):.2f}")
    2300.71
    """
    problem = Problem(policy, surrender_at, efficient, rate_points, steps)
    solved = [level.solve() for level in problem.levels]
    return problem.unless_inaccurate(problem.extrapolated(solved)[0], solved, as_tolerance(tolerance))


@on_a_grid()
def pde_error(
    policy: WholeLife,
    *,
    surrender_at: ArrayLike | None = None,
    efficient: bool = False,
    rate_points: int = RATE_POINTS,
    steps: int = TIME_STEPS,
) -> Array:
    """An estimate of the size of the error in `pde_value`, in money, from how its three grids disagree.

    It takes the same grid and the same time.
    """
    problem = Problem(policy, surrender_at, efficient, rate_points, steps)
    return problem.extrapolated([level.solve() for level in problem.levels])[1]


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
        *,
        damped: bool = False,
    ) -> None:
        if barrier is not None and curve_of(policy.rates) is not None:
            raise ValueError("surrender_at needs a model whose state is the short rate, and not one fitted to a curve")
        points = whole_number("rate_points", rate_points, 5, 10_001)
        cells = -(-whole_number("steps", steps, 2, 20_000) // SPLITS[0])
        self.policy, self.efficient, self.timeline = policy, bool(efficient), Timeline(policy)
        self.barrier = None if barrier is None else jnp.asarray(barrier)
        self.damped = damped or self.efficient or barrier is not None
        mesh = plan(policy, cells, still=barrier is not None)
        self.frame, self._breaks = mesh.frame, mesh.breaks
        self.cells, self.positions = self.timeline.cut(mesh.edges, times)
        extent, absorbing = mesh.extent.up_to(self.barrier)

        stages = np.array(STAGES if self.damped else MIDPOINT)
        fractions = np.concatenate([(np.arange(split)[:, None] + stages) / split for split in SPLITS])
        moments = self._moments(fractions.ravel().astype(policy.age.dtype))
        moments = moments.reshape(-1, *fractions.shape, len(self.cells.end))
        parts = jnp.split(moments.transpose(3, 1, 2, 0), np.cumsum(SPLITS)[:-1], axis=1)
        sizes = [max(round((points - 1) * split / SPLITS[0]) + 1, 3) for split in SPLITS]
        now, end = self.timeline.terms_at(zero := jnp.zeros_like(policy.age)), self.timeline.end
        self.cash = now.cash_value.at(zero)
        at_maturity = alive_and_dying(self.timeline.terms_at(end).survival, end)[0] * policy.maturity_benefit

        setup = Setup(policy, self.cells, end, at_maturity, extent, self.frame, absorbing, self.efficient, self.damped)
        self.levels = [Level(setup, size, part) for size, part in zip(sizes, parts, strict=True)]

    def _moments(self, fractions: np.ndarray) -> Array:
        """The fields of `Moment` and of any `Pose`, at each of these fractions of each cell."""
        cells = jax.tree.map(lambda leaf: leaf[None], self.cells)
        terms, t = self.timeline.terms(cells), cells.at(jnp.asarray(fractions[:, None]))
        alive, dying = alive_and_dying(terms.survival, t)
        lapses, expense = (
            0 * t if isinstance(term, Formula) else term.at(t) for term in (terms.lapse_rate, terms.expense)
        )
        source = alive * (expense - terms.premium.at(t)) + dying * terms.death_benefit.at(t)
        shift, payoff = rate_less_state(self.policy.rates, terms, t), alive * terms.cash_value.at(t)
        pose = () if self.frame is None else self.frame.at(t)
        moment = Moment(t, shift, lapses, terms.lapse_sensitivity.at(t), alive, payoff, source)
        return jnp.stack([jnp.broadcast_to(part, t.shape) for part in (*moment, *pose)])

    def extrapolated(self, solved: Sequence[Solved]) -> tuple[Array, Array]:
        """Today's value without the errors of second and fourth order, and an estimate of what is left."""
        fine, middle, coarse = (each.held for each in solved)
        step = (fine - middle) / 3
        # Between the extrapolations from the finer two grids and from the coarser two.
        gap = fine + step - middle - (middle - coarse) / 3
        value, error = fine + step + gap / 15, jnp.abs(gap) / 15
        if self.damped or formulas_of(self.policy):
            # A kink or a boundary adds errors that do not follow the powers, and those may cancel in the gap.
            error = jnp.abs(gap) / 5 + jnp.abs(step) / 20
        # Grids that disagree by much are too coarse for the powers to hold, and understate the error.
        error *= jnp.where(error > _FAR_OFF * _largest_amount(self.policy), 3, 1)
        gone = self.has_left(solved) | (self.efficient & (value <= self.cash))
        return jnp.where(gone, self.cash, value), jnp.where(gone, 0, error)

    def has_left(self, solved: Sequence[Solved]) -> Array:
        """Whether today's rate is beyond a boundary."""
        gone = jnp.asarray(False) if self.barrier is None else initial_state(self.policy) >= self.barrier
        return gone | (self.levels[0].beyond_boundary(solved[0].first) > 0) if self.efficient else gone

    def unless_inaccurate(self, result: _T, solved: Sequence[Solved], tolerance: float) -> _T:
        if tolerance == math.inf:
            return result
        breaks, policy = self._breaks, self.policy

        is_off = ~(self.extrapolated(solved)[1] <= tolerance * _largest_amount(policy))
        cause = f"the value may be off by over {tolerance:g} of the benefits: raise rate_points and steps, or tolerance"
        result = accuracy_check(result, is_off, cause, by=policy)

        if formulas := formulas_of(policy):
            cause = "a Formula jumps on more dates than the steps can follow: add steps, or use a Schedule"
            result = accuracy_check(result, breaks.too_many_dates, cause, by=policy)
            cause = "a Formula jumps at some rate, which no grid resolves: make it a steep slope"
            result = accuracy_check(result, breaks.jump_in_rate, cause, by=policy)
            cause = "a Formula jumps on a date that its parameters set, and their Greeks miss that: bump them"
            result = accuracy_check(result, breaks.moving_date, cause, by=formulas, order=1)
            cause = "a Formula has a kink at some rate, and second derivatives miss its movement: round it off"
            result = accuracy_check(result, breaks.kink_in_rate, cause, by=policy, order=2)
        return self._unless_near_a_boundary(result, *solved[:2]) if self.efficient else result

    def _unless_near_a_boundary(self, result: _T, fine: Solved, solved: Solved) -> _T:
        beyond, level = self.levels[0].beyond_boundary(fine.first), self.levels[1]
        cause = "today's rate is next to the surrender boundary, where second derivatives jump: add rate_points"
        result = accuracy_check(result, (beyond > -_NEAR_BOUNDARY) & (beyond < 2), cause, by=self.policy, order=2)

        # A rate that hardly diffuses, or a drop in the cash value, makes a boundary that no grid of rates can place.
        blurred = jnp.append(solved.first.blurred, solved.rest.blurred[:-1])
        sudden = jnp.append(solved.first.sudden, solved.rest.sudden[:-1])
        cause = "second derivatives miss the movement of the surrender boundary: add rate_points, or bump the Greeks"
        often = jnp.sum(jnp.where(blurred, level.widths, 0)) > _MOST_BLURRED * self.timeline.end
        return accuracy_check(result, (often | jnp.any(sudden)) & (beyond <= 0), cause, by=self.policy, order=2)


def _largest_amount(policy: WholeLife) -> Array:
    """The largest benefit, or a year's premium or expense if that is more."""
    amounts = policy.death_benefit, policy.cash_value, policy.maturity_benefit, policy.premium, policy.expense
    levels = [amount.values if isinstance(amount, Schedule) else amount for amount in amounts]
    return jnp.max(jnp.concatenate([jnp.ravel(level) for level in levels if not isinstance(level, Formula)]))
