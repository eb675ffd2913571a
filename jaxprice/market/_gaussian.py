"""Swaptions, caps and floors under Hull-White and Vasicek."""

from collections.abc import Iterator
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.market._options import OPTIONS, Leg, Option, Swaption, terms
from jaxprice.models import GaussianShortRate
from jaxprice.numerics import (
    black_call,
    black_put,
    decay_integral,
    floor_rounding,
    normal_cdf,
    normal_pdf,
    positive_part,
)
from jaxprice.records import Rule
from jaxprice.runtime import checked

_FARTHEST = 12  # Deviations from the mean, beyond which exercise is certain or impossible.
_MOST_STEPS = 16


def needs_a_model(option: Option) -> Iterator[Rule]:
    # CIR has the same field names, and would be priced as if it were Gaussian.
    if not isinstance(option.rates, GaussianShortRate):
        raise ValueError(f"rates must be a HullWhite or a Vasicek model, got {type(option.rates).__name__}")
    yield from ()


@checked(expects=OPTIONS, by_row=True, rules=needs_a_model)
def value(option: Option) -> Array:
    """The price of a swaption, a cap or a floor under Hull-White or Vasicek, for a notional of 1.

    A payer swaption is a put on a coupon bond, and so a sum of puts on its payments (Jamshidian, 1989). A caplet is
    a put on one payment.
    """
    return model_value(option)


def model_value(option: Option) -> Array:
    rates = cast(GaussianShortRate, option.rates)
    leg, strike, side = terms(option)
    if isinstance(option, Swaption):
        return gaussian_swaption(leg, strike, side, rates.mean_reversion, rates.volatility)
    fixings, opening = leg.fixings()
    variance = rates._variance(fixings) * decay_integral(rates.mean_reversion, leg.accruals) ** 2
    prices = (black_put if side > 0 else black_call)((1 + strike * leg.accruals) * leg.bonds, opening, variance)
    return jnp.sum(jnp.where(leg.accruals > 0, prices, 0))


def gaussian_swaption(leg: Leg, strike: Array, side: Array | int, speed: Array, volatility: Array) -> Array:
    """At expiry each payment is worth its forward price times `exp(−sZ − s²/2)`, for one standard normal `Z`.

    A payer exercises above the `Z` at which they sum to 1. There is one such point for a negative strike too, since
    the payments then change sign once.
    """
    forwards = leg.flows(strike) * leg.bonds / leg.first_bond
    uncertain = (volatility > 0) & (leg.start > 0)
    variance = decay_integral(2 * speed, jnp.where(uncertain, leg.start, 1))
    deviations = jnp.where(uncertain, volatility, 0.01) * jnp.sqrt(variance) * decay_integral(speed, leg.delays)
    price = _expected_payoff(forwards, deviations, jnp.asarray(side, forwards.dtype))
    return leg.first_bond * jnp.where(uncertain, price, positive_part(side * (1 - jnp.sum(forwards))))


@jax.custom_jvp
def _expected_payoff(forwards: Array, deviations: Array, side: Array) -> Array:
    boundary = _boundary(forwards, deviations)
    exercised = jnp.sum(forwards * normal_cdf(-side * (boundary + deviations)))
    return jnp.maximum(side * (normal_cdf(-side * boundary) - exercised), 0)


@_expected_payoff.defjvp
def _(primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """The payoff is 0 on the boundary, so its movement adds nothing."""
    forwards, deviations, side = primals
    boundary = _boundary(forwards, deviations)
    reach = boundary + deviations
    by_forward, by_deviation = -side * normal_cdf(-side * reach), forwards * normal_pdf(reach)
    price = floor_rounding(side * normal_cdf(-side * boundary) + jnp.sum(forwards * by_forward))
    return price, jnp.sum(by_forward * tangents[0] + by_deviation * tangents[1])


def _growth(deviations: Array, shock: Array) -> Array:
    return jnp.exp(-deviations * (shock + deviations / 2))


@jax.custom_jvp
def _boundary(forwards: Array, deviations: Array) -> Array:
    """By Newton's method on the logarithm of receipts over payments, which is nearly straight and bends one way."""
    tolerance = float(jnp.finfo(forwards.dtype).eps) ** (1 / 3)
    sides = jnp.stack([jnp.maximum(forwards, 0), jnp.maximum(-forwards, 0)])
    weights = jnp.concatenate([sides, sides * deviations[None, :]])

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, shock, _ = state
        received, paid, falling, rising = jnp.sum(weights * _growth(deviations, shock)[None, :], axis=1)
        change = jnp.log(received / (1 + paid)) / jnp.abs(falling / received - rising / (1 + paid))
        better = jnp.clip(shock + change, -_FARTHEST - deviations[0], _FARTHEST)
        return count + 1, better, jnp.abs(better - shock) > tolerance

    start = jnp.int32(0), jnp.zeros((), forwards.dtype), jnp.bool_(True)
    return jax.lax.while_loop(lambda state: state[2] & (state[0] < _MOST_STEPS), step, start)[1]


@_boundary.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    forwards, deviations = primals
    boundary = _boundary(forwards, deviations)
    growth = _growth(deviations, boundary)
    slope = jnp.sum(forwards * growth * deviations)
    change = jnp.sum(growth * (tangents[0] - forwards * (boundary + deviations) * tangents[1]))
    return boundary, change / jnp.where(slope > 0, slope, 1)
