"""The Hull-White short rate."""

from jax import Array

from jaxprice.models._curve import Curve
from jaxprice.models._term_structure import GaussianShortRate
from jaxprice.numerics import decay_integral
from jaxprice.records import Real, field, record


@record
class HullWhite(GaussianShortRate):
    """The short rate `dr = (θ(t) − κr) dt + σ dW`, with `θ` set to reproduce a curve (Hull and White, 1990).

    The model is stated under the pricing measure, and so are its moments.

    >>> import jaxprice as jp
    >>> model = jp.HullWhite(curve=jp.Curve.flat(0.04), mean_reversion=0.1, volatility=0.01)
    >>> print(f"{model.bond_call(expiry=5, maturity=10, strike=0.8):.5f}")
    0.02716
    """

    curve: Curve = field("Today's yield curve.")
    mean_reversion: Real = field("Speed at which shocks to the rate fade, per year, κ.", at_least=0)
    volatility: Real = field("Volatility of the short rate, σr.", at_least=0, unit="rate")

    def _log_bond_price(self, t: Array) -> Array:
        return self.curve._log_bond_price(t)

    def _zero_rate(self, t: Array) -> Array:
        return self.curve._zero_rate(t)

    def _forward_rate(self, t: Array) -> Array:
        return self.curve._forward_rate(t)

    def _mean(self, t: Array) -> Array:
        return self._forward_rate(t) + (self.volatility * decay_integral(self.mean_reversion, t)) ** 2 / 2
