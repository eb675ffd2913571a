"""Life tables laid out as columns by age: plain ones, select ones, and those of national offices."""

import re

import numpy as np

from jaxprice.io.mortality._candidates import Candidate, candidates, of_best_kind
from jaxprice.io.mortality._death_rates import DIVISORS, DeathRates, Options, report, yearly_probabilities
from jaxprice.io.mortality._labels import KINDS, UNITS, YEAR_HEADERS, ages_in, kind_in, sex_of
from jaxprice.io.mortality._plausible import choose_unit, look_like_survivors
from jaxprice.io.mortality._select import durations_in, meaning_of_ages, select_rates
from jaxprice.io.tables import (
    PERCENT,
    Choice,
    FileError,
    Numbers,
    Table,
    WrongTableError,
    choose,
    first,
    key,
    listed,
    named,
    no_effect,
    notes_on_numbers,
    offered,
    phrase,
    read_numbers,
    shown,
    stated,
)
from jaxprice.models import LifeTable


def death_rates(table: Table, file_name: str, options: Options) -> DeathRates:
    found = candidates(table, file_name, options)
    if options.sheet is None and kind_in([table.sheet]) == "other" and not any(candidate.kind for candidate in found):
        problem = f"by its name, the sheet holds no death rates; if it does, choose {shown(table.sheet)}"
        raise WrongTableError(table.source, problem, "sheet")
    if options.table is not None:
        raise FileError(table.source, "this format has no numbered tables, so leave out table (--mortality-table)")
    chosen, notes = _choose(table.source, found, options)
    last = chosen[-1]
    body, ages, is_open = _by_age(last)
    positions = [candidate.column.position for candidate in chosen]
    columns = read_numbers(body, positions, options.decimal, gaps=True)
    place = body.place(column=positions[-1])
    remarks = [*last.section.titles, *last.section.shared, body.sheet]
    kind = Choice(options.kind, "as given") if options.kind else _kind(last, remarks, columns[-1].values, place)
    if options.kind and last.kind not in (None, options.kind):
        notes.append(f"Warning: the header does not say {options.kind}, and --kind overruled it.")
    weak = stated(UNITS, last.spanning, [r for r in (*remarks, *_footnotes(last)) if _may_bear(r, last, found)])
    said = stated(UNITS, last.own), weak
    unit, remark = choose_unit(ages, columns[-1], kind.value, options.unit, *said, place=place, stored=bool(body.sheet))
    values = [_decimal(numbers, unit.value) for numbers in columns]
    first_age, ultimate = yearly_probabilities(
        ages, values[-1], kind.value, lambda row: body.place(row, positions[-1]), open_ended=is_open
    )
    if len(chosen) == 1:
        life_table = LifeTable(first_age=first_age, probabilities=ultimate)
    else:
        life_table, line = _select_table(chosen, ages, values, first_age, ultimate, kind.value, options)
        notes.append(line)
    name = last.column.name if len(chosen) == 1 else f"{chosen[0].column.name} to {last.column.name}"
    notes += [*remark, *notes_on_numbers(body, positions, options.decimal), *body.notes]
    if options.ages is not None and len(chosen) == 1:
        notes.append(no_effect("ages", "one column was read, as an ultimate table"))
    return report(life_table, options, name, last.sex, kind, unit, notes, year=last.year, sheet=body.sheet)


def _choose(source: str, found: list[Candidate], options: Options) -> tuple[list[Candidate], list[str]]:
    """One column, or the columns of a select table."""
    columns = [candidate.column for candidate in found]
    best = found if options.column is None and _is_select(found) else of_best_kind(found, options)
    if not best:
        usable = [candidate.column for candidate in found if candidate.kind != "other"]
        choose(source, usable or columns, options.column, "column of death rates")
    notes = []
    sexes = sorted({candidate.sex for candidate in best if candidate.sex})
    if [key(candidate.header) for candidate in best] in (["qx", "qy"], ["qy", "qx"]):
        best = [candidate for candidate in best if key(candidate.header) == "qx"]
        notes.append("The file has women's rates too, in qy; --sex female reads them.")
    elif len(sexes) > 1:
        raise FileError(source, f"choose the sex, one of {listed(sexes)},", "sex")
    if len(best) > 1 and not _is_select(best):
        names = offered([candidate.column for candidate in best], columns)
        problem = f"there are {len(best)} to choose from; name the column of death rates, one of {names},"
        raise FileError(source, problem, "column")
    return best, notes


def _is_select(found: list[Candidate]) -> bool:
    return len({id(c.body) for c in found}) == 1 and durations_in([candidate.header for candidate in found])


