"""The options that `price` and `grid` share, and one command for each product."""

import functools
import inspect
from collections.abc import Callable, Iterator
from inspect import Parameter
from pathlib import Path
from typing import Any, Literal

from typer.core import TyperCommand

from jaxprice.cli import products
from jaxprice.cli.commands._help import sections
from jaxprice.cli.commands._job import Request
from jaxprice.cli.commands._pricers import arguments_of
from jaxprice.cli.commands._typer import command, option, with_parameters
from jaxprice.cli.products import Product

DEFAULTS_HELP = "What all rows share: fields in a TOML file, or the paper's figures, though not its amounts of money."


def product_command(function: Callable[..., None], name: str, text: str) -> TyperCommand:
    """The command for one product, from a function that takes the `Request` and then options of its own.

    Making the `Job` starts JAX, and hosts must connect before that.
    """
    product = products.load(name)
    own = list(inspect.signature(function).parameters.values())[1:]

    def call(**values: Any) -> None:
        arguments = {parameter.name: values.pop(parameter.name) for parameter in own}
        given = {key: value for key, value in values.items() if value is not None}
        function(Request(name, product, given), **arguments)

    return command(
        with_parameters(call, [*own, *_shared(product)]),
        help=f"{products.PRODUCTS[name].summary}\n\n{text}",
        sections=lambda: sections(product),
    )


def _shared(product: Product) -> Iterator[Parameter]:
    yield option(
        "set", list[str] | None, "Give a field one value, such as 0.3 or 30%. Repeatable.", metavar="NAME=VALUE"
    )
    yield option("defaults", str | None, DEFAULTS_HELP, metavar="FILE.toml|example")
    yield option(
        "quantity",
        list[str] | None,
        "What to report, from the quantities below. Repeatable; Greeks are of the first.",
        "--quantity",
        "-q",
        metavar="NAME",
    )
    methods = tuple(product.methods)
    yield option("method", _one_of(*methods), "How to compute. By default, the first that has the quantities.")
    yield option("precision", _one_of("float64", "float32"), "The default is float64; most GPUs are faster in float32.")
    functions = [quantity.function for method in product.methods.values() for quantity in method.quantities.values()]
    taken = {name: parameter.default for function in functions for name, parameter in arguments_of(function).items()}
    if "paths" in taken:
        yield option("paths", str | None, f"Paths to simulate. The default is {taken['paths']}.", metavar="COUNT")
    if "key" in taken:
        yield option("seed", int | None, "The same seed gives the same result. The default is 0.", min=0, max=2**32 - 1)
    if "sampler" in taken:
        yield option("sampler", _one_of("sobol", "antithetic", "random"), f"The default is {taken['sampler']}.")
    for name, extra in product.options.items():
        default = f" The default is {extra.default}." if extra.default else ""
        yield option(name, str | None, extra.doc + default, metavar=extra.metavar)
    if product.rates:
        yield option("rates", Path | None, "A model of the short rate, from `jaxprice calibrate`.", metavar="FILE")
    if product.curve:
        yield option("curve", Path | None, "Today's yield curve.", metavar="FILE")
        yield from curve_reading_options()
    if product.mortality:
        yield from _mortality()


def curve_reading_options() -> Iterator[Parameter]:
    add = functools.partial(option, section="Reading the curve")
    yield add("curve_column", str | None, "Which curve, where the file has several.", metavar="NAME")
    yield add("curve_date", str | None, "Which day's curve, where the file has a history.", metavar="DATE")
    yield add("curve_kind", _one_of("zero", "par", "discount"), "What the file quotes.")
    yield add("curve_unit", _one_of("percent", "decimal", "basis-points"), "The unit of the rates.")
    periods = _one_of("continuous", "annual", "semiannual", "quarterly", "monthly", "simple")
    yield add("curve_compounding", periods, "How the rates are compounded.")
    yield add("curve_date_order", _one_of("day-first", "month-first"), "How to read a date such as 01/02/2020.")
    yield from _file_format("curve", add)


def _mortality() -> Iterator[Parameter]:
    yield option("mortality", Path | None, "A life table, in place of the example's law.", metavar="FILE")
    add = functools.partial(option, section="Reading the life table")
    yield add("mortality_year", int | None, "Which calendar year, where the file has several.", "--year")
    yield add("mortality_sex", str | None, "Which sex, where the file has both.", "--sex", metavar="SEX")
    yield add("mortality_column", str | None, "The column that holds the rates.", metavar="NAME")
    yield add("mortality_kind", _one_of("probability", "central", "survivors"), "What that column holds.")
    yield add("mortality_unit", _one_of("decimal", "percent", "per-thousand"), "The unit of the rates.")
    yield add("mortality_ages", _one_of("entry", "attained"), "What the ages of a select table are.")
    yield add("mortality_table", int | None, "Which table, where the file has several.")
    yield from _file_format("mortality", add)


def _file_format(prefix: str, add: Callable[..., Parameter]) -> Iterator[Parameter]:
    yield add(f"{prefix}_sheet", str | None, "The sheet of a workbook.", metavar="NAME")
    yield add(f"{prefix}_decimal", _one_of(".", ","), "The decimal mark, where the file does not show it.")
    yield add(f"{prefix}_encoding", str | None, "The encoding, if it is not Unicode or cp1252.", metavar="NAME")


def _one_of(*words: str) -> Any:
    return Literal[words] | None
