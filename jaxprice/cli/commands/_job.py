"""From the options that `price` and `grid` share to a case and its pricers."""

import collections
import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

import jax
import numpy as np

from jaxprice.cli.commands._fields import blaming, changed, fields, settings, written
from jaxprice.cli.commands._output import Assumption
from jaxprice.cli.commands._pricers import Pricer, choose
from jaxprice.cli.commands._sources import Sources
from jaxprice.cli.commands._typer import flag
from jaxprice.cli.products import Product
from jaxprice.io.tables import own_defaults
from jaxprice.records import replace


@dataclasses.dataclass(frozen=True)
class Job:
    """What to compute, apart from the rows or the axes.

    Attributes:
        case: The example, changed by the options.
        pricers: One for each quantity to report.
        names_quantities: Whether the user chose them.
        settings: The fields that `--set` gives.
        origins: The flag that gives each field, where that comes before a table's column.
        presets: The same for the product's own options, which only change the example.
    """

    name: str
    product: Product
    method_name: str
    case: Any
    pricers: tuple[Pricer, ...]
    names_quantities: bool
    settings: dict[str, Any]
    origins: dict[str, str]
    presets: dict[str, str]
    sources: Sources
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, name: str, product: Product, given: Mapping[str, Any]) -> Self:
        """`given` holds the options that the user typed."""
        method, pricers = choose(product, given)
        case = product.example()
        presets: dict[str, str] = {}
        for key, option in product.options.items():
            if option.change and (text := given.get(key, option.default)) is not None:
                with blaming(flag(key)):
                    before, case = case, option.change(case, option.parse(text))
                if key in given and option.gives_values:
                    presets |= dict.fromkeys(changed(before, case), flag(key))
        sources = Sources.read(product, given)
        case, origins = sources.apply(case)
        changes = settings(given.get("set", ()), case, product.schedules)
        return cls(
            name=name,
            product=product,
            method_name=method,
            case=replace(case, changes),
            pricers=pricers,
            names_quantities="quantity" in given,
            settings=changes,
            origins=origins | dict.fromkeys(changes, "--set"),
            presets=presets,
            sources=sources,
            dtype=np.dtype(given.get("precision", "float64")),
        )

    def notes(self, varying: Collection[str]) -> list[str]:
        """What was read, and which fields keep the example's values."""
        left = collections.defaultdict(list)
        for field in fields(self.case):
            if field.name not in varying and field.name not in self.origins:
                left[self.presets.get(field.name, "the example")].append(f"{field.name}={written(field.value)}")
        idle = [name for name in dict.fromkeys(self.presets.values()) if name.startswith("--") and name not in left]
        return [
            *self.sources.notes,
            *(f"From {source}: {', '.join(values)}" for source, values in left.items()),
            *(f"The values of {name} had no effect: a column or another flag gives each field." for name in idle),
        ]

    def assumptions(self, varying: Mapping[str, str]) -> Iterator[Assumption]:
        """What was computed, and every field with its source. `varying` gives the source of those that have many."""
        yield "product", self.name, ""
        yield "method", self.method_name, ""
        yield "quantities", ", ".join(pricer.name for pricer in self.pricers), ""
        yield "precision", self.dtype.name, ""
        yield "device", jax.local_devices()[0].device_kind, ""
        for name, value in dict(item for pricer in self.pricers for item in pricer.arguments()).items():
            yield name, value, "option"
        for field in fields(self.case):
            if field.name in varying:
                yield field.name, "by row", varying[field.name]
            else:
                source = self.origins.get(field.name) or self.presets.get(field.name, "the example")
                yield field.name, written(field.value, whole=True), source

    @property
    def unset(self) -> list[str]:
        """The fields that no flag gives."""
        return [field.name for field in fields(self.case) if field.name not in self.origins | self.presets]

    def strictly(self, given: Collection[str]) -> Self:
        """With their own defaults in the fields that would come from the example. Any without one is refused."""
        defaults = own_defaults(self.case, [name for name in self.unset if name not in given])
        presets = self.presets | dict.fromkeys(defaults, "the fields' own defaults")
        return dataclasses.replace(self, case=replace(self.case, defaults), presets=presets)

    def overriding(self, columns: Collection[str]) -> list[str]:
        """The columns that a flag replaces. A file such as a model does not insist on a value that it left out."""
        silent = {field.name for field in fields(self.case) if field.is_default and field.name not in self.settings}
        return [name for name in columns if name in self.origins and name not in silent]

    def in_precision(self, case: Any) -> Any:
        with np.errstate(over="ignore"):  # The input rules name the field.
            return jax.tree.map(lambda leaf: np.asarray(leaf, self.dtype), case)
