"""Model points on a basis."""

import math
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice.book._basis import Basis, ByClass, Deaths, choices_of
from jaxprice.book._inspection import inspected
from jaxprice.book._product import Product
from jaxprice.book.products import Conventional
from jaxprice.models import LifeTable
from jaxprice.records import Real, Rule, field, record
from jaxprice.runtime import MOST_EFFORT

_LONGEST_WAIT = 20  # Years until the last new business is written.
_CLOSED_FROM = 110
_AMOUNTS = {
    "death_benefit": {"policy.death_benefit"},
    "maturity_benefit": {"policy.maturity_benefit"},
    "annuity": {"policy.annuity"},
    "premium": {"policy.premium", "now.premium"},
}
"""Each amount of a policy, and the ways in which a product can take it into account."""


@record
class Case:
    """Model points, a row each, and the basis that values them. Amounts are for one policy."""

    entry_age: Real = field("Age at issue, in whole years.", at_least=0, unit="years")
    months_in_force: Real = field(
        "Whole months since issue; zero or negative for business yet to be written.",
        default=0.0,
        at_least=-12 * _LONGEST_WAIT,
        unit="count",
    )
    term: Real = field(
        "Whole years from issue; infinite for life.", default=math.inf, at_least=1, finite=False, unit="years"
    )
    count: Real = field("Policies that the row stands for.", default=1.0, at_least=0, unit="count")
    death_benefit: Real = field("Paid on death within the term.", default=0.0, at_least=0, unit="money")
    maturity_benefit: Real = field("Paid to a survivor at the end of the term.", default=0.0, at_least=0, unit="money")
    premium: Real = field("The premium a year.", default=0.0, at_least=0, unit="money")
    premium_term: Real = field(
        "Whole years of premiums from issue, within the term.", default=math.inf, at_least=0, finite=False, unit="years"
    )
    premium_frequency: Real = field(
        "Payments a year, in advance: 1, 2, 3, 4, 6 or 12.", default=12.0, at_least=1, unit="count"
    )
    annuity: Real = field(
        "The annuity a year, paid monthly in advance. In payment, it cannot lapse.",
        default=0.0,
        at_least=0,
        unit="money",
    )
    annuity_start: Real = field(
        "Whole years from issue until the annuity starts.", default=0.0, at_least=0, unit="years"
    )
    product: Product | ByClass = field("What is paid. By default, `products.Conventional()`.", default=None)
    basis: Basis = field("Mortality, lapses, expenses and interest.")

    def __post_init__(self) -> None:
        if not isinstance(self.basis, Basis):
            raise TypeError(f"basis must be a book.Basis, got {self.basis!r:.60}")
        if self.product is None:
            object.__setattr__(self, "product", Conventional())
        for product in choices_of(self.product).values():
            if not isinstance(product, Product) or "_specs" not in vars(type(product)):
                raise TypeError(f"product must be a jp.record that inherits from book.Product, got {product!r:.60}")

    def _rules(self) -> Iterator[Rule]:
        for name in ("entry_age", "months_in_force", "term", "premium_term", "annuity_start"):
            value = getattr(self, name)
            yield Rule(name, "a whole number", value.round() == value, value)

        frequency = self.premium_frequency
        divides = (frequency.round() == frequency) & ((12 / frequency).round() * frequency == 12)
        yield Rule("premium_frequency", "1, 2, 3, 4, 6 or 12", divides, frequency)

        has_matured = self.months_in_force >= 12 * self.term
        for label, deaths, is_other in _classes(self.basis.mortality):
            for rule in self._within(deaths, f"the life table {label!r}" if label else "the life table"):
                yield rule._replace(holds=rule.holds | has_matured | is_other)

        for label, product, is_other in _classes(self.product):
            for rule in self._suits(product, f"the product {label or type(product).__name__!r}"):
                yield rule._replace(holds=rule.holds | is_other)

    def _suits(self, product: Product, name: str) -> Iterator[Rule]:
        inspection = inspected(product)
        reads = inspection.reads if inspection.sets_premium else inspection.reads | {"policy.premium"}
        for amount, ways in _AMOUNTS.items():
            if reads.isdisjoint(ways):
                value = getattr(self, amount)
                yield Rule(amount, f"0, since {name} does not read it", value == 0, value)

        # On the forward curve alone, a floor or an option would seem to be worth too little.
        moving = reads & {"now.cash_growth", *["now.lapse_rate"] * self.basis.is_sensitive}
        for label, rates, is_other in _classes(self.basis.rates) if moving else ():
            if (volatility := getattr(rates, "volatility", None)) is not None:
                place = f"basis.rates{f'.choices.{label}' if label else ''}.volatility"
                cause = f"0, since {name} reads {min(moving)} and a book has only one scenario, the forward curve"
                yield Rule(place, cause, (volatility == 0) | is_other, volatility)

    def _within(self, deaths: Deaths, name: str) -> Iterator[Rule]:
        table, last = deaths.table, deaths.last_age
        entry, months = self.entry_age, self.months_in_force
        since_issue = (months + abs(months)) / 2
        oldest = f"such that today's age is at most {last}, where {name} ends"
        yield Rule("entry_age", oldest, 12 * entry + since_issue < 12 * (last + 1), entry)
        if not isinstance(table, LifeTable):
            return
        ultimate: Any = 12 * entry + since_issue >= 12 * table.first_age
        if table.select_probabilities is None:
            yield Rule(
                "entry_age",
                f"such that today's age is at least {table.first_age}, where {name} starts",
                ultimate,
                entry,
            )
        else:
            (ages, period), first = table.select_probabilities.shape[-2:], table.first_select_age
            listed = (entry >= first) & (entry < first + ages)
            selects = f"from {first} to {first + ages - 1}, the ages at which {name} selects"
            yield Rule("entry_age", selects, listed | (ultimate & (months >= 12 * period)), entry)
        if last < _CLOSED_FROM:
            covered = (table.probabilities >= 1).any(-1) | (entry + self.term <= last + 1)
            ends = f"short enough to end by age {last + 1}, as {name} does, unless you close it with a probability of 1"
            yield Rule("term", ends, covered, self.term)

    @property
    def _end_age(self) -> int:
        """An age that nobody reaches."""
        return max(deaths.last_age for deaths in choices_of(self.basis.mortality).values()) + 2

    @property
    def _horizon(self) -> int:
        """Years from today that cover every policy that the basis can value."""
        return self._end_age + _LONGEST_WAIT + 1

    def _times(self) -> Array:
        """The start of each month within the horizon, and the end of the last, in years."""
        return jnp.arange(12 * self._horizon + 1, dtype=self.entry_age.dtype) / 12

    def _years_of_cover(self) -> Array:
        """The term, or the years from issue by which everybody has died."""
        return jnp.minimum(self.term, self._end_age - self.entry_age)

    def _months_left(self) -> Array:
        """Until the last payment that can fall due."""
        return 12 * self._years_of_cover() - self.months_in_force

    def _effort(self) -> Array:
        """Rows are projected together in this order: by product, and then by the years that they have left."""
        years = self._months_left() / 12
        if not isinstance(self.product, ByClass):
            return years
        return (self.product.index + jnp.clip(years / 128, 0, 0.99)) * MOST_EFFORT / len(self.product.choices)


def _classes(assumption: Any) -> Iterator[tuple[str, Any, Any]]:
    """Each class's label and choice, and which rows are of another class."""
    for place, (label, choice) in enumerate(choices_of(assumption).items()):
        yield label, choice, assumption.index != place if isinstance(assumption, ByClass) else False
