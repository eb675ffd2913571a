"""A product of one's own, for `jaxprice book deposits.csv --basis deposits.toml --products deposit.py`."""

import jax.numpy as jnp

import jaxprice as jp
from jaxprice import book


@jp.record
class Deposit(book.Product):
    """A savings account with life cover. It earns what cash does, but never less than a floor."""

    account: jp.Real = jp.field("The account today.", at_least=0, unit="money")
    floor: jp.Real = jp.field("The least interest, a year.", above=-1, unit="rate")
    fee: jp.Real = jp.field("Share of the account, a year.", at_least=0, at_most=1, unit="share")
    charges: jp.Real = jp.field("Share kept on surrender, by policy year.", at_least=0, at_most=1, rank=1, unit="share")

    def start(self, policy: book.Policy) -> jp.Real:
        return self.account

    def month(self, policy: book.Policy, account: jp.Real, now: book.Now) -> tuple[jp.Real, book.Payments]:
        account = account + now.premium
        cost_of_cover = now.death_rate * jnp.maximum(policy.death_benefit - account, 0)
        account = jnp.maximum(account * (1 - self.fee / 12) - cost_of_cover, 0)

        growth = jnp.maximum(now.cash_growth, (1 + self.floor) ** (1 / 12))
        return account * growth, book.Payments()

    def benefits(self, policy: book.Policy, account: jp.Real, now: book.Now) -> book.Benefits:
        return book.Benefits(
            on_death=jnp.maximum(policy.death_benefit, account),
            on_surrender=account * (1 - book.look_up(self.charges, now.policy_year)),
            on_maturity=account,
        )
