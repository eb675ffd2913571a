"""The list of commands, and of the products under those that take one."""

import functools
import importlib
from collections.abc import Callable
from typing import Annotated

import typer
from typer.core import TyperCommand

import jaxprice
from jaxprice.cli import products
from jaxprice.cli.commands._typer import Lazy, LazyGroup, command

_PRICE = """Price each row of a table, or the example if there is none.

Columns are named after fields, or given to them with --map. A field with no column comes from --set or --defaults,
and a column of other numbers needs --keep. A terminal gets a table and a pipe gets CSV."""

_GRID = """Price every combination of the values on some axes.

Other fields come from the example. A terminal gets a table and a pipe gets CSV. A folder gets Parquet parts, and
the same command continues it after an interruption."""


def menu(start: Callable[[], None]) -> LazyGroup:
    """The whole command. The command `name` is the function `name` in the module `_name`.

    `start` is called once a command has been chosen, before it is imported.
    """

    def load(name: str) -> Callable[..., None]:
        start()
        return getattr(importlib.import_module(f"{__package__}._{name}"), name)

    def _plain(name: str, summary: str) -> Lazy:
        return Lazy(summary, lambda: command(load(name)))

    def _by_product(name: str, summary: str, text: str) -> Lazy:
        def build(product: str) -> TyperCommand:
            function = load(name)
            from jaxprice.cli.commands._options import product_command

            return product_command(function, product, text)

        members = {key: Lazy(entry.summary, functools.partial(build, key)) for key, entry in products.PRODUCTS.items()}
        return Lazy(summary, lambda: LazyGroup(members, kind="product", help=text))

    commands = {
        "price": _by_product("price", "Price a table of cases, with their Greeks.", _PRICE),
        "grid": _by_product("grid", "Price every combination of some inputs.", _GRID),
        "book": _plain("book", "Value a book of policies, with its cash flows and risks."),
        "curve": _plain("curve", "Build a Solvency II yield curve from swap rates."),
        "capital": _plain("capital", "Find a book's Solvency II capital and risk margin."),
        "calibrate": _plain("calibrate", "Fit a model of the short rate to data."),
        "scenarios": _plain("scenarios", "Simulate rates and equity, with martingale tests."),
        "fund": _plain("fund", "Size a guaranty fund, and share it among its members."),
        "volatility": _plain("volatility", "Fit an insurer's volatility to the value of its shares."),
        "info": _plain("info", "Show the devices, the precision and the versions."),
    }
    return LazyGroup(commands, kind="command", help=jaxprice.__doc__, params=command(_flags).params)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"jaxprice {jaxprice.__version__}")
        raise typer.Exit


def _flags(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version and exit.")] = False,
) -> None:
    """The options that come before any command."""
