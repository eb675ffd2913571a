"""The table `rates` of a basis: a curve, a flat rate or a model."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxprice.io.books._files import Files, options_of
from jaxprice.io.books._quotes import EXTRAPOLATION_KEYS, Extrapolation, Quotes
from jaxprice.io.books._toml import Entry
from jaxprice.io.rates import CurveQuotes, Liquidity, read_curve_quotes, read_liquidity, read_swaps
from jaxprice.io.stores import load_model
from jaxprice.io.tables import FileError, FilePath
from jaxprice.models import Curve, HullWhite, TermStructure
from jaxprice.records import replace

RATE_KEYS = ("curve", "model", *options_of(read_curve_quotes), *EXTRAPOLATION_KEYS)


def read_rates(section: Entry, values: Mapping[str, Entry], files: Files) -> tuple[TermStructure, Quotes | None]:
    """One class's rates, and the quotes from which its curve was built, if it was."""
    if "curve" not in values and "model" not in values:
        raise section.error('give curve = "FILE", a flat rate such as curve = 0.03, or model = "model.json"')
    if "curve" not in values and (idle := [name for name in values if name != "model"]):
        raise values[idle[0]].error("this is for a curve, and there is none")
    curve, quotes = _curve(section, values, files) if "curve" in values else (None, None)
    if "model" not in values:
        assert curve is not None
        return curve, quotes
    model = files.read(load_model, values["model"], {}).model
    if curve is not None and not isinstance(model, HullWhite):
        raise section.error(f"{type(model).__name__} has a curve of its own; give curve or model, or use Hull-White")
    return (model if curve is None else replace(model, {"curve": curve})), quotes


def _curve(section: Entry, values: Mapping[str, Entry], files: Files) -> tuple[Curve, Quotes | None]:
    entry = values["curve"]
    if not isinstance(entry.value, dict) and (not isinstance(entry.value, str) or entry.value.endswith(("%", "bp"))):
        return _flat(values, files), None
    if "method" in values:
        return _extrapolated(section, values, files)
    if idle := [name for name in values if name in EXTRAPOLATION_KEYS]:
        raise values[idle[0]].error('this needs method = "smith-wilson" or "eiopa-2027" beside it')
    found = files.read(_as_quoted, entry, values)
    return found.curve, Quotes(found) if found.kind == "par" else None


def _flat(values: Mapping[str, Entry], files: Files) -> Curve:
    if idle := [name for name in values if name not in ("curve", "model", "compounding")]:
        raise values[idle[0]].error("this is for a file, and the curve is a flat rate")
    rate = values["curve"].number(0.4)
    if "compounding" not in values:
        files.notes.append(f'{values["curve"].name} is compounded continuously; compounding = "annual" changes that.')
    elif values["compounding"].text("continuous", "annual") == "annual":
        rate = np.log1p(rate)
    return Curve.flat(rate)


def _extrapolated(section: Entry, values: Mapping[str, Entry], files: Files) -> tuple[Curve, Quotes]:
    found = files.read(_liquid, values["curve"], values)
    try:
        settings = Extrapolation.of(values, *found, files.notes)
        curve = settings.curve()
    except FileError:
        raise
    except ValueError as error:
        raise section.error(str(error).replace("ultimate_forward_rate", "ufr")) from None
    if not np.isfinite(curve.zero_rates).all():
        raise section.error(f"{settings.method} gives no curve for these quotes and settings")
    files.notes.append(settings.describe())
    return Curve(times=np.asarray(curve.times), zero_rates=np.asarray(curve.zero_rates)), Quotes(settings)


class _Liquid(NamedTuple):
    quotes: CurveQuotes
    liquidity: Liquidity

    def describe(self) -> list[str]:
        return self.quotes.describe()


# Both take the options of the reader whose signature they borrow.
@functools.wraps(read_curve_quotes)
def _as_quoted(path: FilePath, **options: Any) -> CurveQuotes:
    return read_swaps(path, options, any_par=False)


@functools.wraps(read_curve_quotes)
def _liquid(path: FilePath, **options: Any) -> _Liquid:
    liquidity = read_liquidity(path, **{name: options.get(name) for name in ("sheet", "decimal", "encoding")})
    return _Liquid(read_swaps(path, {"column": liquidity.column} | options, any_par=True), liquidity)
