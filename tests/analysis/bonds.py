"""Cheap records and pricers for the tests of grids."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

import jaxprice as jp


@jp.record
class Bond:
    face: jp.Real = jp.field(above=0, default=100)
    rate: jp.Real = 0.03
    maturity: jp.Real = jp.field(at_least=0, default=10)
    call_date: jp.Real = jp.field(at_least=0, at_most="maturity", default=0)
    currency: str = jp.field(static=True, default="EUR")


@jp.pricer
def price(bond):
    return bond.face * jnp.exp(-bond.rate * bond.maturity)


class Parts(NamedTuple):
    principal: jax.Array
    interest: jax.Array


def parts(bond):
    return Parts(price(bond), bond.face - price(bond))


def serial_number(case):
    """On axes that count from zero, with `y` below 1000, this is the row's own number."""
    return 1000 * case["x"] + case["y"]
