"""The interest assumption `δ̂` of the Equivalent Single Scenario, for lapses that are linear in the short rate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.life._timeline import Terms
from jaxprice.models import CIR, Curve, HullWhite, Vasicek, riccati
from jaxprice.numerics import Cells, Constant, Radau, stored_decay, with_stored_slopes

Affine = Vasicek | CIR | HullWhite | Curve

_NEWTON_ROUNDS = 8
_riccati = with_stored_slopes(riccati)


class Interest(NamedTuple):
    force: Array  # δ̂
    integral: Array  # ∫δ̂ from 0
    lapsed: Array  # ∫εδ̂ from 0


def forward_rates(rates: Affine, terms: Terms, t: Array) -> tuple[Array, Array]:
    """The forward rate and its integral from 0."""
    return _tilted(rates, terms, t, 0.0)


def level_interest(rates: Affine, terms: Terms, t: Array) -> Interest:
    """For a constant `ε`."""
    force, integral = _tilted(rates, terms, t, terms.lapse_sensitivity.level)
    return Interest(force, integral, terms.lapse_sensitivity.level * integral)


def _tilted(rates: Affine, terms: Terms, t: Array, sensitivity: Array | float) -> tuple[Array, Array]:
    """`(1 + ε)r` is a model of the same family as `r`, and `δ̂` is its forward rate, scaled back."""
    if isinstance(rates, Curve):
        return terms.forward.at(t), terms.forward.integral(t)
    if isinstance(rates, CIR):
        exposure = _riccati(rates.mean_reversion - rates.risk_premium, (1 + sensitivity) * rates.volatility**2, t)
        state = rates.initial_rate, rates.mean_reversion * rates.long_run_mean, t
        return exposure.forward_rate(*state), t * exposure.zero_rate(*state)
    duration, area, squared_area = stored_decay(rates.mean_reversion, t)
    if isinstance(rates, HullWhite):
        force, integral, share = terms.forward.at(t), terms.forward.integral(t), sensitivity
    else:
        rate, drift, share = rates.initial_rate, rates._pricing_drift(rates.initial_rate), 1 + sensitivity
        force, integral = rate + drift * duration, rate * t + drift * area
    cost = share * rates.volatility**2 / 2
    return force - cost * duration**2, integral - cost * squared_area


def interest(rates: Affine, terms: Terms, cells: Cells, rule: Radau) -> Interest:
    """At every node of every cell."""
    t, width = cells.at(rule.nodes[:, None]), (cells.end - cells.start)[0]
    if isinstance(terms.lapse_sensitivity, Constant):
        return level_interest(rates, terms, t)
    sensitivity = terms.lapse_sensitivity.at(t)
    if isinstance(rates, CIR):
        force = _square_root_mean(rates, 1 + sensitivity, width, rule)
    else:
        force = forward_rates(rates, terms, t)[0]
    if isinstance(rates, Vasicek | HullWhite):
        force = force - _gaussian_margin(rates.mean_reversion, sensitivity * rates._variance(t), width, rule)
    return Interest(force, rule.integrate(force, width), rule.integrate(sensitivity * force, width))


def _gaussian_margin(speed: Array, source: Array, width: Array, rule: Radau) -> Array:
    """The option margin, which solves `m' = εv − κm` from 0, where `v` is the variance of the short rate."""

    def step(start: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        source, width = cell
        margin = rule.collocate(lambda margin: source - speed * margin, start, width, speed, 1)
        return margin[-1], margin

    return _march(step, source, width)


def _square_root_mean(rates: CIR, leverage: Array, width: Array, rule: Radau) -> Array:
    """Manistre's Riccati system, eq. 26, turned to run forward in time so that one pass serves every date.

    Among the policies in force the rate stays a scaled non-central chi-square. Its mean is `κθb + n`, where
    `b' = 1 − (κ − q)b − (1 + ε)σ²b²/2` from 0 and `n' = −(κ − q + (1 + ε)σ²b)n` from `r`.
    """
    speed, variance = rates.mean_reversion - rates.risk_premium, leverage * rates.volatility**2

    def step(start: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        variance, width = cell
        decay = speed + jnp.mean(variance) * start
        b = rule.collocate(lambda b: 1 - b * (speed + variance * b / 2), start, width, decay, _NEWTON_ROUNDS)
        return b[-1], b

    b = _march(step, variance, width)
    remaining = jnp.exp(-rule.integrate(speed + variance * b, width))
    return rates.mean_reversion * rates.long_run_mean * b + rates.initial_rate * remaining


def _march(step: Any, at_nodes: Array, width: Array) -> Array:
    return jax.lax.scan(step, jnp.zeros_like(width[0]), (at_nodes.T, width))[1].T
