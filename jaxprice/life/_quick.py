"""The value of the commonest policies at a fraction of the general cost: one rule, and the textbook formulas.

That takes Makeham's law, a constant lapse sensitivity, no knot within the term, and parameters that neither
outrun the rule nor make the formulas cancel. Time is measured as the fraction `u` of the term.
"""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._policies import WholeLife
from jaxprice.life._timeline import curve_of, last_moment
from jaxprice.models import CIR, Curve, Makeham, Schedule
from jaxprice.numerics import capped_exp, log_positive, nodes_and_weights, sum_over_nodes
from jaxprice.runtime import computed_once


def _exp(x: Array) -> Array:
    # Rows that get a result stay far below the cap. In the others an overflow would spoil the gradient.
    return capped_exp(x, 40)


def _rule() -> np.ndarray:
    """The fraction of the term, the weight and whether it is maturity, for 32 nodes drawn towards the start."""
    x, weights = nodes_and_weights(32)
    return np.stack([x * (1 + x) / 2, weights * (0.5 + x), x == 1], axis=1)


class _Gaussian(NamedTuple):
    """With `x = 1 − exp(−speed u)`, `δ̂ − δ̂(0)` and `(1 + ε)∫(δ̂ − δ̂(∞))` are both quadratics in `x`."""

    speed: Array
    interest: tuple[Array, Array]
    exponent: tuple[Array, Array]

    def at(self, u: Array) -> tuple[Array, Array]:
        x = 1 - _exp(-self.speed * u)
        return x * (self.interest[0] + self.interest[1] * x), x * (self.exponent[0] + self.exponent[1] * x)


class _SquareRoot(NamedTuple):
    """The same quantities for CIR, which are rational in `x` but for one logarithm."""

    speed: Array
    bend: Array
    interest: tuple[Array, Array]
    exponent: tuple[Array, Array]

    def at(self, u: Array) -> tuple[Array, Array]:
        x = 1 - _exp(-self.speed * u)
        y = x / (1 - self.bend * x)
        exponent = self.exponent[0] * y + self.exponent[1] * log_positive(1 - self.bend * x)
        return y * (self.interest[0] + self.interest[1] * y), exponent


class _Integrand(NamedTuple):
    """Tuples are the coefficients of polynomials in `u`. Flows are for the whole term, not for a year."""

    rates: _Gaussian | _SquareRoot
    ageing: Array  # The hazard from ageing is this times exp(growth u) − 1.
    growth: Array
    decay: tuple[Array, Array]  # The rest of the exponent, over u.
    steady: tuple[Array, Array, Array]  # Flows that depend on neither age nor interest.
    deaths: tuple[Array, Array]  # Times exp(growth u).
    surrenders: tuple[Array, Array]  # Times δ̂ − δ̂(0).
    maturity: Array


def _term(f: _Integrand, node: Array) -> Array:
    u, weight, last = node
    interest, exponent = f.rates.at(u)
    aged = _exp(f.growth * u)
    endowment = _exp(-exponent - f.ageing * (aged - 1) - u * (f.decay[0] + u * f.decay[1]))
    flow = f.steady[0] + u * (f.steady[1] + u * f.steady[2])
    flow += aged * (f.deaths[0] + u * f.deaths[1]) + interest * (f.surrenders[0] + u * f.surrenders[1])
    return endowment * (weight * flow + last * f.maturity)


def may_be_quick(policy: WholeLife) -> bool:
    """Whether to try at all. Among many points, one nearly always lies within the term."""
    curve, fields = curve_of(policy.rates), (getattr(policy, name) for name in policy._SCHEDULES)
    return (
        isinstance(policy.mortality, Makeham)
        and not isinstance(policy.lapse_sensitivity, Schedule)
        and (curve is None or len(curve.times) == 1)
        and all(len(field.times) <= 3 for field in fields if isinstance(field, Schedule))
    )


def _first_line(field: Any, end: Array) -> tuple[tuple[Array, Array], Array]:
    """A field's value today, its change over the term if it keeps its slope, and whether it does."""
    if not isinstance(field, Schedule):
        return (field, jnp.zeros_like(field)), jnp.asarray(True)
    times, values = list(field.times), list(field.values)
    level, rise, origin, width = values[0], jnp.zeros_like(end), jnp.zeros_like(end), jnp.ones_like(end)
    for start, stop, before, after in zip(times, times[1:], values, values[1:], strict=False):
        current = (start <= 0) & (stop > 0)
        level = jnp.where(stop <= 0, after, level)
        rise, width = jnp.where(current, after - before, rise), jnp.where(current, stop - start, width)
        origin = jnp.where(current, start, origin)  # Zero, but it has a derivative.
    slope = rise / width
    straight = functools.reduce(operator.and_, ((time <= 0) | (time >= end) for time in times))
    return (level - slope * origin, slope * end), straight


