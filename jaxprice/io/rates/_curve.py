"""A yield curve, from a list of maturities or from one date of a history."""

import dataclasses
import re
from pathlib import Path
from typing import Any, get_args

import numpy as np

from jaxprice.io.rates._bootstrap import zero_rates_from_par
from jaxprice.io.rates._conventions import (
    PERIODS_A_YEAR,
    Compounding,
    Unit,
    choose_compounding,
    notes_on_unit,
    slips,
    to_continuous,
    to_decimal,
)
from jaxprice.io.rates._curve_layouts import Options, Points, locate
from jaxprice.io.rates._kinds import KIND_NAMES, Kind, kinds_in, kinds_of, look_like_discount_factors
from jaxprice.io.rates._maturities import LONGEST
from jaxprice.io.tables import (
    Choice,
    DateLike,
    DateOrder,
    FileError,
    FilePath,
    Numbers,
    Table,
    WrongTableError,
    check_choice,
    find_table,
    first,
    key,
    listed,
    no_effect,
    phrase,
    shown,
)
from jaxprice.models import Curve

# A forward rate this far from the curve's usual one comes from a slip in a cell.
_WILD = 0.25


@dataclasses.dataclass(frozen=True)
class CurveQuotes:
    """What `read_curve_quotes` found.

    Attributes:
        curve: Continuously compounded zero rates at the quoted maturities.
        maturities: In years, increasing.
        quoted: The value at each, as the file gives it.
        name: The name of the curve's column, if it has one.
        date: The curve's date, if the file is a history.
        kind: Whether the values were taken for zero rates, par yields or discount factors.
        unit: The unit that they were taken to have.
        compounding: The compounding that they were taken to have.
        notes: How those were chosen, and other remarks.
        sheet: The sheet that was read, if the file is a workbook.
    """

    curve: Curve
    maturities: np.ndarray
    quoted: np.ndarray
    name: str
    date: np.datetime64 | None
    kind: str
    unit: str
    compounding: str
    notes: tuple[str, ...]
    sheet: str = ""

    def describe(self) -> list[str]:
        """What was read and what was assumed, as lines for the user."""
        which = (f" of {shown(self.name)}" if self.name else "") + ("" if self.date is None else f" on {self.date}")
        which += f" in sheet {shown(self.sheet)}" if self.sheet else ""
        span = f"from {self.maturities[0]:.3g} to {self.maturities[-1]:.3g} years"
        return [f"Read {len(self.quoted)} {KIND_NAMES[self.kind]}{which}, {span}.", *self.notes]


def read_curve(path: FilePath, **options: Any) -> Curve:
    """Read a yield curve. The options are those of `read_curve_quotes`, which also reports what it assumed."""
    return read_curve_quotes(path, **options).curve


