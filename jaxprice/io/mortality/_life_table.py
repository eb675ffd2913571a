"""A life table, from a file in any of the usual formats."""

from typing import get_args

from jaxprice.io.mortality import _age_columns, _soa_tables
from jaxprice.io.mortality._death_rates import DeathKind, DeathUnit, Options, Sex
from jaxprice.io.mortality._soa import is_soa_export, is_xml, read_soa_export, read_xtbml
from jaxprice.io.tables import FileError, FilePath, Table, check_choice, find_table, read_bytes, shown, source_name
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
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> LifeTable:
    """Read a life table, ultimate or select.

    It takes the Society of Actuaries' XTbML and CSV, the US Social Security tables, Human Mortality Database text,
    and any CSV, xlsx or Parquet table with a column of ages and one of rates.

    Args:
        path: The file.
        year: Which year or cohort, where there are several.
        sex: `"male"`, `"female"` or `"total"`, where there are several.
        column: Which column. By default `qx`, or else `mx`, or else `lx`, or else the only one.
        kind: Whether it holds each year's `"probability"` of death, the `"central"` death rate, or `"survivors"`.
        unit: `"decimal"`, `"percent"` or `"per-thousand"`. Decimal, unless the file says otherwise.
        table: Which table of a Society of Actuaries file, counted from 1. Of a select table, 2 is its ultimate rates.
        sheet: The sheet of a workbook. By default, the first with a column of ages.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        encoding: The encoding of a text file that is not Unicode or cp1252.

    Raises:
        ValueError: For a table of something else, such as lapses or improvement, for an abridged table, with the
            row and column of a bad cell, or with the option that settles an ambiguity.

    >>> import pathlib, tempfile
    >>> import jaxprice as jp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("age,lx\\n97,1000\\n98,800\\n99,400\\n100,0")
    ...     table = jp.io.read_life_table(path)
    >>> print(table.first_age, table.probabilities)
    97 [0.2 0.5 1. ]
    """
    sex = sex.strip().lower() if isinstance(sex, str) else sex  # type: ignore[assignment]
    for name, value, choices in ("sex", sex, Sex), ("kind", kind, DeathKind), ("unit", unit, DeathUnit):
        check_choice(name, value, get_args(choices))
    options = Options(_whole("year", year), sex, column, kind, unit, _whole("table", table), decimal)

    def from_cells(cells: Table) -> LifeTable:
        cells = cells.as_text()
        if is_soa_export(cells):
            return _soa_tables.life_table(read_soa_export(cells, decimal), options)
        return _age_columns.life_table(cells, options)

    try:
        data = read_bytes(path)
        if is_xml(data):
            return _soa_tables.life_table(read_xtbml(data, source_name(path), encoding), options)
        return find_table(path, from_cells, sheet=sheet, encoding=encoding, data=data)
    except FileError as error:
        # On the command line, the plain flags belong to the file of policies.
        if error.option not in ("", "year", "sex"):
            error.flag = f"--mortality-{error.option}"
        raise


def _whole(name: str, value: int | None) -> int | None:
    if value is not None and not str(value).isdecimal():
        raise ValueError(f"{name} must be a whole number, got {shown(value)}")
    return None if value is None else int(value)
