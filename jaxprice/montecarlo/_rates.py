"""Paths of the short rate and of its integral."""

from typing import Any, Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.models import CIR, HullWhite, Vasicek
from jaxprice.montecarlo._cir import cir_path, has_wild_derivatives
from jaxprice.montecarlo._times import after, time_grid
from jaxprice.numerics import decay, safe_sqrt, unit_decay
from jaxprice.records import as_arrays, batch_shape
from jaxprice.runtime import accuracy_check

_WILD = (
    "a CIR rate whose volatility² is above 4 × mean_reversion × long_run_mean sticks at zero, where the derivatives of "
    "its paths have too heavy tails to average; lower the volatility, or take differences of values with one key"
)

Measure = Literal["pricing", "real_world"]


class RatePath(NamedTuple):
    """One path of the short rate. Each array has an entry for each time, zero included.

    Attributes:
        times: In years.
        rate: The short rate.
        integral: The rate's integral from zero, which is the logarithm of the bank account.
        deflator: What a payment is multiplied by, so that its mean is its price. Under the pricing measure it is
            `exp(−integral)`.
        brownian: What drives the rate, as a Brownian motion of the pricing measure.
    """

    times: Array
    rate: Array
    integral: Array
    deflator: Array
    brownian: Array


def short_rate(
    model: Vasicek | HullWhite | CIR, times: ArrayLike, normals: Array, *, measure: Measure = "pricing"
) -> RatePath:
    """One path of a short-rate model, for use in a payoff.

    Vasicek and Hull-White steps are exact at any length. CIR steps match the exact mean and variance and stay at
    or above zero, also when `σ² > 2κθ`; take eight or more a year. `simulate` refuses too few for its
    standard error. Where `σ² > 4κθ` and the rate can reach zero, derivatives by the model are refused.

    Args:
        model: One row of a model.
        times: From 0, never falling, one more than there are steps.
        normals: Of shape `(steps, 2)`. The first column moves the rate. The second, which matters far less, is the
            part of the integral that the first leaves open.
        measure: `"pricing"` or `"real_world"`. They differ by the model's `risk_premium`, which Hull-White lacks.
    """
    if not isinstance(model, Vasicek | HullWhite | CIR):
        raise TypeError(f"model must be a Vasicek, HullWhite or CIR record, got {model!r:.60}")
    if measure not in get_args(Measure):
        raise ValueError(f"measure must be 'pricing' or 'real_world', got {measure!r}")
    if batch_shape(model):
        raise ValueError("short_rate takes one row of a model; put a model with rows in the case that is simulated")
    times, model = time_grid(times, normals, 2), as_arrays(model, normals.dtype)
    path: Any = cir_path if isinstance(model, CIR) else _gaussian_path
    rate, integral, brownian, log_density = path(model, times, normals, measure == "real_world")
    if isinstance(model, CIR):
        rate, integral = accuracy_check(
            (rate, integral), has_wild_derivatives(model, times[-1]), _WILD, by=model, order=1
        )
    return RatePath(times, rate, integral, jnp.exp(log_density - integral), brownian)


class GaussianStep(NamedTuple):
    """The exact joint law of a step of `dx = −κx dt + σ dW`, of `∫x dt` and of `W`, and of the rate's mean."""

    root_length: Array
    mean_integral: Array
    duration: Array
    speed: Array
    volatility: Array
    shared_loading: Array
    own_loading: Array

    def advance(self, deviation: Array, first: Array | float, second: Array | float) -> tuple[Array, Array]:
        """The rate's next deviation from its mean, and its integral over the step."""
        area = deviation * self.duration + self.shared_loading * first + self.own_loading * second
        return deviation - self.speed * area + self.volatility * self.root_length * first, self.mean_integral + area


def gaussian_steps(model: Vasicek | HullWhite, times: Array) -> tuple[Array, GaussianStep]:
    """The mean of the rate at each time under the pricing measure, and the law of each step."""
    speed, volatility, length = model.mean_reversion, model.volatility, jnp.diff(times)
    so_far, unit = decay(speed, times), unit_decay(speed * length)
    if isinstance(model, Vasicek):
        drift = model._pricing_drift(model.initial_rate)
        mean, integral = model.initial_rate + drift * so_far.duration, model.initial_rate * times + drift * so_far.area
    else:
        mean, integral = model._mean(times), volatility**2 / 2 * so_far.squared_area - model._log_bond_price(times)
    root, shared, own = safe_sqrt(length), unit.area, safe_sqrt(unit.squared_area - unit.area**2)
    scale = volatility * length * root
    return mean, GaussianStep(
        root_length=root,
        mean_integral=jnp.diff(integral),
        duration=length * unit.duration,
        speed=jnp.full_like(length, speed),
        volatility=jnp.full_like(length, volatility),
        shared_loading=scale * shared,
        own_loading=scale * own,
    )


def _gaussian_path(
    model: Vasicek | HullWhite, times: Array, normals: Array, real_world: bool
) -> tuple[Array, Array, Array, Array | float]:
    mean, steps = gaussian_steps(model, times)
    premium = model.risk_premium if real_world and isinstance(model, Vasicek) else None
    if premium is not None:
        # Only the mean differs: the real-world drift lacks qσ.
        shift, so_far = -premium * model.volatility, decay(model.mean_reversion, times)
        mean = mean + shift * so_far.duration
        steps = steps._replace(mean_integral=steps.mean_integral + shift * jnp.diff(so_far.area))

    def advance(state: Any, inputs: tuple[GaussianStep, Array, Array]) -> tuple[Any, Any]:
        (deviation, integral, brownian), (step, first, second) = state, inputs
        deviation, area = step.advance(deviation, first, second)
        state = deviation, integral + area, brownian + step.root_length * first
        return state, state

    start = (jnp.zeros((), times.dtype),) * 3
    states = jax.lax.scan(advance, start, (steps, normals[:, 0], normals[:, 1]))[1]
    deviation, integral, brownian = (after(0, state) for state in states)
    if premium is None:
        return mean + deviation, integral, brownian, 0.0
    return mean + deviation, integral, brownian - premium * times, premium * (brownian - premium * times / 2)
