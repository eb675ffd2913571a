"""A put on a lognormal martingale that is exercised at a barrier, on a first date or on a later one.

Each payment is the strike times a probability, less the spot times the same probability with 1 added to the drift (the
Esscher transform). Each probability is that of the free motion, less a weight times that of its image in the barrier.
So the terms lie on two axes, `[image, of_spot]`, and those of the later payment on a third, for the limits of its band.
"""

import functools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics._bivariate import Corner, Opening, put_side, strip_side
from jaxprice.numerics._elementary import log_positive
from jaxprice.numerics._normal import density_and_tail, unit_step
from jaxprice.numerics._passage import MARTINGALE_DRIFT, TwoDates, floored, is_negligible
from jaxprice.numerics._stable import positive_part, same_rank
from jaxprice.runtime import computed_once, for_all_choices, for_each, stored_terms, sum_of_terms

_Payments = tuple[Array, Array]
_Flag = np.ndarray | bool


def staged_put(
    spot: Array, strike: Array, *, barrier: Array, band: tuple[Array, Array], rate: Array, times: tuple[Array, Array]
) -> _Payments:
    """The value of `(strike − S)⁺`, split into what is paid by the first date and what is paid on the later one.

    It is paid when `S` falls to the barrier before the first date, or on that date if `S` is below the band. If `S` is
    then within the band, it is paid on the later date.

    Args:
        spot: Where the martingale `S` starts.
        strike: At least 0.
        barrier: Above 0, and at most the lower limit of the band.
        band: The lower limit, which belongs to it, and the upper one.
        rate: The variance of `ln S` in a unit of time.
        times: Up to the first date, and from then to the later one.
    """
    rate, hit = computed_once(rate), spot <= barrier
    put = _Put(spot, strike, jnp.where(hit, spot, barrier), *band, rate * times[0], rate * times[1])
    first, later = _uncertain(_Put(*same_rank(*put)))
    certain, payoff = hit | is_negligible(put.variance), positive_part(strike - spot)
    return (
        jnp.where(certain, jnp.where(hit | (spot < put.lower), payoff, 0), first),
        jnp.where(certain, jnp.where(~hit & (spot >= put.lower) & (spot < put.upper), payoff, 0), later),
    )


class _Put(NamedTuple):
    spot: Array
    strike: Array
    barrier: Array
    lower: Array
    upper: Array
    variance: Array
    later_variance: Array


class _Terms(NamedTuple):
    """A put with the logarithms of its prices over the spot.

    Each method gives the term that its flags select. A mask in place of a flag gives both, along an axis.
    """

    level: Array
    barrier: Array
    lower: Array
    upper: Array
    put: _Put
    dates: TwoDates

    @classmethod
    def of(cls, put: _Put) -> "_Terms":
        # With no strike its level is −∞. Any remote one gives the same zero, and finite derivatives.
        precision = jnp.finfo(put.strike.dtype)
        remote = float(precision.tiny) ** 0.25
        put = put._replace(strike=jnp.where(put.strike < remote, remote, put.strike))
        prices = put.strike, put.barrier, put.lower, put.upper
        level, barrier, lower, upper = for_each(lambda price: log_positive(price / put.spot), *prices)
        # With this much variance the later put is worth its strike, to rounding. More would make densities underflow.
        most = -11 * math.log(precision.eps)
        later_variance = jnp.where(put.later_variance > most, most, put.later_variance)
        return cls(level, barrier, lower, upper, put, TwoDates.of(floored(put.variance), later_variance))

    def top(self) -> Array:
        """The level below which the first date's payment is made, and is not nothing."""
        return jnp.where(self.put.strike < self.put.lower, self.level, self.lower)

    def amount(self, image: _Flag, of_spot: _Flag) -> Array:
        """The strike or minus the spot. The image weights them by `−spot/barrier` and by `−barrier/spot`."""
        spot, strike, barrier, *_ = self.put
        weight = jnp.where(image, -spot, 1) / jnp.where(image, barrier, 1)
        return jnp.where(of_spot, jnp.where(image, barrier, -spot), strike * weight)

    def start(self, image: _Flag) -> Array:
        return jnp.where(image, 2 * self.barrier, 0)

    def drift(self, of_spot: _Flag) -> np.ndarray:
        return np.asarray(MARTINGALE_DRIFT + of_spot, self.barrier.dtype)

    def first(self, image: _Flag, of_spot: _Flag) -> tuple[Array, Array]:
        """A term of what is paid by the first date, and its slope by the top."""
        score = self.dates.score(self.top(), self.start(image), self.drift(of_spot))
        density, tail = density_and_tail(score)
        amount = jnp.where(self.put.strike > self.put.barrier, self.amount(image, of_spot), 0)
        # The image counts the paths that touch the barrier and then end above the top.
        probability = (unit_step(score >= 0, score) - unit_step(image, score)) + tail
        return amount * probability, amount * density * self.dates.per_deviation

    def later_amount(self, at_upper: _Flag, image: _Flag, of_spot: _Flag) -> Array:
        amount = self.amount(image, of_spot)
        return jnp.where(at_upper, amount, -amount)

    def corner(self, at_upper: _Flag, image: _Flag, drift: ArrayLike) -> Corner:
        return self.dates.corner(jnp.where(at_upper, self.upper, self.lower), self.level, self.start(image), drift)

    def opening(self, corner: Corner, image: _Flag, drift: ArrayLike) -> Opening:
        return Opening.at(corner, self.dates.score(self.lower, self.start(image), drift))

    def later(self, at_upper: _Flag, image: _Flag) -> Array:
        """The strike's term of the later payment with the spot's, over the wedge that suits the drift between them."""
        amounts = self.later_amount(at_upper, image, False), self.later_amount(at_upper, image, True)
        of_strike, between, of_spot = (self.corner(at_upper, image, MARTINGALE_DRIFT + more) for more in (0, 0.5, 1))
        ratio = jnp.where(at_upper, self.put.upper, self.put.lower) / self.put.strike
        return put_side(amounts, (of_strike, of_spot), ratio, self.opening(between, image, MARTINGALE_DRIFT + 0.5))

    def later_apart(self, at_upper: _Flag, image: _Flag, of_spot: _Flag) -> tuple[Array, Array]:
        """A term of the later payment, and its slope by its limit."""
        amount, drift = self.later_amount(at_upper, image, of_spot), self.drift(of_spot)
        x, _, z, *_ = corner = self.corner(at_upper, image, drift)
        density = density_and_tail(x)[0] * (unit_step(z >= 0, z) + density_and_tail(z)[1]) * self.dates.per_deviation
        return amount * strip_side(corner, self.opening(corner, image, drift)), amount * density

    def by_later_variance(self, at_upper: _Flag, image: _Flag) -> Array:
        """A term of half the strike times the density of ending there from within the band (Tanaka's formula)."""
        (_, y, _, w, *_), lowest = (self.corner(flag, image, MARTINGALE_DRIFT) for flag in (at_upper, False))
        # A step that both limits have taken is left out, so that their tails keep their digits.
        within = unit_step((w >= 0) & (lowest.x_given_y < 0), w) + density_and_tail(w)[1]
        return 0.5 * self.later_amount(at_upper, image, False) * density_and_tail(y)[0] * self.dates.per_total * within

    def slopes(self, terms: np.ndarray, edges: Sequence[tuple[Array, np.ndarray]]) -> tuple[_Put, list[Array]]:
        """The slopes of a payment by all but its limits, and those by the logarithms of its limits.

        An edge is the logarithm of a limit, with the slope of each term by it.
        """
        by_edges, by_barrier, by_variance = [], terms[1, 1] - terms[1, 0], []
        for limit, flows in edges:
            (free, mirrored), (of_strike, of_spot) = flows.sum(axis=1), flows.sum(axis=0)
            by_edges.append(free + mirrored)
            by_barrier -= 2 * mirrored
            moment = limit * by_edges[-1] - 2 * self.barrier * mirrored
            by_variance.append(0.25 * (of_strike - of_spot) - 0.5 * moment * self.dates.per_deviation**2)
        by_strike, by_spot = terms.sum(axis=0)
        spot, strike, barrier, *_ = self.put
        by_prices = (by_spot - by_barrier - sum(by_edges)) / spot, by_strike / strike, by_barrier / barrier
        zero = jnp.zeros_like(spot)
        return _Put(*by_prices, zero, zero, sum(by_variance, zero), zero), by_edges


