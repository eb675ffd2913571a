"""Default as soon as the assets fall to `K P(t, T)`, which is a flat barrier for `A(t)/P(t, T)`."""

import jax.numpy as jnp
from jax import Array

from jaxprice.numerics._black import black_put
from jaxprice.numerics._passage import Passage
from jaxprice.participating._case import Case, funding_cost, total_variance
from jaxprice.participating._value import unit_components
from jaxprice.records._pricer import checked


def _lost_bonus(case: Case) -> Array:
    """The bonus on paths that touch the barrier. Reflection turns this down-and-in call into a plain put."""
    cost = funding_cost(case)
    put = black_put(jnp.ones_like(cost), case.policyholder_share * cost, total_variance(case))
    return case.participation_rate * put


@checked(expects=Case)
def early_default_value(case: Case) -> Array:
    """The value of a contract whose insurer is wound up once its assets fall to `K P(t, T)`.

    Policyholders then take the assets, which buy the guarantee exactly, and lose only the bonus, so `ψ` does not
    enter (Bernard, Le Courtois and Quittard-Pinon, eq. 15 and 16). If the assets are below the barrier already,
    the value is the assets. `monte_carlo` prices the barrier that grows at the guaranteed rate.

    >>> from jaxprice import participating
    >>> print(f"{participating.early_default_value(participating.example()):.4f}")
    91.3354
    """
    cost, bonus, _ = unit_components(case)
    return case.assets * jnp.where(cost >= 1, 1, cost + (bonus - _lost_bonus(case)))


@checked(expects=Case)
def continuous_protection(case: Case) -> Array:
    """The price of protection from early default: `protected_value − early_default_value` (eq. 18).

    Above the barrier, this is `δ` puts on the assets struck at `αK`.
    """
    cost, bonus, _ = unit_components(case)
    return case.assets * jnp.where(cost >= 1, cost - 1 + bonus, _lost_bonus(case))


@checked(expects=Case)
def early_default_probability(case: Case) -> Array:
    """The probability that the assets fall to `K P(t, T)` by maturity, under the `T`-forward measure (eq. 23)."""
    cost = funding_cost(case)
    # A guarantee that underflows would put the barrier at −∞.
    remote = float(jnp.finfo(cost.dtype).tiny) ** 0.25
    barrier = jnp.log(jnp.where(cost >= 1, 1, jnp.where(cost < remote, remote, cost)))
    return jnp.where(cost >= 1, 1, Passage(barrier, total_variance(case)).hit())