def quick_value(policy: WholeLife) -> tuple[Array, Array]:
    """The value, and whether it is good to 2e-10. The limits come from a random search for the rule's worst cases."""
    mortality: Any = policy.mortality
    sensitivity, (accidents, ageing, growth) = policy.lapse_sensitivity, mortality._survival(policy.age)
    end, ageing, growth = map(computed_once, (last_moment(policy), ageing, growth))
    fields = policy.death_benefit, policy.cash_value, policy.premium, policy.expense, policy.lapse_rate
    (death, cash, premium, expense, lapse), straight = zip(*(_first_line(field, end) for field in fields), strict=True)
    # Stored, so that the Greeks that pass through them do not each repeat the way back.
    death, cash, lapse = jax.tree.map(computed_once, (death, cash, lapse))
    rates, first, last, suits = _rates(policy, end)
    decay = accidents + ageing + abs(lapse[0]) + abs(lapse[1]) + (1 + sensitivity) * jnp.maximum(abs(first), abs(last))
    good = functools.reduce(operator.and_, straight, suits) & (rates.speed < 80) & (decay * end < 70)
    good &= (growth > 0.01) & (growth * end < 11)
    surrender = lapse[0] + sensitivity * first
    integrand = _Integrand(
        rates=rates,
        ageing=ageing / jnp.where(growth > 0.01, growth, 1),
        growth=growth * end,
        decay=(end * (accidents + lapse[0] + (1 + sensitivity) * last), end * lapse[1] / 2),
        steady=(
            end * (accidents * death[0] + surrender * cash[0] + expense[0] - premium[0]),
            end * (accidents * death[1] + surrender * cash[1] + lapse[1] * cash[0] + expense[1] - premium[1]),
            end * lapse[1] * cash[1],
        ),
        deaths=(end * ageing * death[0], end * ageing * death[1]),
        surrenders=(end * sensitivity * cash[0], end * sensitivity * cash[1]),
        maturity=policy.maturity_benefit,
    )
    return sum_over_nodes(_term, _rule(), integrand), good


def _rates(policy: WholeLife, end: Array) -> tuple[_Gaussian | _SquareRoot, Array, Array, Array]:
    """The coefficients, `δ̂(0)`, `δ̂(∞)`, and whether the formulas keep enough digits."""
    model: Any = policy.rates
    leverage, zero = 1 + policy.lapse_sensitivity, jnp.zeros_like(end)
    # How many times the rounding error the exponent may lose: 1,350 in float64 and 24 in float32.
    loss = float(jnp.finfo(end.dtype).eps) ** -0.2
    if isinstance(model, CIR):
        speed, pull = model.mean_reversion - model.risk_premium, model.mean_reversion * model.long_run_mean
        variance, first = leverage * model.volatility**2, model.initial_rate
        suits = (speed > 0.02) & (2 * leverage * pull < loss * variance)
        speed, variance = jnp.where(suits, speed, 1), jnp.where(suits, variance, 1)
        gamma = jnp.sqrt(speed**2 + 2 * variance)
        interest = (pull - speed * first) / gamma, -first * variance / (2 * gamma**2)
        exponent = leverage * first / gamma, 2 * leverage * pull / variance
        rates = _SquareRoot(gamma * end, variance / (gamma * (gamma + speed)), interest, exponent)
        return rates, first, 2 * pull / (gamma + speed), suits

    speed, volatility = (zero + 1, zero) if isinstance(model, Curve) else (model.mean_reversion, model.volatility)
    suits = speed > 0.02
    speed = jnp.where(suits, speed, 1)
    if (curve := curve_of(model)) is not None:
        first, gap, share = curve.zero_rates[0], zero, policy.lapse_sensitivity
    else:
        first, gap, share = model.initial_rate, model._pricing_drift(model.initial_rate) / speed, leverage
    gap, margin = computed_once(gap), computed_once(share * (volatility / speed) ** 2 / 2)
    exponent = leverage * (margin - gap) / speed, leverage * margin / (2 * speed)
    suits &= jnp.abs(exponent[0]) + exponent[1] < loss
    suits &= (leverage * volatility * jnp.minimum(end, 1 / speed)) ** 2 * end < 30
    return _Gaussian(speed * end, (gap, -margin), exponent), first, first + gap - margin, suits
