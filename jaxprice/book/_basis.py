"""The assumptions on which a book is valued."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, Self, get_args

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxprice.models import Curve, GaussianShortRate, LifeTable, Makeham, TermStructure
from jaxprice.records import Real, Rule, field, record

Timing = Literal["end", "start"]

_OLDEST_BY_LAW = 130


def _as_lists(assumptions: object, *names: str) -> None:
    for name in names:
        rates = getattr(assumptions, name)
        rates = rates if isinstance(rates, jax.Array) else np.asarray(rates)
        if not rates.size and not rates.shape[-1]:
            raise ValueError(f"{name} needs a number for the first policy year at least")
        object.__setattr__(assumptions, name, rates if rates.ndim else rates[None])


@record
class Deaths:
    """Yearly probabilities of death: those of a table times a scale, and at most 1.

    A select table counts from issue. One that reaches age 110 is closed by certain death in the year after its last.
    """

    table: LifeTable | Makeham = field("The life table, or a law of mortality.")
    scale: Real = field("Factor on every probability.", default=1.0, at_least=0, unit="ratio")

    def __post_init__(self) -> None:
        if not isinstance(self.table, LifeTable | Makeham):
            raise TypeError(f"table must be a LifeTable or Makeham, got {self.table!r:.60}")

    def _rules(self) -> Iterator[Rule]:
        if isinstance(self.table, LifeTable):
            years = self.table.years_since_selection
            yield Rule("table.years_since_selection", "0, since a book counts selection from issue", years == 0, years)

    @property
    def last_age(self) -> int:
        """The last age that anybody may survive."""
        return self.table.last_age if isinstance(self.table, LifeTable) else _OLDEST_BY_LAW

    def _probabilities(self, ages: int, years: int) -> tuple[jax.Array, np.ndarray]:
        """By age at entry and by policy year, for so many of each from 0; and which of them lie past the table."""
        entry = jnp.arange(ages, dtype=self.scale.dtype)
        year = jnp.arange(years, dtype=jnp.int32)
        listed = jax.vmap(self.table._yearly, (0, None))(jnp.minimum(entry, self.last_age), year)
        is_past = np.add.outer(np.arange(ages), np.arange(years)) > self.last_age
        return jnp.minimum(self.scale * listed, 1), is_past


@record
class Lapses:
    """Who surrenders, and for what. A list runs by policy year, and its last entry goes on."""

    rates: Real = field("Yearly probability of lapse, w.", default=0.0, at_least=0, at_most=1, rank=1, unit="share")
    cash_values: Real = field(
        "Paid on lapse, per unit of the greater of the death and the maturity benefit.",
        default=0.0,
        at_least=0,
        rank=1,
        unit="share",
    )
    sensitivity: Real | None = field("Further force of lapse per unit of the short rate, ε.", default=None, at_least=0)

    def __post_init__(self) -> None:
        _as_lists(self, "rates", "cash_values")


@record
class Expenses:
    """What a policy costs to sell and to run."""

    acquisition: Real = field("For each policy, at issue.", default=0.0, at_least=0, unit="money")
    maintenance: Real = field("For each policy, a year, in today's money.", default=0.0, at_least=0, unit="money")
    inflation: Real = field(
        "Yearly growth of maintenance, compounded yearly.", default=0.0, above=-1, at_most=1, unit="rate"
    )
    commission: Real = field("Share of the premium, by policy year.", default=0.0, at_least=0, rank=1, unit="share")

    def __post_init__(self) -> None:
        _as_lists(self, "commission")


@record
class ByClass:
    """An assumption that differs from one class of policies to another. Build it with `of`.

    >>> import jaxprice as jp
    >>> from jaxprice import book
    >>> mortality = book.ByClass.of(["M", "F", "M"], {"M": jp.Makeham(), "F": jp.Makeham(b=2e-6)})
    >>> print(mortality.index)
    [1. 0. 1.]
    """

    index: Real = field("The place of each row's class among the sorted labels.", at_least=0)
    choices: dict[str, Any] = field("The assumption of each class, by its label.")

    @classmethod
    def of(cls, labels: ArrayLike, choices: Mapping[Any, Any]) -> Self:
        """From each row's label and each label's assumption. Labels are compared as text."""
        named = {str(label): choice for label, choice in choices.items()}
        known, given = np.array(sorted(named), str), np.asarray(labels).astype(str)
        index = np.searchsorted(known, given)
        if (unknown := np.append(known, "")[index] != given).any() or (unknown := index == len(known)).any():
            row = int(np.argmax(unknown))
            raise ValueError(
                f"the class {str(given.flat[row])!r:.40} in row {row} has no assumption; add it to those given, "
                f"which are {', '.join(map(repr, named)):.200}"
            )
        return cls(index=index, choices=named)

    def __post_init__(self) -> None:
        if not isinstance(self.choices, dict) or not self.choices:
            raise TypeError(f"choices must map one or more labels to assumptions, got {self.choices!r:.60}")

    def _rules(self) -> Iterator[Rule]:
        count = len(self.choices)
        yield Rule("index", f"a whole number below {count}", (self.index < count) & (self.index % 1 == 0), self.index)


def choices_of(assumption: Any) -> dict[str, Any]:
    """Each class's assumption, in the order of `ByClass.index`. One that all share has an empty label."""
    return dict(sorted(assumption.choices.items())) if isinstance(assumption, ByClass) else {"": assumption}


