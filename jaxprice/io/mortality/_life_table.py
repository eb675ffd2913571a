"""A life table, from a file in any of the usual formats."""

import dataclasses
from pathlib import Path
from typing import get_args

from jaxprice.io.mortality import _age_columns, _soa_tables
from jaxprice.io.mortality._death_rates import PLAIN_FLAGS, Ages, DeathKind, DeathRates, DeathUnit, Options, Sex
from jaxprice.io.mortality._labels import sex_of_sheet, sexes_among, sexes_in, years_in
from jaxprice.io.mortality._soa import is_soa_export, is_xml, read_soa_export, read_xtbml
from jaxprice.io.tables import (
    FileError,
    FilePath,
    Table,
    check_choice,
    find_table,
    no_effect,
    read_bytes,
    shown,
    source_name,
    with_prefix,
)
from jaxprice.models import LifeTable


def read_life_table(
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
) -> LifeTable:
    """Read a life table, ultimate or select.

    It takes the Society of Actuaries' XTbML and CSV, the US Social Security tables, Human Mortality Database text,
    and any CSV, xlsx or Parquet table with a column of ages and one of rates. `read_death_rates` also reports
    which sheet, column, sex and unit it read, and any option that had no effect.

    Args:
        path: The file.
        year: Which year or cohort, where there are several.
        sex: `"male"`, `"female"` or `"total"`, where there are several.
        column: Which column. By default `qx`, or else `mx`, or else `lx`, or else the only one.
        kind: Whether it holds each year's `"probability"` of death, the `"central"` death rate, or `"survivors"`.
        unit: `"decimal"`, `"percent"` or `"per-thousand"`. Decimal, unless the file says otherwise.
        table: Which table of a Society of Actuaries file, counted from 1. Of a select table, 2 is its ultimate rates.
        ages: Whether a table with a column for each duration is by age at `"entry"` or by `"attained"` age.
        sheet: The sheet of a workbook. By default, the first with a table for that sex and year.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.

    Raises:
        ValueError: For a table of something else, such as lapses or improvement, for an abridged table, for rates
            that are implausible, with the row and column of a bad cell, or with the option that settles an ambiguity.

    >>> import pathlib, tempfile
    >>> import jaxprice as jp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("age,lx\\n97,1000\\n98,800\\n99,400\\n100,0")
    ...     table = jp.io.read_life_table(path)
    >>> print(table.first_age, table.probabilities)
    97 [0.2 0.5 1. ]
    """
    return read_death_rates(
        path,
        year=year,
        sex=sex,
        column=column,
        kind=kind,
        unit=unit,
        table=table,
        ages=ages,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    ).table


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
    """Read a life table as `read_life_table` does, and report what was read and what was assumed.

    >>> import pathlib, tempfile
    >>> import jaxprice as jp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("Age,Men (per 1000),Women (per 1000)\\n60,8,5\\n61,9,6")
    ...     rates = jp.io.read_death_rates(path, sex="female")
    >>> print(rates.name, rates.sex, rates.unit, rates.table.probabilities)
    Women (per 1000) female per-thousand [0.005 0.006]
    """
    sex = sex.strip().lower() if isinstance(sex, str) else sex  # type: ignore[assignment]
    for name, value, choices in (
        ("sex", sex, Sex),
        ("kind", kind, DeathKind),
        ("unit", unit, DeathUnit),
        ("ages", ages, Ages),
    ):
        check_choice(name, value, get_args(choices))
    options = Options(_whole("year", year), sex, column, kind, unit, _whole("table", table), ages, sheet, decimal)

    def from_cells(cells: Table) -> DeathRates:
        cells = cells.as_text()
        if is_soa_export(cells):
            return _noting(_soa_tables.death_rates(read_soa_export(cells, decimal), options), cells.sheet, *cells.notes)
        return _age_columns.death_rates(cells, Path(path).stem, options)

    try:
        data = read_bytes(path)
        if is_xml(data):
            rates = _soa_tables.death_rates(read_xtbml(data, source_name(path), encoding), options)
            idle = [name for name, value in (("sheet", sheet), ("decimal", decimal)) if value is not None]
            return _noting(rates, "", *(no_effect(name, "this is an XML document") for name in idle))
        return find_table(
            path, from_cells, sheet=sheet, encoding=encoding, data=data, prefer=lambda cells: _is_for(cells, options)
        )
    except FileError as error:
        if error.option not in ("", *PLAIN_FLAGS):
            error.flag = f"--mortality-{error.option}"
        raise


def _noting(rates: DeathRates, sheet: str, *notes: str) -> DeathRates:
    flagged = (with_prefix(note, "mortality") for note in notes)
    return dataclasses.replace(rates, sheet=sheet, notes=(*rates.notes, *flagged))


def _is_for(sheet: Table, options: Options) -> bool:
    """Whether a sheet's name or its first rows speak of the sex that is wanted, and its name of no other year."""
    span = years_in(sheet.sheet)
    if options.year is not None and span and not span[0] <= options.year <= span[1]:
        return False
    if options.sex is None:
        return True
    if said := sex_of_sheet(sheet):
        return said == options.sex
    lines = [[cell for cell in sheet.line(row) if not cell[:1].isdigit()] for row in range(min(sheet.height, 15))]
    return any(options.sex in (*sexes_in(line), *sexes_among(line)) for line in lines)


def _whole(name: str, value: int | None) -> int | None:
    if value is not None and not str(value).isdecimal():
        raise ValueError(f"{name} must be a whole number, got {shown(value)}")
    return None if value is None else int(value)
