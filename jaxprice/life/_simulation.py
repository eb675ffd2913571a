"""Both policies by simulation, and the two options in Universal Life that have no formula."""

import functools
from collections.abc import Callable
from typing import Any, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._accounts_on_paths import Account, Projected, calendar, project
from jaxprice.life._paths import Path
from jaxprice.life._policies import Policy, UniversalLife, WholeLife
from jaxprice.life._timeline import Timeline, at_rate, factors_of
from jaxprice.models import CIR, Diffusion, Formula, Schedule, Vasicek, alive_and_dying
from jaxprice.montecarlo import PATHS, Branching, Measure, Product, Sampler, most_draws, run
from jaxprice.records import is_traced, whole_number

TIME_STEPS = 256

_NEGLIGIBLE_BIAS = 1e-6  # Of the largest benefit. It stands in for the standard error where rates are nearly certain.
_RECOVERY = (
    "on some paths the account runs out before premiums would restore it, and the Greeks miss that jump; "
    "take differences of values with one key"
)


def monte_carlo(
    policy: Policy,
    key: Array,
    *,
    paths: int = PATHS,
    steps: int = TIME_STEPS,
    measure: Measure = "pricing",
    sampler: Sampler = "sobol",
    greeks: bool = False,
    tolerance: float = 0.0,
) -> Any:
    """The liability as a mean over paths of the short rate, which may have several factors.

    Deaths and lapses are averaged along each path, and not drawn. A Universal Life account earns at least
    `minimum_rate`, and the policy lapses when it runs out. A value that the steps may bias by more than its standard
    error is refused. So are Greeks that miss a jump: in a `Formula`, or where an account can just touch zero and then
    recover.

    Args:
        policy: Whole life or Universal Life.
        key: From `jax.random.key`.
        paths: The number of paths.
        steps: The number of steps of the rate: over the term for whole life, and over the first 30 years for
            Universal Life, whose policies all share their paths. The bias is of second order in the step, but of
            first order for a `Diffusion` whose volatility varies.
        measure: `"real_world"` simulates Vasicek or CIR with no risk premium in the drift, and discounts with
            `exp(−∫r dt − q²t/2 + qW)` (Manistre, 1990, section 5.3.3). The mean is the same.
        sampler: `"sobol"`, `"antithetic"` or `"random"`.
        greeks: Whether to return the derivatives too.
        tolerance: A bias from the steps to accept, in money. `math.inf` turns every check off.

    Returns:
        An `Estimate`. With `greeks`, also a second one, whose `value` and `standard_error` are records like `policy`.
    """
    if measure not in get_args(Measure):
        raise ValueError(f"measure must be 'pricing' or 'real_world', got {measure!r}")
    if measure == "real_world" and isinstance(policy, Policy) and not isinstance(policy.rates, Vasicek | CIR):
        raise ValueError(f"measure='real_world' needs Vasicek or CIR rates, got {type(policy.rates).__name__}")
    kind: Callable[..., Array | Branching] = _whole_life if isinstance(policy, WholeLife) else _universal_life
    payoff = functools.partial(kind, measure=measure)
    return _run(payoff, policy, key, get_args(Policy), paths, steps, sampler, greeks, tolerance)


def guarantee_cost(
    policy: UniversalLife,
    key: Array,
    *,
    paths: int = PATHS,
    steps: int = TIME_STEPS,
    sampler: Sampler = "sobol",
    greeks: bool = False,
    tolerance: float = 0.0,
) -> Any:
    """What `minimum_rate` adds to the liability, from the same paths with and without it. See `monte_carlo`."""
    return _run(_guarantee, policy, key, (UniversalLife,), paths, steps, sampler, greeks, tolerance)


def boundary_effect(
    policy: UniversalLife,
    key: Array,
    *,
    paths: int = PATHS,
    steps: int = TIME_STEPS,
    sampler: Sampler = "sobol",
    greeks: bool = False,
    tolerance: float = 0.0,
) -> Any:
    """What lapse at a zero account adds to the liability, with no minimum rate. See `monte_carlo`.

    The true value is `forward_value + boundary_effect + guarantee_cost`. Manistre (1990) conjectured that this term
    matters only when the account is near zero. It matters whenever the account is likely to run out.
    """
    return _run(_boundary, policy, key, (UniversalLife,), paths, steps, sampler, greeks, tolerance)


