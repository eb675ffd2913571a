"""Term insurance, endowments and whole life."""

import jax.numpy as jnp

from jaxprice.book._product import Benefits, Now, Policy, Product
from jaxprice.records import record


@record
class Assurance(Product):
    """For level premiums, a fixed sum on death, at maturity, or both. Cash values are per unit of the greater."""

    def benefits(self, policy: Policy, state: None, now: Now) -> Benefits:
        sum_assured = jnp.maximum(policy.death_benefit, policy.maturity_benefit)
        return Benefits(
            on_death=policy.death_benefit,
            on_surrender=now.cash_value * sum_assured,
            on_maturity=policy.maturity_benefit,
        )
