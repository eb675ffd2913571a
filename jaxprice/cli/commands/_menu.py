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

Columns are named after fields, or given to them with --map. Fields that are not given come from the example, and
other columns pass through. A terminal gets a table and a pipe gets CSV."""

_GRID = """Price every combination of the values on some axes.

Other fields come from the example. A terminal gets a table and a pipe gets CSV. A folder gets Parquet parts, and
the same command continues it after an interruption."""


def menu() -> LazyGroup:
    """The whole command. The command `name` is the function `name` in the module `_name`."""
    commands = {
        "price": _by_product("price", "Price a table of cases, with their Greeks.", _PRICE),
        "grid": _by_product("grid", "Price every combination of some inputs.", _GRID),
        "calibrate": _plain("calibrate", "Fit a model of the short rate to data."),
        "info": _plain("info", "Show the devices, the precision and the versions."),
    }
    return LazyGroup(commands, kind="command", help=jaxprice.__doc__, params=command(_flags).params)


def _load(name: str) -> Callable[..., None]:
    function = getattr(importlib.import_module(f"{__package__}._{name}"), name)
    import jax

    # `--precision float32` narrows the inputs, and the pricers follow them.
    jax.config.update("jax_enable_x64", True)
    return function


def _plain(name: str, summary: str) -> Lazy:
    return Lazy(summary, lambda: command(_load(name)))


def _by_product(name: str, summary: str, text: str) -> Lazy:
    def build(product: str) -> TyperCommand:
        from jaxprice.cli.commands._options import product_command

        return product_command(_load(name), product, text)

    members = {key: Lazy(entry.summary, functools.partial(build, key)) for key, entry in products.PRODUCTS.items()}
    return Lazy(summary, lambda: LazyGroup(members, kind="product", help=text))


def _version(wanted: bool) -> None:
    if wanted:
        print(f"jaxprice {jaxprice.__version__}")
        raise typer.Exit


def _flags(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version and exit.")] = False,
) -> None:
    """The options that come before any command."""
