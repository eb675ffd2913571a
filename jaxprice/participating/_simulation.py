"""Simulation of the short rate and the assets, which also prices the barrier that has no closed form.

Nothing here uses the forward measure or the variance `ξ`, so it is an independent check of the closed forms.
"""

import functools
from typing import Any, Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.montecarlo import PATHS, GaussianStep, Sampler, bridge_survival, condition, gaussian_steps, map_parts, run
from jaxprice.numerics import decay, positive_part, safe_sqrt
from jaxprice.participating._case import Case
from jaxprice.participating._schedule import AuditedCase, Numbers, with_audits

Barrier = Literal["bond", "guaranteed_rate"]

_STEPS = {None: 1, "bond": 1, "guaranteed_rate": 32}


def monte_carlo(
    case: Case,
    key: Array,
    *,
    paths: int = PATHS,
    barrier: Barrier | None = None,
    steps: int | None = None,
    sampler: Sampler = "sobol",
    greeks: bool = False,
) -> Any:
    """The value of the contract by simulation, with default at maturity or at a barrier that is watched continuously.

    At a barrier, policyholders take the assets and `protection` does not enter (Bernard, Le Courtois and
    Quittard-Pinon, eq. 16). First derivatives are unbiased, and without a barrier so are second ones.

    Args:
        case: The contract.
        key: From `jax.random.key`.
        paths: The number of paths.
        barrier: `None` for default at maturity only, as in `value`. `"bond"` for `K P(t, T)`, as in
            `early_default_value`. `"guaranteed_rate"` for `K exp(−g(T − t))`, which has no closed form.
        steps: The number of equal time steps. Only the guaranteed-rate barrier has an error from them, and only
            when rates vary. That barrier takes 32 by default, the others 1.
        sampler: `"sobol"`, `"antithetic"` or `"random"`.
        greeks: Whether to return the derivatives too.

    Returns:
        An `Estimate`. With `greeks`, also a second one, whose `value` and `standard_error` are records like `case`.
    """
    if barrier not in (None, *get_args(Barrier)):
        raise ValueError(f"barrier must be None, 'bond' or 'guaranteed_rate', got {barrier!r:.60}")
    payoff = _default_at_maturity if barrier is None else functools.partial(_early_default, barrier=barrier)
    steps = _STEPS[barrier] if steps is None else steps
    return run(payoff, case, key, steps=steps, factors=3, paths=paths, sampler=sampler, greeks=greeks, expects=Case)


def discrete_protection_monte_carlo(
    case: Case,
    key: Array,
    *,
    paths: int = PATHS,
    audit_dates: Numbers | None = None,
    protections: Numbers = 1.0,
    sampler: Sampler = "sobol",
    greeks: bool = False,
) -> Any:
    """`discrete_protection` by simulation. The other arguments and the results are those of `monte_carlo`.

    With a traced maturity, give `audit_dates`: otherwise every path has room for 120 year-ends, and is slower.
    """
    audited = with_audits(case, audit_dates, protections)
    steps = audited.known_count()
    result = run(_first_shortfall, audited, key, steps=steps, factors=3, paths=paths, sampler=sampler, greeks=greeks)
    if not greeks:
        return result
    # The contract's own fields come first.
    own, structure = jax.tree.flatten(case)
    return result[0], map_parts(lambda x: jax.tree.unflatten(structure, jax.tree.leaves(x)[: len(own)]), result[1])


class _State(NamedTuple):
    rate_deviation: Array
    log_bank: Array
    log_growth: Array  # Of the assets since today.


_Carry = tuple[Array, Array, _State]


class _Step(NamedTuple):
    """One step. At its end, the logarithm of the barrier over today's assets is `level − duration × rate_deviation`."""

    rates: GaussianStep
    level: Array
    duration: Array
    deviation: Array  # Of the distance from the barrier.
    direction: list[Array]  # The unit combination of the step's normals that moves that distance.


def _plan(case: Case, times: Array, barrier: Barrier) -> tuple[Array, _Step]:
    """Today's distance from the barrier, and the steps up to `times[-1]`."""
    model, remaining = case.rates, case.maturity - times
    rates = gaussian_steps(model, jnp.append(times, case.maturity))[1]  # type: ignore[arg-type]
    level, duration = jnp.log(case.policyholder_share) + case.guaranteed_rate * times, jnp.zeros_like(times)
    if barrier == "bond":
        duration, _, squared_area = decay(model.mean_reversion, remaining)
        convexity = model.volatility**2 / 2 * squared_area
        level += case.guaranteed_rate * remaining + convexity - jax.lax.cumsum(rates.mean_integral, reverse=True)
    rates, duration = jax.tree.map(lambda leaf: leaf[:-1], rates), duration[1:]
    # The distance is linear in the normals of `_advance`.
    by_shock, by_rest = (
        interest + duration * move for move, interest in (_response(rates, 1.0, 0.0), _response(rates, 0.0, 1.0))
    )
    own = case.asset_volatility * rates.root_length
    loadings = own + case.correlation * by_shock, _complement(case) * by_shock, by_rest
    deviation = safe_sqrt(loadings[0] ** 2 + loadings[1] ** 2 + loadings[2] ** 2)
    direction = [loading / jnp.where(deviation > 0, deviation, 1) for loading in loadings]
    return -level[0], _Step(rates, level[1:], duration, deviation, direction)


def _response(rates: GaussianStep, first: float, second: float) -> tuple[Array, Array]:
    """What these normals add to the rate and to its integral."""
    zero = jnp.zeros_like(rates.root_length)
    return rates._replace(mean_integral=zero).advance(zero, first, second)


