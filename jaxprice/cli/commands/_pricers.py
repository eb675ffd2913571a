"""From `--method`, `--quantity` and a product's options to functions of the case alone."""

import collections
import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import jax

from jaxprice.cli.commands._fields import blaming
from jaxprice.cli.commands._typer import flag
from jaxprice.cli.products import Product, parse_count
from jaxprice.montecarlo import Estimate
from jaxprice.records import Rules
from jaxprice.runtime import Guarded, guard_of

SIMULATION_FLAGS = {"paths": "paths", "seed": "key", "sampler": "sampler"}
"""The argument of a simulation that each flag fills."""


@dataclasses.dataclass(frozen=True)
class Pricer(Guarded):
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

    @property
    def rules(self) -> Rules | None:
        guard = guard_of(self.function)
        return guard.rules if guard else None

    def arguments(self) -> Iterator[tuple[str, str]]:
        """The function's options as they were typed, and the defaults of the others."""
        typed = dict(self.typed)
        for name, parameter in arguments_of(self.function).items():
            if name == "key":
                yield "seed", str(typed.get("seed", 0))
            elif name != "greeks" and (value := typed.get(name, self.options.get(name, parameter.default))) is not None:
                yield name, str(value)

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


@dataclasses.dataclass(frozen=True)
class Together(Guarded):
    """Several quantities as one pricer, whose results are named as their columns will be."""

    pricers: tuple[Pricer, ...]

    def __call__(self, case: Any) -> Any:
        # JAX would sort a plain dictionary.
        results = collections.OrderedDict((pricer.name, pricer(case)) for pricer in self.pricers)
        first = results[self.pricers[0].name]
        return first if list(results) == [self.__name__] and not parts(first) else results

    @property
    def __name__(self) -> str:
        return self.pricers[0].name.partition(".")[0]

    @property
    def rules(self) -> Rules:
        each = [pricer.rules for pricer in self.pricers]
        return lambda case: [rule for rules in each if rules for rule in rules(case)]


def parts(result: Any) -> tuple[str, ...]:
    """The names within a result that holds several numbers."""
    return () if isinstance(result, Estimate) else getattr(result, "_fields", ())


def arguments_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters after the case."""
    return dict(list(inspect.signature(function).parameters.items())[1:])


def choose(product: Product, given: Mapping[str, Any]) -> tuple[str, tuple[Pricer, ...]]:
    """The method's name, and a pricer for each quantity to report."""
    wanted = [name.strip().lower().replace("-", "_") for name in given.get("quantity", ())]
    chosen = _method(product, given.get("method"), [name.partition(".")[0] for name in wanted])
    method = product.methods[chosen]
    flags = tuple((key, given[key]) for key in (*SIMULATION_FLAGS, *product.options) if key in given)
    pricers = []
    for name in dict.fromkeys(wanted or method.defaults):
        function = method.quantities[name.partition(".")[0]].function
        pricers.append(Pricer(name, function, _options(name, function, product, given), flags))
    for key in (*SIMULATION_FLAGS, *(key for key, option in product.options.items() if not option.change)):
        argument = SIMULATION_FLAGS.get(key, key)
        if key in given and not any(argument in pricer.options for pricer in pricers):
            raise ValueError(f"{flag(key)} has no effect here; it is for {_takers(product, argument)}")
    return chosen, tuple(pricers)


def _method(product: Product, named: str | None, quantities: list[str]) -> str:
    """The method that the user named, or else the first that has these quantities."""
    candidates = [named] if named else list(product.methods)
    for quantity in quantities:
        offering = [name for name, method in product.methods.items() if quantity in method.quantities]
        if not offering:
            known = dict.fromkeys(name for method in product.methods.values() for name in method.quantities)
            raise ValueError(f"there is no quantity {quantity!r}; choose from {', '.join(known)}")
        if not set(candidates) & set(offering):
            raise ValueError(f"the quantity {quantity} needs --method {' or '.join(offering)}, not {candidates[0]}")
        candidates = [name for name in candidates if name in offering]
    return candidates[0]


def _options(name: str, function: Callable[..., Any], product: Product, given: Mapping[str, Any]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for key, parameter in arguments_of(function).items():
        if key == "key":
            options[key] = jax.random.key(given.get("seed", 0))
        elif key in SIMULATION_FLAGS and key in given:
            with blaming(flag(key)):
                options[key] = parse_count(given[key]) if key == "paths" else given[key]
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
