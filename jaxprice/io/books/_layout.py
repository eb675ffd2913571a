"""What each column of a file of model points is for."""

import dataclasses
import re
from collections.abc import Collection, Sequence
from typing import Self

from jaxprice.io.books._basis import BasisFile
from jaxprice.io.books._fields import BENEFITS, FIELDS, LIKELY, ROLES, STANDS_FOR
from jaxprice.io.cases import LABELS, by_name, is_row_number, suggestions
from jaxprice.io.tables import (
    FileError,
    Questions,
    Table,
    below_header,
    column_called,
    columns_called,
    for_toml,
    key,
    listed,
    phrase,
)

_KNOWN = {key(name) for name in (*FIELDS, *LABELS, *" ".join(LIKELY.values()).split())}
# Words that contradict a field's meaning: always, and for policies that are already in force.
_FROM_ISSUE = {"entry_age": (r"\b(?:maturity|expiry|retirement)\b", r"\b(?:current|attained|today|valuation)\b")}
_FROM_ISSUE |= dict.fromkeys(
    ["term", "premium_term", "annuity_start"], (r"\b(?:age|date)\b", r"\b(?:remaining|outstanding|left)\b")
)
_IN_FORCE = re.compile(r"inforce|if|active|live|premiumpaying|paidup")


def with_header(sheet: Table, basis: BasisFile | None) -> Table:
    """The rows below the header. In a workbook of several sheets, that must name some field."""
    named = [header for header in (basis["columns"] if basis else {}).values() if isinstance(header, str)]
    remedy = "name them under [columns] in the basis" if sheet.sheet and sheet.notes else None
    return below_header(sheet, _KNOWN | set(map(key, named)), remedy)


def likely_fields(headers: Sequence[str], given: Collection[str]) -> dict[str, str]:
    """A header that may be meant for each of the fields and labels that nothing gives."""
    settled = {STANDS_FOR.get(name, name) for name in given}
    found = suggestions(
        headers, [name for name in (*FIELDS, *ROLES) if STANDS_FOR.get(name, name) not in settled], LIKELY
    )
    # In a book of new policies, there is only one age.
    lacking = {"entry_age", "months_in_force"} - {STANDS_FOR.get(name, name) for name in (*given, *found)}
    if len(lacking) == 2 and (age := next((header for header in headers if key(header) == "age"), None)):
        found["entry_age"] = age
    return dict({STANDS_FOR.get(name, name): (name, header) for name, header in found.items()}.values())


@dataclasses.dataclass(frozen=True)
class Layout:
    """The columns of a file, by their place.

    Attributes:
        fields: The column of each field that has one.
        product_fields: The same for the fields of the products.
        constants: The fields to which the basis gives one number.
        roles: The columns of the policy's number, its product and its sex.
        classes: Each column that decides a class, by the `key` of its name in the basis.
        where: The labels that are picked in some columns.
        may_be_empty: The columns in which an empty cell means none.
        unread: The columns that nothing accounts for.
        is_complete: Whether every column that the basis names was found.
    """

    fields: dict[str, int]
    product_fields: dict[str, int]
    constants: dict[str, float]
    roles: dict[str, int]
    classes: dict[str, int]
    where: dict[int, list[str]]
    may_be_empty: set[int]
    unread: list[int]
    is_complete: bool

    @classmethod
    def of(cls, table: Table, basis: BasisFile, by: Sequence[str], questions: Questions) -> Self:
        said, options, before = basis["columns"], basis["file"], len(questions)
        constants = {name: value for name, value in said.items() if not isinstance(value, str)}

        def called(headers: dict[str, str], purpose: str) -> dict[str, int]:
            found = {}
            for name, header in headers.items():
                with questions.gathering():
                    found[name] = column_called(table, header.strip(), purpose.format(name))
            return found

        mapped = called({name: header for name, header in said.items() if name not in constants}, "for columns.{}")
        splits = {
            name: said.get(name, header) if name in ROLES else header
            for one in basis.assumptions.values()
            for name, header in one.columns.items()
        }
        classes = called(splits, "to split the basis by")
        where = called({header: header for header in options.get("where", {})}, "for file.where")
        is_complete = len(questions) == before

        # What the basis says comes before a header, for the column and for the field.
        kept = {column for header in options.get("keep", ()) for column in columns_called(table, header)}
        settled = {STANDS_FOR.get(name, name) for name in said}
        known = *FIELDS, *ROLES, "id", *basis.product_fields
        own = by_name(table, [name for name in known if STANDS_FOR.get(name, name) not in settled])
        named = mapped | {
            name: j for name, j in own.items() if j not in mapped.values() and (j not in kept or name in ROLES[1:])
        }
        if (identity := named.pop("id", None)) is not None and "policy" not in own:
            named.setdefault("policy", identity)

        labels = {column for header in (*LABELS, *by) for column in columns_called(table, header)}
        read = {*named.values(), *classes.values(), *where.values(), *kept, *labels}
        unread = [j for j in range(table.width) if j not in read and not is_row_number(table, j)]
        suggested = likely_fields([table.names[j] for j in unread], [*said, *named])
        if unread:
            questions.append(_on_unread(table, unread, suggested, options.get("keep", [])))
        # The suggestions are tried, so that what they would lead to is asked now.
        named |= {name: table.names.index(header) for name, header in suggested.items()}
        fields = {name: column for name, column in named.items() if name in FIELDS}
        product_fields = {name: column for name, column in named.items() if name in basis.product_fields}
        _check_sources(table, fields, [*said, *fields], questions, needs_benefit=not basis.products)

        return cls(
            fields,
            product_fields,
            constants,
            {name: column for name, column in named.items() if name in ROLES},
            classes,
            {column: list(map(str, options["where"][header])) for header, column in where.items()},
            {j for name in options.get("empty", ()) for j in (*columns_called(table, name), named.get(name, -1))},
            unread,
            is_complete,
        )


