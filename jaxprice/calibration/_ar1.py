"""The first-order autoregression, which is the Vasicek rate seen at even intervals."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.models import Vasicek
from jaxprice.numerics import decay_integral, running_sum
from jaxprice.records import Real, Rule, Spec, field, record, whole_number
from jaxprice.runtime import checked

_INTERVAL = {"dt": Spec(above=0)}


def _reverts(model: "AR1") -> Iterator[Rule]:
    holds = (model.coefficient > 0) & (model.coefficient < 1)
    yield Rule("coefficient", "between 0 and 1 to match a Vasicek model", holds, model.coefficient)


@record
class AR1:
    """The series `x' = a + bx + sZ`, with independent standard normal `Z`.

    A Vasicek rate seen every `Δ` years is exactly this, with `b = exp(−κΔ)`, `a = θ(1 − b)` and
    `s² = σ²(1 − b²)/(2κ)`. The Euler map `κ = (1 − b)/Δ` is only its first order.

    >>> from jaxprice import calibration
    >>> yearly = calibration.AR1(initial_value=0.03, intercept=0.0034, coefficient=0.915, volatility=0.01)
    >>> model = yearly.to_vasicek(dt=1)
    >>> print(f"{model.mean_reversion:.4f} {model.long_run_mean:.4f}")
    0.0888 0.0400
    """

    initial_value: Real = field("The latest value, from which the series goes on.")
    intercept: Real = field("The constant term, a.")
    coefficient: Real = field("Weight of the previous value, b.")
    volatility: Real = field("Standard deviation of one step's shock, s.", at_least=0)

    @checked(static=("periods",), by_row=True)
    def forecast(self, periods: int) -> tuple[Array, Array]:
        """The mean and the variance of the series after 0, 1, ... `periods` steps, along a last axis."""
        count = whole_number("periods", periods, 0, 10**7)
        powers = jnp.append(jnp.ones_like(self.coefficient), jnp.cumprod(jnp.full(count, self.coefficient)))

        mean = self.initial_value * powers + self.intercept * running_sum(powers)[:-1]
        variance = self.volatility**2 * running_sum(powers**2)[:-1]
        return mean, variance

    @property
    def long_run_mean(self) -> Array:
        """`a/(1 − b)`, about which the series moves, or NaN if `b` is 1 or more."""
        return self.intercept / jnp.where(self.coefficient < 1, 1 - self.coefficient, jnp.nan)

    @checked(numbers=_INTERVAL, rules=_reverts)
    def to_vasicek(self, dt: ArrayLike) -> Vasicek:
        """The Vasicek model that this series samples every `dt` years, with no risk premium."""
        speed = -jnp.log(self.coefficient) / dt
        return Vasicek(
            initial_rate=self.initial_value,
            mean_reversion=speed,
            long_run_mean=self.intercept / (1 - self.coefficient),
            volatility=self.volatility / jnp.sqrt(decay_integral(2 * speed, jnp.asarray(dt))),
            risk_premium=jnp.zeros_like(speed),
        )

    @staticmethod
    @checked(numbers=_INTERVAL, expects=Vasicek)
    def from_vasicek(model: Vasicek, dt: ArrayLike) -> "AR1":
        """The real-world short rate of `model`, seen every `dt` years."""
        speed, step = model.mean_reversion, jnp.asarray(dt)
        return AR1(
            initial_value=model.initial_rate,
            intercept=model.long_run_mean * speed * decay_integral(speed, step),
            coefficient=jnp.exp(-speed * step),
            volatility=model.volatility * jnp.sqrt(decay_integral(2 * speed, step)),
        )
