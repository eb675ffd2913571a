"""The columns of a sheet that might be the life table, narrowed by year, sex and kind."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxprice.io.mortality._death_rates import Options, other_sex
from jaxprice.io.mortality._labels import (
    KINDS,
    SEX_HEADERS,
    YEAR_HEADERS,
    ages_in,
    kind_in,
    sex_of,
    sex_of_sheet,
    sexes_among,
    sexes_in,
    years_in,
)
from jaxprice.io.mortality._sections import Section, sections
from jaxprice.io.tables import (
    Column,
    FileError,
    Table,
    WrongTableError,
    key,
    listed,
    matching,
    phrase,
    shown,
    unstacked,
    value_columns,
)


class Candidate(NamedTuple):
    """A column by age, and the words that belong to it."""

    section: Section
    body: Table  # Its rows.
    column: Column
    header: str
    own: tuple[str, ...]  # The cells above it, and the keys of its rows.
    spanning: tuple[str, ...]  # The cells that stand over it and its neighbours.
    sex: str | None
    year: str

    @property
    def kind(self) -> str | None:
        return kind_in([self.header]) or kind_in(self.own) or kind_in(self.spanning)


def candidates(table: Table, file_name: str, options: Options) -> list[Candidate]:
    """The columns for the year and the sex that are wanted."""
    parts = sections(table)
    found = [candidate for section in parts for candidate in _in_section(section, file_name, options, len(parts) > 1)]
    if not found:
        labels = [text for section in parts for text in (table.sheet, *section.titles, *section.shared)]
        years = sorted({span[0] for text in labels if (span := years_in(text))})
        if len(parts) > 1 and len(years) > 1:
            raise WrongTableError(table.source, f"the tables are for {listed(years)}; choose one", "year")
        raise WrongTableError(table.source, f"the table has no years to choose from, and is not for {options.year}")
    if options.sex is None:
        return found
    sexed = [candidate for candidate in found if candidate.sex]
    if not sexed and options.sheet is None and {"male", "female"} & set(sexes_among(table.others)):
        problem = f"other sheets name a sex and this does not; if it is for {options.sex} lives, choose"
        raise WrongTableError(table.source, f"{problem} {shown(table.sheet)}", "sheet")
    # Beside `qx_male`, a plain `lx` is the men's too. A plain `qx` is not.
    kinds = {candidate.kind for candidate in sexed}
    plain = [candidate for candidate in found if not candidate.sex and (not sexed or candidate.kind in kinds)]
    if chosen := [candidate for candidate in sexed if candidate.sex == options.sex] or plain:
        return chosen
    sexes = sorted({candidate.sex for candidate in sexed if candidate.sex})
    if len(sexes) > 1:
        raise WrongTableError(table.source, f"choose the sex, one of {listed(sexes)},", "sex")
    raise other_sex(table.source, sexes[0], options.sex)


def _in_section(section: Section, file_name: str, options: Options, is_one_of_many: bool) -> Iterator[Candidate]:
    panel = section.panel
    columns = [column for column in panel.columns if key(column.name) not in YEAR_HEADERS | SEX_HEADERS]
    if not columns:
        raise WrongTableError(panel.table.source, "there are no rates beside the ages")
    spans = [_spanning(line, [column.position for column in columns], panel.table.names) for line in section.heads]
    spanning = {c.position: [span[i] for span in spans if span[i]] for i, c in enumerate(columns)}
    sexes = _column_sexes(section, columns, spans)
    table, columns, year = _one_year(section, columns, options.year)
    columns = (
        value_columns(table, columns, options.column) if any(key(c.name) == "obsvalue" for c in columns) else columns
    )
    general = _title_sex(section.titles) or sex_of_sheet(table) or _title_sex(section.shared)
    general = general or (None if sexes_in([*section.shared, table.sheet]) else sex_of([file_name]))
    for group, sex, rows in _by_sex(table) if columns else ():
        for column in unstacked(rows, ages_in(rows.text(section.axis))[0], columns, panel.tags):
            j, header = column.position, table.names[column.position]
            body = rows if column.rows is None else rows.take(column.rows)
            keys = [body.text(tag)[0] for tag in panel.tags if body.text(tag).n_unique() == 1 and table.names[tag]]
            keys = [text for text in keys if not text.isdecimal()]
            own = (*(line[j] for line in section.heads if line[j]), *keys)
            labels = tuple(dict.fromkeys(filter(None, (*section.titles[-1:], group, *spanning[j], *own))))
            name, alias = column.name, column.alias
            if is_one_of_many or group:
                alias = f"{alias.partition(' from ')[0]} from row {body.rows[0]}"
            if is_one_of_many or group or name == column.alias:
                name = " ".join(" ".join(labels).split()) or alias
            labelled = Column(j, name, (name, column.name, *labels), column.rows, alias)
            said = sex or sexes[j] or sex_of(text for text in keys if len(text.split()) < 3) or general
            yield Candidate(section, body, labelled, header, own, tuple(spanning[j]), said, year)


def _spanning(line: list[str], positions: list[int], names: tuple[str, ...]) -> list[str]:
    """The cell of a row that stands over each column, whether it is set at the left of its group or in the middle."""
    groups: list[list[int]] = [[]]
    for j in positions:
        if names[j] and names[j] in (names[other] for other in groups[-1]):
            groups.append([])
        groups[-1].append(j)
    cells = [[line[j] for j in group if line[j]] for group in groups]
    if len(groups) > 1 and all(len(found) == 1 for found in cells):
        return [found[0] for found, group in zip(cells, groups, strict=True) for _ in group]
    start = 0 if len(sexes_in(line)) > 1 else positions[0]
    return [next((cell for cell in reversed(line[start : j + 1]) if cell), "") for j in positions]


def _column_sexes(section: Section, columns: list[Column], spans: list[list[str]]) -> dict[int, str | None]:
    """The sex that the nearest label gives each column. Beside `qy`, `qx` is the men's."""
    rows = [sexes_among(span) for span in reversed(spans)]
    sexes = {c.position: next(filter(None, (row[i] for row in rows)), None) for i, c in enumerate(columns)}
    headers = {j: phrase(section.panel.table.names[j]) for j in sexes}
    if any(sex == "female" and re.search(r"\b[qlm] ?y\b", headers[j]) for j, sex in sexes.items()):
        return {j: sex or ("male" if re.search(r"\b[qlm] ?x\b", headers[j]) else None) for j, sex in sexes.items()}
    return sexes


