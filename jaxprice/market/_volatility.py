"""From quoted volatilities to prices, and back."""

from collections.abc import Callable
from typing import Literal, get_args

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.market._gaussian import model_value, needs_a_model
from jaxprice.market._options import OPTIONS, Option, Swaption, terms
from jaxprice.numerics import (
    black_call,
    find_root,
    floor_rounding,
    nan_unless,
    normal_cdf,
    normal_pdf,
    positive_part,
    safe_sqrt,
)
from jaxprice.records import Spec
from jaxprice.runtime import accuracy_check, checked

Kind = Literal["normal", "lognormal"]

_SHIFT = Spec(at_least=0, below=1)
_HIGHEST = {"normal": 1.0, "lognormal": 10.0}


def check_kind(kind: Kind) -> None:
    if kind not in get_args(Kind):
        raise ValueError(f"kind must be 'normal' or 'lognormal', got {kind!r:.60}; shift= shifts a lognormal one")


def option_on_rate(
    forward: Array, strike: Array, side: Array | int, deviation: Array, kind: Kind, shift: Array
) -> Array:
    """The mean payoff by Bachelier's formula or by Black's, which is NaN unless the shifted rates are positive."""
    if kind == "lognormal":
        bought, paid = jnp.where(side > 0, forward, strike) + shift, jnp.where(side > 0, strike, forward) + shift
        return nan_unless((forward + shift > 0) & (strike + shift >= 0), black_call(bought, paid, deviation**2))
    gain, uncertain = side * (forward - strike), deviation > 0
    distance = gain / jnp.where(uncertain, deviation, 1)
    mean = gain * normal_cdf(distance) + deviation * normal_pdf(distance)
    return jnp.where(uncertain, floor_rounding(mean), positive_part(gain))


def _by_volatility(option: Option, kind: Kind, shift: Array) -> tuple[Callable[[Array], Array], Array]:
    """The price as a function of one volatility, which a cap uses for all its periods, and the price at none."""
    check_kind(kind)
    leg, strike, side = terms(option)
    if isinstance(option, Swaption):
        weights, forwards, expiries = leg.annuity, leg.par_rate, leg.start
    else:
        (expiries, opening), used = leg.fixings(), leg.accruals > 0
        weights = leg.accruals * leg.bonds
        forwards = jnp.where(used, (opening - leg.bonds) / jnp.where(used, weights, 1), 1)

    def price(volatility: Array) -> Array:
        return jnp.sum(weights * option_on_rate(forwards, strike, side, volatility * safe_sqrt(expiries), kind, shift))

    least = price(jnp.zeros_like(strike))
    cause = "a lognormal volatility needs the forward rate and the strike above −shift; raise shift"
    return price, accuracy_check(least, jnp.isnan(least), cause)


@checked(expects=OPTIONS, by_row=True, static=("kind",), numbers={"volatility": Spec(at_least=0), "shift": _SHIFT})
def value_at_volatility(option: Option, volatility: ArrayLike, *, kind: Kind, shift: ArrayLike = 0) -> Array:
    """The price that a quoted volatility stands for. Of `rates`, only today's curve is used.

    Args:
        option: A swaption, a cap or a floor. A cap or a floor has the same volatility in every period.
        volatility: As a decimal: 0.007 for a normal one of 70 basis points, or 0.25 for a lognormal one of 25%.
        kind: `"normal"` for Bachelier's formula, or `"lognormal"` for Black's.
        shift: What Black's formula adds to the forward rate and to the strike.
    """
    return _by_volatility(option, kind, jnp.asarray(shift))[0](jnp.asarray(volatility))


@checked(expects=OPTIONS, by_row=True, static=("kind",), numbers={"price": Spec(at_least=0), "shift": _SHIFT})
def implied_volatility(option: Option, price: ArrayLike | None = None, *, kind: Kind, shift: ArrayLike = 0) -> Array:
    """The volatility at which `value_at_volatility` is `price`, which by default is the model's `value`.

    A price that no volatility gives, or that many do, is refused.
    """
    if price is None:
        list(needs_a_model(option))
    target = model_value(option) if price is None else jnp.asarray(price)
    at, least = _by_volatility(option, kind, jnp.asarray(shift))
    epsilon = float(jnp.finfo(target.dtype).eps)
    # The model's price is a difference of bond prices, and so is the value of a swap.
    rounding = 8 * epsilon * (1 if price is None else jnp.where(least > 0, 1, target))
    target = target + jnp.where((target < least) & (target > least - rounding), least - target, 0)
    volatility = find_root(
        lambda volatility: at(volatility) - target, jnp.zeros_like(target), _HIGHEST[kind], tolerance=rounding
    )
    is_blurred = at(volatility + 100 * epsilon**0.5 * (volatility + 0.001)) - target < rounding

    cause = "no volatility gives this price, which is too low or too high"
    volatility = accuracy_check(volatility, jnp.isnan(volatility) & ~jnp.isnan(least), cause)
    cause = "the option has too little time value for its price to fix a volatility; take a nearer strike"
    return accuracy_check(volatility, is_blurred, cause)
