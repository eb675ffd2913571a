"""From `--method`, `--quantity` and a product's options to functions of the case alone."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax

from jaxprice.cli import _parse
from jaxprice.cli._fields import blaming
from jaxprice.cli._product import Product
from jaxprice.cli._typer import flag
from jaxprice.montecarlo._estimate import Estimate

SIMULATION_FLAGS = {"paths": "paths", "seed": "key", "sampler": "sampler"}
"""The argument of a simulation that each flag fills."""


@dataclasses.dataclass(frozen=True)
class Pricer:
    """A quantity as a function of the case. `components.grace` is one part of `components`.

    Attributes:
        options: The function's further arguments.
        typed: The flags from which they came. Equal pricers share a compilation.
        single_for: The flag, if any, that needs the result to be one number.
    """

    name: str
    function: Callable[..., Any]
    options: Mapping[str, Any] = dataclasses.field(compare=False)
    typed: tuple[tuple[str, Any], ...]
    single_for: str = ""

    def __call__(self, case: Any) -> Any:
        return self._chosen(self.function(case, **self.options))

    def __getattr__(self, name: str) -> Any:
        # What `greeks` and `grid` look for on a pricer.
        if name in ("_rules", "_chunk"):
            return getattr(self.function, name)
        raise AttributeError(name)

    def single(self, flag: str) -> Self:
        return dataclasses.replace(self, single_for=flag)

    @property
    def simulates_greeks(self) -> bool:
        """Whether the function gives its own Greeks, with their standard errors."""
        return "key" in self.options and "greeks" in arguments_of(self.function)

    def with_greeks(self, case: Any) -> tuple[Estimate, Estimate]:
        result, derivatives = self.function(case, **self.options, greeks=True)
        return self._chosen(result), derivatives

    def _chosen(self, result: Any) -> Any:
        whole, _, part = self.name.partition(".")
        if part and part not in parts(result):
            known = ", ".join(f"{whole}.{name}" for name in parts(result)) or whole
            raise ValueError(f"there is no quantity {self.name!r}; choose from {known}")
        if self.single_for and not part and (several := parts(result)):
            raise ValueError(f"{self.single_for} needs one number, such as --quantity {whole}.{several[0]}")
        return getattr(result, part) if part else result


def parts(result: Any) -> tuple[str, ...]:
    """The names within a result that holds several numbers."""
    return () if isinstance(result, Estimate) else getattr(result, "_fields", ())


def arguments_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters after the case."""
    return dict(list(inspect.signature(function).parameters.items())[1:])


def choose(product: Product, method: str, given: Mapping[str, Any]) -> tuple[Pricer, ...]:
    quantities = product.methods[method].quantities
    wanted = [name.strip().lower().replace("-", "_") for name in given.get("quantity", ())]
    flags = tuple((key, given[key]) for key in (*SIMULATION_FLAGS, *product.options) if key in given)
    pricers = []
    for name in dict.fromkeys(wanted or product.methods[method].defaults):
        whole = name.partition(".")[0]
        if whole not in quantities:
            for other, offer in product.methods.items():
                if whole in offer.quantities:
                    raise ValueError(f"the quantity {whole} needs --method {other}")
            raise ValueError(f"there is no quantity {name!r}; choose from {', '.join(quantities)}")
        function = quantities[whole].function
        pricers.append(Pricer(name, function, _options(name, function, product, given), flags))
    for key in (*SIMULATION_FLAGS, *(key for key, option in product.options.items() if not option.change)):
        argument = SIMULATION_FLAGS.get(key, key)
        if key in given and not any(argument in pricer.options for pricer in pricers):
            raise ValueError(f"{flag(key)} has no effect here; it is for {_takers(product, argument)}")
    return tuple(pricers)


def _options(name: str, function: Callable[..., Any], product: Product, given: Mapping[str, Any]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for key, parameter in arguments_of(function).items():
        if key == "key":
            options[key] = jax.random.key(given.get("seed", 0))
        elif key in SIMULATION_FLAGS and key in given:
            with blaming(flag(key)):
                options[key] = _parse.count(given[key]) if key == "paths" else given[key]
        elif option := product.options.get(key):
            needed = parameter.default is parameter.empty
            if (text := given.get(key, option.default if needed else None)) is not None:
                with blaming(flag(key)):
                    options[key] = option.parse(text)
            elif needed:
                raise ValueError(f"{name} needs {flag(key)} {option.metavar}")
    return options


def _takers(product: Product, argument: str) -> str:
    """The flags that choose a function with this argument."""
    choices = []
    for index, (name, method) in enumerate(product.methods.items()):
        takers = [key for key, quantity in method.quantities.items() if argument in arguments_of(quantity.function)]
        prefix = f"--method {name} " if index else ""
        if len(takers) == len(method.quantities):
            choices.append(f"--method {name}")
        else:
            choices += [f"{prefix}--quantity {key}" for key in takers]
    return " or ".join(choices)