def _by_age(candidate: Candidate) -> tuple[Table, np.ndarray, bool]:
    """The rows from the youngest up, their ages, and whether the last stands for all later ones."""
    axis = candidate.section.axis
    ages, is_open = ages_in(candidate.body.text(axis))
    order = np.argsort(ages, kind="stable")
    body, ages = candidate.body.take(order), ages[order]
    if (row := first(np.diff(ages) == 0)) is not None:
        problem = f"age {ages[row]} appears twice; give each table a title, or a column that names it"
        raise FileError(body.place(row + 1, axis), problem)
    return body, ages, bool(is_open[order[-1]])


def _decimal(numbers: Numbers, unit: str) -> np.ndarray:
    return np.where(numbers.percent, numbers.values, numbers.values / DIVISORS[unit])


def _footnotes(candidate: Candidate) -> list[str]:
    return [remark for remark in candidate.section.panel.remarks if remark not in candidate.section.panel.table.names]


def _may_bear(remark: str, candidate: Candidate, found: list[Candidate]) -> bool:
    """Whether a title is not about interest, nor about another column."""
    said = f" {phrase(remark)} "
    named_here = {other.header for other in found if len(other.header) > 1 and f" {phrase(other.header)} " in said}
    is_interest = re.search(r"interest|zins|interet", said) and re.search(PERCENT, said)
    return not is_interest and (not named_here or candidate.header in named_here)


def _kind(candidate: Candidate, remarks: list[str], values: np.ndarray, place: str) -> Choice:
    if candidate.kind == "other":
        raise FileError(place, "these do not seem to be death rates; give a column of qx, mx or lx")
    if candidate.kind is not None:
        return Choice(candidate.kind, "as the file says")
    values = values[~np.isnan(values)]
    may_survive = len(values) > 1 and (np.diff(values) <= 0).all() and values[-1] < values[0]
    said = [kind for kind in named(KINDS, remarks) if kind != "survivors" or may_survive]
    # The second is the Human Mortality Database's title for central rates.
    said += named({"central": r"death rates (?:period|cohort) \d+ x \d+"}, remarks)
    if may_survive and "survivors" in said:
        return Choice("survivors", "as the file says")
    is_by_population = sex_of([candidate.header]) and YEAR_HEADERS & set(map(key, candidate.body.names))
    if look_like_survivors(values) and values[0] < 1:
        raise FileError(place, "these seem to be probabilities of survival; give a column of qx, mx or lx")
    if look_like_survivors(values):
        raise FileError(place, "the values fall with age; if they count those who are alive, say survivors", "kind")
    if said:
        return Choice(said[0], "as the file says")
    if named({"other": r"\b(?:lapse|improvement|expectancy|exposure|deaths (?:period|cohort))"}, remarks):
        problem = "by the title, these do not seem to be death rates; if they are,"
    elif is_by_population or named({"rates": r"\bdeath rates?\b"}, [*candidate.own, *remarks]):
        problem = "death rates may be central rates or probabilities;"
    else:
        return Choice("probability", "assumed")
    raise FileError(place, f"{problem} say probability or central", "kind")


def _select_table(
    chosen: list[Candidate],
    ages: np.ndarray,
    values: list[np.ndarray],
    first_age: int,
    ultimate: np.ndarray,
    kind: str,
    options: Options,
) -> tuple[LifeTable, str]:
    """The table whose last column holds the ultimate rates, and a note on how its ages were taken."""
    last = chosen[-1]
    source, headers = last.body.source, [candidate.header for candidate in chosen]
    if kind != "probability":
        raise FileError(source, "a select table must hold probabilities")
    said = meaning_of_ages([*last.section.panel.headings, *headers])
    if options.ages is None and said is None:
        problem = (
            f"this is a select table for ages {ages[0]} to {ages[-1]}, with a column for each duration, and its ages "
            "may be those at entry or those attained; say entry or attained"
        )
        raise FileError(source, problem, "ages")
    meaning = Choice(options.ages, "as given") if options.ages else Choice(str(said), "as the file says")
    is_attained = meaning.value == "attained"
    first_age += 0 if is_attained else len(chosen) - 1
    cells = {
        (int(age), duration): float(value)
        for duration, column in enumerate(values[:-1])
        for age, value in zip(ages, column, strict=True)
        if not np.isnan(value)
    }
    first_select_age, select = select_rates(cells, is_attained, first_age, ultimate, source)
    table = LifeTable(
        first_age=first_age, probabilities=ultimate, first_select_age=first_select_age, select_probabilities=select
    )
    return table, f"{meaning.line('ages')} The last duration gives the ultimate rates."