def _title_sex(titles: list[str]) -> str | None:
    """A title that is little but a sex outweighs a longer one."""
    short = next(filter(None, (sex_of([title]) for title in reversed(titles) if len(title.split()) < 3)), None)
    joined = (re.findall(r"(\w+) (?:and|und|et|y|e|en) (\w+)", phrase(title)) for title in titles)
    is_both = any(sexes_in(pair) == {"male", "female"} for pairs in joined for pair in pairs)
    return short or sex_of(titles) or ("total" if is_both else None)


def _by_sex(table: Table) -> Iterator[tuple[str, str | None, Table]]:
    """The rows of each label in a column of sexes, with a name for them if they need one, and their sex."""
    at = next((j for j, name in enumerate(table.names) if key(name) in SEX_HEADERS), None)
    if at is None:
        yield "", None, table
        return
    text = table.text(at)
    if (text == "").any():  # A label is written once, at the top of its rows.
        text = text.replace("", None).forward_fill().fill_null("")
    labels = text.unique(maintain_order=True).to_list()
    if len(labels) > 20:
        raise FileError(table.place(column=at), f"these are not sexes: {listed(labels, 3)}")
    for label, sex in zip(labels, sexes_among([label.upper() for label in labels]), strict=True):
        name = "" if len(labels) == 1 else label if sex else f"{table.names[at]} {label}"
        yield name, sex, table.take(np.flatnonzero(text == label))


def _one_year(section: Section, columns: list[Column], year: int | None) -> tuple[Table, list[Column], str]:
    """The rows and columns of one year, and its label. There are no columns if the table is for another year."""
    body = section.panel.table
    at = next((j for j, name in enumerate(body.names) if key(name) in YEAR_HEADERS and j != section.axis), None)
    if at is not None:
        labels = body.text(at).unique(maintain_order=True).to_list()
    else:
        labels = [name for c in columns if re.fullmatch(r"[12]\d{3}(?:[-–/]\d\d+)?", name := body.names[c.position])]
        labels = list(dict.fromkeys(labels))
        if not labels and year is not None:
            labels = [name for c in columns if years_in(name := body.names[c.position]) == (year, year)]
            if labels:
                return body, [column for column in columns if body.names[column.position] in labels], str(year)
    if not labels:
        if year is None:
            return body, columns, ""
        spans = (years_in(text) for text in (*reversed(section.titles), body.sheet, *section.shared))
        start, end = next(filter(None, spans), (0, 0))
        return body, columns if start <= year <= end else [], str(start) if start == end else f"{start}-{end}"
    if year is None and at is not None and not body.text(section.axis).is_duplicated().any():
        return body, columns, labels[0] if len(labels) == 1 else ""  # One year, or one generation as it ages.
    found = labels if year is None else _covering(labels, year)
    if len(found) != 1:
        years = sorted({span[0] for label in labels if (span := years_in(label))})
        if not years:
            raise FileError(body.place(column=at), f"these are not years: {listed(labels, 3)}")
        is_run = len(years) > 1 and years[-1] - years[0] < len(years)
        which = f"{shown(years[0])} to {shown(years[-1])}" if is_run else listed(years)
        error = FileError if year is None else WrongTableError
        raise error(body.source, f"the table has the years {which}; choose one", "year")
    if at is None:
        return body, [column for column in columns if body.names[column.position] == found[0]], found[0]
    return body.take(np.flatnonzero(body.text(at) == found[0])), columns, found[0]


def _covering(labels: list[str], year: int) -> list[str]:
    """The label of a year, or else the latest range with it. After a change of borders, 1990+ stands for 1990."""
    spans = {label: span for label in labels if (span := years_in(label)) and span[0] <= year <= span[1]}
    return sorted(spans, key=lambda label: (spans[label][0], -spans[label][1], not label.endswith("-")))[-1:]


def _is_small(candidate: Candidate) -> bool:
    return candidate.body.text(candidate.column.position).head(5).str.contains(r"^0[.,]0").all()


def of_best_kind(found: list[Candidate], options: Options) -> list[Candidate]:
    """The columns that are named, or else those of the kind that is wanted or that needs least work."""
    if options.column is not None:
        named = {id(column) for column in matching([candidate.column for candidate in found], str(options.column))}
        found = [candidate for candidate in found if id(candidate.column) in named]
    kinds = [candidate.kind for candidate in found]
    best = next((kind for kind in ([options.kind] if options.kind else KINDS) if kind in kinds), None)
    kept = [c for c, kind in zip(found, kinds, strict=True) if (kind == best if best else kind != "other")] or found
    if options.sex is not None and options.column is None and not any(candidate.sex for candidate in kept):
        # Rates under a word that is not known here may be those of the sex that is wanted.
        unknown = [c for c, kind in zip(found, kinds, strict=True) if kind is None and best and _is_small(c)]
        kept += unknown
    # Beside l(x), L(x) is the years lived.
    return [candidate for candidate in kept if not re.match(r"n?L ?\(?x", candidate.header)] or kept
