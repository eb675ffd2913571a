"""Default as soon as the assets fall to `K P(t, T)`, which is a flat barrier for `A(t)/P(t, T)`."""

import jax.numpy as jnp
from jax import Array

from jaxprice.numerics import Passage
from jaxprice.participating._case import Case
from jaxprice.participating._forward import Forward
from jaxprice.runtime import checked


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
    forward = Forward.of(case)
    bonus = case.participation_rate * (forward.surplus_call() - forward.knocked_in_call())
    return case.assets * jnp.where(forward.log_cost >= 0, 1, forward.cost + bonus)


@checked(expects=Case)
def continuous_protection(case: Case) -> Array:
    """The price of protection from early default: `protected_value − early_default_value` (eq. 18).

    Above the barrier, this is `δ` puts on the assets struck at `αK`.
    """
    forward = Forward.of(case)
    in_default = jnp.expm1(forward.log_cost) + case.participation_rate * forward.surplus_call()
    lost_bonus = case.participation_rate * forward.knocked_in_call()
    return case.assets * jnp.where(forward.log_cost >= 0, in_default, lost_bonus)


@checked(expects=Case)
def early_default_probability(case: Case) -> Array:
    """The probability that the assets fall to `K P(t, T)` by maturity, under the `T`-forward measure (eq. 23)."""
    forward = Forward.of(case)
    in_default = forward.log_cost >= 0
    return jnp.where(in_default, 1, Passage(jnp.where(in_default, 0, -forward.distance()), forward.deviation**2).hit())
