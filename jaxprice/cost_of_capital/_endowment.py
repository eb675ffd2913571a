"""The endowment as a contract for the recursion."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from jaxprice.cost_of_capital._cases import Contract, Endowment
from jaxprice.cost_of_capital._drivers import as_driver
from jaxprice.records import Rule, record


def as_contract(endowment: Endowment) -> Contract:
    """The same benefit as a `Contract`, which can take other drivers, discount and decrement.

    The rates are `hedgeable`, the mortality is `unhedgeable`, and the maturity is `terms.maturity`.
    """
    if not isinstance(endowment, Endowment):
        raise TypeError(f"as_contract takes an Endowment record, got {endowment!r:.60}")
    return _Contract(
        payoff=_settled_benefit,
        terms={"maturity": endowment.maturity},
        years=endowment.years,
        hedgeable=endowment.rates,
        unhedgeable=endowment.mortality,
        cost_rate=endowment.cost_rate,
        confidence=endowment.confidence,
        measure=endowment.measure,
    )


# A grid's folder stores the names of this function and this class, and resumes only if they are the same.
def _settled_benefit(rate: Array, force: Array, contract: Contract) -> Array:
    left = contract.terms["maturity"] - contract.years
    log_bond = as_driver(contract.hedgeable).log_bond_price(rate, left)
    log_survival = as_driver(contract.unhedgeable).log_bond_price(force, left)
    return jnp.exp(log_bond + log_survival)


@record
class _Contract(Contract):
    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.payoff is _settled_benefit:
            yield Rule("terms.maturity", "at least years", self.terms["maturity"] >= self.years, self.terms["maturity"])