def _complement(case: Case) -> Array:
    return safe_sqrt((1 - case.correlation) * (1 + case.correlation))


def _distance(state: _State, step: _Step) -> Array:
    return state.log_growth - step.level + step.duration * state.rate_deviation


def _advance(case: Case, state: _State, step: _Step, normals: list[Array]) -> _State:
    """The normals are the assets' shock, the rest of the rate's, and what those leave open of its integral."""
    spread = case.asset_volatility * step.rates.root_length
    shock = case.correlation * normals[0] + _complement(case) * normals[1]
    rate_deviation, interest = step.rates.advance(state.rate_deviation, shock, normals[2])
    own = spread * (normals[0] - spread / 2)
    return _State(rate_deviation, state.log_bank + interest, state.log_growth + interest + own)


def _advance_into(
    case: Case, state: _State, step: _Step, normals: list[Array], tilt: Array | float = 0.0, **distances: Array
) -> tuple[Array, _State]:
    """The probability that the step ends within these distances from the barrier, and the state given that it does.

    The assets' shock has mean `tilt`. Only the combination of the normals that moves the distance is conditioned.
    """
    free = sum(part * normal for part, normal in zip(step.direction, normals, strict=True))
    normals = [normals[0] + tilt, *normals[1:]]
    mean = _distance(_advance(case, state, step, normals), step) - step.deviation * free
    probability, forced = condition(free, mean=mean, deviation=step.deviation, **distances)
    moved = [normal + part * (forced - free) for part, normal in zip(step.direction, normals, strict=True)]
    return probability, _advance(case, state, step, moved)


def _even_times(case: Case, normals: Array) -> Array:
    return case.maturity * (jnp.arange(len(normals) + 1, dtype=normals.dtype) / len(normals))


def _start(case: Case) -> _State:
    return _State(*[jnp.zeros_like(case.assets)] * 3)


def _shortfall(state: _State, step: _Step) -> Array:
    """The barrier less the assets, discounted, per unit of today's assets."""
    return jnp.exp(state.log_growth - state.log_bank) * jnp.expm1(-_distance(state, step))


def _default_at_maturity(case: Case, normals: Array) -> Array:
    inputs = _plan(case, _even_times(case, normals), "guaranteed_rate")[1], list(normals.T)
    state, (last, shocks) = _start(case), jax.tree.map(lambda leaf: leaf[-1], inputs)
    if len(normals) > 1:
        earlier = jax.tree.map(lambda leaf: leaf[:-1], inputs)
        state = jax.lax.scan(lambda state, both: (_advance(case, state, *both), None), state, earlier)[0]
    guarantee = jnp.exp(last.level - _advance(case, state, last, shocks).log_bank)
    defaults, poor = _advance_into(case, state, last, shocks, below=jnp.zeros_like(guarantee))
    # With the assets as the unit of account, the bonus is bounded.
    tilt = case.asset_volatility * last.rates.root_length
    shares, rich = _advance_into(case, state, last, shocks, tilt, at_least=-jnp.log(case.policyholder_share))
    surplus = jnp.exp(state.log_growth - state.log_bank) * (case.policyholder_share - jnp.exp(-_distance(rich, last)))
    bonus, put = case.participation_rate * shares * surplus, defaults * _shortfall(poor, last)
    return case.assets * (guarantee + bonus - (1 - case.protection) * put)


def _survive(case: Case, normals: Array, barrier: Barrier) -> tuple[Array, Array]:
    """The probability of staying above the barrier, and `K/A(T)` if so, with the assets as the unit of account."""

    def watch(carry: _Carry, inputs: tuple[_Step, list[Array]]) -> tuple[_Carry, None]:
        (alive, before, state), (step, shocks) = carry, inputs
        tilt = case.asset_volatility * step.rates.root_length
        probability, state = _advance_into(case, state, step, shocks, tilt, at_least=jnp.zeros_like(alive))
        after = _distance(state, step)
        # The distance from a fixed path is only as rough as the assets; a bond adds its own shocks.
        variance = (tilt if barrier == "guaranteed_rate" else step.deviation) ** 2
        return (alive * probability * bridge_survival(before, after, variance), after, state), None

    distance, steps = _plan(case, _even_times(case, normals), barrier)
    start = jnp.ones_like(distance), distance, _start(case)
    alive, distance, _ = jax.lax.scan(watch, start, (steps, list(normals.T)))[0]
    return alive, jnp.exp(-positive_part(distance))


def _early_default(case: Case, normals: Array, barrier: Barrier) -> Array:
    # Policyholders own what shareholders do not, and those get nothing at a default. So its time is not needed.
    alive, owed = _survive(case, normals, barrier)
    equity = 1 - owed - case.participation_rate * positive_part(case.policyholder_share - owed)
    return case.assets * (1 - alive * equity)


def _first_shortfall(case: AuditedCase, normals: Array) -> Array:
    def audit(carry: _Carry, inputs: tuple[Array, _Step, list[Array]]) -> tuple[_Carry, None]:
        (paid, alive, state), (protection, step, shocks) = carry, inputs
        fails, poor = _advance_into(case, state, step, shocks, below=zero)
        passes, state = _advance_into(case, state, step, shocks, at_least=zero)
        return (paid + alive * fails * protection * _shortfall(poor, step), alive * passes, state), None

    periods, zero = jax.vmap(case.period)(jnp.arange(len(normals))), jnp.zeros_like(case.assets)
    steps = _plan(case, jnp.append(zero, periods.end), "bond")[1]
    inputs = periods.protection, steps, list(normals.T)
    return case.assets * jax.lax.scan(audit, (zero, zero + 1, _start(case)), inputs)[0][0]
