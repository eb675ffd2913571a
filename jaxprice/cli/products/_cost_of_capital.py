"""Cost-of-capital valuation and the risk margin on the command line."""

import dataclasses
import keyword
import re
import runpy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jax import Array

from jaxprice import cost_of_capital as coc
from jaxprice.cli.products import _parse
from jaxprice.cli.products._product import Method, Option, Product, Quantity, into
from jaxprice.models import CIR, Curve, Vasicek
from jaxprice.records import Real, record


def _capital(method: Any) -> Quantity:
    def held(case: Any, *, year: float) -> Array:
        return coc.capital(case, year, method=method)

    return Quantity(held, "The capital held at --year.")


def _quantities(*, all_shown: bool) -> dict[str, Quantity]:
    return {
        "time_consistent_value": Quantity(coc.time_consistent_value, "The value, backward from year to year."),
        "central_path_value": Quantity(coc.central_path_value, "With capital along the expected path.", all_shown),
        "industry_value": Quantity(coc.industry_value, "With capital from today's state.", all_shown),
        "best_estimate": Quantity(coc.best_estimate, "The expected payoff.", shown=True),
    } | {f"{method}_capital": _capital(method) for method in ("time_consistent", "central_path", "industry")}


def _year(text: str) -> float:
    if (year := _parse.number(text)) < 0:
        raise ValueError(f"the year must be at least 0, got {text}")
    return year


def _one_of(choices: Mapping[str, Any], doc: str, name: str) -> Option:
    def parse(text: str) -> Any:
        if text not in choices:
            raise ValueError(f"choose {' or '.join(choices)}, got {text!r:.60}")
        return choices[text]

    return Option(doc, parse, "|".join(choices), change=into(name))


_YEAR = {"year": Option("The years from now at which capital is reported.", _year, "YEARS", default="0")}
_ERROR = {"recursion_error": Quantity(coc.recursion_error, "About how far the time-consistent value is off.")}
_CLOSED_FORM = {"closed-form": Method(_quantities(all_shown=True))}

LOGNORMAL = Product(
    example=lambda: coc.Lognormal(years=10, hedgeable_loading=0.1, unhedgeable_loading=0.1),
    methods=_CLOSED_FORM,
    options=_YEAR,
)

ENDOWMENT = Product(example=coc.example, methods=_CLOSED_FORM, options=_YEAR, rates=into("rates", Vasicek))


def _as_record(terms: Mapping[str, float]) -> Any:
    """Terms that the payoff can index like a dictionary, and that flags and columns see as fields."""
    members = {"__annotations__": dict.fromkeys(terms, Real), "__getitem__": lambda self, name: vars(self)[name]}
    kind: type[Any] = type("Terms", (), members)
    return record(kind)(**terms)


def _contract() -> coc.Contract:
    contract = coc.as_contract(coc.example())
    return dataclasses.replace(contract, terms=_as_record(contract.terms))


def _payoff(text: str) -> Callable[..., Any]:
    path, _, name = text.rpartition(":")
    if not path.endswith(".py") or not Path(path).is_file():
        raise ValueError(f"{text!r:.80} is not a Python file and a function, such as payoffs.py:floor")
    if not callable(function := runpy.run_path(path).get(name)):
        raise ValueError(f"{path} defines no function {name!r:.60}")

    def payoff(x: Array, y: Array, contract: coc.Contract) -> Any:
        try:
            return function(x, y, contract)
        except KeyError as error:
            raise ValueError(f"the payoff reads {error}; give it with --terms") from error

    return payoff


def _terms(text: str) -> dict[str, float]:
    pairs = [[word.strip() for word in part.split("=")] for part in text.split(",")]
    named = all(len(p) == 2 and re.fullmatch("[a-z][a-z0-9_]*", p[0]) and not keyword.iskeyword(p[0]) for p in pairs)
    if not named or len(dict(pairs)) < len(pairs):
        raise ValueError(f"{text!r:.60} must give different lower-case names and their values, such as strike=1,cap=2")
    return {name: _parse.number(value) for name, value in pairs}


def _driver(name: str, vasicek: Vasicek, cir: CIR) -> Option:
    choices = {"brownian": coc.Brownian(), "vasicek": vasicek, "cir": cir}
    option = _one_of(choices, f"The model of the {name} driver. Change its fields with --set.", name)
    return dataclasses.replace(option, gives_values=False)


CONTRACT = Product(
    example=_contract,
    methods={"recursion": Method(_quantities(all_shown=False) | _ERROR)},
    options={
        "payoff": Option(
            "Run this Python file, and use its function of (x, y, contract). By default, the endowment's payoff.",
            _payoff,
            "FILE:FUNCTION",
            change=lambda case, payoff: dataclasses.replace(case, payoff=payoff, terms=_as_record({})),
        ),
        "terms": Option(
            "Numbers that the payoff reads from contract.terms. They become the fields terms.NAME.",
            _terms,
            "NAME=VALUE,...",
            change=lambda case, terms: dataclasses.replace(case, terms=_as_record(vars(case.terms) | terms)),
        ),
        "hedgeable": _driver(
            "hedgeable",
            coc.example().rates,
            CIR(initial_rate=0.03, mean_reversion=0.085, long_run_mean=0.0484, volatility=0.08),
        ),
        "unhedgeable": _driver(
            "unhedgeable",
            coc.example().mortality,
            CIR(initial_rate=0.003, mean_reversion=0.0061, long_run_mean=0.1355, volatility=0.02),
        ),
    }
    | _YEAR,
    rates=into("hedgeable", Vasicek, CIR),
)

RISK_MARGIN = Product(
    example=lambda: coc.Projection(capital=[100, 70, 30], curve=Curve.flat(0.03), regime=coc.SOLVENCY_II_2016),
    methods={"closed-form": Method({"risk_margin": Quantity(coc.risk_margin, "The risk margin.")})},
    options={
        "capital": Option("The capital at 0, 1, 2, ... years.", _parse.numbers, "AMOUNTS", change=into("capital")),
        "regime": _one_of(
            {"2016": coc.SOLVENCY_II_2016, "2027": coc.SOLVENCY_II_2027},
            "Solvency II before 30 January 2027, which is the default, or from that day.",
            "regime",
        ),
    },
    rates=into("curve"),
    curve=into("curve"),
)
