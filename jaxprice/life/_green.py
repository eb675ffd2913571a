"""The Green's function from the solver's adjoint, and the Equivalent Single Scenario from either method."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.life._interest import Affine, forward_rates
from jaxprice.life._level import Level, Nudges, Solved
from jaxprice.life._pde import RATE_POINTS, TIME_STEPS, TOLERANCE, Problem, on_a_grid
from jaxprice.life._policies import WholeLife
from jaxprice.life._rate_grid import rate_less_state
from jaxprice.life._scenario import Scenario, exact_scenario, reporting_times, unless_disordered
from jaxprice.life._timeline import Terms
from jaxprice.life._value import has_closed_form
from jaxprice.models import Curve, Formula, HullWhite, alive_and_dying, force_of_mortality
from jaxprice.numerics import Slice, decay, interpolate, one_cell, running_sum, safe_sqrt
from jaxprice.records import as_tolerance, replace
from jaxprice.runtime import accuracy_check

Times = ArrayLike | Sequence[float] | None

_MOST_GAP = 2e-3  # Between the mean rates on two grids. Extrapolation leaves under a twentieth of it.
_NOBODY_LEFT = -14.0  # The logarithm of an endowment too small to matter.


class Solution(NamedTuple):
    """The valuation equation and its adjoint, solved. Arrays run over the times of `scenario`, then the grid.

    Attributes:
        value: Today's value.
        rate: The short rate at each point of the grid.
        values: The value `V(t, r)` of a policy still in force.
        greens_function: `G(t, r)`, today's price of 1 paid at `t` if the policy is in force, per unit of `r`.
        trigger_rate: The lowest rate at which holders surrender at once. It is infinite if they do at no rate
            of the grid, and minus infinity if they do at its lowest.
        scenario: Means under the Green's function.
    """

    value: Array
    rate: Array
    values: Array
    greens_function: Array
    trigger_rate: Array
    scenario: Scenario


def equivalent_scenario(policy: WholeLife, times: Times = None) -> Scenario:
    """The interest and lapses along which ordinary discounting gives the value (Manistre, 1990, chapter 3).

    Under Vasicek and Hull-White the option margin solves `m' = εv − κm`, where `v` is the variance of the short
    rate; for a constant `ε` it is `εσ²D²/2`. Under CIR it comes from the Riccati system of eq. 26. A policy with no
    closed form gets the scenario of `pde_solution`.

    Args:
        policy: The policy.
        times: Years from today, in order. The default is every whole year of the term.

    >>> from jaxprice import life
    >>> scenario = life.equivalent_scenario(life.example())
    >>> print(f"{scenario.option_margin[-1] * 1e4:.1f} basis points")
    16.8 basis points
    """
    times = reporting_times(policy, times)
    return exact_scenario(policy, times) if has_closed_form(policy) else pde_solution(policy, times).scenario


def pde_solution(
    policy: WholeLife,
    times: Times = None,
    *,
    surrender_at: ArrayLike | None = None,
    efficient: bool = False,
    rate_points: int = RATE_POINTS,
    steps: int = TIME_STEPS,
    tolerance: float = TOLERANCE,
) -> Solution:
    """`pde_value` at every rate and on many dates, with the Green's function and what follows from it.

    The Green's function is the derivative of today's value by the solution at a later date. `δ̂`, `ŵ` and `ê` are
    means under it (Manistre, 1990, section 3.3). The arguments are those of `equivalent_scenario` and `pde_value`.
    """
    options: dict[str, Any] = {"efficient": efficient, "rate_points": rate_points, "steps": steps}
    return _solution(
        policy, reporting_times(policy, times), surrender_at=surrender_at, tolerance=as_tolerance(tolerance), **options
    )


class _Means(NamedTuple):
    """What the Green's function of one grid gives, at each reporting time."""

    state: Array
    state_integral: Array
    log_endowment: Array  # Mortality apart.
    lapse_rate: Array
    expense: Array
    exercise: Array


