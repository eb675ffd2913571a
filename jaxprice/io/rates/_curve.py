"""A yield curve, from a list of maturities or from one date of a history."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np

from jaxprice.io.rates._conventions import (
    DIVISORS,
    PERIODS_A_YEAR,
    Compounding,
    Unit,
    as_quoted,
    compounding_of,
    spike,
    to_continuous,
    to_decimal,
)
from jaxprice.io.rates._curve_layouts import Options, Points, locate
from jaxprice.io.rates._kinds import KIND_NAMES, Kind, kinds_in, kinds_of
from jaxprice.io.rates._maturities import LONGEST
from jaxprice.io.tables import (
    Column,
    DateLike,
    DateOrder,
    File,
    FileError,
    FilePath,
    WrongTableError,
    asking_all,
    check_choice,
    first,
    phrase,
    shown,
    stated,
)
from jaxprice.models import Curve

_ADJUSTMENT = r"(?:va|volatility adjustment)\b"
_ADJUSTED = {
    "no": rf"\b(?:no|without|excl\w*|ohne) (?:the )?{_ADJUSTMENT}",
    "yes": rf"\b(?:with|incl\w*|mit|plus) (?:the |a )?{_ADJUSTMENT}",
}


@dataclasses.dataclass(frozen=True)
class CurveQuotes:
    """What `read_curve_quotes` found.

    Attributes:
        curve: Continuously compounded zero rates at the quoted maturities.
        maturities: In years, increasing.
        quoted: The value at each, as the file gives it.
        name: The name of the curve's column, if it has one.
        date: The curve's date, if the file is a history.
        kind: Whether the values are zero rates, par yields or discount factors.
        unit: Their unit.
        compounding: Their compounding.
        notes: Other remarks.
        sheet: The sheet that was read, if the file is a workbook.
        adjusted: Whether the file says that the rates hold a volatility adjustment.
        credit_adjusted: Whether it says that a credit adjustment has been taken off.
        last_liquid_point: From a row headed `LLP`, or the last maturity that a column headed `DLT` marks as liquid.
        illiquid: The maturities that such a column marks as not liquid.
        weights: Those of the last liquid forward rate, by maturity, if a column has them.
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
    adjusted: bool = False
    credit_adjusted: bool = False
    last_liquid_point: float | None = None
    illiquid: tuple[float, ...] = ()
    weights: dict[float, float] | None = None

    def describe(self) -> list[str]:
        """What was read, as lines for the user."""
        which = (f" of {shown(self.name)}" if self.name else "") + ("" if self.date is None else f" on {self.date}")
        span = f"from {self.maturities[0]:.3g} to {self.maturities[-1]:.3g} years"
        conventions = f" Unit: {self.unit}. Compounding: {self.compounding}." * (self.kind != "discount")
        return [f"Read {len(self.quoted)} {KIND_NAMES[self.kind]}{which}, {span}.{conventions}", *self.notes]

    def liquid(self, parameters: Mapping[str, float]) -> dict[str, Any]:
        """The liquid quotes and the regulator's `parameters`, as keywords of `market.RateQuotes`."""
        for name, is_held in {"volatility": self.adjusted, "credit": self.credit_adjusted}.items():
            if is_held and parameters.get(f"{name}_adjustment"):
                raise ValueError(f"the file's rates hold a {name} adjustment already, so leave it out")
        used = (self.maturities > 0) & ~np.isin(self.maturities, self.illiquid)
        quotes: dict[str, Any] = {"maturities": self.maturities[used], **parameters}
        if self.kind != "par":
            return quotes | {"zero_rates": np.asarray(self.curve.zero_rates)[used]}
        return quotes | {
            "swap_rates": self.quoted[used] / DIVISORS[self.unit],
            "frequency": PERIODS_A_YEAR[self.compounding],
        }


