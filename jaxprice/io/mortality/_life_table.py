"""A life table, from a file in any of the usual formats."""

import dataclasses
import functools
from typing import Any, get_args

from jaxprice.io.mortality import _age_columns, _soa_tables
from jaxprice.io.mortality._death_rates import Ages, DeathKind, DeathRates, DeathUnit, Options, Sex
from jaxprice.io.mortality._labels import sexes_among, years_in
from jaxprice.io.mortality._soa import is_soa_export, is_xml, read_soa_export, read_xtbml
from jaxprice.io.tables import File, FileError, FilePath, Table, asking_all, check_choice, shown
from jaxprice.models import LifeTable


def read_life_table(path: FilePath, **options: Any) -> LifeTable:
    """Read a life table, ultimate or select. The options are those of `read_death_rates`, which also reports on it.

    >>> import pathlib, tempfile
    >>> import jaxprice as jp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("age,lx\\n97,1000\\n98,800\\n99,400\\n100,0")
    ...     table = jp.io.read_life_table(path)
    >>> print(table.first_age, table.probabilities)
    97 [0.2 0.5 1. ]
    """
    return read_death_rates(path, **options).table


def read_death_rates(
    path: FilePath,
    *,
    year: int | None = None,
    sex: Sex | None = None,
    column: str | None = None,
    kind: DeathKind | None = None,
    unit: DeathUnit | None = None,
    table: int | None = None,
    ages: Ages | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> DeathRates:
    """Read a life table, and report which column, sex, unit and basis of ages it has.

    It takes the Society of Actuaries' XTbML and CSV, the US Social Security tables, Human Mortality Database text,
    and any CSV, xlsx or Parquet table with a column of ages and one of rates.

    Args:
        path: The file.
        year: Which year or cohort, where there are several.
        sex: `"male"`, `"female"` or `"total"`, where there are several.
        column: Which column, where the others are not known functions of a life table.
        kind: Whether it holds each year's `"probability"` of death, the `"central"` death rate, or `"survivors"`.
        unit: `"decimal"`, `"percent"` or `"per-thousand"`. Stating it also insists on rates that are implausible.
        table: Which table of a Society of Actuaries file, counted from 1. Of a select table, 2 is its ultimate rates.
        ages: Whether a table with a column for each duration is by age at `"entry"` or by `"attained"` age.
        sheet: The sheet of a workbook, where several have a table for that sex and year.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.

    Raises:
        ValueError: For a table of something else, such as lapses or improvement, for an abridged table, for rates
            that are implausible, with the row and column of a bad cell, or with every option that is needed.
    """
    options = {"year": year, "sex": sex.strip().lower() if isinstance(sex, str) else sex, "column": column}
    options |= {"kind": kind, "unit": unit, "table": table, "ages": ages, "decimal": decimal}
    for name, choices in {"sex": Sex, "kind": DeathKind, "unit": DeathUnit, "ages": Ages}.items():
        check_choice(name, options[name], get_args(choices))
    try:
        return asking_all(functools.partial(_read, File.read(path)), options | {"sheet": sheet, "encoding": encoding})
    except FileError as error:
        for question in error.questions:
            if question.option not in ("year", "sex"):  # The other plain flags belong to the file of policies.
                question.flag = f"--mortality-{question.option}"
        raise


def _read(file: File, *, sheet: str | None, encoding: str | None, year: Any, table: Any, **others: Any) -> DeathRates:
    options = Options(year=_whole("year", year), table=_whole("table", table), **others)
    if is_xml(file.data):
        return _soa_tables.death_rates(read_xtbml(file.data, file.source, encoding), options)
    sexes: dict[str, str | None] = {}

    def rank(name: str, names: list[str]) -> int:
        """The sheets that are named for the sex and the year come first."""
        sexes.update(zip(names, sexes_among(names), strict=True))
        return -(sexes[name] is not None and sexes[name] == options.sex) - (options.year in years_in(name))

    def from_cells(cells: Table) -> DeathRates:
        cells = cells.as_text()
        if is_soa_export(cells):
            rates = _soa_tables.death_rates(read_soa_export(cells, options.decimal), options)
            return dataclasses.replace(rates, sheet=cells.sheet, notes=(*rates.notes, *cells.notes))
        if options.table is not None:
            raise FileError(cells.source, "this format has no numbered tables, so leave out the table")
        return _age_columns.death_rates(cells, file.stem, sexes.get(cells.sheet), options)

    return file.find(from_cells, sheet, encoding, rank)


def _whole(name: str, value: object) -> int | None:
    if value is not None and not str(value).isdecimal():
        raise ValueError(f"{name} must be a whole number, got {shown(value)}")
    return None if value is None else int(str(value))
