"""From the options that `price` and `grid` share to a case and its pricers."""

import collections
import dataclasses
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import numpy as np

from jaxprice.cli.commands._fields import blaming, changed, settings, written
from jaxprice.cli.commands._output import Assumption
from jaxprice.cli.commands._pricers import Pricer, choose
from jaxprice.cli.commands._sources import Sources
from jaxprice.cli.commands._typer import flag
from jaxprice.cli.products import Product
from jaxprice.io.cases import Cases, Reading, Rows, fields, read_defaults, read_rows
from jaxprice.io.tables import FileError, Questions, first, key
from jaxprice.records import replace

if TYPE_CHECKING:
    from jaxprice.calibration import InputErrors

_EXAMPLE, _NONE = "the example", "the defaults that mean none"


class Request(NamedTuple):
    """A product, and the options that the user typed."""

    name: str
    product: Product
    given: Mapping[str, Any]

    @property
    def inputs(self) -> list[Path]:
        """The files that those options name."""
        named = [self.given.get("defaults", ""), self.given.get("payoff", "").rpartition(":")[0]]
        return [*(value for value in self.given.values() if isinstance(value, Path)), *map(Path, named)]


@dataclasses.dataclass(frozen=True)
class Job:
    """What to compute, apart from the rows or the axes.

    Attributes:
        case: The example, changed by the options.
        pricers: One for each quantity to report.
        names_quantities: Whether the user chose them.
        settings: The fields that `--set` gives.
        origins: The flag that gives each field, where that comes before a table's column.
        presets: The same for the product's own options and `--defaults`, which a column overrules.
        borrows: Whether a table may leave fields to the example.
        questions: What the files so far leave open.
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
    borrows: bool
    questions: Questions

    @classmethod
    def of(cls, request: Request) -> Self:
        name, product, given = request
        method, pricers = choose(product, given)
        case = product.example()
        presets: dict[str, str] = {}
        for word, option in product.options.items():
            if option.change and (text := given.get(word, option.default)) is not None:
                with blaming(flag(word)):
                    before, case = case, option.change(case, option.parse(text))
                if word in given and option.gives_values:
                    presets |= dict.fromkeys(changed(before, case), flag(word))
        sources = Sources.read(product, given, questions := Questions())
        case, origins = sources.apply(case)
        if (path := given.get("defaults", "example")) != "example":
            shared = read_defaults(path, known := list(fields(case)))
            insisted = {field.name for field in known if field.name in origins and not field.is_default}
            shared = {name: value for name, value in shared.items() if name not in insisted}
            case, presets = replace(case, shared), presets | dict.fromkeys(shared, path)
            origins = {name: source for name, source in origins.items() if name not in shared}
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
            borrows=given.get("defaults") == "example",
            questions=questions,
        )

    def notes(self, varying: Collection[str]) -> list[str]:
        """What was read, and where the fields that have no column or flag come from."""
        left = collections.defaultdict(list)
        for field in fields(self.case):
            if field.name not in varying and field.name not in (*self.origins, *self.product.unused):
                left[self.presets.get(field.name, _EXAMPLE)].append(f"{field.name}={written(field.value)}")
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
                source = self.origins.get(field.name) or self.presets.get(field.name, _EXAMPLE)
                yield field.name, written(field.value, whole=True), source

    def with_table(self, path: Path, **options: Any) -> tuple[Self, Rows]:
        """The job with "none" in the fields that a table leaves out, and its rows. The options are a `Reading`'s."""
        ours = [name for method in self.product.methods.values() for name in method.quantities]
        options["results"] = [*ours, *self.product.passes, *options.get("results", ())]
        options["readers"] = {**self.product.readers, **options.get("readers", {})}
        reading = Reading(stated=[*self.origins, *self.presets, *self.product.unused], borrow=self.borrows, **options)
        rows = read_rows(path, self.case, reading, self.questions)
        if self.sources.sex in ("male", "female") and "sex" not in map(key, reading.keep):
            _check_sex(rows.cases, self.sources.sex)
        presets = self.presets | dict.fromkeys(rows.left_out, _NONE)
        return dataclasses.replace(self, case=replace(self.case, rows.left_out), presets=presets), rows

    def input_errors(self) -> "InputErrors | None":
        """How the case moves with the parameters from `--rates`, if they have errors. What `--set` fixes does not."""
        if self.sources.fit is None:
            return None
        from jaxprice.calibration import input_errors

        def build(model: Any) -> Any:
            case = self.case
            for source, value in (self.sources.loaded | {"rates": model}).items():
                case = getattr(self.product, source)(case, value)
            return replace(case, self.settings)

        return input_errors(build, self.sources.fit)

    def check_whole(self, case: Any) -> None:
        """Refuse a quantity that the user did not name, if it leaves out a part of this contract."""
        for pricer in () if self.names_quantities else self.pricers:
            if part := self.product.methods[self.method_name].quantities[pricer.name].leaves_out(case):
                raise ValueError(
                    f"{pricer.name} leaves out the {part}; leave out --method, or ask for it with -q {pricer.name}"
                )

    def overriding(self, columns: Collection[str]) -> list[str]:
        """The columns that a flag replaces. A file such as a model does not insist on a value that it left out."""
        silent = {field.name for field in fields(self.case) if field.is_default and field.name not in self.settings}
        return [name for name in columns if name in self.origins and name not in silent]

    def in_precision(self, case: Any) -> Any:
        with np.errstate(over="ignore"):  # The input rules name the field.
            return jax.tree.map(lambda leaf: np.asarray(leaf, self.dtype), case)


def _check_sex(cases: Cases[Any], sex: str | None) -> None:
    from jaxprice.io.mortality import sexes_of

    for column in (column.cast(str) for column in cases.extra if key(column.name) in ("sex", "gender")):
        others = [label for label, own in sexes_of(column).items() if own != sex]
        if (row := first(column.is_in(others))) is not None:
            problem = f"the life table is for {sex} lives. Price each sex apart, or to use it for all, say so"
            raise FileError(cases.place(row), problem, "keep", ["sex"])