def read_curve_quotes(
    path: FilePath,
    *,
    column: str | None = None,
    date: DateLike | None = None,
    kind: Kind | None = None,
    unit: Unit | None = None,
    compounding: Compounding | None = None,
    date_order: DateOrder | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> CurveQuotes:
    """Read a yield curve from a CSV, xlsx or Parquet file, and bootstrap it if it holds par yields.

    Args:
        path: The file: maturities with rates beside them, or a history with a column or a key for each maturity.
        column: Which curve, where there are several: its name, or some words of its name or description.
        date: Which date of a history. A month or a year means its last curve. By default, the latest.
        kind: `"zero"` rates, `"par"` yields or `"discount"` factors, where the file does not say.
        unit: `"percent"`, `"decimal"` or `"basis-points"`, where the file does not show it.
        compounding: As in `read_series`. Unless the file says otherwise, par yields are semiannual, zero rates that
            come with an ultimate forward rate are annual, as under Solvency II, and other zero rates are continuous.
        date_order: `"day-first"` or `"month-first"`, where no date shows it.
        sheet: The sheet of a workbook. By default, the first with a curve that is not of forward rates.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.

    Raises:
        ValueError: With the row and column of a bad cell, or with the option that settles an ambiguity.

    >>> import pathlib, tempfile
    >>> import jaxprice as jp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("Tenor,Par yield\\n6M,4\\n2Y,4")
    ...     quotes = jp.io.read_curve_quotes(path)
    >>> print(quotes.kind, quotes.compounding, quotes.curve.zero_rates.round(6))
    par semiannual [0.039605 0.039605]
    """
    check_choice("kind", kind, get_args(Kind))
    options = Options(None if column is None else str(column), date, kind, date_order, decimal)

    def find(table: Table) -> tuple[Points, list[str]]:
        points = locate(table.as_text(), options)
        said = _said(points, Path(path).stem)
        if said == ["forward"] and kind is None:
            problem = "the file calls these forward rates, which are not read; give a column headed spot or par"
            raise WrongTableError(points.place, problem)
        return points, said

    points, said = find_table(path, find, sheet=sheet, encoding=encoding, prefer=lambda table: _may_hold(table, kind))
    place = points.place
    texts = [label for column in points.columns for label in column.labels], points.remarks
    order = np.argsort(points.maturities, kind="stable")
    order = order[~np.isnan(points.numbers.values[order])]
    times, numbers = points.maturities[order], Numbers(*(part[order] for part in points.numbers))
    sort = Choice(kind, "as given") if kind else _kind(points, said, times, numbers)
    if sort.value != "zero":  # Only a zero rate says anything at maturity 0.
        times, numbers = times[times > 0], Numbers(*(part[times > 0] for part in numbers))
    _check_maturities(times, place)
    notes = [sort.line("kind")]
    if kind and said and kind not in said:
        notes.append(f"Warning: the file says {KIND_NAMES[said[0]]}, and --kind read them as {KIND_NAMES[kind]}.")

    if sort.value == "discount":
        factors, quoted_in = _discount_factors(times, numbers, unit, place)
        zero_rates, basis = -np.log(factors) / times, Choice("continuous", "")
        notes += [quoted_in.line("unit")] if quoted_in.reason else []
        idle = {"unit": unit and not quoted_in.reason, "compounding": compounding}
        notes += [no_effect(option, "these are discount factors") for option, given in idle.items() if given]
    else:
        stored = bool(points.table.sheet)
        rates, quoted_in = to_decimal(numbers, unit, place, *texts, years=times[-1], stored=stored, curve=True)
        basis = choose_compounding(
            compounding, _usual_compounding(sort.value, points.headings + points.remarks), *texts
        )
        if sort.value == "par":
            zero_rates = _bootstrap(rates, basis.value, times, place)
        else:
            zero_rates = to_continuous(rates, basis.value, np.maximum(times, 1e-9), place)
        notes += [quoted_in.line("unit"), basis.line("compounding"), *notes_on_unit(numbers, rates, unit, *texts)]
    if empty := np.isnan(points.numbers.values).sum():
        notes.append(f"Maturities with no value: {empty}.")
    return CurveQuotes(
        curve=Curve(times=times, zero_rates=zero_rates),
        maturities=times,
        quoted=np.where(numbers.percent, 100 * numbers.values, numbers.values),
        name=points.name,
        date=points.date,
        kind=sort.value,
        unit=quoted_in.value,
        compounding=basis.value,
        notes=(
            *notes,
            *(_wild_forwards(times, zero_rates) or slips(zero_rates, lambda at: f"at {times[at]:.3g} years")),
            *points.table.notes,
        ),
        sheet=points.table.sheet,
    )


def _may_hold(table: Table, kind: Kind | None) -> bool:
    """Whether a sheet's name lets it be the whole curve, of the kind that is wanted."""
    said = kinds_in([table.sheet]) or kinds_in(cell for row in range(min(table.height, 2)) for cell in table.line(row))
    return "short end" not in phrase(table.sheet) and (not said or kind is None or kind in said)


def _said(points: Points, file_name: str) -> list[str]:
    """The kinds that are named nearest to the values. Words further off can only settle which of those it is."""
    said = sorted({kind for column in points.columns for kind in kinds_of(column)})
    for texts in points.remarks, [points.table.sheet], [file_name]:
        further = kinds_in(texts)
        said = [kind for kind in said if kind in further] or said or further
    return said


def _kind(points: Points, said: list[str], times: np.ndarray, numbers: Numbers) -> Choice:
    is_rate = any(re.search(r"rate|yield|zins|taux|%", phrase(column.name)) for column in points.columns)
    like_factors = not numbers.percent.any() and look_like_discount_factors(times, numbers.values)
    if like_factors and not is_rate and said != ["discount"]:
        problem = "the values fall as discount factors do, but the file does not say that they are"
    elif len(said) == 1:
        return Choice(said[0], "as the file says")
    elif points.usual_kind is not None and (not said or (points.usual_kind == "zero" and "zero" in said)):
        return Choice(points.usual_kind, "assumed")
    else:
        problem = "the file does not say what the rates are"
    known = numbers.values[times > 0]
    may_be_factors = known.size and known.min() > 0 and known.max() <= 1.5 and known[0] > 0.3
    raise FileError(
        points.place, f"{problem}; say {'zero, par or discount' if may_be_factors else 'zero or par'}", "kind"
    )


def _check_maturities(times: np.ndarray, place: str) -> None:
    if not times.size:
        raise FileError(place, "the curve has no values")
    if (twice := first(np.diff(times) == 0)) is not None:
        raise FileError(place, f"the maturity of {times[twice]:g} years appears twice; keep one")
    if times[-1] > LONGEST:
        problem = f"a maturity of {times[-1]:,g} years is not plausible; write maturities as in '3M' and '10Y'"
        raise FileError(place, problem)


def _discount_factors(times: np.ndarray, numbers: Numbers, unit: Unit | None, place: str) -> tuple[np.ndarray, Choice]:
    """The price of 1, and the unit of the quotes."""
    factors, quoted_in = numbers.values, Choice("decimal", "")
    per_hundred = bool(factors[0] > 30 and factors.max() <= 200 and factors.min() > 0)
    if per_hundred and unit == "percent":
        factors, quoted_in = factors / 100, Choice("percent", "as given")
    with np.errstate(all="ignore"):
        bad = first((factors <= 0) | (factors > 2) | (-np.log(factors) / times > 2))
    if bad is not None:
        problem = f"{numbers.values[bad]:g}, at {times[bad]:g} years, is not a discount factor"
        if per_hundred and unit != "percent":
            raise FileError(place, f"{problem}; if these are prices of 100, say percent", "unit")
        raise FileError(place, problem)
    return factors, quoted_in


def _wild_forwards(times: np.ndarray, zero_rates: np.ndarray) -> list[str]:
    forwards = np.diff(zero_rates * times) / np.diff(times)
    usual = np.median(zero_rates)
    if (at := first(abs(forwards - usual) > max(_WILD, abs(usual)))) is None:
        return []
    span = f"from {times[at]:.3g} to {times[at + 1]:.3g} years"
    return [f"Warning: the forward rate {span} is {forwards[at]:.0%}; check the values at those maturities."]


def _usual_compounding(kind: str, remarks: tuple[str, ...]) -> Choice:
    if kind == "par":
        return Choice("semiannual", "assumed")
    if {"ufr", "llp", "ultimateforwardrate"} & set(map(key, remarks)):
        return Choice("annual", "as is usual for a Solvency II curve")
    return Choice("continuous", "assumed")


def _bootstrap(yields: np.ndarray, compounding: str, maturities: np.ndarray, place: str) -> np.ndarray:
    if compounding not in PERIODS_A_YEAR:
        raise FileError(
            place,
            f"par yields need the frequency of their coupons; give one of {listed(PERIODS_A_YEAR)}",
            "compounding",
        )
    rates = zero_rates_from_par(maturities, yields, PERIODS_A_YEAR[compounding])
    if (bad := first(np.isnan(rates))) is not None:
        raise FileError(
            place, f"no curve prices a {maturities[bad]:g}-year bond with a {yields[bad]:.2%} coupon at par"
        )
    return rates