def for_each(assumption: Any, change: Callable[[Any], Any]) -> Any:
    """The same assumption, with that of every class changed."""
    if not isinstance(assumption, ByClass):
        return change(assumption)
    return ByClass(index=assumption.index, choices={label: change(one) for label, one in assumption.choices.items()})


@record
class Basis:
    """Every assumption of a valuation. Each of the four may be a `ByClass`."""

    mortality: Deaths | LifeTable | Makeham | ByClass = field("Deaths. A bare table gets a scale of 1.")
    rates: TermStructure | ByClass = field("A curve or a rate model, for discounting and for sensitive lapses.")
    lapse: Lapses | ByClass = field("Surrenders. There are none by default.", default=None)
    expenses: Expenses | ByClass = field("Expenses and commission. There are none by default.", default=None)
    timing: Timing = field(
        "Whether claims are paid at the end or the start of their month.", default="end", static=True
    )

    def __post_init__(self) -> None:
        if self.timing not in get_args(Timing):
            raise ValueError(f"timing must be 'end' or 'start', got {self.timing!r:.40}")
        filled = {
            "mortality": for_each(self.mortality, lambda one: one if isinstance(one, Deaths) else Deaths(table=one)),
            "lapse": Lapses() if self.lapse is None else self.lapse,
            "expenses": Expenses() if self.expenses is None else self.expenses,
        }
        vars(self).update(filled)
        for name, kind in {"rates": TermStructure, "lapse": Lapses, "expenses": Expenses}.items():
            for one in choices_of(getattr(self, name)).values():
                if not isinstance(one, kind):
                    wanted = "a Curve or a rate model" if name == "rates" else f"book.{kind.__name__}"
                    raise TypeError(f"{name} must be {wanted}, or a ByClass of them, got {one!r:.60}")
        for one in choices_of(self.rates).values():
            if self.is_sensitive and not isinstance(one, Curve | GaussianShortRate):
                raise TypeError(f"sensitive lapses need a Curve, Vasicek or HullWhite, got {type(one).__name__}")

    @property
    def is_sensitive(self) -> bool:
        """Whether any lapses follow interest rates."""
        return any(lapses.sensitivity is not None for lapses in choices_of(self.lapse).values())

    @property
    def has_random_lapses(self) -> bool:
        """Whether they follow a model of the rates, and not only a curve."""
        return self.is_sensitive and any(isinstance(one, GaussianShortRate) for one in choices_of(self.rates).values())
