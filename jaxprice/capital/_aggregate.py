"""From the losses of a whole book to its capital and its risk margin.

Losses add up over policies, and every figure here doubles when all the losses do. So its derivatives by the losses,
times those of one policy, give shares that add up to it (Euler's theorem).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice import cost_of_capital
from jaxprice.capital._regime import RISKS, Regime
from jaxprice.capital._run_off import Stresses, Yearly
from jaxprice.models import TermStructure
from jaxprice.records import is_valid, with_inputs
from jaxprice.runtime import spoil


class Capital(NamedTuple):
    """Today's figures. The four for interest are `None` without `assets`, or an `extrapolation` that they need."""

    best_estimate: Array
    mortality: Array
    longevity: Array
    expense: Array
    lapse_up: Array
    lapse_down: Array
    lapse_mass: Array
    catastrophe: Array
    lapse: Array  # The worst of its three.
    life: Array
    risk_margin: Array
    proportional_risk_margin: Array  # By the shortcut, in which capital runs off like the best estimate.
    interest_up: Any = None  # The loss on the policies and the assets together, or 0 for a gain.
    interest_down: Any = None
    interest: Any = None  # The worse of the two.
    life_and_interest: Any = None


class RunOff(NamedTuple):
    """The figures at 0, 1, 2, ... years from today, for the expected survivors, and in the money of that day."""

    best_estimate: Array
    mortality: Array
    longevity: Array
    expense: Array
    lapse_up: Array
    lapse_down: Array
    lapse_mass: Array
    catastrophe: Array
    lapse: Array
    life: Array
    proportional_life: Array  # Today's capital, times the share of the best estimate that is left, if that is above 0.
    operational: Array  # The risk margin pays for this and `life`.


class Exposure(NamedTuple):
    """All that the capital needs to know of the policies and the assets."""

    today: Stresses
    future: Yearly  # On the basic curve.
    rises: list[Array]  # In the value of the policies, with rates up and down. Empty without those stresses.
    assets: list[Array]  # Their value, and the rise in it under the same two.

    def joined(self, more: "Exposure") -> "Exposure":
        """With the policies of both, which have the same assets."""
        return jax.tree.map(jnp.add, self, more)._replace(assets=self.assets)

    @property
    def interest(self) -> list[Array]:
        return [policies - assets for policies, assets in zip(self.rises, self.assets[1:], strict=True)]


class Terms(NamedTuple):
    """What turns an exposure into capital. The regime's life stresses play no part."""

    regime: Regime
    curve: TermStructure


def _root(square: Array) -> Array:
    """A book that has run off has no capital, and no slope."""
    return jnp.where(square == 0, 0, jnp.sqrt(jnp.where(square == 0, 1, square)))


def _life(losses: Stresses, correlations: Array) -> dict[str, Array]:
    found = losses._asdict()
    found["lapse"] = jnp.maximum(jnp.maximum(losses.lapse_up, losses.lapse_down), losses.lapse_mass)
    x = jnp.stack([found[name] for name in RISKS])
    return found | {"life": _root(jnp.sum(x * jnp.matmul(correlations, x, precision="highest"), 0))}


def _share_left(best_estimate: Array) -> Array:
    first = best_estimate[0]
    left = jnp.where(first == 0, 0, best_estimate / jnp.where(first == 0, 1, first)).at[0].set(1)
    return jnp.where(left <= 0, 0, left)


def _run_off(future: Yearly, terms: Terms) -> RunOff:
    figures = _life(future.losses, terms.regime.correlations)
    life, best_estimate = figures["life"], figures["best_estimate"]

    # Articles 38 and 204. A year takes the premiums of the one before, and the first its own.
    rules = terms.regime.operational
    earned = jnp.concatenate([future.premiums[:1], future.premiums[:-1]])
    operational = jnp.minimum(rules.cap * life, jnp.maximum(rules.premiums * earned, rules.provisions * best_estimate))
    operational = jnp.where(operational <= 0, 0, operational)
    return RunOff(**figures, proportional_life=life[0] * _share_left(best_estimate), operational=operational)


def _margins(future: Yearly, terms: Terms) -> list[Array]:
    years = _run_off(future, terms)
    required = years.life + years.operational
    return [
        cost_of_capital.risk_margin(
            cost_of_capital.Projection(capital=capital, curve=terms.curve, regime=terms.regime.margin)
        )
        for capital in (required, required[0] * _share_left(years.best_estimate))
    ]


def _capital(today: Stresses, margins: list[Array], interest: list[Array], terms: Terms) -> Capital:
    found = _life(today, terms.regime.correlations) | {
        "risk_margin": margins[0],
        "proportional_risk_margin": margins[1],
    }
    if not interest:
        return Capital(**found)
    up, down = (jnp.where(rise <= 0, 0, rise) for rise in interest)
    life, worse = found["life"], jnp.maximum(up, down)
    both = _root(life**2 + 2 * terms.regime.market_correlation * life * worse + worse**2)
    return Capital(**found, interest_up=up, interest_down=down, interest=worse, life_and_interest=both)


def _guarded(terms: Terms) -> Terms:
    """With NaN for correlations if any term breaks a rule."""
    correlations = spoil(terms.regime.correlations, is_valid(terms), terms)
    return with_inputs(terms, {"regime.correlations": correlations})


@jax.jit
def aggregate(exposure: Exposure, terms: Terms) -> tuple[Capital, RunOff]:
    terms = _guarded(terms)
    found = _capital(exposure.today, _margins(exposure.future, terms), exposure.interest, terms)
    return found, _run_off(exposure.future, terms)


@jax.jit
def margin_slopes(exposure: Exposure, terms: Terms) -> Array:
    """Of both margins, by each figure of `Yearly`."""
    slopes = jax.jacrev(_margins)(exposure.future, _guarded(terms))
    return jnp.stack([jnp.stack(jax.tree.leaves(one)) for one in slopes])


@jax.jit
def shares(whole: Exposure, terms: Terms, today: Stresses, margins: list[Array], interest: list[Array]) -> Capital:
    """Of parts of the `whole`, given their losses today, their shares of the margins and their rises with interest."""
    terms = _guarded(terms)
    point = whole.today, _margins(whole.future, terms), whole.interest

    def share(*part: Any) -> Capital:
        return jax.jvp(functools.partial(_capital, terms=terms), point, part)[1]

    parts = jax.tree.map(lambda x: jnp.broadcast_to(x, jnp.shape(margins[0])).ravel(), (today, margins, interest))
    return jax.tree.map(lambda x: x.reshape(jnp.shape(margins[0])), jax.vmap(share)(*parts))
