"""Tables of any supported format, as grids of cells that know their place, and tables of cases and results."""

from jaxprice.io.tables._atomic import atomic_path
from jaxprice.io.tables._borrowing import own_defaults
from jaxprice.io.tables._cases import Cases, Reading, cases_from, place_of, read_cases, totalled_by, without_total
from jaxprice.io.tables._columns import Column, choose, matching, offered, unstacked, value_columns
from jaxprice.io.tables._dated import dated_panel, is_date_header
from jaxprice.io.tables._dates import DateLike, DateOrder, date_like, period, read_dates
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
from jaxprice.io.tables._headers import near_misses, usually_called
from jaxprice.io.tables._matching import below_header, match
from jaxprice.io.tables._named import as_labels, column_called, labels_in
from jaxprice.io.tables._numbers import Numbers, error_like, is_number_like, notes_on_numbers, number_like, read_numbers
from jaxprice.io.tables._panel import Panel, describe_columns, split_panel
from jaxprice.io.tables._parts import parquet_parts
from jaxprice.io.tables._spreadsheet import write_sheets
from jaxprice.io.tables._table import HEADER_ROWS, FilePath, Table, first, key, words
from jaxprice.io.tables._text import to_utf8
from jaxprice.io.tables._vocabulary import header_words, is_frequency, is_paying_term, scale_of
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
    "as_labels",
    "atomic_path",
    "below_header",
    "cases_from",
    "check_choice",
    "check_writable",
    "choose",
    "column_called",
    "date_like",
    "dated_panel",
    "describe_columns",
    "error_like",
    "find_table",
    "first",
    "header_words",
    "is_date_header",
    "is_frequency",
    "is_number_like",
    "is_paying_term",
    "key",
    "labels_in",
    "listed",
    "match",
    "matching",
    "named",
    "near_misses",
    "no_effect",
    "notes_on_numbers",
    "number_like",
    "offered",
    "output_format",
    "own_defaults",
    "parquet_parts",
    "period",
    "phrase",
    "place_of",
    "read_bytes",
    "read_cases",
    "read_dates",
    "read_numbers",
    "scale_of",
    "shown",
    "source_name",
    "split_panel",
    "stated",
    "to_utf8",
    "totalled_by",
    "unstacked",
    "usually_called",
    "value_columns",
    "with_prefix",
    "without_total",
    "words",
    "write_csv",
    "write_sheets",
    "write_table",
]
