"""What the commands need to know about a product. Each file beside this one describes one as a `Product`."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jaxprice as jp

Change = Callable[[Any, Any], Any]
"""Takes a case and something the user gave, and returns the new case."""


@dataclasses.dataclass(frozen=True)
class Quantity:
    """Something to report.

    Attributes:
        function: Takes the case, and returns a number a row, an `Estimate`, or a named tuple of either. By keyword
            it gets each of the product's options that its signature names. One that names `key` is a simulation,
            and gets that from `--seed`, and `paths`, `sampler` and `greeks` from their flags if it names them.
        doc: One line for `--help`.
        shown: Whether it is reported when the user names no quantity. The first of a method always is.
        leaves_out: Takes the case, and names any part of that contract which the function does not value.
    """

    function: Callable[..., Any]
    doc: str
    shown: bool = False
    leaves_out: Callable[[Any], str] = lambda case: ""


@dataclasses.dataclass(frozen=True)
class Method:
    """One way to compute.

    Attributes:
        quantities: By column name. The first is the default for Greeks and plots.
    """

    quantities: Mapping[str, Quantity]

    @property
    def defaults(self) -> list[str]:
        return [name for index, (name, quantity) in enumerate(self.quantities.items()) if quantity.shown or not index]


@dataclasses.dataclass(frozen=True)
class Option:
    """A flag of one product. `audit_dates` becomes `--audit-dates`.

    Attributes:
        doc: One line for `--help`.
        parse: From the user's text to the value. Raises `ValueError` for bad text.
        metavar: What `--help` shows in place of the value.
        default: Text that stands in when the flag is absent and the function has no default of its own.
        change: For an option that alters the case and is not an argument of a function.
        gives_values: Whether that change sets fields, and does not only add some for the user to give.
    """

    doc: str
    parse: Callable[[str], Any]
    metavar: str
    default: str | None = None
    change: Change | None = None
    gives_values: bool = True


@dataclasses.dataclass(frozen=True, kw_only=True)
class Product:
    """A record and the ways to price it.

    Attributes:
        example: Gives the fields, and the figures for `--defaults example`.
        methods: By the name that `--method` takes. The default is the first that has the quantities asked for.
        options: By the name of the argument that each fills.
        rates: Puts the model from `--rates` into the case. Without it there is no such flag. It must be
            traceable, since the standard error due to the fit is differentiated through it.
        curve: The same for the `Curve` from `--curve`.
        mortality: The same for the `LifeTable` from `--mortality`.
        schedules: The fields that also take a `Schedule`, written `--set NAME=TIME:VALUE,TIME:VALUE`.
        resolve: From the case that the options made to the library's own, for a command that calls the library.
        unused: Fields on which no quantity depends, so that a table need not give them.
        readers: For some columns that are no field, by the `key` of their header, the flag that would read each.
        passes: Columns that another command writes for this product, which pass through.
    """

    example: Callable[[], Any]
    methods: Mapping[str, Method]
    options: Mapping[str, Option] = dataclasses.field(default_factory=dict)
    rates: Change | None = None
    curve: Change | None = None
    mortality: Change | None = None
    schedules: tuple[str, ...] = ()
    resolve: Callable[[Any], Any] = lambda case: case
    unused: tuple[str, ...] = ()
    readers: Mapping[str, str] = dataclasses.field(default_factory=dict)
    passes: tuple[str, ...] = ()


def into(name: str, *kinds: type) -> Change:
    """The change that replaces the field with this dotted name, and refuses anything not of the given kinds."""

    def change(case: Any, value: Any) -> Any:
        if kinds and not isinstance(value, kinds):
            wanted = " or ".join(kind.__name__ for kind in kinds)
            raise ValueError(f"{name} must be a {wanted} model for this product, got {type(value).__name__}")
        return jp.replace(case, {name: value})

    return change
