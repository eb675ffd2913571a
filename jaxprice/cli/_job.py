"""From the options that `price` and `grid` share to a case and its pricers."""

import dataclasses
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, Self

import jax
import numpy as np

from jaxprice.cli import _parse
from jaxprice.cli._fields import blaming, fields, settings, written
from jaxprice.cli._product import Method, Product
from jaxprice.cli._sources import Sources
from jaxprice.cli._typer import flag
from jaxprice.montecarlo._estimate import Estimate
from jaxprice.records import replace

SIMULATION_FLAGS = {"paths": "paths", "seed": "key", "sampler": "sampler"}
"""The argument of a simulation that each flag fills."""


def arguments_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters after the case."""
    return dict(list(inspect.signature(function).parameters.items())[1:])


@dataclasses.dataclass(frozen=True, eq=False)
class Pricer:
    """A quantity as a function of the case alone. `components.grace` is one part of `components`."""

    name: str
    function: Callable[..., Any]
    options: Mapping[str, Any]

    def __call__(self, case: Any) -> Any:
        return self._chosen(self.function(case, **self.options))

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
        return getattr(result, part) if part else result

    @property
    def _rules(self) -> Any:
        return getattr(self.function, "_rules", None)

    def require_single(self, result: Any, purpose: str) -> None:
        if several := parts(result):
            raise ValueError(f"{purpose} needs one number; choose it with --quantity {self.name}.{several[0]}")


def parts(result: Any) -> tuple[str, ...]:
    """The names within a result that holds several numbers."""
    return () if isinstance(result, Estimate) else getattr(result, "_fields", ())


@dataclasses.dataclass(frozen=True)
class Job:
    """What to compute, apart from the rows or the axes.

    Attributes:
        case: The example, changed by the options.
        pricers: One for each quantity to report.
        settings: The fields that `--set` gives.
        origins: The flag that gives each field that is no longer the example's.
        description: What decides the results besides the case, in a form that can be stored.
    """

    product: Product
    method: Method
    case: Any
    pricers: tuple[Pricer, ...]
    settings: dict[str, Any]
    origins: dict[str, str]
    sources: Sources
    dtype: np.dtype[Any]
    description: dict[str, Any]

    @classmethod
    def of(cls, name: str, product: Product, given: Mapping[str, Any]) -> Self:
        """`given` holds the options that the user typed."""
        method = given.get("method", next(iter(product.methods)))
        pricers = _pricers(product, method, given)
        case = product.example()
        for key, option in product.options.items():
            if option.change and (text := given.get(key, option.default)) is not None:
                with blaming(flag(key)):
                    case = option.change(case, option.parse(text))
        sources = Sources.read(product, given)
        case, origins = sources.apply(case)
        changes = settings(given.get("set", ()), case, product.schedules)
        options = {key: given[key] for key in (*SIMULATION_FLAGS, *product.options) if key in given}
        return cls(
            product=product,
            method=product.methods[method],
            case=replace(case, changes),
            pricers=pricers,
            settings=changes,
            origins=origins | dict.fromkeys(changes, "--set"),
            sources=sources,
            dtype=np.dtype(given.get("precision", "float64")),
            description={"product": name, "method": method, "quantity": pricers[0].name, **options},
        )

    def notes(self, varying: Collection[str]) -> list[str]:
        """What was read, and which fields keep the example's values."""
        left = [f for f in fields(self.case) if f.name not in varying and f.name not in self.origins]
        listed = ", ".join(f"{field.name}={written(field.value)}" for field in left)
        return [*self.sources.notes, *([f"From the example: {listed}"] if left else [])]

    def in_precision(self, case: Any) -> Any:
        with np.errstate(over="ignore"):  # The input rules name the field.
            return jax.tree.map(lambda leaf: np.asarray(leaf, self.dtype), case)


def _pricers(product: Product, method: str, given: Mapping[str, Any]) -> tuple[Pricer, ...]:
    quantities = product.methods[method].quantities
    typed = [name.strip().lower().replace("-", "_") for name in given.get("quantity", ())]
    pricers = []
    for name in dict.fromkeys(typed or product.methods[method].defaults):
        whole = name.partition(".")[0]
        if whole not in quantities:
            for other, offer in product.methods.items():
                if whole in offer.quantities:
                    raise ValueError(f"the quantity {whole} needs --method {other}")
            raise ValueError(f"there is no quantity {name!r}; choose from {', '.join(quantities)}")
        function = quantities[whole].function
        pricers.append(Pricer(name, function, _options(name, function, product, given)))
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
