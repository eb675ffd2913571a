"""Life annuities, deferred or in payment."""

import jax.numpy as jnp

from jaxprice.book._product import Now, Payments, Policy, Product
from jaxprice.records import record


@record
class Annuity(Product):
    """For level premiums, a level income from `annuity_start`. Once that is in payment, the policy cannot lapse."""

    def month(self, policy: Policy, state: None, now: Now) -> tuple[None, Payments]:
        in_payment = (policy.annuity > 0) & (now.policy_year >= policy.annuity_start)
        return state, Payments(
            annuity=jnp.where(now.policy_year >= policy.annuity_start, policy.annuity / 12, 0),
            lapse_factor=jnp.where(in_payment, 0, 1),
        )
