"""Tables of any supported format, as grids of cells that know their place, and tables of cases and results."""

from jaxprice.io.tables._atomic import atomic_path
from jaxprice.io.tables._cases import Cases, read_cases
from jaxprice.io.tables._dates import DateLike, DateOrder, period
from jaxprice.io.tables._errors import FileError, NoTableError, check_choice, listed, shown
from jaxprice.io.tables._numbers import Numbers, is_number_like, read_numbers
from jaxprice.io.tables._panel import (
    Column,
    Panel,
    choose,
    dated_panel,
    describe_columns,
    is_date_header,
    matching,
    split_panel,
)
from jaxprice.io.tables._table import (
    HEADER_ROWS,
    FilePath,
    Table,
    find_table,
    first,
    key,
    read_bytes,
    source_name,
    words,
)
from jaxprice.io.tables._text import to_utf8
from jaxprice.io.tables._write import output_format, write_csv, write_table

__all__ = [
    "HEADER_ROWS",
    "Cases",
    "Column",
    "DateLike",
    "DateOrder",
    "FileError",
    "FilePath",
    "NoTableError",
    "Numbers",
    "Panel",
    "Table",
    "atomic_path",
    "check_choice",
    "choose",
    "dated_panel",
    "describe_columns",
    "find_table",
    "first",
    "is_date_header",
    "is_number_like",
    "key",
    "listed",
    "matching",
    "output_format",
    "period",
    "read_bytes",
    "read_cases",
    "read_numbers",
    "shown",
    "source_name",
    "split_panel",
    "to_utf8",
    "words",
    "write_csv",
    "write_table",
]
