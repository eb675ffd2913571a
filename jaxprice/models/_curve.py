"""A yield curve through given points."""

from collections.abc import Iterator
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.models._term_structure import TermStructure
from jaxprice.records import Real, Rule, field, record, to_real


@record
class Curve(TermStructure):
    """Zero rates at given times. The forward rate is constant between them, and stays at its last value after them.

    That makes the logarithm of the bond price piecewise linear. At a point, `forward_rate` gives the value to
    its right. Axes in front of the points are rows. The gradient of a price by `zero_rates`, divided by minus the
    price, gives its key-rate durations.

    >>> import jax
    >>> import jaxprice as jp
    >>> curve = jp.Curve(times=[1, 5, 10], zero_rates=[0.02, 0.03, 0.035])
    >>> price, gradient = jax.value_and_grad(lambda curve: curve.bond_price(7))(curve)
    >>> print(f"{price:.5f}", abs(gradient.zero_rates / price).round(6))
    0.79453 [0. 3. 4.]
    """

    times: Real = field("Maturities of the points, in years, increasing.", at_least=0, rank=1)
    zero_rates: Real = field("Continuously compounded zero rate at each maturity.", rank=1, unit="rate")

    @classmethod
    def flat(cls, rate: ArrayLike) -> Self:
        """The curve with this rate at every maturity. An array of rates gives one curve a row."""
        value = to_real(rate, "rate")
        rates = (value if isinstance(value, jax.Array) else np.asarray(value))[..., None]
        return cls(times=np.ones(1, rates.dtype), zero_rates=rates)

    def _rules(self) -> Iterator[Rule]:
        times, rates = self.times.shape[-1], self.zero_rates.shape[-1]
        if times != rates or not times:
            raise ValueError(f"a curve needs one or more times and as many zero_rates, got {times} and {rates}")
        yield Rule("times", "increasing", self.times[..., 1:] > self.times[..., :-1], self.times[..., 1:], rank=1)

    def _line(self, t: Array) -> tuple[Array, Array, Array]:
        """Where the segment that holds `t` starts, `−ln P` there, and its forward rate."""
        t = jnp.asarray(t)
        rank = max(self.times.ndim, self.zero_rates.ndim, t.ndim + 1)
        times, rates, t = (jax.lax.broadcast_to_rank(x, rank) for x in (self.times, self.zero_rates, t[..., None]))
        if times.shape[-1] == 1:
            forward = jnp.broadcast_arrays(rates, times, t)[0][..., 0]
            return jnp.zeros_like(forward), jnp.zeros_like(forward), forward
        logs = times * rates
        forwards = jnp.concatenate([jnp.broadcast_to(rates, logs.shape)[..., :1], jnp.diff(logs) / jnp.diff(times)], -1)
        index = jnp.sum(times[..., :-1] <= t, axis=-1, keepdims=True)

        def pick(points: Array) -> Array:
            return jnp.take_along_axis(points, index, axis=-1, mode="clip")[..., 0]

        return pick(_from_zero(times)), pick(_from_zero(logs)), pick(forwards)

    def _log_bond_price(self, t: Array) -> Array:
        start, level, forward = self._line(t)
        return -level - forward * (jnp.broadcast_to(t, start.shape) - start)

    def _zero_rate(self, t: Array) -> Array:
        start, level, forward = self._line(t)
        return forward + (level - forward * start) / jnp.where(start > 0, jnp.broadcast_to(t, start.shape), 1)

    def _forward_rate(self, t: Array) -> Array:
        return self._line(t)[2]


def _from_zero(points: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(points[..., :1]), points[..., :-1]], axis=-1)
