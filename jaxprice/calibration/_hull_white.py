"""Fit Hull-White to the volatilities of swaptions."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.calibration._driver import Minimum, Problem, Search, find_minimum, with_derivatives
from jaxprice.calibration._fit import search_options
from jaxprice.calibration._result import Fit, Status, first_status, has_misfit, judged, withhold
from jaxprice.market import LONGEST_TENOR, Kind, Leg, check_kind, gaussian_swaption, leg_of, option_on_rate
from jaxprice.models import Curve, HullWhite
from jaxprice.numerics import decay_integral, nan_unless, safe_sqrt
from jaxprice.records import (
    Real,
    Rule,
    as_arrays,
    check,
    field,
    float_type,
    is_traced,
    is_valid,
    record,
    to_real,
    whole_number,
)
from jaxprice.runtime import (
    AccuracyWarning,
    accuracy_check,
    explain_nan,
    map_rows,
    run_accurately,
    warn,
    warn_if_single_precision,
)

_AT_BOUND = "the mean reversion is at its bound of 0, since the volatilities rise with expiry or tenor"
_UNPRICED = "a lognormal volatility needs the forward rate and the strike above −shift; give the shift"

SWAPTION_TOLERANCE = 0.1
"""The root mean square misfit of prices beyond which a fit fails."""

_SPEED_UNIT = 0.05
_FIRST_SPEEDS = (0.0, 0.01, 0.02, 0.04, 0.07, 0.12, 0.25, 0.6)
# A volatility on the wrong side of this is of the other kind, or in another unit.
_DIVIDE = {"normal": 0.1, "lognormal": 0.02}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class SwaptionFit(Fit[HullWhite]):
    """A `Fit` to swaptions. Its `loss` is half the sum of the squared misfits.

    Attributes:
        prices: The price that each quote stands for, along a last axis. A missing quote has NaN.
        misfits: The model's price of each over that price, less 1.
        root_mean_square: Of the misfits.
        at_bound: Whether the mean reversion stopped at 0, where the quotes ask for less.
    """

    prices: Array
    misfits: Array
    root_mean_square: Array
    at_bound: Array


@record
class _Surface:
    curve: Curve
    volatilities: Real = field(above=0, rank=1)
    present: Real = field(rank=1)  # 0 where a quote is missing, and its volatility is a stand-in.
    expiries: Real = field(above=0, rank=1)
    tenors: Real = field(at_least=0.001, rank=1)
    strikes: Any = field(default=None, above=-1, below=1, rank=1)
    shift: Real = field(at_least=0, below=1, rank=1)
    mean_reversion: Any = field(default=None, at_least=0)
    misfit_tolerance: Real = field(above=0, finite=False)
    kind: Kind = field(static=True)
    frequency: int = field(static=True)
    longest: float = field(static=True)

    def _rules(self) -> Iterator[Rule]:
        quoted, limit = self.volatilities, _DIVIDE[self.kind]
        side, holds = ("below", quoted < limit) if self.kind == "normal" else ("above", quoted > limit)
        yield Rule("volatilities", f"{side} {limit} if they are {self.kind} ones, as decimals", holds, quoted, rank=1)
        yield Rule("volatilities", "decimals below 10", quoted < 10, quoted, rank=1)
        yield Rule("tenors", f"at most {self.longest:g}", self.tenors <= self.longest, self.tenors, rank=1)


def hull_white(
    curve: Curve,
    volatilities: ArrayLike,
    *,
    expiries: ArrayLike,
    tenors: ArrayLike,
    kind: Kind,
    shift: ArrayLike = 0,
    strikes: ArrayLike | None = None,
    frequency: int = 1,
    mean_reversion: ArrayLike | None = None,
    misfit_tolerance: float = SWAPTION_TOLERANCE,
    optimizer: Any = None,
    tolerance: float | None = None,
    max_steps: int = 2000,
) -> SwaptionFit:
    """Fit the mean reversion and the volatility of Hull-White to swaptions, by least squares on relative price errors.

    The fit has derivatives by each quote and by the curve. It warns if the best mean reversion is 0.

    Args:
        curve: Today's curve, which discounts and projects. Rows of curves or of quotes give rows of fits.
        volatilities: The quotes along the last axis, as decimals, with NaN for a missing one.
        expiries: The years to each swaption's expiry.
        tenors: The years that each swap then runs.
        kind: Whether the volatilities are `"normal"` or `"lognormal"`.
        shift: The shift of lognormal ones: one number, or one for each quote.
        strikes: By default each is at the money. Otherwise the option that is out of the money is fitted.
        frequency: Fixed payments a year on the swaps.
        mean_reversion: A value to hold, so that only the volatility is fitted.
        misfit_tolerance: A root mean square misfit above this fails the fit, which then gives only its misfits.
        optimizer: As for `fit`.
        tolerance: As for `fit`, but by default the cube root of the precision. A last Newton step squares it.
        max_steps: As for `fit`.

    Returns:
        The fit, whose model holds the curve. One that failed has NaN for its estimates and a `cause`.
    """
    warn_if_single_precision()
    check_kind(kind)
    if not isinstance(curve, Curve):
        raise TypeError(f"hull_white takes a Curve and then the volatilities, got {curve!r:.60}")
    quoted = to_real(volatilities, "volatilities")
    if not np.shape(quoted)[-1:] > (0,):
        raise ValueError(f"volatilities must hold one or more quotes along their last axis, got {volatilities!r:.60}")
    arrays = jnp if is_traced(quoted) else np
    missing = arrays.isnan(quoted)

    def by_quote(value: Any, name: str) -> Any:
        value = to_real(value, name)
        if np.shape(value)[-1:] not in ((), (1,), quoted.shape[-1:]):
            raise ValueError(f"{name} must have one entry for each of the {quoted.shape[-1]} quotes: {np.shape(value)}")
        value = np.asarray(value, float_type(quoted)) if isinstance(value, float) else value
        return (jnp if is_traced(value) else np).broadcast_to(value, (*value.shape[:-1], quoted.shape[-1]))

    lengths = by_quote(tenors, "tenors")
    surface = _Surface(
        curve=curve,
        volatilities=arrays.where(missing, 0.05, quoted),
        present=(~missing).astype(quoted.dtype),
        expiries=by_quote(expiries, "expiries"),
        tenors=lengths,
        strikes=None if strikes is None else by_quote(strikes, "strikes"),
        shift=by_quote(shift, "shift"),
        mean_reversion=mean_reversion,
        misfit_tolerance=misfit_tolerance,
        kind=kind,
        frequency=whole_number("frequency", frequency, 1, 13),
        longest=LONGEST_TENOR if is_traced(lengths) else float(np.fmin(np.ceil(lengths.max(initial=1)), 150)),
    )
    check(surface)
    # Prices are differences of bonds, whose rounding would stall a search for the last digits.
    tolerance = float(jnp.finfo(float_type(surface)).eps) ** (1 / 3) if tolerance is None else tolerance
    search = search_options(optimizer, tolerance, max_steps)
    run = functools.partial(_compiled, search=search)

    def explain(fit: SwaptionFit) -> None:
        explain_nan(np.where(fit.status == Status.NOT_FINITE.value, np.nan, 0), run, surface)

    fit = run_accurately(run, surface, on_nan=explain)
    if not is_traced(fit) and np.any(fit.at_bound):
        warn(AccuracyWarning(_AT_BOUND))
    return fit


@functools.partial(jax.jit, static_argnames="search")
def _compiled(surface: _Surface, search: Search) -> SwaptionFit:
    return map_rows(functools.partial(_fit, search=search), as_arrays(surface))


class _Quote(NamedTuple):
    leg: Leg
    strike: Array
    side: Array
    price: Array
    normal_volatility: Array  # Roughly.


def _quotes(surface: _Surface) -> _Quote:
    def one(volatility: Array, present: Array, expiry: Array, tenor: Array, strike: Array | None, shift: Array) -> Any:
        leg = leg_of(surface.curve, expiry, tenor, surface.frequency, surface.longest)
        forward, shift = leg.par_rate, jnp.where(present > 0, shift, 1)
        strike = forward if strike is None else jnp.where(present > 0, strike, forward)
        side = jnp.where(strike < forward, -1, jnp.ones_like(forward))
        price = leg.annuity * option_on_rate(forward, strike, side, volatility * jnp.sqrt(expiry), surface.kind, shift)
        return _Quote(leg, strike, side, price, volatility * (1 if surface.kind == "normal" else forward + shift))

    given = surface.volatilities, surface.present, surface.expiries, surface.tenors, surface.strikes, surface.shift
    return jax.vmap(one)(*given)


class _Target(NamedTuple):
    quotes: _Quote
    present: Array
    unit: Array  # Of the volatility.
    held: Array  # Whether the mean reversion is `speed`, whatever the point says.
    speed: Array

    def parameters(self, point: Array) -> tuple[Array, Array]:
        return jnp.where(self.held, self.speed, _SPEED_UNIT * point[0]), self.unit * jnp.exp(point[1])

    def misfits(self, point: Array) -> Array:
        prices = jax.vmap(gaussian_swaption, (0, 0, 0, None, None))(*self.quotes[:3], *self.parameters(point))
        return self.present * (prices / self.quotes.price - 1)


def _loss(point: Array, target: _Target) -> Array:
    return (jnp.sum(target.misfits(point) ** 2) + jnp.where(target.held, point[0] ** 2, 0)) / 2


_PROBLEM = Problem(_loss, logarithms=np.array([False, True]), compact=True)


def _first_guess(quotes: _Quote, present: Array, speeds: Array) -> tuple[Array, Array]:
    """The best of these speeds, and its volatility, if swap rates were normal. They nearly are."""

    def normal_volatility(leg: Leg, speed: Array) -> Array:
        exposure = jnp.sum(leg.flows(leg.par_rate) * leg.bonds * decay_integral(speed, leg.delays)) / leg.annuity
        return exposure * jnp.sqrt(decay_integral(2 * speed, leg.start) / leg.start)

    each = jax.vmap(jax.vmap(normal_volatility, (0, None)), (None, 0))(quotes.leg, speeds)
    ratios = each * (present / quotes.normal_volatility)[None, :]
    total, squares = jnp.sum(ratios, axis=1), jnp.sum(ratios**2, axis=1)
    best = jnp.argmax(total**2 / squares)
    return speeds[best], (total / squares)[best]


def _search(target: _Target, start: Array, search: Search) -> tuple[Minimum, Array]:
    """The formulas hold below a speed of 0, so the search may cross it. If it ends there, it runs again held at 0."""

    def once(state: tuple[Array, Minimum, Array]) -> tuple[Array, Minimum, Array]:
        passes, before, _ = state
        held = target.held | (passes > 0)
        point = jnp.where(held, 0, before.point)
        found = find_minimum(_PROBLEM, jnp.where(jnp.isnan(start), start, point), target._replace(held=held), search)
        return passes + 1, found._replace(steps=before.steps + found.steps), held

    def unfinished(state: tuple[Array, Minimum, Array]) -> Array:
        passes, found, held = state
        return (passes == 0) | (~held & (found.point[0] < 0))

    target, start = jax.lax.stop_gradient((target, start))
    blank = Minimum(start, start[0], jnp.outer(start, start), jnp.int32(0), jnp.int32(0))
    return jax.lax.while_loop(unfinished, once, (jnp.int32(0), blank, target.held))[1:]


def _fit(surface: _Surface, search: Search) -> SwaptionFit:
    quotes, present, valid = _quotes(surface), surface.present, is_valid(surface)
    fixed, count = surface.mean_reversion is not None, jnp.sum(present)
    speed = surface.mean_reversion if fixed else jnp.zeros_like(count)
    speeds = speed[None] if fixed else jnp.asarray(_FIRST_SPEEDS, count.dtype)
    guess, unit = _first_guess(*jax.lax.stop_gradient((quotes, present, speeds)))
    enough = count >= 2 - fixed
    start = nan_unless(valid & enough, jnp.stack([guess / _SPEED_UNIT, 0 * guess]))

    target = _Target(quotes, present, unit, jnp.asarray(fixed), speed)
    found, held = _search(target, start, search)
    target = target._replace(held=held)
    found = with_derivatives(_PROBLEM, found, target)

    (speed, volatility), misfits = target.parameters(found.point), target.misfits(found.point)
    squares, spare = jnp.sum(misfits**2), count - jnp.where(held, 1, 2).astype(count.dtype)
    slopes = jnp.stack([jnp.where(held, 0, jnp.full_like(speed, _SPEED_UNIT)), volatility])
    root_mean_square = safe_sqrt(squares / count)
    status = first_status((~enough, Status.TOO_FEW_POINTS), otherwise=found.status)
    status = judged(status, root_mean_square, surface.misfit_tolerance)
    converged = status == Status.CONVERGED.value
    model = HullWhite(curve=surface.curve, mean_reversion=speed, volatility=volatility)
    fit = SwaptionFit(
        model=model,
        standard_errors=model,
        covariance=found.inverse_hessian * jnp.outer(slopes, slopes) * squares / jnp.where(spare > 0, spare, jnp.nan),
        names=("mean_reversion", "volatility"),
        status=status,
        loss=accuracy_check(squares / 2, valid & jnp.any(jnp.isnan(quotes.price)), _UNPRICED),
        observations=count.astype(jnp.int32),
        steps=found.steps,
        prices=jnp.where(valid & (present > 0), quotes.price, jnp.nan),
        misfits=jnp.where(present > 0, nan_unless(has_misfit(status), misfits), jnp.nan),
        root_mean_square=nan_unless(has_misfit(status), root_mean_square),
        at_bound=converged & held & (not fixed),
    )
    return cast(SwaptionFit, withhold(fit))
