"""The rates after each interest stress, and what the assets are then worth."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.book import ByClass, Case, choices_of
from jaxprice.capital._insurer import Assets, Extrapolation, Insurer, check_insurer
from jaxprice.capital._regime import InterestShocks
from jaxprice.market import RateQuotes, eiopa_2027
from jaxprice.models import Curve, GaussianShortRate, HullWhite, TermStructure
from jaxprice.records import as_arrays, float_type, is_valid, replace
from jaxprice.runtime import run_accurately, spoil


class ShockedRates(NamedTuple):
    """Each can take the place of the rates of the basis."""

    up: Any
    down: Any


def _annual(rates: TermStructure, t: Array) -> Array:
    return jnp.expm1(rates._zero_rate(t))


def _entry(shocks: InterestShocks, name: str, t: Array, absent: float = 0.0) -> Array | float:
    return absent if (entries := getattr(shocks, name)) is None else jnp.interp(t, shocks.maturities, entries)


def _moved(shocks: InterestShocks, rate: Array, t: Array) -> tuple[Array, Array]:
    rise = jnp.maximum(_entry(shocks, "up", t) * rate + _entry(shocks, "up_shift", t), shocks.least_rise)
    scaled = rate if shocks.scales_negative_rates else jnp.maximum(rate, 0)
    return rate + rise, rate - _entry(shocks, "down", t) * scaled - _entry(shocks, "down_shift", t)


def _extrapolated(shocks: InterestShocks, how: Extrapolation) -> tuple[Curve, ...]:
    """The curve with no adjustment, and those from the liquid rates and the UFR after each shock."""
    weights, quotes = dict(how.weights), dataclasses.replace(how.quotes, volatility_adjustment=None)
    curve = functools.partial(
        eiopa_2027, first_smoothing_point=min(weights), weights=weights, convergence_speed=how.convergence_speed
    )
    ufr, maturities = quotes.ultimate_forward_rate, [years for years in quotes.maturities if years <= max(weights)]
    t = jnp.asarray(maturities, ufr.dtype)
    up, down = _moved(shocks, _annual(eiopa_2027(quotes, weights={max(weights): 1.0}), t), t)
    return curve(quotes), *(
        curve(RateQuotes(maturities=maturities, zero_rates=jnp.log1p(rates), ultimate_forward_rate=ufr + shift))
        for rates, shift in ((up, shocks.ufr_shift), (down, -shocks.ufr_shift))
    )


def _changes(shocks: InterestShocks, basic: TermStructure, how: Any) -> Callable[[Array], tuple[Array, Array]]:
    """The function from maturities to the changes in their annual rates, up and down."""
    basic, *beyond = (basic,) if shocks.ufr_shift is None else _extrapolated(shocks, how)

    def at(t: Array) -> tuple[Array, Array]:
        rate = _annual(basic, t)
        up, down = _moved(shocks, rate, t)
        if beyond:
            is_liquid = t <= how.weights[0][0]
            up, down = (
                jnp.where(is_liquid, up, _annual(beyond[0], t)),
                jnp.where(is_liquid, down, _annual(beyond[1], t)),
            )
        return up - rate, down - rate

    return at


def _after(shocks: InterestShocks, rate: Array, t: Array, changes: tuple[Array, Array]) -> tuple[Array, Array]:
    """Annual rates after each change. The floor comes last, after any volatility adjustment, and raises no rate."""
    floor = jnp.minimum(_entry(shocks, "floor", t, -jnp.inf), rate)
    return rate + changes[0], jnp.maximum(rate + changes[1], floor)


class _Market(NamedTuple):
    shocks: InterestShocks
    basic: TermStructure
    extrapolation: Extrapolation | None
    assets: Assets | None
    rates: dict[str, TermStructure]


def _shock(market: _Market, months: int) -> tuple[list[dict[str, Curve]], list[Array]]:
    changes = _changes(*market[:3])
    t = jnp.arange(1, months + 1, dtype=market.shocks.up.dtype) / 12
    monthly = changes(t)
    annual = {label: _after(market.shocks, _annual(rates, t), t, monthly) for label, rates in market.rates.items()}
    curves = [
        {label: Curve(times=t, zero_rates=jnp.log1p(both[side])) for label, both in annual.items()} for side in (0, 1)
    ]

    if (assets := market.assets) is None:
        return curves, [jnp.zeros((), t.dtype)] * 3
    t, rate = assets.times, _annual(market.basic, assets.times)
    rates = rate, *_after(market.shocks, rate, t, changes(t))
    value, up, down = (jnp.sum(assets.amounts * (1 + annual) ** -t) for annual in rates)
    return curves, [value, up - value, down - value]


@functools.partial(jax.jit, static_argnames="months")
def _compiled(market: _Market, months: int) -> Any:
    return spoil(_shock(market, months), is_valid(market), market)


def on_curves(case: Case, curves: dict[str, Curve]) -> Case:
    """The same book with a curve for each class of its rates. Sensitive lapses keep the volatility of a model."""
    rates = case.basis.rates

    def model(old: TermStructure, curve: Curve) -> TermStructure:
        if case.basis.is_sensitive and isinstance(old, GaussianShortRate):
            return HullWhite(curve=curve, mean_reversion=old.mean_reversion, volatility=old.volatility)
        return curve

    new = {label: model(old, curves[label]) for label, old in choices_of(rates).items()}
    return replace(case, {"basis.rates": replace(rates, {"choices": new}) if isinstance(rates, ByClass) else new[""]})


def shocked(insurer: Insurer) -> tuple[list[Case], list[Array]]:
    """The policies after the rise and the fall, and the value of the assets with its change in each."""
    if not insurer._has_interest_stresses:
        raise ValueError("this regime shocks the liquid rates and extrapolates them, so give the extrapolation")
    case = insurer.policies
    market = _Market(
        insurer.regime.interest, insurer._risk_free, insurer.extrapolation, insurer.assets, choices_of(case.basis.rates)
    )
    shock = functools.partial(_compiled, months=12 * max(case._horizon, 150))
    curves, assets = run_accurately(shock, as_arrays(market, float_type(case)))
    return [on_curves(case, each) for each in curves], assets


def shocked_rates(insurer: Insurer) -> ShockedRates:
    """The rates of the basis after each interest stress, as curves with a point for every month.

    The change is found on the basic curve, or on that of the extrapolation if the regime extrapolates, and is added to
    the annual rates of every class. So a volatility adjustment stays as it is. Any floor comes last.

    Raises:
        ValueError: If the regime extrapolates, and the insurer has no `extrapolation`.
    """
    check_insurer(insurer)
    return ShockedRates(*(case.basis.rates for case in shocked(insurer)[0]))
