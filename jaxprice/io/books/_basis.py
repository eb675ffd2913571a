"""A basis, from one TOML file and the tables that it names."""

import dataclasses
import datetime
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pydantic

from jaxprice.book import Deaths, Expenses, Lapses
from jaxprice.io._toml import Checker, number, one_or_more, read_toml, type_of
from jaxprice.io.books._classes import Classes
from jaxprice.io.books._fields import DATES, FIELDS, ROLES
from jaxprice.io.books._files import Files, options_of
from jaxprice.io.books._products import Terms
from jaxprice.io.books._quotes import Extrapolation, Quotes
from jaxprice.io.books._rates import RATE_KEYS, Rates, read_rates
from jaxprice.io.mortality import AgeBasis, read_death_rates
from jaxprice.io.tables import DateOrder, FileError, FilePath, Questions, source_name
from jaxprice.records import InputError, check, specs

_HEADERS, _LABELS = one_or_more(str, least=0), one_or_more(str | int)
_READING = {"sheet": str, "decimal": Literal[".", ","], "encoding": str, "date_order": DateOrder, "keep": _HEADERS}
_HEADER_OR_NUMBER = Annotated[number(), pydantic.WrapValidator(lambda x, check: x if isinstance(x, str) else check(x))]  # type: ignore[valid-type]
_COLUMNS = {name: str if name in (*DATES, *ROLES) else _HEADER_OR_NUMBER for name in (*FIELDS, *ROLES)}
_SCHEMA = {
    "products": dict[str, dict[str, Any]],
    "file": _READING | {"empty": _HEADERS, "where": dict[str, _LABELS]},  # type: ignore[valid-type]
    "projection": {"valuation_date": datetime.date, "timing": Literal["end", "start"]},
    "assets": _READING,
    **dict.fromkeys(["mortality", "lapse", "expenses", "rates", "basic_rates"], dict[str, Any]),
}
_SECTIONS = {
    "mortality": {
        "tables": Any,
        **options_of(read_death_rates),
        "table": Any,
        "scale": number("ratio"),
        "age_basis": AgeBasis,
    },
    # A bare 1 among lapse rates, or 2 as commission, is likelier to be a percentage.
    "lapse": {name: type_of(spec, 0.99 if name == "rates" else None) for name, spec in specs(Lapses).items()},
    "expenses": {name: type_of(spec, 1 if name == "commission" else None) for name, spec in specs(Expenses).items()},
    "rates": RATE_KEYS,
}
_UNSTATED = {
    "lapse": ["rates = 0  # By policy year, as [0.1, 0.05]."],
    "expenses": ["acquisition = 0", "maintenance = 0", "inflation = 0", "commission = 0"],
}


class Lives(NamedTuple):
    """Whom a class's life table is for: their `sex`, unless the basis chose it, and how their age is counted."""

    sex: str | None
    age_basis: str | None


@dataclasses.dataclass(frozen=True)
class BasisFile:
    """What `read_basis` found.

    Attributes:
        document: The TOML, with its plain tables checked.
        assumptions: Each of the four fields of a `book.Basis`, by class.
        lives: By the label of a class of mortality.
        rates: By the label of a class of rates.
        products: By the name of their table.
        paths: This file, and those that it names.
    """

    document: dict[str, Any]
    assumptions: dict[str, Classes]
    lives: dict[str, Lives]
    rates: dict[str, Rates]
    products: dict[str, Terms]
    notes: tuple[str, ...]
    paths: tuple[Path, ...]

    def __getitem__(self, table: str) -> dict[str, Any]:
        return self.document.get(table, {})

    @property
    def name(self) -> str:
        return self.paths[0].name

    @property
    def source(self) -> str:
        return source_name(self.paths[0])

    @property
    def product_fields(self) -> list[str]:
        """Those that a column may give."""
        return list(dict.fromkeys(field for terms in self.products.values() for field in terms.open_fields))

    @property
    def quotes(self) -> dict[str, Quotes]:
        """Those behind each curve that is bootstrapped or extrapolated."""
        return {label: one.quotes for label, one in self.rates.items() if one.quotes}

    @property
    def extrapolations(self) -> dict[str, Extrapolation]:
        return {label: one.source for label, one in self.quotes.items() if isinstance(one.source, Extrapolation)}

    @property
    def valuation_date(self) -> np.datetime64 | None:
        return _day(self.document)

    def today(self, place: str) -> np.datetime64:
        if self.valuation_date is None:
            raise FileError(place, "dates need a valuation date", lines={"projection": ["valuation_date = YYYY-MM-DD"]})
        return self.valuation_date

    def entries(self, table: Mapping[str, Any] | None = None, prefix: str = "") -> Iterator[tuple[str, str]]:
        """Every dotted key, and its value as text."""
        for name, value in (self.document if table is None else table).items():
            yield from (
                self.entries(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, str(value))]
            )


