"""Smith-Wilson, which is EIOPA's method until 29 January 2027."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.market._quotes import Instruments, RateQuotes, curve_times, instruments, up_to, zero_bonds
from jaxprice.models import Curve
from jaxprice.numerics import nan_unless
from jaxprice.records import Spec
from jaxprice.runtime import accuracy_check, checked

# The speed is a whole number of millionths.
_UNIT, _SLOWEST, _STRIDE, _FASTEST = 1e-6, 50_000, 10_000, 5_000_000
_LARGEST_GAP = 1e-4

_times = functools.partial(jnp.matmul, precision="highest")


def _kernel(times: np.ndarray, dates: np.ndarray, speed: Array) -> Array:
    """`H(t, u)`, in a form that neither overflows nor cancels."""
    shorter, apart = (x.astype(speed.dtype) for x in (np.minimum.outer(times, dates), abs(times[:, None] - dates)))
    return speed * shorter + jnp.exp(-speed * apart) * jnp.expm1(-2 * speed * shorter) / 2


class _Problem(NamedTuple):
    given: Instruments
    ultimate: Array  # ω
    convergence_point: float  # T

    def weights(self, speed: Array) -> Array:
        """`b = Q (Q'HQ)⁻¹ (p − Q'1)`."""
        dates, flows, prices = self.given
        flows = jnp.exp(-self.ultimate * dates.astype(prices.dtype))[:, None] * flows
        system = _times(flows.T, _times(_kernel(dates, dates, speed), flows))
        return _times(flows, jnp.linalg.solve(system, prices - jnp.sum(flows, axis=0)))

    def zero_rates(self, speed: Array, times: np.ndarray) -> Array:
        excess = _times(_kernel(times, self.given.dates, speed), self.weights(speed))
        return self.ultimate - jnp.log1p(excess) / times.astype(speed.dtype)

    def gap(self, speed: Array) -> Array:
        """How far the forward rate at the convergence point is from the ultimate one."""
        dates, weights = self.given.dates.astype(speed.dtype), self.weights(speed)
        fading = -jnp.sum(weights * jnp.exp(speed * (dates - self.convergence_point)) * jnp.expm1(-2 * speed * dates))
        return speed * jnp.abs(fading / (2 + 2 * speed * jnp.sum(dates * weights) - fading))

    def least_speed(self) -> Array:
        """Stride up to the first speed that closes the gap, and then bisect. It is NaN if none does."""
        dtype = self.ultimate.dtype
        flows, prices, ultimate = jax.lax.stop_gradient((*self.given[1:], self.ultimate))
        fixed = _Problem(Instruments(self.given.dates, flows, prices), ultimate, self.convergence_point)

        def narrow(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            stride = jnp.where(low < _SLOWEST, _SLOWEST, low + _STRIDE)
            trial = jnp.where(high > _FASTEST, stride, (low + high) // 2)
            gap = fixed.gap(trial.astype(dtype) * _UNIT)
            closed = gap <= _LARGEST_GAP
            return jnp.where(closed, low, jnp.where(jnp.isnan(gap), _FASTEST, trial)), jnp.where(closed, trial, high)

        start = jnp.int32(_SLOWEST - 1), jnp.int32(_FASTEST + 1)
        found = jax.lax.while_loop(lambda bracket: bracket[1] - bracket[0] > 1, narrow, start)[1]
        return nan_unless(found <= _FASTEST, found.astype(dtype) * _UNIT)

    def moving(self, speed: Array) -> Array:
        """The same speed, which moves with the quotes so as to keep its gap. At its floor it stays."""
        above = speed > (_SLOWEST + 0.5) * _UNIT
        return jax.lax.custom_root(
            lambda x: jnp.where(above, self.gap(x), x), speed, lambda _, x: x, lambda f, y: y / f(jnp.ones_like(y))
        )


def _solve(
    quotes: RateQuotes, last: float | None, period: float | None, given_speed: ArrayLike | None, hold_speed: bool
) -> tuple[_Problem, Array]:
    quotes = quotes if last is None else up_to(quotes, last, "last_liquid_point")
    last = quotes.maturities[-1]
    if period is not None and not 0 < period < math.inf:
        raise ValueError(f"convergence_period must be a number of years above 0, got {period}")
    point = max(last + 40, 60) if period is None else last + period

    def speed_of(problem: _Problem) -> Array:
        if given_speed is not None:
            return jnp.asarray(given_speed)
        return problem.least_speed() if hold_speed else problem.moving(problem.least_speed())

    problem = _Problem(instruments(quotes), jnp.log1p(quotes.ultimate_forward_rate), point)
    if quotes.volatility_adjustment is not None:
        years = np.union1d(np.arange(1.0, math.floor(last) + 1), [last])
        adjusted = jnp.expm1(problem.zero_rates(speed_of(problem), years)) + quotes.volatility_adjustment
        problem = problem._replace(given=zero_bonds(years, adjusted))
    speed = speed_of(problem)
    cause = "no speed up to 5 brings the forward rate to the ultimate one; lengthen convergence_period"
    return problem, accuracy_check(speed, jnp.isnan(speed), cause)


@checked(
    expects=RateQuotes,
    by_row=True,
    static=("last_liquid_point", "convergence_period", "hold_speed"),
    numbers={"convergence_speed": Spec(at_least=0.001, at_most=_FASTEST * _UNIT)},
)
def smith_wilson(
    quotes: RateQuotes,
    *,
    last_liquid_point: float | None = None,
    convergence_period: float | None = None,
    convergence_speed: ArrayLike | None = None,
    hold_speed: bool = True,
) -> Curve:
    """The Smith-Wilson curve, `P(t) = exp(−ωt)(1 + Σ H(t, u)b(u))` with `ω = ln(1 + UFR)`, from 1 to 150 years.

    A volatility adjustment is added to the annual zero rates at the whole years up to the last liquid point, which
    are then fitted again.

    Args:
        quotes: The liquid rates and the regulator's parameters.
        last_liquid_point: The maturity of the last quote to use. By default, all are used.
        convergence_period: Years from there to the convergence point. By default 40, or more to reach year 60.
        convergence_speed: `α`. By default, that of `smith_wilson_speed`.
        hold_speed: Whether derivatives hold `α` fixed. If not, it moves with the quotes as its rule says.
    """
    problem, speed = _solve(quotes, last_liquid_point, convergence_period, convergence_speed, hold_speed)
    times = curve_times(problem.given.dates)
    rates = problem.zero_rates(speed, times)
    cause = "Smith-Wilson makes a discount factor negative; raise convergence_speed"
    rates = accuracy_check(rates, ~jnp.isfinite(rates).all() & ~jnp.isnan(speed), cause)
    return Curve(times=jnp.asarray(times, rates.dtype), zero_rates=rates)


@checked(expects=RateQuotes, by_row=True, static=("last_liquid_point", "convergence_period"))
def smith_wilson_speed(
    quotes: RateQuotes, *, last_liquid_point: float | None = None, convergence_period: float | None = None
) -> Array:
    """The least `α` from 0.05, to six decimals, that leaves the forward rate within 1 basis point of the UFR.

    The gap is measured at the convergence point. The arguments are those of `smith_wilson`.
    """
    return _solve(quotes, last_liquid_point, convergence_period, None, hold_speed=False)[1]
