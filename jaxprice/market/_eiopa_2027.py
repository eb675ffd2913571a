"""EIOPA's method from 30 January 2027: a bootstrap, and then forward rates that fade to the ultimate one."""

import math
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.market._bootstrap import interpolation, zero_rates_from_par
from jaxprice.market._quotes import RateQuotes, curve_times, instruments, position, up_to
from jaxprice.models import Curve
from jaxprice.numerics import decay_integral
from jaxprice.records import Spec
from jaxprice.runtime import accuracy_check, checked

CONVERGENCE_SPEED = 0.11
_EURO_WEIGHTS = {20: 0.33, 25: 0.12, 30: 0.48, 40: 0.04, 50: 0.03}  # Of EIOPA's demonstration.


def eiopa_2027(
    quotes: RateQuotes,
    *,
    first_smoothing_point: float | None = None,
    weights: Mapping[float, float] | None = None,
    convergence_speed: ArrayLike = CONVERGENCE_SPEED,
) -> Curve:
    """The curve of Solvency II from 30 January 2027, from 1 to 150 years.

    Up to the first smoothing point `F`, forward rates are constant between the quotes. Then the mean forward rate over
    `h` more years is `ω + (LLFR − ω)(1 − exp(−αh))/(αh)`, with `ω = ln(1 + UFR)`. The last liquid forward rate, LLFR,
    is a weighted mean of the forward rate into `F` and of those from `F` to each later quote. A volatility adjustment
    adds `ln(1 + VA)` to the forward rates up to `F`.

    Args:
        quotes: The liquid rates and the regulator's parameters.
        first_smoothing_point: `F`, a maturity that has a quote. By default the first with a weight, or else 20.
        weights: The weight of each maturity from `F` on, such as `{20: 0.6, 30: 0.4}`. They sum to 1. If the quotes
            end at `F`, none are needed. Otherwise the default is those of EIOPA's demonstration for the euro.
        convergence_speed: `α`.
    """
    if not isinstance(quotes, RateQuotes):
        raise TypeError(f"eiopa_2027 takes a RateQuotes record, got {quotes!r:.60}")
    chosen = smoothing_weights(quotes.maturities, first_smoothing_point, weights)
    return _curve(quotes, convergence_speed, tuple(chosen.items()))


def smoothing_weights(
    maturities: tuple[float, ...], first: float | None, weights: Mapping[float, float] | None
) -> dict[float, float]:
    """The weights in order of maturity, from the first smoothing point, whose own may be 0."""
    if weights is not None:
        if not isinstance(weights, Mapping):
            raise TypeError(f"weights must be a mapping such as {{20: 0.6, 30: 0.4}}, got {weights!r:.60}")
        if min(weights.values(), default=0) < 0 or not math.isclose(sum(weights.values()), 1, abs_tol=1e-6):
            raise ValueError(f"weights must be at least 0 and sum to 1, got {list(map(float, weights.values()))!r:.80}")
        weights = {float(years): float(weight) for years, weight in sorted(weights.items()) if weight}
    first = min(weights or _EURO_WEIGHTS) if first is None else first
    if position(maturities, first, "first_smoothing_point") == len(maturities) - 1 and weights is None:
        return {first: 1.0}
    if weights is None and (first != min(_EURO_WEIGHTS) or not _EURO_WEIGHTS.keys() <= set(maturities)):
        raise ValueError(f"there are quotes beyond the first smoothing point of {first:g} years, so give their weights")
    for years in weights or ():
        if position(maturities, years, "each maturity in weights") < maturities.index(first):
            raise ValueError(f"weights must start at the first smoothing point of {first:g} years, got {years:g}")
    return {first: 0.0, **(weights or {float(years): weight for years, weight in _EURO_WEIGHTS.items()})}


@checked(
    expects=RateQuotes, by_row=True, static=("weights",), numbers={"convergence_speed": Spec(at_least=0, at_most=5)}
)
def _curve(quotes: RateQuotes, convergence_speed: ArrayLike, weights: tuple[tuple[float, float], ...]) -> Curve:
    first = weights[0][0]
    quotes = up_to(quotes, weights[-1][0], "each maturity in weights")
    logs, maturities = _log_discounts(quotes), np.array(quotes.maturities)
    logs = accuracy_check(logs, jnp.isnan(logs[-1]), "no curve prices these swaps at par; look for a mistyped quote")

    def log_discount(times: np.ndarray) -> Array:
        return jnp.matmul(interpolation(times, maturities).astype(logs.dtype), logs, precision="highest")

    # For the first smoothing point itself, the forward rate is that from the quote before it.
    before = maturities[maturities < first].max(initial=0)
    ends, shares = np.array([before, *(years for years, _ in weights[1:])]), np.array([w for _, w in weights])
    rises = log_discount(ends) - log_discount(np.array([first]))[0]
    spread = 0 if quotes.volatility_adjustment is None else jnp.log1p(quotes.volatility_adjustment)
    last_liquid = jnp.sum((shares / (ends - first)).astype(logs.dtype) * rises) + weights[0][1] * spread

    times = curve_times(maturities[maturities <= first])
    liquid, beyond = np.minimum(times, first), np.maximum(times - first, 0).astype(logs.dtype)
    ultimate = jnp.log1p(quotes.ultimate_forward_rate)
    fading = (last_liquid - ultimate) * decay_integral(jnp.asarray(convergence_speed), jnp.asarray(beyond))
    total = log_discount(liquid) + spread * jnp.asarray(liquid, logs.dtype) + ultimate * beyond + fading
    return Curve(times=jnp.asarray(times, logs.dtype), zero_rates=total / times.astype(logs.dtype))


def _log_discounts(quotes: RateQuotes) -> Array:
    """`−ln P` at each maturity, after the credit adjustment."""
    if quotes.swap_rates is None:
        return -jnp.log(instruments(quotes).prices)

    maturities = np.array(quotes.maturities)
    rates = zero_rates_from_par(maturities, quotes.swap_rates - quotes.credit_adjustment, quotes.frequency)
    return rates * maturities.astype(rates.dtype)