def read_basis(path: FilePath, kinds: Mapping[str, type] | None = None) -> BasisFile:
    """A refusal has the basis as its `provisional`, if that is enough to look the model points over.

    `kinds` are the user's own products.
    """
    source, given = source_name(path), read_toml(path)
    if "valuation_date" in given:
        raise FileError(f"{source}, valuation_date", "this belongs under [projection]")
    tables = Checker(_SCHEMA, source)({"products": given.get("products", {})})["products"]
    products = {name: Terms.of(name, values, kinds or {}, source) for name, values in tables.items()}
    own_columns = {field: str for terms in products.values() for field in terms.open_fields}
    document = Checker({"columns": _COLUMNS | own_columns, **_SCHEMA}, source)(given)
    sections = {name: Checker(schema, source, name) for name, schema in _SECTIONS.items()}
    files, questions, lives, rates = Files(Path(path).parent), Questions(), {}, {}

    def deaths(values: dict[str, Any], label: str) -> Deaths:
        section, name = sections["mortality"], "tables" if "tables" in values else "table"
        if ("table" in values) == ("tables" in values):
            raise section.error(
                "", 'give either table = "FILE", or by = "sex" with tables = { M = "FILE", F = "FILE" }'
            )
        options = files.options(section, name, values, options_of(read_death_rates))
        try:
            found = files.read(section, name, options, read_death_rates)
        except FileError as error:
            if (found := error.provisional) is None:
                raise
            questions.add(error)
            if "sex =" in str(error):
                options |= {"sex": ""}  # It was only tried.
        lives[label] = Lives(
            None if options.keys() & {"sex", "column"} else found.sex, values.get("age_basis", found.age_basis)
        )
        return _record(section, Deaths, {"scale": values.get("scale", 1.0), "table": found.table})

    def interest(values: dict[str, Any], label: str) -> Any:
        rates[label] = read_rates(sections["rates"], values, files, _day(document))
        return rates[label].term_structure

    def stated(name: str, kind: Any, values: dict[str, Any], _: str) -> Any:
        if not values or (name == "lapse" and "rates" not in values):
            problem = f"the basis must state [{name}]{' rates' * bool(values)}, even if they are 0"
            raise FileError(source, problem, lines={name: _UNSTATED[name]})
        return _record(sections[name], kind, values)

    builders: dict[str, Any] = {"mortality": deaths, "rates": interest}
    builders |= {
        name: functools.partial(stated, name, kind) for name, kind in {"lapse": Lapses, "expenses": Expenses}.items()
    }
    assumptions = {}
    for name, section in sections.items():
        with questions.gathering():
            assumptions[name] = Classes.of(section, document.get(name, {}), builders[name], questions)

    basis = BasisFile(
        document, assumptions, lives, rates, products, tuple(dict.fromkeys(files.notes)), (Path(path), *files.paths)
    )
    questions.check(provisional=basis if len(assumptions) == len(sections) else None)
    return basis


def _day(document: Mapping[str, Any]) -> np.datetime64 | None:
    day = document.get("projection", {}).get("valuation_date")
    return day and np.datetime64(day, "D")


def _record(section: Checker, kind: Any, values: Mapping[str, Any]) -> Any:
    try:
        check(found := kind(**values))
    except InputError as error:
        raise section.error(error.name, f"this must be {error.requirement}, got {error.value}") from None
    return found
