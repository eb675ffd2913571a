"""Tables of any supported format, as grids of cells that know their place."""

from jaxprice.io.tables._atomic import atomic_path
from jaxprice.io.tables._dates import DateLike, DateOrder, parse_dates, period, read_dates
from jaxprice.io.tables._errors import (
    FileError,
    NoTableError,
    Questions,
    WrongTableError,
    asking_all,
    check_choice,
    for_a_shell,
    for_toml,
    listed,
    one_line,
    shown,
)
from jaxprice.io.tables._find import File, FilePath, parquet_parts, source_name
from jaxprice.io.tables._header import below_header, column_called, columns_called, labels_in, without_total
from jaxprice.io.tables._numbers import (
    ERRORS,
    Numbers,
    implausible,
    is_number_like,
    neighbours,
    number_like,
    read_numbers,
)
from jaxprice.io.tables._panel import Column, columns_beside, matching, the_one, with_own_names
from jaxprice.io.tables._table import HEADER_ROWS, Table, first, key
from jaxprice.io.tables._text import to_utf8
from jaxprice.io.tables._wording import PERCENT, check_one_unit, named, phrase, scale_in, stated
from jaxprice.io.tables._write import check_writable, output_format, write_csv, write_table, write_workbook
