"""Makeham's law of mortality."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.models._mortality import NEGLIGIBLE_HAZARD, Mortality
from jaxprice.numerics import growth_integral, log_positive
from jaxprice.records import Real, Rule, field, record


class MakehamSurvival(NamedTuple):
    accidents: Array  # a
    ageing: Array  # b c^age
    growth: Array  # ln c

    def hazard_and_force(self, t: Array) -> tuple[Array, Array]:
        aged = self.ageing * growth_integral(self.growth, t)
        return self.accidents * t + aged, self.accidents + self.ageing + self.growth * aged

    def since(self, start: Array) -> tuple[Array, "MakehamSurvival"]:
        """The hazard up to a time, and the law from then on."""
        aged = self.ageing * growth_integral(self.growth, start)
        return self.accidents * start + aged, self._replace(ageing=self.ageing + self.growth * aged)


@record
class Makeham(Mortality):
    """The force of mortality `μ = a + b c^age` (Makeham, 1860).

    The defaults are the Standard Ultimate Survival Model of Dickson, Hardy and Waters.

    >>> import jaxprice as jp
    >>> print(f"{jp.Makeham().survival(age=20, t=45):.5f}")
    0.94580
    """

    a: Real = field("Force of mortality that does not depend on age.", default=0.00022, at_least=0)
    b: Real = field("Force of mortality from ageing, at birth.", default=2.7e-6, at_least=0)
    c: Real = field("Factor by which that force grows each year.", default=1.124, at_least=1)

    def _survival(self, age: Array) -> MakehamSurvival:
        growth = log_positive(self.c)
        return MakehamSurvival(self.a, self.b * jnp.exp(growth * age), growth)

    def _years(self, age: Array) -> MakehamSurvival:
        return self._survival(age)

    def _yearly(self, age: Array, years: Array) -> Array:
        hazard, _ = self._survival(age + years.astype(age.dtype)).hazard_and_force(jnp.ones_like(age))
        return -jnp.expm1(-hazard)

    def _horizon(self, age: Array) -> Array:
        _, ageing, growth = jax.lax.stop_gradient(self._survival(age))
        growth = jnp.maximum(growth, 1e-3)
        return log_positive(1 + NEGLIGIBLE_HAZARD * growth / jnp.maximum(ageing, 1e-30)) / growth

    def _leaves_survivors(self, age: Array, term: Array) -> Rule:
        force = self.a + self.b * self.c ** (age + term)
        return Rule("term", "short enough that the force of mortality stays below 4", force < 4, term)
