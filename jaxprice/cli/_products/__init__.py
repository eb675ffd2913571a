"""The products on the command line. Each is imported only when it is asked for."""

import importlib
from typing import NamedTuple

from jaxprice.cli._product import Product


class Entry(NamedTuple):
    module: str
    name: str
    summary: str


PRODUCTS = {
    "guaranty": Entry("_guaranty", "GUARANTY", "The fair premium of an insurance guaranty fund."),
    "participating": Entry("_participating", "PARTICIPATING", "A participating contract and its protection."),
    "ruin": Entry("_participating", "RUIN", "Real-world ruin of the insurer of a participating contract."),
    "cppi": Entry("_participating", "CPPI", "Gap risk of constant proportion portfolio insurance."),
}


def load(name: str) -> Product:
    entry = PRODUCTS[name]
    return getattr(importlib.import_module(f"{__name__}.{entry.module}"), entry.name)
