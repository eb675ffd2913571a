"""Life tables laid out as columns by age: plain ones, and those of national offices with many years in one file."""

import re

import numpy as np

from jaxprice.io.mortality._death_rates import DIVISORS, Options, check_sex, sex_of, yearly_probabilities
from jaxprice.io.rates import stated
from jaxprice.io.tables import (
    Column,
    FileError,
    NoTableError,
    Panel,
    Table,
    choose,
    first,
    key,
    listed,
    read_numbers,
    shown,
    split_panel,
    words,
)
from jaxprice.models import LifeTable

_AGE = r"^([0-9]{1,3})(?:\.0+)?\s*(\+|and (?:over|older))?$"
_AGE_HEADER = re.compile(r"(?:exact|attained)?(?:ages?|alter|edad|leeftijd)(?:x|(?:in)?years)?|x")
_YEAR_HEADERS = {"year", "years", "jahr", "annee", "cohort", "birthyear", "yearofbirth", "period"}
_SEX_HEADERS = {"sex", "gender", "geschlecht", "sexe"}
# In the order of preference. Each is matched against the words of a column's labels.
_KINDS = {
    "probability": r"\b(?:1000)?q ?x?\b|^(?!.*surviv).*\bprobabilit",
    "central": r"\bm ?x\b|\bcentral\b",
    "survivors": r"\bl ?x\b|\bsurvivors\b|\bnumber (?:of lives|surviving|alive)\b",
}
_OTHER = (
    r"\b(?:[adeptn] ?x|mu|force|expectancy|survival|lapses?|improvements?|exposures?|deaths|births|population size)\b"
)
_UNITS = {"percent": r"%|\bper ?cent\b", "per-thousand": r"\bper (?:1 ?000(?! 000)|thousand|mille)\b|\b1 ?000 ?q"}


def life_table(table: Table, options: Options) -> LifeTable:
    panel, above = _age_panel(table)
    assert panel.axis is not None
    if options.table is not None:
        raise FileError(table.source, "this format has no numbered tables; choose among its columns by name", "column")
    titles = [cell for line in above for cell in line if cell]
    body, columns = _one_year(panel, _with_sexes(panel.columns, above), options.year)
    body, columns = _one_sex(body, columns, titles, options.sex)
    column = _rate_column(body.source, columns, options)
    # The last row above the data names the columns, and one column's name says nothing of another.
    remarks = [" ".join(line) for line in above if tuple(line) != body.names]
    is_by_population = bool(sex_of([column.name])) and bool(_YEAR_HEADERS & set(map(key, body.names)))
    kind = options.kind or _kind(body, column, remarks, is_by_population)

    parts = body.text(panel.axis).str.extract_groups(_AGE).struct.unnest()
    order = np.argsort(parts.to_series(0).cast(int).to_numpy(), kind="stable")
    body, parts = body.take(order), parts[order]
    ages = parts.to_series(0).cast(int).to_numpy()
    if (row := first(np.diff(ages) == 0)) is not None:
        raise FileError(body.place(row + 1, panel.axis), f"age {ages[row]} appears twice; keep one table to a file")
    (numbers,) = read_numbers(body, [column.position], options.decimal, gaps=True)
    said = stated(_UNITS, [column.name.replace("‰", " per mille")], [r for r in remarks if "interest" not in r.lower()])
    divisor = DIVISORS[options.unit or (said.value if said else "decimal")]
    if (
        options.unit is None
        and said
        and said.value == "percent"
        and body.sheet
        and kind != "survivors"
        and not (numbers.values > 1).any()
    ):
        raise FileError(
            body.place(column=column.position),
            "the cells may be formatted as percentages; say decimal or percent",
            "unit",
        )
    first_age, probabilities = yearly_probabilities(
        ages,
        np.where(numbers.percent, numbers.values, numbers.values / divisor),
        kind,
        lambda row: body.place(row, column.position),
        open_ended=parts[-1, 1] is not None,
    )
    return LifeTable(first_age=first_age, probabilities=probabilities)


def _is_age_header(text: str) -> bool:
    return _AGE_HEADER.fullmatch(key(text)) is not None


def _counts_up(cells: list[str]) -> bool:
    ages = [int(match[1]) for cell in cells if (match := re.match(_AGE, cell))]
    return len(ages) > 2 and ages == list(range(ages[0], ages[0] + len(ages)))


def _age_panel(table: Table) -> tuple[Panel, list[list[str]]]:
    """The rows that have an age, whether ages run down or across, and the rows above them."""
    lines = table.top()
    for row, line in enumerate(lines):
        if _counts_up(line) and (_is_age_header(line[0]) or key(line[0]) in _YEAR_HEADERS):
            titles = [[" ".join(title), *[""] * (table.height - row - 1)] for title in lines[:row]]
            panel, above = _ages_down(table.take(slice(row, None)).turn(), 0)
            return panel, titles + above
    # A title split on blanks may hold the word, so the header is the last row that does.
    named = [j for line in lines for j, cell in enumerate(line) if _is_age_header(cell)]
    named = [j for j in named if table.text(j).str.contains(_AGE).any()]
    is_bare = table.width == 2 and _counts_up([line[0] for line in lines]) and re.match(_AGE, lines[0][0])
    if not named and not is_bare:
        raise NoTableError(table.source, "no column of whole ages is headed 'age' or 'x'")
    return _ages_down(table, named[-1] if named else 0)


