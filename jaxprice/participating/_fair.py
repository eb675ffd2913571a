"""The terms that make a contract fair, and the protection that a price implies.

A contract is fair when it is worth `αA` without protection. The safety loading is charged on top of that, so `ψ` has
no effect on the fair terms.
"""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics import find_root
from jaxprice.participating._case import Case
from jaxprice.participating._forward import Forward
from jaxprice.participating._value import unit_components
from jaxprice.records import Rule, Spec
from jaxprice.runtime import checked


def _quotient(numerator: Array, denominator: Array) -> Array:
    """NaN where the denominator is 0, so that no value or every value would do."""
    return numerator / jnp.where(denominator > 0, denominator, jnp.nan)


def _excess_at_full_participation(forward: Forward) -> Array:
    """The value less the premium at `δ = 1`, from the options that are out of the money and keep their digits."""
    by_calls = 1 - forward.share + (forward.surplus_call() - forward.residual_call())
    return jnp.where(forward.log_cost > 0, by_calls, forward.surplus_put() - forward.default_put())


@checked(expects=Case)
def fair_participation_rate(case: Case) -> Array:
    """The `δ` at which `value − safety_loading` is the premium `αA`.

    It is negative if the guarantee alone is worth more than the premium, and NaN if a bonus is impossible.

    >>> from jaxprice import participating
    >>> print(f"{participating.fair_participation_rate(participating.example()):.6f}")
    0.916755
    """
    forward = Forward.of(case)
    return 1 - _quotient(_excess_at_full_participation(forward), forward.surplus_call())


def _has_fair_rate(case: Case) -> Iterator[Rule]:
    # Otherwise every guarantee is worth the premium or more.
    yield Rule("participation_rate", "below 1 for a fair rate", case.participation_rate < 1, case.participation_rate)
    yield Rule("policyholder_share", "below 1 for a fair rate", case.policyholder_share < 1, case.policyholder_share)
    yield Rule("maturity", "above 0 for a fair rate", case.maturity > 0, case.maturity)


@checked(expects=Case, rules=_has_fair_rate, by_row=True)
def fair_guaranteed_rate(case: Case) -> Array:
    """The `g` at which `value − safety_loading` is the premium `αA`. It needs `δ` and `α` below 1."""
    forward, retained = Forward.of(case), 1 - case.participation_rate

    def overcharge(growth: Array) -> Array:
        trial = forward._replace(growth=growth)
        return _excess_at_full_participation(trial) - retained * trial.surplus_call()

    # At the low end the guarantee and the whole bonus cost less than the premium. At the high end default is certain.
    low, high = jnp.log(retained / 2), forward.deviation * (forward.deviation / 2 + 9) - forward.log_share
    growth = find_root(overcharge, low, high, tolerance=1)
    return (growth - case.rates._log_bond_price(case.maturity)) / case.maturity


@checked(expects=Case, numbers={"price": Spec(at_least=0)})
def implied_protection(case: Case, price: ArrayLike) -> Array:
    """The `ψ` at which `value` is `price` (Bernard, Le Courtois and Quittard-Pinon, section 2.4).

    It is outside [0, 1] for a price that protection cannot explain, and NaN if default is impossible.
    """
    guarantee, bonus, put = unit_components(case)
    return 1 - _quotient(guarantee + bonus - price / case.assets, put)