def read_curve(path: FilePath, **options: Any) -> Curve:
    """Read a yield curve. The options are those of `read_curve_quotes`, which also reports on it."""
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
        unit: `"percent"`, `"decimal"` or `"basis-points"`. Stating it also insists on rates that are implausible.
        compounding: As in `read_series`, where the file does not say. For par yields, how often coupons are paid.
        date_order: `"day-first"` or `"month-first"`, where no date shows it.
        sheet: The sheet of a workbook, where several have a curve.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.

    Raises:
        ValueError: With the row and column of a bad cell, or with every option that is needed.

    >>> import pathlib, tempfile
    >>> import jaxprice as jp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("Tenor,Par yield\\n6M,4\\n2Y,4")
    ...     quotes = jp.io.read_curve_quotes(path, compounding="semiannual")
    >>> print(quotes.kind, quotes.compounding, quotes.curve.zero_rates.round(6))
    par semiannual [0.039605 0.039605]
    """
    options = {"column": column, "date": date, "kind": kind, "unit": unit, "compounding": compounding}
    return curve_quotes(
        path, options | {"date_order": date_order, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    )


def curve_quotes(
    path: FilePath, options: Mapping[str, Any], *, until: np.datetime64 | None = None, regulatory: bool = False
) -> CurveQuotes:
    """`read_curve_quotes`. A history is read `until` a day, and the swaps of a `regulatory` curve pay once a year."""
    check_choice("kind", options.get("kind"), get_args(Kind))
    return asking_all(functools.partial(_read, File.read(path), until, regulatory), options)


def _read(file: File, until: np.datetime64 | None, regulatory: bool, **given: Any) -> CurveQuotes:
    column, kind = given.get("column"), given.get("kind")
    options = Options(
        column and str(column), given.get("date"), until, kind, given.get("date_order"), given.get("decimal")
    )

    def rank(name: str, _: list[str]) -> int:
        """A part of the curve, or one of another kind, comes last, and EIOPA's basic curve first."""
        is_other = kind is not None and kinds_in([name]) not in ([], [kind])
        return ("short end" in phrase(name)) + 2 * is_other - (name == "RFR_spot_no_VA")

    def quotes(points: Points) -> CurveQuotes:
        sort = kind or _kind(points, file.stem, given.get("compounding"))
        usual = "annual" if regulatory and sort == "par" else None
        return _quotes(points, sort, given.get("unit"), given.get("compounding"), usual, file.stem)

    return file.find(
        lambda table: quotes(locate(table.as_text(), options)), given.get("sheet"), given.get("encoding"), rank
    )


def _kind(points: Points, file_name: str, compounding: str | None) -> str:
    """The kind that is named nearest to the values. Words further off can only settle which of several it is."""
    column, times, values = points.columns[0], points.maturities, points.numbers.values
    said = sorted({kind for one in set(points.columns) for kind in kinds_of(one)})
    for further in map(kinds_in, (column.titles, [column.whole.sheet], [file_name])):
        said = [kind for kind in said if kind in further] or said or further
    if said == ["forward"]:
        raise WrongTableError(column.place, "the file calls these forward rates; give zero rates or par yields")

    may_be_factors = values.min() > 0 and values.max() <= 1.5 and values[0] > 0.3 and not points.numbers.percent.any()
    if may_be_factors and len(values) > 2 and not re.search(r"rate|yield|zins|taux|%", phrase(column.header)):
        rates = -np.log(values[times > 0]) / times[times > 0]
        if said != ["discount"] and values[-1] < values[0] and abs(rates).max() < 0.2 and np.ptp(rates) < 0.05:
            problem = "the values fall as discount factors do, but the file does not say that they are"
            raise FileError(column.place, problem, "kind", ["discount", "zero", "par"])
    if len(said) == 1:
        return said[0]
    if not said and compounding_of(column, compounding, (), "annual") not in PERIODS_A_YEAR:
        return "zero"  # Coupons are not paid continuously.
    answers = get_args(Kind)[: 2 + may_be_factors]
    raise FileError(column.place, "the file does not say whether these are zero rates or par yields", "kind", answers)


