"""Model points on a basis."""

import math
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice.book._basis import Basis, ByClass, choices_of
from jaxprice.models import LifeTable, Makeham
from jaxprice.records import Real, Rule, field, record

LONGEST_WAIT = 20  # Years until the last new business is written.
_OLDEST_BY_LAW = 130
_CLOSED_FROM = 110


def last_age(table: LifeTable | Makeham) -> int:
    return table.last_age if isinstance(table, LifeTable) else _OLDEST_BY_LAW


@record
class Case:
    """Model points, a row each, and the basis that values them. Amounts are for one policy."""

    entry_age: Real = field("Age at issue, in whole years.", at_least=0, unit="years")
    months_in_force: Real = field(
        "Whole months since issue; zero or negative for business yet to be written.",
        default=0.0,
        at_least=-12 * LONGEST_WAIT,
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
    basis: Basis = field("Mortality, lapses, expenses and interest.")

    def __post_init__(self) -> None:
        if not isinstance(self.basis, Basis):
            raise TypeError(f"basis must be a book.Basis, got {self.basis!r:.60}")

    def _rules(self) -> Iterator[Rule]:
        for name in ("entry_age", "months_in_force", "term", "premium_term", "annuity_start"):
            value = getattr(self, name)
            yield Rule(name, "a whole number", value.round() == value, value)
        frequency = self.premium_frequency
        divides = (frequency.round() == frequency) & ((12 / frequency).round() * frequency == 12)
        yield Rule("premium_frequency", "1, 2, 3, 4, 6 or 12", divides, frequency)
        mortality = self.basis.mortality
        for place, (label, deaths) in enumerate(choices_of(mortality).items()):
            exempt = self.months_in_force >= 12 * self.term
            exempt = exempt | (mortality.index != place) if isinstance(mortality, ByClass) else exempt
            for rule in self._within(deaths.table, f"the life table {label!r}" if label else "the life table"):
                yield rule._replace(holds=rule.holds | exempt)

    def _within(self, table: LifeTable | Makeham, name: str) -> Iterator[Rule]:
        entry, months, last = self.entry_age, self.months_in_force, last_age(table)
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
        return max(last_age(deaths.table) for deaths in choices_of(self.basis.mortality).values()) + 2

    @property
    def _lapses_end(self) -> Array:
        """The policy year from which nobody can surrender, since an annuity is then in payment."""
        return jnp.where(self.annuity > 0, self.annuity_start, math.inf)

    def _months_left(self) -> Array:
        """Until the last payment that can fall due."""
        return 12 * jnp.minimum(self.term, self._end_age - self.entry_age) - self.months_in_force

    def _effort(self) -> Array:
        return self._months_left() / 12
