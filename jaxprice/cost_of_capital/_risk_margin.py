"""The Solvency II risk margin of a projection of capital."""

import jax.numpy as jnp
from jax import Array

from jaxprice.models import TermStructure
from jaxprice.records import Real, field, record
from jaxprice.runtime import checked


@record
class Regime:
    """How a regulator turns capital into a risk margin."""

    cost_rate: Real = field("Yearly cost of holding one unit of capital.", at_least=0, at_most=1, unit="rate")
    decay: Real = field("Factor by which the weight of capital falls each year, λ.", default=1.0, at_least=0, at_most=1)
    floor: Real = field("Least weight that the capital of any year has.", default=0.0, at_least=0, at_most=1)


SOLVENCY_II_2016 = Regime(cost_rate=0.06)
"""Solvency II until 29 January 2027."""

SOLVENCY_II_2027 = Regime(cost_rate=0.0475, decay=0.96, floor=0.5)
"""Solvency II from 30 January 2027. The decay and the floor come from secondary sources."""


@record
class Projection:
    """The capital that a portfolio needs until it has run off."""

    capital: Real = field("Capital required at 0, 1, 2, ... years from now, SCR(t).", at_least=0, rank=1, unit="money")
    curve: TermStructure = field("The risk-free curve, or a rate model.")
    regime: Regime = field("The cost of capital and the weights of the years.")

    def __post_init__(self) -> None:
        if not isinstance(self.curve, TermStructure):
            raise TypeError(f"curve must be a Curve or a rate model, such as Curve.flat(0.03), got {self.curve!r:.60}")
        if not isinstance(self.regime, Regime):
            raise TypeError(f"regime must be SOLVENCY_II_2016, SOLVENCY_II_2027 or a Regime, got {self.regime!r:.60}")


@checked(expects=Projection, by_row=True)
def risk_margin(projection: Projection) -> Array:
    """`cost_rate × Σ max(decay^t, floor) × SCR(t) × P(0, t + 1)`, summed from `t = 0`.

    >>> import jaxprice as jp
    >>> from jaxprice import cost_of_capital as coc
    >>> projection = coc.Projection(capital=[100, 70, 30], curve=jp.Curve.flat(0.03), regime=coc.SOLVENCY_II_2027)
    >>> print(f"{coc.risk_margin(projection):.4f}")
    8.8160
    """
    regime, capital = projection.regime, projection.capital
    t = jnp.arange(len(capital), dtype=capital.dtype)
    # Unlike a power, a product has every derivative at zero decay.
    decayed = jnp.cumprod(jnp.where(t == 0, 1, regime.decay))
    weights = jnp.where(decayed >= regime.floor, decayed, regime.floor)
    return regime.cost_rate * jnp.sum(weights * capital * jnp.exp(projection.curve._log_bond_price(t + 1)))