def _ages_down(table: Table, axis: int) -> tuple[Panel, list[list[str]]]:
    text = table.text(axis)
    if (row := first(text.str.contains(r"^[0-9]{1,3}\s*[-–]\s*[0-9]{1,3}$"))) is not None:
        problem = f"{shown(text[row])} is a group of ages; the table must have every age, not be abridged"
        raise FileError(table.place(row, axis), problem)
    panel = split_panel(table, axis, text.str.contains(_AGE).to_numpy(), _is_age_header, "whole age")
    return panel, table.take(np.flatnonzero(table.rows < panel.table.rows[0])).top()


def _with_sexes(columns: list[Column], above: list[list[str]]) -> list[Column]:
    """A sex that is written once, over several columns, labels them all."""
    for line in above:
        if len({sex_of([cell]) for cell in line} - {None}) > 1:
            heads = (next((cell for cell in reversed(line[: c.position + 1]) if cell), "") for c in columns)
            columns = [c._replace(labels=(*c.labels, head)) for c, head in zip(columns, heads, strict=True)]
    return [column for column in columns if key(column.name) not in _YEAR_HEADERS | _SEX_HEADERS]


def _covers(label: str, year: int) -> bool:
    """Whether a year, or a range such as 1950-1954, has this year. After a change of borders, 1990+ stands for 1990."""
    match = re.fullmatch(r"(\d{4})(?:\.0|\+)?(?:[-–/](\d{4}))?", label)
    return match is not None and int(match[1]) <= year <= int(match[2] or match[1])


def _one_year(panel: Panel, columns: list[Column], year: int | None) -> tuple[Table, list[Column]]:
    body = panel.table
    at = next((j for j, name in enumerate(body.names) if key(name) in _YEAR_HEADERS and j != panel.axis), None)
    if at is not None:
        labels = body.text(at).unique(maintain_order=True).to_list()
    elif not (labels := list(dict.fromkeys(c.name for c in columns if re.fullmatch(r"[12]\d{3}", c.name)))):
        if year is not None:
            raise FileError(body.source, "the table has no years to choose from")
        return body, columns
    found = labels if year is None else [label for label in labels if _covers(label, year)]
    if year is None and at is not None and not body.text(panel.axis or 0).is_duplicated().any():
        return body, columns  # One year, or one generation as it ages.
    if len(found) != 1:
        raise FileError(
            body.source, f"the table has the years {shown(min(labels))} to {shown(max(labels))}; choose one", "year"
        )
    if at is None:
        return body, [column for column in columns if column.name == found[0]]
    return body.take(np.flatnonzero(body.text(at) == found[0])), columns


def _one_sex(body: Table, columns: list[Column], titles: list[str], sex: str | None) -> tuple[Table, list[Column]]:
    at = next((j for j, name in enumerate(body.names) if key(name) in _SEX_HEADERS), None)
    if at is None:
        sexes = [sex_of(column.labels) or sex_of([column.name]) or sex_of(words(column.name)[1:]) for column in columns]
        if len(set(sexes) - {None}) < 2:
            check_sex(body.source, titles, sex)
            return body, columns
    else:
        sexes = [sex_of([label]) or label for label in body.text(at)]
    choices = sorted({found for found in sexes if found is not None})
    if sex is None and len(choices) == 1:
        return body, columns
    if sex is None and at is None:
        return body, [
            column._replace(labels=(*column.labels, found or "")) for column, found in zip(columns, sexes, strict=True)
        ]
    if sex not in choices:
        raise FileError(body.source, f"choose the sex, one of {listed(choices)},", "sex")
    chosen = np.flatnonzero([found == sex for found in sexes])
    return (body, [columns[j] for j in chosen]) if at is None else (body.take(chosen), columns)


def _says(pattern: str, texts: list[str]) -> bool:
    return any(re.search(pattern, " ".join(words(text))) for text in texts)


def _own_labels(column: Column) -> list[str]:
    """The header. Where it repeats, the name is only a position, and the header is among the labels."""
    return list(column.labels) if re.fullmatch(r"(?:column|row) \d+", column.name) else [column.name]


def _rate_column(source: str, columns: list[Column], options: Options) -> Column:
    if options.column is None:
        for kind in [options.kind] if options.kind else _KINDS:
            if found := [column for column in columns if _says(_KINDS[kind], _own_labels(column))]:
                # Beside l(x), L(x) is the years lived.
                columns = [column for column in found if not column.name.startswith("L")] or found
                break
        sexes = sorted({sex for column in columns if (sex := sex_of(column.labels[-1:]))})
        if len(sexes) > 1:
            raise FileError(source, f"choose the sex, one of {listed(sexes)},", "sex")
    return choose(source, columns, options.column, "column of death rates")


def _kind(body: Table, column: Column, remarks: list[str], is_by_population: bool) -> str:
    labels = _own_labels(column)
    for texts in labels, remarks:
        if found := [kind for kind, pattern in _KINDS.items() if _says(pattern, texts)]:
            return found[0]
    # The Human Mortality Database's title for central rates.
    if _says(r"death rates (?:period|cohort) \d+x\d+", remarks):
        return "central"
    if _says(_OTHER, labels) or _says(r"\b(?:lapse|improvement|expectancy|exposure|deaths (?:period|cohort))", remarks):
        problem = "these do not seem to be death rates"
    elif is_by_population or _says(r"\bdeath rates?\b", labels + remarks):
        problem = "death rates may be central rates or probabilities"
    else:
        return "probability"
    raise FileError(body.place(column=column.position), f"{problem}; say probability, central or survivors", "kind")
