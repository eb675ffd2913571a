"""What the curve and the rate models share.

Each public method checks its inputs and calls a private twin. Pricers, which have made their own checks,
call the twins.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics import black_call, black_put, decay_integral
from jaxprice.records import Real, Spec, field, record
from jaxprice.runtime import checked

_of_time = checked(numbers={"t": Spec(at_least=0)})


class TermStructure:
    """Today's prices of bonds. Times are in years and broadcast with the rows of the record."""

    @_of_time
    def bond_price(self, t: ArrayLike) -> Array:
        """Today's price `P(0, t)` of 1 paid at time `t`."""
        return jnp.exp(self._log_bond_price(jnp.asarray(t)))

    @_of_time
    def zero_rate(self, t: ArrayLike) -> Array:
        """The continuously compounded yield `−ln P(0, t)/t`, which is the short rate at `t = 0`."""
        return self._zero_rate(jnp.asarray(t))

    @_of_time
    def forward_rate(self, t: ArrayLike) -> Array:
        """The instantaneous forward rate `−∂ ln P(0, t)/∂t`."""
        return self._forward_rate(jnp.asarray(t))

    def _log_bond_price(self, t: Array) -> Array:
        return -t * self._zero_rate(t)

    def _zero_rate(self, t: Array) -> Array:
        raise NotImplementedError

    def _forward_rate(self, t: Array) -> Array:
        raise NotImplementedError


class ShortRate(TermStructure):
    """A model of the short rate."""

    @_of_time
    def mean(self, t: ArrayLike) -> Array:
        """The expected short rate at time `t`, without any risk premium."""
        return self._mean(jnp.asarray(t))

    @_of_time
    def variance(self, t: ArrayLike) -> Array:
        """The variance of the short rate at time `t`, without any risk premium."""
        return self._variance(jnp.asarray(t))

    def _mean(self, t: Array) -> Array:
        raise NotImplementedError

    def _variance(self, t: Array) -> Array:
        raise NotImplementedError


class GaussianShortRate(ShortRate):
    """A model in which the bond that matures at `T` has volatility `σD(T − t)`."""

    mean_reversion: Real
    volatility: Real

    def bond_call(self, *, expiry: ArrayLike, maturity: ArrayLike, strike: ArrayLike) -> Array:
        """The price of the right to buy, at `expiry` and for `strike`, the bond that pays 1 at `maturity`.

        This is Black's formula with total variance `σ²D(maturity − expiry)²(1 − exp(−2κ expiry))/(2κ)`
        (Jamshidian, 1989).
        """
        return _bond_option(_BondOption(model=self, expiry=expiry, maturity=maturity, strike=strike), call=True)

    def bond_put(self, *, expiry: ArrayLike, maturity: ArrayLike, strike: ArrayLike) -> Array:
        """The price of the right to sell, at `expiry` and for `strike`, the bond that pays 1 at `maturity`."""
        return _bond_option(_BondOption(model=self, expiry=expiry, maturity=maturity, strike=strike), call=False)

    def _variance(self, t: Array) -> Array:
        return self.volatility**2 * decay_integral(2 * self.mean_reversion, t)

    def _log_bond_price_at(self, t: Array, rate: Array, term: Array) -> Array:
        """`ln P(t, t + term)`, if the short rate at `t` is `rate`."""
        exposure = decay_integral(self.mean_reversion, term)
        forward = self._log_bond_price(t + term) - self._log_bond_price(t)
        return forward - exposure * (rate - self._forward_rate(t) + self._variance(t) * exposure / 2)

    def _bond_option(self, expiry: Array, maturity: Array, strike: Array, *, call: bool) -> Array:
        variance = self._variance(expiry) * decay_integral(self.mean_reversion, maturity - expiry) ** 2
        bond, cash = jnp.exp(self._log_bond_price(maturity)), strike * jnp.exp(self._log_bond_price(expiry))
        return (black_call if call else black_put)(bond, cash, variance)


@record
class _BondOption:
    model: GaussianShortRate
    expiry: Real = field(at_least=0)
    maturity: Real = field(at_least="expiry")
    strike: Real = field(at_least=0)


@checked(static=("call",))
def _bond_option(option: _BondOption, *, call: bool) -> Array:
    return option.model._bond_option(option.expiry, option.maturity, option.strike, call=call)
