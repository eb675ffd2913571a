"""A flat levy on liabilities, beside the premiums that follow each member's risk."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.guaranty._case import Case
from jaxprice.guaranty._premium import premium


class Levies(NamedTuple):
    """Two ways to raise one sum from the members of a scheme.

    Attributes:
        premium: What each member pays according to its risk.
        flat_levy: What it pays in proportion to its liabilities.
        subsidy: The first less the second, which the other members pay for it under a flat levy.
        rate: The flat levy per unit of liabilities.
    """

    premium: Array
    flat_levy: Array
    subsidy: Array
    rate: Array


def levies(members: Case) -> Levies:
    """Each member's premium, the flat levy that raises as much, and the subsidy that such a levy hides."""
    premiums = premium(members)
    liabilities = jnp.broadcast_to(jnp.asarray(members.liabilities, premiums.dtype), premiums.shape)

    rate = premiums.sum() / liabilities.sum()
    levy = liabilities * rate
    return Levies(premiums, levy, premiums - levy, rate)


def flat_levy(members: Case) -> Array:
    """What each member pays if the sum of the premiums is raised in proportion to the liabilities.

    >>> import jaxprice as jp
    >>> from jaxprice import guaranty
    >>> members = jp.replace(guaranty.example(), {"assets": [110, 120]})
    >>> print(guaranty.premium(members).round(2), guaranty.flat_levy(members).round(2))
    [1.2  0.22] [0.71 0.71]
    """
    return levies(members).flat_levy