def _run(
    payoff: Callable[..., Array | Branching],
    policy: Policy,
    key: Array,
    kinds: tuple[type, ...],
    paths: int,
    steps: int,
    sampler: Sampler,
    greeks: bool,
    tolerance: float,
) -> Any:
    steps = whole_number("steps", steps, 2, 10_000)
    models = factors_of(getattr(policy, "rates", None))
    factors, fields = 2 * len(models), [getattr(policy, name) for name in getattr(policy, "_SCHEDULES", ())]
    formulas = any(isinstance(part, Formula | Diffusion) for part in (*fields, *models))
    product = Product(search=formulas, negligible=_negligible_bias, at_a_branch=_RECOVERY)
    if isinstance(policy, UniversalLife):
        # Each factor is drawn for both spans of the calendar. Steps beyond the sampler's limit would add nothing.
        steps, factors = min(steps, max(most_draws(sampler) // (2 * factors), 2)), 2 * factors
        product = product._replace(setup=_projection(steps, _steps_within(policy.term, steps)))
    return run(
        payoff,
        policy,
        key,
        steps=steps,
        factors=factors,
        paths=paths,
        sampler=sampler,
        greeks=greeks,
        tolerance=tolerance,
        expects=kinds,
        product=product,
    )


@functools.cache  # The same function each time, so that calls share a compilation.
def _projection(steps: int, used: int) -> Callable[[UniversalLife], Projected]:
    return functools.partial(project, steps=steps, used=used)


def _steps_within(term: Array, steps: int) -> int:
    """Enough of the calendar for the longest term, in a few sizes that books can share. The results are the same."""
    if is_traced(term):
        return 2 * steps
    needed, unit = int(np.searchsorted(calendar(steps), np.max(term, initial=0))), max(steps // 4, 4)
    return min(max(-(-needed // unit), 1) * unit, 2 * steps)


def _negligible_bias(policy: Policy) -> Array:
    other = policy.account if isinstance(policy, UniversalLife) else (policy.cash_value, policy.maturity_benefit)
    amounts = jax.tree.leaves((policy.death_benefit, other), is_leaf=lambda part: isinstance(part, Schedule))
    return _NEGLIGIBLE_BIAS * jnp.stack([jnp.max(x.values if isinstance(x, Schedule) else x) for x in amounts]).max()


def _whole_life(policy: WholeLife, normals: Array, measure: Measure) -> Array:
    path = Path(Timeline(policy), normals, measure)
    terms, t = path.terms, path.t

    def along(function: Any) -> Array:
        return (
            path.of_rate(functools.partial(at_rate, function, t)) if isinstance(function, Formula) else function.at(t)
        )

    lapses = along(terms.lapse_rate) + terms.lapse_sensitivity.at(t) * path.rate
    alive, dying = alive_and_dying(terms.survival, t)
    discount = path.density * jnp.exp(-path.integral - path.rule.integrate(lapses, path.width))
    flow = lapses * terms.cash_value.at(t) + along(terms.expense) - terms.premium.at(t)
    outgo = discount * (alive * flow + dying * terms.death_benefit.at(t))
    maturity = discount[-1, -1] * alive[-1, -1] * policy.maturity_benefit
    return jnp.sum(path.rule.weights[:, None] * path.width[None] * outgo) + maturity


def _universal_life(policy: Projected, normals: Array, measure: Measure) -> Branching:
    return Account(policy, normals, measure).value(floor=True, stops=True)[0]


def _guarantee(policy: Projected, normals: Array) -> Branching:
    account = Account(policy, normals, "pricing")
    (high, _), (low, _) = (account.value(floor=floor, stops=True) for floor in (True, False))
    return Branching(jnp.where(policy.minimum_rate == -jnp.inf, 0, high.value - low.value), high.branch + low.branch)


def _boundary(policy: Projected, normals: Array) -> Branching:
    account = Account(policy, normals, "pricing")
    (stopped, ran_out), (free, _) = (account.value(floor=False, stops=stops) for stops in (True, False))
    return Branching(jnp.where(ran_out, stopped.value - free.value, 0), stopped.branch)
