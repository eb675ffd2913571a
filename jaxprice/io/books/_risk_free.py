"""What capital needs of a basis beside its rates: the curve with no adjustment, and how 2027 extrapolates it."""

from pathlib import Path
from typing import NamedTuple

from jaxprice import book
from jaxprice.io.books._basis import BasisFile
from jaxprice.io.books._files import Files
from jaxprice.io.books._quotes import Extrapolation
from jaxprice.io.books._rates import RATE_KEYS, read_rates
from jaxprice.models import Curve
from jaxprice.records import replace

_NEW = "eiopa-2027"


class RiskFree(NamedTuple):
    """Two fields of a `book.Insurer`, and what there is to say of them.

    Attributes:
        lacking: Why there is no extrapolation, and what would give one.
        on_2027: For a regime that extrapolates, if the basis has another method.
    """

    basic_curve: Curve | None = None
    extrapolation: book.Extrapolation | None = None
    lacking: str = "the example's curve has no settings for extrapolation."
    on_2027: str = ""
    notes: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()


def read_risk_free(basis: BasisFile) -> RiskFree:
    """From the table `basic_rates`, which has the keys of a curve, or else from `rates`."""
    section, files = basis.document.child("basic_rates"), Files()
    if section.value != {}:
        curve, quotes = read_rates(section, section.table([key for key in RATE_KEYS if key != "model"]), files)
        how = quotes.source if quotes and isinstance(quotes.source, Extrapolation) else None
        if how and how.quotes.volatility_adjustment:
            raise section.child("volatility_adjustment").error("the basic curve has none; put it under [rates]")
    elif len(basis.assumptions["rates"].choices) > 1:
        remedy = 'add [basic_rates] with curve = "FILE", the risk-free curve with no adjustment'
        raise basis.document.child("rates").error(f"this is split into classes, and capital needs one curve; {remedy}")
    else:
        section, curve, how = basis.document.child("rates"), None, next(iter(basis.extrapolations.values()), None)
        if how and how.quotes.volatility_adjustment:
            curve = how.curve(replace(how.quotes, {"volatility_adjustment": None}))
    assert curve is None or isinstance(curve, Curve)
    if curve is not None:
        files.notes.append("The risk margin and any assets are on the basic curve, which has no adjustment.")
    found = RiskFree(basic_curve=curve, notes=tuple(files.notes), paths=tuple(files.paths))
    place = f"under [{section.name}] in {basis.name}"
    if how is None:
        settings = f'method = "{_NEW}" and ufr {place}, with the liquid rates as its curve'
        return found._replace(lacking=f"they extrapolate the shocked curve, which needs {settings}.")
    try:
        found = found._replace(extrapolation=book.Extrapolation(quotes=how.quotes, **how.options[_NEW]))
    except ValueError as error:
        return found._replace(lacking=f"they need first_smoothing_point and weights {place}: {error}.")
    if how.method == _NEW:
        return found
    added = "The 2027 interest stresses add the changes in that curve to the basis's own, which is Smith-Wilson."
    return found._replace(on_2027=f"{how._replace(method=_NEW).describe()} {added}")
