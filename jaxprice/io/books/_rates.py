"""The table `rates` of a basis: a curve, a flat rate or a model."""

import functools
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxprice.io._toml import Checker, number
from jaxprice.io.books._files import Files, line, options_of
from jaxprice.io.books._quotes import EXTRAPOLATION_KEYS, Extrapolation, Quotes
from jaxprice.io.rates import CurveQuotes, curve_quotes, read_curve_quotes
from jaxprice.io.tables import FileError, FilePath, Questions
from jaxprice.models import Curve, HullWhite, TermStructure
from jaxprice.records import replace

RATE_KEYS = {"curve": Any, "model": Any, **options_of(read_curve_quotes), **EXTRAPOLATION_KEYS}
_FLAT_KEYS = {"curve": number("rate"), "model": Any, "compounding": Literal["continuous", "annual"]}


class Rates(NamedTuple):
    """One class's rates, any quotes that its curve was built from, and whether its file has a volatility adjustment."""

    term_structure: TermStructure
    quotes: Quotes | None = None
    adjusted: bool = False


def read_rates(section: Checker, values: Mapping[str, Any], files: Files, today: np.datetime64 | None) -> Rates:
    if "curve" not in values and "model" not in values:
        raise section.error("", 'give curve = "FILE", a flat rate such as curve = 0.03, or model = "model.json"')
    if "curve" not in values and (idle := [name for name in values if name != "model"]):
        raise section.error(idle[0], "this is for a curve, and there is none")
    if "model" not in values:
        return _curve(section, values, files, today)
    from jaxprice.io.stores import load_model

    model = files.read(section, "model", files.options(section, "model", values, {}), load_model).model
    if "curve" not in values:
        return Rates(model)
    if not isinstance(model, HullWhite):
        raise section.error(
            "", f"{type(model).__name__} has a curve of its own; give curve or model, or use Hull-White"
        )
    rates = _curve(section, values, files, today)
    return rates._replace(term_structure=replace(model, {"curve": rates.term_structure}))


def _curve(section: Checker, values: Mapping[str, Any], files: Files, today: np.datetime64 | None) -> Rates:
    curve = values["curve"]
    if not isinstance(curve, dict) and (not isinstance(curve, str) or curve.endswith(("%", "bp"))):
        return Rates(_flat(section, values))
    if "method" not in values and (idle := [name for name in values if name in EXTRAPOLATION_KEYS]):
        raise section.error(idle[0], 'this needs method = "smith-wilson" or "eiopa-2027" beside it')

    options, questions = files.options(section, "curve", values, options_of(read_curve_quotes)), Questions()
    reader = functools.partial(_quotes, today=today, regulatory="method" in values)
    found = questions.provisional(lambda: files.read(section, "curve", options, reader))
    if "method" not in values:
        questions.check()
        return Rates(found.curve, Quotes(found) if found.kind == "par" else None, found.adjusted)

    try:
        settings = questions.provisional(lambda: Extrapolation.of(section, values, found))
        questions.check()
        curve = settings.curve()
    except FileError:
        raise
    except ValueError as error:
        raise section.error("", str(error).replace("ultimate_forward_rate", "ufr")) from None
    if not np.isfinite(curve.zero_rates).all():
        raise section.error("", f"{settings.method} gives no curve for these quotes and settings")
    files.notes.append(settings.describe())
    return Rates(
        Curve(times=np.asarray(curve.times), zero_rates=np.asarray(curve.zero_rates)), Quotes(settings), found.adjusted
    )


def _quotes(path: FilePath, *, today: np.datetime64 | None, regulatory: bool, **options: Any) -> CurveQuotes:
    return curve_quotes(path, options, until=today, regulatory=regulatory)


def _flat(section: Checker, values: Mapping[str, Any]) -> Curve:
    if idle := [name for name in values if name not in _FLAT_KEYS]:
        raise section.error(idle[0], "this is for a file, and the curve is a flat rate")
    rate = Checker(_FLAT_KEYS, section.source, section.name)(values)["curve"]
    if rate and "compounding" not in values:
        lines = {section.name: [line("compounding", ["continuous", "annual"])]}
        raise FileError(f"{section.source}, {section.name}.curve", "a flat rate needs its compounding", lines=lines)
    if rate <= -1:
        raise section.error("curve", f"this must be above -100%, got {rate:.0%}")
    return Curve.flat(np.log1p(rate) if values.get("compounding") == "annual" else rate)
