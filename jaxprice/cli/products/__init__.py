"""The products on the command line. Each is imported only when it is asked for."""

import importlib
from typing import NamedTuple

from jaxprice.cli.products._parse import count as parse_count
from jaxprice.cli.products._parse import number as parse_number
from jaxprice.cli.products._parse import numbers as parse_numbers
from jaxprice.cli.products._parse import points as parse_points
from jaxprice.cli.products._parse import switch as parse_switch
from jaxprice.cli.products._product import Product

__all__ = [
    "PRODUCTS",
    "Product",
    "load",
    "parse_count",
    "parse_number",
    "parse_numbers",
    "parse_points",
    "parse_switch",
]


class Entry(NamedTuple):
    module: str
    name: str
    summary: str


PRODUCTS = {
    "guaranty": Entry("_guaranty", "GUARANTY", "The fair premium of an insurance guaranty fund."),
    "participating": Entry("_participating", "PARTICIPATING", "A participating contract and its protection."),
    "ruin": Entry("_participating", "RUIN", "Real-world ruin of the insurer of a participating contract."),
    "cppi": Entry("_participating", "CPPI", "Gap risk of constant proportion portfolio insurance."),
    "lognormal": Entry("_cost_of_capital", "LOGNORMAL", "A lognormal payoff, at the cost of capital."),
    "endowment": Entry("_cost_of_capital", "ENDOWMENT", "A survival benefit, at the cost of capital."),
    "contract": Entry("_cost_of_capital", "CONTRACT", "Any payoff of two drivers, at the cost of capital."),
    "risk-margin": Entry("_cost_of_capital", "RISK_MARGIN", "The Solvency II risk margin of projected capital."),
    "whole-life": Entry("_life", "WHOLE_LIFE", "Whole life insurance whose lapses rise with interest rates."),
    "universal-life": Entry("_life", "UNIVERSAL_LIFE", "Universal Life, and the cost of its guaranteed rate."),
}


def load(name: str) -> Product:
    entry = PRODUCTS[name]
    return getattr(importlib.import_module(f"{__name__}.{entry.module}"), entry.name)
