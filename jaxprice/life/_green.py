"""The Green's function from the solver's adjoint, and the Equivalent Single Scenario from either method."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.life._interest import Affine, forward_rates
from jaxprice.life._pde import RATE_POINTS, TIME_STEPS, Problem, on_a_grid
from jaxprice.life._policies import WholeLife
from jaxprice.life._rate_grid import rate_less_state
from jaxprice.life._scenario import Scenario, exact_scenario, reporting_times, unless_disordered
from jaxprice.life._timeline import Terms, at_rate
from jaxprice.life._value import has_closed_form
from jaxprice.models import Formula, alive_and_dying, force_of_mortality
from jaxprice.numerics import one_cell, running_sum, safe_sqrt
from jaxprice.records import replace

Times = ArrayLike | Sequence[float] | None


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
) -> Solution:
    """`pde_value` at every rate and on many dates, with the Green's function and what follows from it.

    The Green's function is the derivative of today's value by the solution at a later date, so it belongs exactly
    to the discrete equation. `δ̂`, `ŵ` and `ê` are means under it (Manistre, 1990, section 3.3). The arguments are
    those of `equivalent_scenario` and `pde_value`.
    """
    options: dict[str, Any] = {"efficient": efficient, "rate_points": rate_points, "steps": steps}
    return _solution(policy, reporting_times(policy, times), surrender_at=surrender_at, **options)


class _Adjoint:
    """A solved problem. `weights` are the prices, mortality apart, of each point of the grid at each edge."""

    def __init__(self, problem: Problem) -> None:
        self.problem, cells = problem, problem.cells
        self.value, pull_back, self.surface = jax.vjp(problem.solve, problem.no_nudges(), has_aux=True)
        self.weights, self.exercised = pull_back(jnp.ones_like(self.value))[0]
        self.endowment = jnp.sum(self.weights, axis=1)
        self.edges = jnp.concatenate([cells.start[:1], cells.end])
        self.state = self.mean(problem.grid[None], slice(None))
        # The trapezium rule, with a curve's jumps left between the steps.
        level = rate_less_state(problem.policy.rates, problem.timeline.terms(cells), cells.at(0.5))
        steps = (cells.end - cells.start) * (level + (self.state[:-1] + self.state[1:]) / 2)
        self.discount = jnp.exp(-running_sum(steps))

    def mean(self, values: Array, edges: Any) -> Array:
        """Zero once every holder has left."""
        return _ratio(jnp.sum(self.weights[edges] * values, axis=1), self.endowment[edges])

    def force_of_exercise(self, t: Array, window: Array) -> Array:
        """The mean over a step to each side, since a moving boundary takes one point of the grid at a time."""
        hazard = running_sum(_ratio(self.exercised, (self.endowment[:-1] + self.endowment[1:]) / 2))
        before, after = jnp.maximum(t - window, 0), jnp.minimum(t + window, self.edges[-1])
        return _ratio(jnp.interp(after, self.edges, hazard) - jnp.interp(before, self.edges, hazard), after - before)


@on_a_grid
def _solution(
    policy: WholeLife, times: Array, *, surrender_at: Any, efficient: bool, rate_points: int, steps: int
) -> Solution:
    times = times.astype(policy.age.dtype)
    problem = Problem(policy, surrender_at, efficient, rate_points, steps, times)
    adjoint, grid = _Adjoint(problem), problem.grid
    ending, edge = one_cell(problem.cells, problem.positions), problem.positions + 1
    terms, t = problem.timeline.terms(ending), ending.end
    shift = rate_less_state(policy.rates, terms, t)
    rate, force = grid[None] + shift[:, None], adjoint.state[edge] + shift
    forward, bond_price = _bonds(policy, terms, t, rate_points, steps, times)
    survival = alive_and_dying(terms.survival, t)[0]

    def expected(function: Any) -> Array:
        on_grid = at_rate(function, t[None], rate.T) if isinstance(function, Formula) else function.at(t)
        return adjoint.mean(on_grid.T, edge) if jnp.ndim(on_grid) == 2 else on_grid + jnp.zeros_like(t)

    scenario = Scenario(
        time=t,
        forward_rate=forward,
        interest=force,
        option_margin=forward - force,
        lapse=expected(terms.lapse_rate) + terms.lapse_sensitivity.at(t) * force,
        exercise=adjoint.force_of_exercise(t, problem.timeline.end / steps),
        mortality=force_of_mortality(terms.survival, t),
        expense=expected(terms.expense),
        bond_price=bond_price,
        discount=adjoint.discount[edge],
        persistency=adjoint.endowment[edge] / adjoint.discount[edge],
        survival=survival,
    )
    unknown, exercised = (leaf[edge] for leaf in adjoint.surface)
    values, cash = _ratio(unknown, survival[:, None]), (terms.cash_value.at(t) + jnp.zeros_like(t))[:, None]
    if efficient:
        values = jnp.where(exercised | (values < cash), cash, values)  # Rounding apart, they are so already.
    widths = jnp.diff(jnp.concatenate([grid[:1], (grid[:-1] + grid[1:]) / 2, grid[-1:]]))
    density = adjoint.weights[edge] * survival[:, None] / widths[None]
    trigger = jax.vmap(_trigger_rate, (0, 0, 0, None))(rate, values - cash, exercised, problem.forced)
    return unless_disordered(Solution(adjoint.value, rate, values, density, trigger, scenario), times)


def _bonds(policy: WholeLife, terms: Terms, t: Array, points: int, steps: int, times: Array) -> tuple[Array, Array]:
    """Forward rates and bond prices. They are the scenario of a policy that nobody leaves."""
    if isinstance(policy.rates, Affine):
        forward, integral = forward_rates(policy.rates, terms, t)
        return forward, jnp.exp(-integral)
    loyal = replace(policy, dict.fromkeys(("lapse_rate", "lapse_sensitivity"), jnp.zeros_like(policy.age)))
    bonds = _Adjoint(Problem(loyal, None, False, points, steps, times))
    return bonds.state[bonds.problem.positions + 1], bonds.endowment[bonds.problem.positions + 1]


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
