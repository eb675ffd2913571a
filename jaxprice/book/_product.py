"""What a product says, and what it is told. The projection does all the rest."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array


class Policy(NamedTuple):
    """The terms of one policy: the fields of its `Case`, but for the count."""

    entry_age: Array
    months_in_force: Array
    term: Array
    death_benefit: Array
    maturity_benefit: Array
    premium: Array
    premium_term: Array
    premium_frequency: Array
    annuity: Array
    annuity_start: Array


class Now(NamedTuple):
    """One month of one policy. All are floats, and the month always lies within the term.

    Attributes:
        month: Months from today, from 0.
        duration: Months since issue, from 0.
        policy_year: Years since issue, from 0.
        age: The age at entry, plus the policy year.
        premium: The instalment that is due at the start of this month, or 0.
        cash_value: The entry for this policy year in the basis's `cash_values`.
        death_rate: The share that dies in this month, after any stress.
        lapse_rate: The share of the rest that lapses, after any stress and before the product's `lapse_factor`.
        cash_growth: What 1 in cash grows to over this month.
    """

    month: Array
    duration: Array
    policy_year: Array
    age: Array
    premium: Array
    cash_value: Array
    death_rate: Array
    lapse_rate: Array
    cash_growth: Array


class Payments(NamedTuple):
    """What falls due at the start of a month, for one policy in force.

    Attributes:
        premium: Received, with commission to pay on it. By default, `now.premium`.
        annuity: Paid to the policyholder.
        other: Any other outgo, or income if it is negative. It bears no commission.
        lapse_factor: Multiplies this month's lapse rate. At 0, the policy cannot be surrendered.
    """

    premium: Array | float | None = None
    annuity: Array | float = 0.0
    other: Array | float = 0.0
    lapse_factor: Array | float = 1.0


class Benefits(NamedTuple):
    """What one policy gets if it ends."""

    on_death: Array | float = 0.0
    on_surrender: Array | float = 0.0
    on_maturity: Array | float = 0.0


class Product:
    """The terms of a contract. A product is a `jaxprice.record` that inherits from this class.

    Its fields are its parameters, and any of them may have a value for each row. Its methods see one policy, with
    every number a JAX scalar. As it stands, this class takes the premiums and pays nothing.
    """

    def start(self, policy: Policy) -> Any:
        """The state today, or at issue if that is later: any pytree of numbers, such as an account."""
        return None

    def month(self, policy: Policy, state: Any, now: Now) -> tuple[Any, Payments]:
        """From the state at the start of a month, that at its end, and the month's payments."""
        return state, Payments()

    def benefits(self, policy: Policy, state: Any, now: Now) -> Benefits:
        """For a policy that ends in this state: after a month, or before it in a mass lapse."""
        return Benefits()


def look_up(entries: Array, place: Array) -> Array:
    """The entry of a list at a place such as `now.policy_year`, counted from 0. The last entry goes on."""
    return jnp.take(jnp.asarray(entries), jnp.asarray(place).astype(jnp.int32), axis=0, mode="clip")