def _on_unread(table: Table, unread: list[int], suggested: dict[str, str], kept: list[str]) -> FileError:
    others, where = [], []
    for column in (j for j in unread if table.names[j] not in suggested.values()):
        labels = table.labels(column).unique(maintain_order=True).head(50 * ("status" in key(table.names[column])))
        if in_force := [label for label in labels if _IN_FORCE.fullmatch(key(label))]:
            where.append(f"{for_toml(table.names[column])} = {for_toml(in_force)}")
        else:
            others.append(table.names[column])

    lines = {
        "columns": [f"{name} = {for_toml(header)}" for name, header in suggested.items()],
        "file": [f"where = {{ {', '.join(where)} }}"] * bool(where)
        + [f"keep = {for_toml([*kept, *others])}  # These will not be valued."] * bool(others),
    }
    problem = (
        f"nothing reads {listed((table.names[j] for j in unread), len(unread))}. Give a column to its field under "
        "[columns], pick rows by it with [file] where, or if it does not change the value, list it in [file] keep"
    )
    return FileError(table.source, problem, lines={name: own for name, own in lines.items() if own})


def _check_sources(
    table: Table, fields: dict[str, int], given: list[str], questions: Questions, *, needs_benefit: bool
) -> None:
    sources: dict[str, str] = {}
    for name in given:
        if (other := sources.setdefault(STANDS_FOR.get(name, name), name)) != name:
            problem = f"{other} and {name} both give {STANDS_FOR.get(name, name)}; list one in [file] keep"
            questions.append(FileError(table.source, problem))
    for needed in [("entry_age", "date_of_birth"), *[BENEFITS] * needs_benefit]:
        if not set(given) & set(needed):
            questions.append(
                FileError(table.source, f"no column gives {' or '.join(needed)}; name one under [columns]")
            )

    said = {name: phrase(table.heading(column)) for name, column in fields.items()}
    for name in said.keys() & _FROM_ISSUE.keys():
        always, once_in_force = _FROM_ISSUE[name]
        if re.search(always, said[name]) or ("months_in_force" in sources and re.search(once_in_force, said[name])):
            problem = f"{name} counts from issue, and the header says otherwise; convert the column and rename it"
            questions.append(FileError(table.place(column=fields[name]), problem))
    if (
        "instalment" in given
        and "premium_frequency" not in given
        and not re.search("mo?n?th", said.get("instalment", ""))
    ):
        count = 4 if "quarter" in said.get("instalment", "") else 12
        lines = {"columns": [f"premium_frequency = {count}  # Payments a year."]}
        questions.append(FileError(table.source, "nothing says how often the instalment is paid", lines=lines))
