"""The derivatives of a book's value by its basis and its products, as the lines of a report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np

from jaxprice.book._basis import ByClass, Deaths, Expenses, Lapses, choices_of, for_each
from jaxprice.book._case import Case
from jaxprice.models import Curve, HullWhite, LifeTable, TermStructure, Vasicek
from jaxprice.records import inputs, replace, split_shape, with_inputs

BASIS_POINT = 1e-4
_SHIFTS = {"+1bp": BASIS_POINT, "+1 point": 0.01}
_PARALLEL = ("zero_rate", "rates.initial_rate", "rates.long_run_mean")
_LABELS = (".index", ".times", ".years_since_selection")


class Risk(NamedTuple):
    """The change in value, to first order, when one assumption of one class makes the `shift`."""

    measure: str
    label: str
    at: str  # A maturity, an age, a policy year counted from 1, or "all".
    amount: float
    shift: str
    derivative: float | None  # By the assumption itself.


class Quotes(Protocol):
    def risks(self, label: str, by_zero_rates: np.ndarray) -> Iterator[Risk]:
        """From the derivatives by a curve's zero rates, the lines of the quotes that it was built from."""


def in_detail(case: Case) -> Case:
    """The same book, with a probability of death for every age and one of lapse for every policy year."""

    for item in inputs(case):
        if item.name.startswith("basis.") and not item.name.endswith(".index") and split_shape(item)[0]:
            raise ValueError(f"a risk report needs one {item.name} for all rows, or a ByClass; jp.total takes any")

    def tabulated(deaths: Deaths) -> Deaths:
        if isinstance(deaths.table, LifeTable):
            return deaths
        ages = np.arange(deaths.last_age + 1)
        probabilities = deaths.table._yearly(jnp.zeros(()), jnp.asarray(ages))
        return Deaths(table=LifeTable(probabilities=np.asarray(probabilities)), scale=deaths.scale)

    def extended(lapses: Lapses) -> Lapses:
        return replace(lapses, {"rates": np.pad(lapses.rates, (0, max(case._end_age - len(lapses.rates), 0)), "edge")})

    mortality, lapse = for_each(case.basis.mortality, tabulated), for_each(case.basis.lapse, extended)
    return replace(case, {"basis.mortality": mortality, "basis.lapse": lapse})


def assumptions(case: Case) -> list[str]:
    """The dotted names of the inputs that the report covers."""
    shared = (item.name for item in inputs(case) if not split_shape(item)[0])
    return [name for name in shared if name.startswith(("basis.", "product.")) and not name.endswith(_LABELS)]


def shifted(case: Case, change: float) -> Case | None:
    """With every zero rate higher by `change`, or `None` if a model of the rates has no such move."""
    moves = {Curve: ["zero_rates"], HullWhite: ["curve.zero_rates"], Vasicek: ["initial_rate", "long_run_mean"]}
    if any(type(rates) not in moves for rates in choices_of(case.basis.rates).values()):
        return None

    def moved(rates: TermStructure) -> TermStructure:
        return replace(rates, {name: x + change for name, x, _ in inputs(rates) if name in moves[type(rates)]})

    return replace(case, {"basis.rates": for_each(case.basis.rates, moved)})


def report(
    case: Case, slopes: Mapping[str, Any], values: Sequence[float], quotes: Mapping[str, Quotes]
) -> Iterator[Risk]:
    """From a case `in_detail`, the derivatives by its `assumptions`, and its value before and after each `shifted`."""
    derivatives = with_inputs(case, slopes)
    lines = list(_basis(case, derivatives))
    value, *moved = map(float, values)

    yield Risk("value", "", "all", value, "", None)
    if moved and value:
        slope = sum(line.derivative or 0 for line in lines if line.at == "all" and line.measure in _PARALLEL)
        bend = (sum(moved) - 2 * value) / BASIS_POINT**2
        yield Risk("duration", "", "all", -slope / value, "", slope)
        yield Risk("convexity", "", "all", bend / value, "", bend)

    for label, own in quotes.items():
        rates = choices_of(derivatives.basis.rates)[label]
        yield from own.risks(label, getattr(rates, "curve", rates).zero_rates)
    yield from (line for line in lines if line.measure != "zero_rate" or line.label not in quotes or line.at == "all")
    yield from _products(case, slopes)


def _basis(case: Case, slopes: Case) -> Iterator[Risk]:
    """Points that make no difference are left out."""
    for name, lines in {"rates": _rates, "mortality": _deaths, "lapse": _lapses, "expenses": _expenses}.items():
        derivatives = choices_of(getattr(slopes.basis, name))
        for label, one in choices_of(getattr(case.basis, name)).items():
            yield from lines(label, one, derivatives[label])


def _products(case: Case, slopes: Mapping[str, Any]) -> Iterator[Risk]:
    for label, product in choices_of(case.product).items():
        prefix = f"product.choices.{label}" if isinstance(case.product, ByClass) else "product"
        for name, level, spec in inputs(product):
            if (slope := slopes.get(f"{prefix}.{name}")) is not None:
                shift, levels = ("+1 point", None) if spec.unit in ("rate", "share") else ("+1%", np.ravel(level))
                points = np.arange(np.size(slope)) + 1
                yield from by_point(f"product.{name}", label, points, np.ravel(slope), shift, levels)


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
