"""Writing xlsx. Every cell gets its type from its column, so no text becomes a formula, a link or a number."""

import datetime
import decimal
import io
import math
import tempfile
from collections.abc import Mapping
from typing import Any

import polars as pl

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 2**20 - 1, 2**14, 2**15 - 1
_EXACT_INTEGERS = 10**15
_FIRST_DAY = datetime.date(1900, 3, 1)  # Spreadsheets disagree on earlier ones.


def check_fits(path: object, frame: pl.DataFrame, rows: int) -> None:
    """Refuse what Excel cannot hold: `rows` in all, in at least the columns of `frame`."""
    longest = max([0, *map(len, frame.columns), *(_longest(column) for column in frame if _is_text(column))])
    for count, most, what in (
        (rows, _MOST_ROWS, "rows"),
        (frame.width, _MOST_COLUMNS, "columns"),
        (longest, _LONGEST_TEXT, "characters in a cell"),
    ):
        if count > most:
            raise ValueError(
                f"cannot write {path}: {count:,} {what} are over Excel's limit of {most:,}; write .csv or .parquet"
            )


def _longest(text: pl.Series) -> int:
    return int(text.cast(pl.String).str.len_chars().drop_nulls().to_numpy().max(initial=0))


def _is_text(column: pl.Series) -> bool:
    return column.dtype in (pl.String, pl.Categorical, pl.Enum)


def workbook_of(sheets: Mapping[str, pl.DataFrame]) -> bytes:
    import xlsxwriter

    contents = io.BytesIO()
    # The rows go to temporary files, so a full disk may stop this too.
    with tempfile.TemporaryDirectory() as folder:
        try:
            book = xlsxwriter.Workbook(contents, {"constant_memory": True, "use_zip64": True, "tmpdir": folder})
            _fill(book, sheets)
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None
    return contents.getvalue()


def _fill(book: Any, sheets: Mapping[str, pl.DataFrame]) -> None:
    # Polars' own `write_excel` holds every cell in memory, and refuses headers that differ only by case.
    bold, plain = book.add_format({"bold": True}), book.add_format()
    day, moment = (book.add_format({"num_format": code}) for code in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"))
    for name, frame in sheets.items():
        sheet = book.add_worksheet(name)

        def write_text(i: int, j: int, text: str, style: Any = plain, sheet: Any = sheet) -> None:
            # XlsxWriter would take such a text for its own markup, unless it comes in pieces.
            if text.startswith("<r>") and text.endswith("</r>"):
                sheet.write_rich_string(i, j, text[0], text[1], text[2:], style)
            else:
                sheet.write_string(i, j, text, style)

        sheet.freeze_panes(1, 0)
        for j, column in enumerate(frame):
            widest = _longest(column.head(100)) if _is_text(column) else 18
            sheet.set_column(j, j, min(max(len(column.name), widest) + 2, 60))
            write_text(0, j, column.name, bold)
        # By way of text, so that a float32 keeps its few digits and gains no others.
        frame = frame.with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64))
        for i, row in enumerate(frame.iter_rows(), 1):
            for j, cell in enumerate(row):
                if isinstance(cell, bool):
                    sheet.write_boolean(i, j, cell)
                elif _is_number(cell):
                    sheet.write_number(i, j, float(cell))
                elif _is_date(cell):
                    sheet.write_datetime(i, j, cell, moment if isinstance(cell, datetime.datetime) else day)
                elif cell is not None and cell != "":
                    write_text(i, j, "NaN" if cell != cell else str(cell))


def _is_number(cell: object) -> bool:
    """Whether a spreadsheet can hold it as one. Infinities and long identifiers become text."""
    if isinstance(cell, float):
        return math.isfinite(cell)
    return isinstance(cell, int | decimal.Decimal) and -_EXACT_INTEGERS < cell < _EXACT_INTEGERS


def _is_date(cell: object) -> bool:
    if isinstance(cell, datetime.datetime):
        return cell.tzinfo is None and cell.date() >= _FIRST_DAY
    return isinstance(cell, datetime.date) and cell >= _FIRST_DAY
