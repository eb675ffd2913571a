"""Tables of any supported format, as grids of cells that know their place, and tables of cases and results."""

from jaxprice.io.tables._atomic import atomic_path
from jaxprice.io.tables._borrowing import own_defaults
from jaxprice.io.tables._cases import Cases, Reading, cases_from, place_of, read_cases
from jaxprice.io.tables._columns import Column, choose, matching, offered, unstacked, value_columns
from jaxprice.io.tables._dated import dated_panel, is_date_header
from jaxprice.io.tables._dates import DateLike, DateOrder, period
from jaxprice.io.tables._errors import (
    FileError,
    NoTableError,
    WrongTableError,
    check_choice,
    listed,
    no_effect,
    shown,
    with_prefix,
)
from jaxprice.io.tables._find import find_table, read_bytes, source_name
from jaxprice.io.tables._numbers import Numbers, error_like, is_number_like, notes_on_numbers, read_numbers
from jaxprice.io.tables._panel import Panel, describe_columns, split_panel
from jaxprice.io.tables._table import HEADER_ROWS, FilePath, Table, first, key, words
from jaxprice.io.tables._text import to_utf8
from jaxprice.io.tables._wording import PERCENT, Choice, named, phrase, stated
from jaxprice.io.tables._write import check_writable, output_format, write_csv, write_table

__all__ = [
    "HEADER_ROWS",
    "PERCENT",
    "Cases",
    "Choice",
    "Column",
    "DateLike",
    "DateOrder",
    "FileError",
    "FilePath",
    "NoTableError",
    "Numbers",
    "Panel",
    "Reading",
    "Table",
    "WrongTableError",
    "atomic_path",
    "cases_from",
    "check_choice",
    "check_writable",
    "choose",
    "dated_panel",
    "describe_columns",
    "error_like",
    "find_table",
    "first",
    "is_date_header",
    "is_number_like",
    "key",
    "listed",
    "matching",
    "named",
    "no_effect",
    "notes_on_numbers",
    "offered",
    "output_format",
    "own_defaults",
    "period",
    "phrase",
    "place_of",
    "read_bytes",
    "read_cases",
    "read_numbers",
    "shown",
    "source_name",
    "split_panel",
    "stated",
    "to_utf8",
    "unstacked",
    "value_columns",
    "with_prefix",
    "words",
    "write_csv",
    "write_table",
]