class _Adjoint:
    """A solved grid. `weights` are the prices, mortality apart, of each point of the grid at each edge of a step."""

    def __init__(self, problem: Problem, level: Level) -> None:
        def solve(nudges: Nudges) -> tuple[Array, Solved]:
            solved = level.solve(nudges)
            return solved.held, solved

        self.level, self.reported = level, (problem.positions + 1) * level.split
        held, pull_back, self.solved = jax.vjp(solve, level.no_nudges(), has_aux=True)
        weights, self.exercised = pull_back(jnp.ones_like(held))[0]
        self.edges = running_sum(level.widths)
        self.factors = level.factor(self.edges[:, None], level.grid[None])
        self.weights, self.offsets = weights * self.factors, _offset(problem, self.edges)
        self.endowment = jnp.sum(self.weights, axis=1)

    def means(self, t: Array, shift: Array, window: Array) -> _Means:
        level, edge, policy = self.level, self.reported, self.level.setup.policy
        weights, endowment = self.weights[edge], self.endowment[edge]
        state = _ratio(jnp.sum(self.weights * level.grid[None], axis=1), self.endowment) + self.offsets
        exercise = _ratio(self.exercised, (self.endowment[:-1] + self.endowment[1:]) / 2)
        changes = jnp.stack([level.widths * (state[:-1] + state[1:]) / 2, exercise], axis=1)
        edges, (integral, hazard) = self.edges, running_sum(changes).T
        # The mean over a step to each side, since a moving boundary takes one point of the grid at a time.
        before, after = jnp.maximum(t - window, 0), jnp.minimum(t + window, edges[-1])
        force = _ratio(jnp.diff(jnp.interp(jnp.stack([before, after]), edges, hazard), axis=0)[0], after - before)

        def expected(term: object) -> Array:
            if not isinstance(term, Formula):
                return jnp.zeros_like(t)
            on_grid = jax.vmap(partial(level.around, term))(t, shift + self.offsets[edge])
            return _ratio(jnp.sum(weights * on_grid, axis=1), endowment)

        logarithm = jnp.log(jnp.where(endowment > 0, endowment, float(jnp.finfo(t.dtype).tiny)))
        lapses, expense = expected(policy.lapse_rate), expected(policy.expense)
        return _Means(state[edge], integral[edge], logarithm, lapses, expense, force)

    def surface(self) -> Slice:
        """The solution at each reporting time."""
        found = jax.tree.map(lambda leaf: leaf[self.reported - 1], self.solved.rest)
        return found._replace(values=found.values / self.factors[self.reported])


def _offset(problem: Problem, t: Array) -> Array:
    return jnp.zeros_like(t) if problem.frame is None else problem.frame.at(t).offset


def _extrapolated(adjoints: Sequence[_Adjoint], t: Array, shift: Array, window: Array, tolerance: float) -> _Means:
    fine, middle = (adjoint.means(t, shift, window) for adjoint in adjoints)
    # With nobody left there is nothing to extrapolate, and nor is there in the force at a moving boundary.
    left = jnp.minimum(fine.log_endowment, middle.log_endowment) > 2 * _NOBODY_LEFT
    better = jax.tree.map(lambda fine, middle: fine + jnp.where(left, fine - middle, 0) / 3, fine, middle)

    is_off = (jnp.abs(fine.state - middle.state) > _MOST_GAP * tolerance / TOLERANCE) & (
        fine.log_endowment > _NOBODY_LEFT
    )
    cause = (
        "the scenario's interest may be off by a basis point on some date: raise rate_points and steps, or tolerance"
    )
    return accuracy_check(better._replace(exercise=fine.exercise), jnp.any(is_off), cause)


