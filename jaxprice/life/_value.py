"""The value of a whole life policy, by discounting along its Equivalent Single Scenario."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.life._cells import Course
from jaxprice.life._interest import Affine
from jaxprice.life._liability import Weights, present_value
from jaxprice.life._policies import WholeLife
from jaxprice.models import Formula, Schedule
from jaxprice.records import Rule, replace
from jaxprice.runtime import checked

_NET = Weights(death_benefit=1, cash_value=1, maturity_benefit=1, expense=1, premium=-1)


class Components(NamedTuple):
    """Present values. The policy's value is the first four less the last."""

    death_benefits: Array
    surrender_benefits: Array
    maturity_benefit: Array
    expenses: Array
    premiums: Array


def has_closed_form(policy: WholeLife) -> bool:
    formulas = any(isinstance(getattr(policy, name), Formula) for name in policy._FORMULAS)
    return isinstance(policy.rates, Affine) and not formulas


def needs_closed_form(policy: WholeLife) -> Iterator[Rule]:
    if not has_closed_form(policy):
        cause = "a Formula" if isinstance(policy.rates, Affine) else f"{type(policy.rates).__name__} rates"
        raise TypeError(f"a policy with {cause} has no closed form; use life.pde_value or life.monte_carlo")
    yield from ()


_closed_form = checked(by_row=True, expects=WholeLife, rules=needs_closed_form, quick=True)


@_closed_form
def value(policy: WholeLife) -> Array:
    """The liability under Vasicek, CIR, Hull-White or a fixed curve (Manistre, 1990, section 3.2).

    `V = ∫ E(s) [μ DB + ŵ CV + e − g] ds + E(T) × maturity_benefit`, with `E = exp(−∫(μ + ŵ + δ̂))`, `ŵ = w0 + εδ̂`
    and the interest `δ̂` of `equivalent_scenario`. The quadrature breaks at every birthday of a life table and
    every point of a schedule or curve, and is good to 1e-9 of the benefits.

    >>> from jaxprice import life
    >>> print(f"{life.value(life.example()):.2f}")
    2300.71
    """
    return present_value(Course.of(policy), _NET)


@_closed_form
def components(policy: WholeLife) -> Components:
    """The present value of each kind of cash flow."""
    return Components(*_weighted(policy, np.eye(len(_NET))))


@_closed_form
def fair_premium(policy: WholeLife) -> Array:
    """The premium a year that makes the value zero. A schedule keeps its shape, and this is its highest point.

    >>> from jaxprice import life
    >>> print(f"{life.fair_premium(life.example()):.2f}")
    1152.39
    """
    if isinstance(premium := policy.premium, Schedule):
        unit = replace(policy, {"premium.values": premium.values / jnp.max(premium.values)})
    else:
        unit = replace(policy, {"premium": jnp.ones_like(premium)})
    outgo, annuity = _weighted(unit, np.array([_NET._replace(premium=0), Weights(premium=1)]))
    return outgo / annuity


@_closed_form
def duration(policy: WholeLife) -> Array:
    """`−V_r/V`, where `r` is today's short rate or, for a curve and for Hull-White, a parallel shift of the curve.

    It has no bound where the value passes through zero, as it does at the fair premium. `jp.greeks` gives `V_r`.
    """
    level, slope = rate_derivatives(policy, 1)
    return -slope / level


@_closed_form
def convexity(policy: WholeLife) -> Array:
    """`V_rr/V`, with `r` as in `duration`."""
    level, _, curvature = rate_derivatives(policy, 2)
    return curvature / level


def rate_derivatives(policy: WholeLife, order: int) -> tuple[Array, ...]:
    """`V`, `V_r` and so on, up to this order."""
    course = Course.of(policy)

    def derivatives(order: int, shift: Array) -> tuple[Array, ...]:
        if not order:
            return (present_value(course._replace(shift=shift), _NET),)
        levels, slopes = jax.jvp(functools.partial(derivatives, order - 1), (shift,), (jnp.ones_like(shift),))
        return *levels, slopes[-1]

    return derivatives(order, jnp.zeros_like(policy.age))


def _weighted(policy: WholeLife, weights: np.ndarray) -> Array:
    """A present value for each row of `weights`. They share their cells and their discounting."""
    course = Course.of(policy)
    return jax.vmap(lambda row: present_value(course, Weights(*row)))(weights.astype(policy.age.dtype))
