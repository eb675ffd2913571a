"""The guaranty-fund premium on the command line."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from jaxprice import guaranty
from jaxprice.cli.products._parse import number, numbers
from jaxprice.cli.products._product import Method, Option, Product, Quantity, into
from jaxprice.io.tables import key
from jaxprice.models import Vasicek
from jaxprice.records import Real, field, record


@record
class _WithCapital(guaranty.Case):
    capital_requirement: Real = field("The one-year 99.5% loss.", default=0.0, above=0, below="assets", unit="money")


@record
class _WithVolatility(guaranty.Case):
    total_volatility: Real = field("Of assets over liabilities, σ.", default=0.0, above=0, unit="share")


_SOURCES = {"capital_requirement": _WithCapital, "total_volatility": _WithVolatility}


def _resolve(case: guaranty.Case) -> guaranty.Case:
    """The case with the volatility that `--volatility-from` asks for."""
    if isinstance(case, _WithCapital):
        return guaranty.with_volatility(case, guaranty.implied_volatility(case, case.capital_requirement))
    return guaranty.with_volatility(case, case.total_volatility) if isinstance(case, _WithVolatility) else case


def _quantity(function: Callable[..., Any], doc: str) -> Quantity:
    return Quantity(functools.wraps(function)(lambda case, **options: function(_resolve(case), **options)), doc)


def _source(text: str) -> type:
    if (name := text.strip().lower().replace("-", "_")) not in _SOURCES:
        raise ValueError(f"{text!r:.60} is neither {' nor '.join(_SOURCES)}")
    return _SOURCES[name]


def _classes(text: str) -> dict[str, guaranty.AssetClass]:
    classes: dict[str, guaranty.AssetClass] = {}
    for name, equals, volatility in (part.strip().lower().partition("=") for part in text.split(",")):
        if not equals or name in classes:
            raise ValueError(f"{text!r:.60} must name each class once, like property=10%,credit=4%")
        among = dict.fromkeys(classes, 0.0)
        classes[name] = guaranty.AssetClass(weight=0, volatility=number(volatility), correlations=among)
    return classes


GUARANTY = Product(
    example=guaranty.example,
    methods={
        "closed-form": Method(
            {
                "premium": _quantity(guaranty.premium, "The fair single premium, in the unit of the liabilities."),
                "components": _quantity(guaranty.components, "The premium by kind of takeover."),
                "takeover_probabilities": _quantity(
                    guaranty.takeover_probabilities, "The probability of each kind, under the pricing measure."
                ),
                "merton_put": _quantity(guaranty.merton_put, "The premium with no early closure and no forbearance."),
                "overall_volatility": _quantity(guaranty.volatility, "The volatility of assets over liabilities."),
            }
        ),
        "monte-carlo": Method(
            {"premium": _quantity(guaranty.monte_carlo, "The premium by simulation, with its standard error.")}
        ),
    },
    options={
        "closure_dates": Option(
            "Check the closure rule only at these times, such as 0.25,0.5,0.75. For monte-carlo.", numbers, "YEARS"
        ),
        "asset_classes": Option(
            "Further classes of assets and their volatilities, such as property=10%,credit=4%. Each gets the fields "
            "asset_classes.NAME.weight, .bond_correlation, .stock_correlation and .correlations.EARLIER_NAME.",
            _classes,
            "NAME=VOLATILITY,...",
            change=lambda case, classes: dataclasses.replace(case, asset_classes=classes),
        ),
        "volatility_from": Option(
            "Take the volatility from capital_requirement (the one-year 99.5% loss) or total_volatility, which then "
            "is a field. It replaces other_volatility.",
            _source,
            "FIELD",
            change=lambda case, kind: kind(**vars(case)),
            gives_values=False,
        ),
    },
    rates=into("rates", Vasicek),
    resolve=_resolve,
    unused=("rates.initial_rate", "rates.long_run_mean"),
    readers={key(name): f"--volatility-from {name}" for name in _SOURCES},
    passes=("observations", "drift", "assets_standard_error", "total_volatility_standard_error"),
)