@on_a_grid("tolerance")
def _solution(
    policy: WholeLife,
    times: Array,
    *,
    surrender_at: ArrayLike | None,
    efficient: bool,
    rate_points: int,
    steps: int,
    tolerance: float,
) -> Solution:
    times = times.astype(policy.age.dtype)
    problem = Problem(policy, surrender_at, efficient, rate_points, steps, times)
    fine, middle = adjoints = [_Adjoint(problem, level) for level in problem.levels[:2]]
    solved = [fine.solved, middle.solved, problem.levels[2].solve()]
    ending, grid = one_cell(problem.cells, problem.positions), fine.level.grid
    terms, t = problem.timeline.terms(ending), ending.end
    shift, survival = rate_less_state(policy.rates, terms, t), alive_and_dying(terms.survival, t)[0]
    means = _extrapolated(adjoints, t, shift, problem.timeline.end / steps, tolerance)
    force, interest = means.state + shift, means.state_integral + _shift_integral(policy, terms, t)
    forward, bond_price = _bonds(policy, terms, t, rate_points, steps, times, tolerance)
    staying = ~problem.has_left(solved)

    def mean(name: str) -> Array:
        term = getattr(terms, name)
        return getattr(means, name) if isinstance(term, Formula) else term.at(t) + jnp.zeros_like(t)

    scenario = Scenario(
        time=t,
        forward_rate=forward,
        interest=force,
        option_margin=forward - force,
        lapse=mean("lapse_rate") + terms.lapse_sensitivity.at(t) * force,
        exercise=jnp.where(staying, means.exercise, 0),
        mortality=force_of_mortality(terms.survival, t),
        expense=mean("expense"),
        bond_price=bond_price,
        discount=jnp.exp(-interest),
        persistency=jnp.where(staying, jnp.exp(means.log_endowment + interest), 0),
        survival=survival,
    )
    surface, rate = fine.surface(), grid[None] + (shift + _offset(problem, t))[:, None]
    cash = (terms.cash_value.at(t) + jnp.zeros_like(t))[:, None]
    values = _ratio(surface.values, survival[:, None])
    trigger = jax.vmap(_trigger_rate, (0, 0, 0, None))(rate, values - cash, surface.exercised, fine.level.forced)
    correction = jax.vmap(partial(_correction, grid, middle.level.grid))(surface.values, middle.surface().values)
    values += _ratio(correction, survival[:, None])
    if efficient:
        values = jnp.where(surface.exercised | (values < cash), cash, values)
    widths = jnp.diff(jnp.concatenate([grid[:1], (grid[:-1] + grid[1:]) / 2, grid[-1:]]))
    # The finest grid gives the shape, and the extrapolation the mass. Today's point mass rings unless steps damp it.
    if not problem.damped:
        damped = Problem(policy, None, False, rate_points, steps, times, damped=True)
        fine = _Adjoint(damped, damped.levels[0])
    mass = jnp.where(staying, jnp.exp(means.log_endowment), 0) * survival
    density = fine.weights[fine.reported] * _ratio(mass, fine.endowment[fine.reported])[:, None] / widths[None]
    solution = Solution(problem.extrapolated(solved)[0], rate, values, density, trigger, scenario)
    return unless_disordered(problem.unless_inaccurate(solution, solved, tolerance), times)


def _correction(grid: Array, coarser: Array, values: Array, coarser_values: Array) -> Array:
    """What extrapolation adds to the values on the finest grid."""
    gap = jax.vmap(partial(interpolate, grid, values))(coarser) - coarser_values
    return jnp.interp(grid, coarser, gap / 3)


def _shift_integral(policy: WholeLife, terms: Terms, t: Array) -> Array:
    """The integral of the rate less the state."""
    if isinstance(rates := policy.rates, HullWhite):
        return terms.forward.integral(t) + rates.volatility**2 / 2 * decay(rates.mean_reversion, t).squared_area
    return terms.forward.integral(t) if isinstance(rates, Curve) else jnp.zeros_like(t)


def _bonds(
    policy: WholeLife, terms: Terms, t: Array, points: int, steps: int, times: Array, tolerance: float
) -> tuple[Array, Array]:
    """Forward rates and bond prices. They are the scenario of a policy that nobody leaves."""
    if isinstance(policy.rates, Affine):
        forward, integral = forward_rates(policy.rates, terms, t)
        return forward, jnp.exp(-integral)
    zero = jnp.zeros_like(policy.age)
    loyal = replace(policy, dict.fromkeys(("lapse_rate", "lapse_sensitivity", "expense"), zero))
    problem = Problem(loyal, None, False, points, steps, times)
    means = _extrapolated(
        [_Adjoint(problem, level) for level in problem.levels[:2]], t, jnp.zeros_like(t), zero, tolerance
    )
    return means.state, jnp.exp(means.log_endowment)


def _trigger_rate(rate: Array, surplus: Array, exercised: Array, forced: Array) -> Array:
    """Between the points of the grid: the value meets the cash value smoothly, so the root of their gap is linear."""
    first = jnp.argmax(exercised)
    near, far = jnp.maximum(first - 2, 0), jnp.maximum(first - 3, 0)
    gap = safe_sqrt(surplus[near])
    crossing = rate[near] + (rate[near] - rate[far]) * _ratio(gap, safe_sqrt(surplus[far]) - gap)
    refined = jnp.clip(crossing, rate[jnp.maximum(first - 1, 0)], rate[jnp.minimum(first + 1, len(rate) - 1)])
    found = jnp.where(forced[first], rate[first], jnp.where(first == 0, -jnp.inf, refined))
    return jnp.where(exercised[first], found, jnp.inf)


def _ratio(top: Array, bottom: Array) -> Array:
    usable = bottom > float(jnp.finfo(bottom.dtype).tiny) ** 0.45
    return jnp.where(usable, top / jnp.where(usable, bottom, 1), 0)
