"""What mortality laws and life tables share."""

from collections.abc import Iterator
from typing import Protocol

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.models._years import Years
from jaxprice.numerics import Line, Pieces, capped_exp
from jaxprice.records import Real, Rule, field, record
from jaxprice.runtime import checked

# A cumulative hazard after which nobody is left to matter: exp(−30) is 1e-13.
NEGLIGIBLE_HAZARD = 30.0


class SmoothSurvival(Protocol):
    def hazard_and_force(self, t: Array) -> tuple[Array, Array]: ...


def alive_and_dying(survival: Line | SmoothSurvival, t: Array, exponent: Array | float = 0.0) -> tuple[Array, Array]:
    """The chance of being alive at `t` and the density of death there, both times `exp(−exponent)`."""
    if isinstance(survival, Line):
        factor = capped_exp(-exponent * jnp.ones_like(t))
        return factor * survival.at(t), -factor * survival.slope
    hazard, force = survival.hazard_and_force(t)
    alive = capped_exp(-hazard - exponent)
    return alive, alive * force


def hazard_and_force(survival: Line | SmoothSurvival, t: Array) -> tuple[Array, Array]:
    """`−ln survival` and its slope, while some are alive."""
    if not isinstance(survival, Line):
        return survival.hazard_and_force(t)
    return -jnp.log(survival.at(t)), -survival.slope / survival.at(t)


def force_of_mortality(survival: Line | SmoothSurvival, t: Array) -> Array:
    """The force at `t`, which is infinite once a table has nobody left."""
    if not isinstance(survival, Line):
        return survival.hazard_and_force(t)[1]
    alive = survival.at(t)
    return jnp.where(alive > 0, -survival.slope / jnp.where(alive > 0, alive, 1), jnp.inf)


class Mortality:
    """The future lifetime of a person. Ages and times are in years and broadcast with the rows of the record."""

    def survival(self, age: ArrayLike, t: ArrayLike) -> Array:
        """The chance that a person of this age is alive `t` years on."""
        return _survival_and_force(_Life(mortality=self, age=age, t=t))[0]

    def force(self, age: ArrayLike, t: ArrayLike = 0.0) -> Array:
        """The force of mortality `μ`, `t` years on, of a person of this age."""
        return _survival_and_force(_Life(mortality=self, age=age, t=t))[1]

    def _survival(self, age: Array) -> Pieces | SmoothSurvival:
        """The survival function of one person."""
        raise NotImplementedError

    def _years(self, age: Array) -> Years | SmoothSurvival:
        """The same, for a caller that takes one year at a time and may not need them all."""
        raise NotImplementedError

    def _yearly(self, age: Array, years: Array) -> Array:
        """The probability of dying within each of some `years`, counted from 0, of one person of this whole age."""
        raise NotImplementedError

    @property
    def _select_period(self) -> int:
        """The years for which the age at selection matters."""
        return 0

    def _horizon(self, age: Array) -> Array:
        """A time by which one person is as good as certain to have died. It may be infinite."""
        raise NotImplementedError

    def _covers(self, age: Array, term: Array, name: str) -> Iterator[Rule]:
        """The rules on an age, and on a term with this name, under which mortality is known."""
        yield from ()

    def _leaves_survivors(self, age: Array, term: Array) -> Rule:
        """The rule that the force of mortality stays moderate until the end of the term."""
        raise NotImplementedError


@record
class _Life:
    mortality: Mortality
    age: Real = field(at_least=0)
    t: Real = field(at_least=0)

    def _rules(self) -> Iterator[Rule]:
        return self.mortality._covers(self.age, self.t, "t")


@checked(by_row=True)
def _survival_and_force(life: _Life) -> tuple[Array, Array]:
    whole = life.mortality._survival(life.age)
    survival = whole.around(life.t) if isinstance(whole, Pieces) else whole
    return alive_and_dying(survival, life.t)[0], force_of_mortality(survival, life.t)