@jax.custom_jvp
@jax.jit
def _uncertain(put: _Put) -> _Payments:
    """Most terms of this function's automatic derivative would cancel, since the payoff vanishes at the strike.

    Leaving them out is faster, and stays right as the later variance goes to zero.
    """
    terms, flags = for_all_choices(_Terms.of(put), 2)
    return positive_part(sum_of_terms(terms.first(*flags)[0], 2)), positive_part(sum_of_terms(terms.later(*flags), 2))


@jax.jit
def _with_slopes(put: _Put) -> tuple[_Payments, tuple[_Put, _Put]]:
    shared = _Terms.of(put)
    terms, flags = for_all_choices(shared, 2)
    first, flows = (stored_terms(part, 2) for part in terms.first(*flags))
    first_slopes, [by_top] = shared.slopes(first, [(shared.top(), flows)])
    first_slopes = first_slopes._replace(lower=jnp.where(put.strike < put.lower, 0, by_top / put.lower))
    by_later = stored_terms(terms.by_later_variance(*flags), 2).sum()

    terms, flags = for_all_choices(shared, 3)
    sides, flows = (stored_terms(part, 3) for part in terms.later_apart(*flags))
    later = sides.sum(axis=0)
    slopes, (by_lower, by_upper) = shared.slopes(later, [(shared.lower, flows[0]), (shared.upper, flows[1])])
    later_slopes = slopes._replace(
        lower=by_lower / put.lower,
        upper=by_upper / put.upper,
        variance=slopes.variance + by_later,
        later_variance=by_later,
    )
    return (positive_part(first.sum()), positive_part(later.sum())), (first_slopes, later_slopes)


@_uncertain.defjvp
def _uncertain_jvp(primals: tuple[_Put], tangents: tuple[_Put]) -> tuple[_Payments, _Payments]:
    return _known_jvp((*primals, *_with_slopes(*primals)), tangents)


@jax.custom_jvp
def _known(put: _Put, values: _Payments, slopes: tuple[_Put, _Put]) -> _Payments:
    """`_uncertain(put)` as a further derivative needs it, without computing it again."""
    return values


@_known.defjvp
@jax.numpy_rank_promotion("allow")
def _known_jvp(
    primals: tuple[_Put, _Payments, tuple[_Put, _Put]], tangents: tuple[_Put, ...]
) -> tuple[_Payments, _Payments]:
    first, later = (functools.reduce(operator.add, map(operator.mul, slopes, tangents[0])) for slopes in primals[2])
    return _known(*primals), (first, later)
