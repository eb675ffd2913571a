"""From the options that `price` and `grid` share to a case and its pricers."""

import collections
import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, Self

import jax
import numpy as np

from jaxprice.cli.commands._fields import blaming, changed, fields, settings, written
from jaxprice.cli.commands._pricers import Pricer, choose
from jaxprice.cli.commands._sources import Sources
from jaxprice.cli.commands._typer import flag
from jaxprice.cli.products import Product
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
                presets |= dict.fromkeys(changed(before, case) if key in given else (), flag(key))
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
        return [*self.sources.notes, *(f"From {source}: {', '.join(values)}" for source, values in left.items())]

    def overriding(self, columns: Collection[str]) -> list[str]:
        """The columns that a flag replaces. A file such as a model does not insist on a value that it left out."""
        silent = {field.name for field in fields(self.case) if field.is_default and field.name not in self.settings}
        return [name for name in columns if name in self.origins and name not in silent]

    def in_precision(self, case: Any) -> Any:
        with np.errstate(over="ignore"):  # The input rules name the field.
            return jax.tree.map(lambda leaf: np.asarray(leaf, self.dtype), case)
