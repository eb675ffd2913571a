"""Both policies by simulation, and the two options in Universal Life that have no formula."""

import functools
from collections.abc import Callable
from typing import Any, get_args

import jax.numpy as jnp
from jax import Array

from jaxprice.life._account import Projection, first_shortfall, in_time_order
from jaxprice.life._paths import Path
from jaxprice.life._policies import Policy, UniversalLife, WholeLife
from jaxprice.life._timeline import Timeline, at_rate, factors_of
from jaxprice.models import CIR, Formula, Vasicek, alive_and_dying
from jaxprice.montecarlo import PATHS, Measure, Sampler, run
from jaxprice.numerics import positive_part
from jaxprice.records import whole_number

TIME_STEPS = 256


def monte_carlo(
    policy: Policy,
    key: Array,
    *,
    paths: int = PATHS,
    steps: int = TIME_STEPS,
    measure: Measure = "pricing",
    sampler: Sampler = "sobol",
    greeks: bool = False,
) -> Any:
    """The liability as a mean over paths of the short rate, which may have several factors.

    Deaths and lapses are averaged along each path, and not drawn. A Universal Life account earns at least
    `minimum_rate`, and the policy lapses when it runs out. Derivatives are unbiased, except where an account can
    just touch zero and then recover.

    Args:
        policy: Whole life or Universal Life.
        key: From `jax.random.key`.
        paths: The number of paths.
        steps: The number of steps of the rate. The bias is of second order in the step, but of first order
            for a `Diffusion` whose volatility varies.
        measure: `"real_world"` simulates Vasicek or CIR with no risk premium in the drift, and discounts with
            `exp(−∫r dt − q²t/2 + qW)` (Manistre, 1990, section 5.3.3). The mean is the same.
        sampler: `"sobol"`, `"antithetic"` or `"random"`.
        greeks: Whether to return the derivatives too.

    Returns:
        An `Estimate`. With `greeks`, also a second one, whose `value` and `standard_error` are records like `policy`.
    """
    if measure not in get_args(Measure):
        raise ValueError(f"measure must be 'pricing' or 'real_world', got {measure!r}")
    if measure == "real_world" and isinstance(policy, Policy) and not isinstance(policy.rates, Vasicek | CIR):
        raise ValueError(f"measure='real_world' needs Vasicek or CIR rates, got {type(policy.rates).__name__}")
    payoff = functools.partial(_whole_life if isinstance(policy, WholeLife) else _universal_life, measure=measure)
    return _run(payoff, policy, key, get_args(Policy), paths, steps, sampler, greeks)


def guarantee_cost(
    policy: UniversalLife,
    key: Array,
    *,
    paths: int = PATHS,
    steps: int = TIME_STEPS,
    sampler: Sampler = "sobol",
    greeks: bool = False,
) -> Any:
    """What `minimum_rate` adds to the liability, from the same paths with and without it. See `monte_carlo`."""
    return _run(_guarantee, policy, key, (UniversalLife,), paths, steps, sampler, greeks)


def boundary_effect(
    policy: UniversalLife,
    key: Array,
    *,
    paths: int = PATHS,
    steps: int = TIME_STEPS,
    sampler: Sampler = "sobol",
    greeks: bool = False,
) -> Any:
    """What lapse at a zero account adds to the liability, with no minimum rate. See `monte_carlo`.

    The true value is `forward_value + boundary_effect + guarantee_cost`. Manistre (1990) conjectured that this term
    matters only when the account is near zero. It matters whenever the account is likely to run out.
    """
    return _run(_boundary, policy, key, (UniversalLife,), paths, steps, sampler, greeks)


def _run(
    payoff: Callable[..., Array],
    policy: Policy,
    key: Array,
    kinds: tuple[type, ...],
    paths: int,
    steps: int,
    sampler: Sampler,
    greeks: bool,
) -> Any:
    steps = whole_number("steps", steps, 2, 10_000)
    factors = 2 * len(factors_of(getattr(policy, "rates", None)))
    return run(
        payoff, policy, key, steps=steps, factors=factors, paths=paths, sampler=sampler, greeks=greeks, expects=kinds
    )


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


def _account_values(policy: UniversalLife, path: Path, floor: Array | None) -> tuple[Array, Array]:
    """The path's value if the policy lapses at a zero account, and if it carries on."""
    bonus: Any = 0.0
    if floor is not None:
        shortfall = path.of_rate(lambda rate: positive_part(floor + path.terms.margin.at(path.t) - rate))
        bonus = path.rule.integrate(shortfall, path.width)
    run = Projection(policy, path.terms, path.cells, path.rule, path.integral, bonus)
    paid = in_time_order(path.rule.integrate(path.density * run.outgo, path.width), jnp.zeros_like(policy.age))
    whole = paid[-1] + path.density[0, -1] * run.endowment[-1, -1] * run.account[-1, -1]
    runs_out, index, share = first_shortfall(in_time_order(run.fund, policy.account))
    return jnp.where(runs_out, paid[index] + share * (paid[index + 1] - paid[index]), whole), whole


def _universal_life(policy: UniversalLife, normals: Array, measure: Measure) -> Array:
    return _account_values(policy, Path(Timeline(policy), normals, measure), policy.minimum_rate)[0]


def _guarantee(policy: UniversalLife, normals: Array) -> Array:
    path = Path(Timeline(policy), normals, "pricing")
    return _account_values(policy, path, policy.minimum_rate)[0] - _account_values(policy, path, None)[0]


def _boundary(policy: UniversalLife, normals: Array) -> Array:
    stopped, whole = _account_values(policy, Path(Timeline(policy), normals, "pricing"), None)
    return stopped - whole