def _quotes(
    points: Points, kind: str, unit: Unit | None, compounding: str | None, usual: str | None, stem: str
) -> CurveQuotes:
    points = points.take(np.flatnonzero((points.maturities > 0) | (kind == "zero")))  # Others say nothing at 0.
    column, times = points.columns[0], points.maturities
    if (twice := first(np.diff(times) == 0)) is not None:
        raise FileError(points.place(twice + 1), f"the maturity of {times[twice]:g} years appears twice; keep one")
    if times[-1] > LONGEST:
        raise FileError(points.place(-1), f"a maturity of {times[-1]:,g} years is not plausible")

    quoted_in: str
    if kind == "discount":
        rates, quoted_in, notes, compounding = _from_factors(points, unit), unit or "decimal", list[str](), "continuous"
    else:
        rates, quoted_in, notes = to_decimal(points.numbers, unit, column, years=times[-1], curve=True)
        choices = list(PERIODS_A_YEAR)[:2] if kind == "par" else get_args(Compounding)[:3]
        compounding = compounding_of(column, compounding, choices, usual)
    if unit is None:
        _check_smooth(points, rates, quoted_in)
    if kind == "par":
        zero_rates = _bootstrap(points, rates, compounding)
    else:
        zero_rates = to_continuous(rates, compounding, np.maximum(times, 1e-9), column.place)

    return CurveQuotes(
        curve=Curve(times=times, zero_rates=zero_rates),
        maturities=times,
        quoted=as_quoted(points.numbers, quoted_in),
        name=points.name,
        date=points.date,
        kind=kind,
        unit=quoted_in,
        compounding=compounding,
        notes=(*notes, *points.notes, *column.whole.notes),
        sheet=column.whole.sheet,
        **_regulatory(points, column, stem),
    )


def _from_factors(points: Points, unit: Unit | None) -> np.ndarray:
    values = points.numbers.values
    factors = values / 100 if unit == "percent" and not points.numbers.percent.any() else values
    with np.errstate(all="ignore"):
        rates = -np.log(factors) / points.maturities
    if (bad := first((factors <= 0) | (factors > 2) | (rates > 2))) is not None:
        option = ("unit", ["percent"]) if values[0] > 30 and unit != "percent" else ()
        raise FileError(points.place(bad), f"{values[bad]:g} is not a discount factor", *option)
    return rates


def _check_smooth(points: Points, rates: np.ndarray, unit: str) -> None:
    """Refuse a slip in one cell, or a change of unit part of the way along."""
    times, start = points.maturities, int(points.maturities[0] == 0)
    low, high = np.sort([abs(rates[:-1]), abs(rates[1:])], axis=0)
    is_step = (high > 8 * low) & (high - low > 0.015) & (times[:-1] >= 1) & (times[1:] <= 2 * times[:-1])
    slip, step = spike(rates[start:], 2), first(is_step)
    if (at := start + slip if slip is not None else step if step is None else step + 1) is not None:
        problem = f"{100 * rates[at]:.3g}% at {times[at]:g} years is far from the rates beside it; mend it, or insist"
        raise FileError(points.place(at), problem, "unit", [unit] * (unit in get_args(Unit)))


def _bootstrap(points: Points, yields: np.ndarray, compounding: str) -> np.ndarray:
    from jaxprice.market import zero_rates_from_par  # A file of zero rates need not wait for that package.

    if compounding not in PERIODS_A_YEAR:
        raise FileError(
            points.columns[0].place, "par yields need the frequency of their coupons", "compounding", PERIODS_A_YEAR
        )
    rates = zero_rates_from_par(points.maturities, yields, PERIODS_A_YEAR[compounding])
    if (bad := first(np.isnan(rates))) is not None:
        problem = f"no curve prices a {points.maturities[bad]:g}-year bond with a {yields[bad]:.2%} coupon at par"
        raise FileError(points.place(bad), problem)
    return rates


def _regulatory(points: Points, column: Column, file_name: str) -> dict[str, Any]:
    """What the file says of a volatility adjustment, of liquid maturities and of weights."""
    times, asides, facts = points.maturities, points.asides, column.facts
    is_said = stated(_ADJUSTED, (*column.texts, file_name)) == "yes" or re.search("[1-9]", facts.get("va", ""))
    found: dict[str, Any] = {"adjusted": bool(is_said or np.any(asides.get("adjustment", 0)))}
    found["credit_adjusted"] = re.search("[1-9]", facts.get("cra", "")) is not None
    if facts.get("llp", "").isdecimal():
        found["last_liquid_point"] = float(facts["llp"])
    if "liquid" in asides:
        found["illiquid"] = tuple(times[asides["liquid"] == 0].tolist())
        found["last_liquid_point"] = max(times[asides["liquid"] != 0].tolist(), default=None)
    if "weights" in asides:
        shares = asides["weights"] / (100 if np.isclose(asides["weights"].sum(), 100) else 1)
        found["weights"] = {float(year): float(share) for year, share in zip(times, shares, strict=True) if share}
    return found
