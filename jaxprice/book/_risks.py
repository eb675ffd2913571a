"""The derivatives of a book's value by its basis, as the lines of a report."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxprice.book._basis import Basis, Deaths, Expenses, Lapses, choices_of, for_each
from jaxprice.book._case import Case, last_age
from jaxprice.models import Curve, HullWhite, LifeTable, TermStructure, Vasicek
from jaxprice.records import inputs, replace

BASIS_POINT = 1e-4
_SHIFTS = {"+1bp": BASIS_POINT, "+1 point": 0.01}
_LABELS = (".index", ".times", ".years_since_selection")


class Risk(NamedTuple):
    """The change in value, to first order, when one assumption of one class makes the `shift`."""

    measure: str
    label: str
    at: str  # A maturity, an age, a policy year counted from 1, or "all".
    amount: float
    shift: str
    derivative: float | None  # By the assumption itself.


def in_detail(case: Case) -> Case:
    """The same book, with a probability of death for every age and one of lapse for every policy year."""

    def tabulated(deaths: Deaths) -> Deaths:
        if isinstance(deaths.table, LifeTable):
            return deaths
        survival = np.asarray(deaths.table.survival(np.arange(last_age(deaths.table) + 1.0), 1.0))
        return Deaths(table=LifeTable(probabilities=1 - survival), scale=deaths.scale)

    def extended(lapses: Lapses) -> Lapses:
        return replace(lapses, {"rates": np.pad(lapses.rates, (0, max(case._end_age - len(lapses.rates), 0)), "edge")})

    mortality, lapse = for_each(case.basis.mortality, tabulated), for_each(case.basis.lapse, extended)
    return replace(case, {"basis.mortality": mortality, "basis.lapse": lapse})


def assumptions(case: Case) -> list[str]:
    """The dotted names of the inputs that the report covers."""
    return [name for name, _, _ in inputs(case) if name.startswith("basis.") and not name.endswith(_LABELS)]


def shifted(case: Case, change: float) -> Case | None:
    """With every zero rate higher by `change`, or `None` if a model of the rates has no such move."""
    moves = {Curve: ["zero_rates"], HullWhite: ["curve.zero_rates"], Vasicek: ["initial_rate", "long_run_mean"]}
    if any(type(rates) not in moves for rates in choices_of(case.basis.rates).values()):
        return None

    def moved(rates: TermStructure) -> TermStructure:
        return replace(rates, {name: x + change for name, x, _ in inputs(rates) if name in moves[type(rates)]})

    return replace(case, {"basis.rates": for_each(case.basis.rates, moved)})


def risks(basis: Basis, slopes: Basis) -> Iterator[Risk]:
    """From a basis `in_detail`, and the derivatives by it. Points that make no difference are left out."""
    for name, lines in {"rates": _rates, "mortality": _deaths, "lapse": _lapses, "expenses": _expenses}.items():
        derivatives = choices_of(getattr(slopes, name))
        for label, one in choices_of(getattr(basis, name)).items():
            yield from lines(label, one, derivatives[label])


def by_point(measure: str, label: str, points: Any, slopes: Any, shift: str, levels: Any = None) -> Iterator[Risk]:
    """A line for all the points together, and one for each. With `levels`, the shift is 1% of each."""
    amounts = slopes * (_SHIFTS[shift] if levels is None else 0.01 * levels)
    yield Risk(measure, label, "all", float(amounts.sum()), shift, float(slopes.sum()))
    for point in dict.fromkeys(np.asarray(points)[slopes != 0].tolist() if len(points) > 1 else ()):
        here = points == point
        yield Risk(measure, label, f"{point:.7g}", float(amounts[here].sum()), shift, float(slopes[here].sum()))


def single(measure: str, label: str, slope: Any, shift: str, level: Any = None) -> Risk:
    amount = slope * (_SHIFTS[shift] if level is None else 0.01 * level)
    return Risk(measure, label, "all", float(amount) + 0, shift, float(slope) + 0)


def _rates(label: str, rates: TermStructure, slopes: Any) -> Iterator[Risk]:
    if isinstance(curve := getattr(rates, "curve", rates), Curve):
        yield from by_point("zero_rate", label, curve.times, getattr(slopes, "curve", slopes).zero_rates, "+1bp")
    for name, slope, spec in inputs(slopes):
        if not spec.rank:
            yield single(f"rates.{name}", label, slope, "+1bp")


def _deaths(label: str, deaths: Any, slopes: Any) -> Iterator[Risk]:
    table = deaths.table
    parts = [(table.first_age + np.arange(len(table.probabilities)), slopes.table.probabilities, table.probabilities)]
    if (select := table.select_probabilities) is not None:
        parts.append(
            (table.first_select_age + np.indices(select.shape).sum(0), slopes.table.select_probabilities, select)
        )
    ages, derivatives, levels = (np.concatenate(list(map(np.ravel, each))) for each in zip(*parts, strict=True))
    order = np.argsort(ages)
    yield from by_point("mortality", label, ages[order], derivatives[order], "+1%", levels[order])


def _lapses(label: str, lapses: Lapses, slopes: Any) -> Iterator[Risk]:
    yield from by_point("lapse", label, np.arange(len(slopes.rates)) + 1, slopes.rates, "+1 point")
    if np.any(lapses.cash_values):
        yield next(by_point("cash_values", label, (), slopes.cash_values, "+1%", lapses.cash_values))
    if lapses.sensitivity is not None:
        yield single("lapse_sensitivity", label, slopes.sensitivity, "+1%", lapses.sensitivity)


def _expenses(label: str, expenses: Expenses, slopes: Any) -> Iterator[Risk]:
    yield single("acquisition", label, slopes.acquisition, "+1%", expenses.acquisition)
    yield single("maintenance", label, slopes.maintenance, "+1%", expenses.maintenance)
    yield single("inflation", label, slopes.inflation, "+1 point")
    last = len(slopes.commission)
    for line in by_point("commission", label, np.arange(last) + 1, slopes.commission, "+1 point"):
        yield line._replace(at=f"{last}+") if line.at == str(last) else line
