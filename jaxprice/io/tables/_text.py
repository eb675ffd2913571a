"""Text files: chardet tells the encoding, CleverCSV the separator, and polars parts the cells."""

import dataclasses
import re
from typing import Any

import chardet
import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, check_size, shown
from jaxprice.io.tables._table import Table, first

# A few accents cannot tell one code page from the next, so the choice is among those that differ widely.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp932"]
_SAMPLE_BYTES, _SAMPLE_LINES = 2**17, 60


def to_utf8(data: bytes, source: str, encoding: str | None = None) -> tuple[bytes, list[str]]:
    """The text in UTF-8 with `\\n` for every line end, and a note on an encoding that was not plain."""
    telling = data[:_SAMPLE_BYTES] if data.isascii() else data
    name = encoding or chardet.detect(telling, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)["encoding"]
    if name is None:
        raise FileError(source, "this is not text, xlsx or Parquet. If it is text, name its encoding", "encoding")
    try:
        data = data if name == "ascii" and not encoding else data.decode(name).removeprefix("\ufeff").encode()
    except (LookupError, UnicodeError):
        raise FileError(source, f"the text cannot be read as {shown(name)}; name its encoding", "encoding") from None
    is_plain = encoding or name.lower().startswith(("utf", "ascii"))
    notes = [] if is_plain else [f"{source} is not Unicode, and was read as {name}."]
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data, notes


def read_text(data: bytes, source: str, encoding: str | None) -> Table:
    data, notes = to_utf8(data, source, encoding)
    if re.match(rb"(?i)\s*<(?:!doctype|html|\?xml)", data[:1000]):
        raise FileError(source, "this is a web page or an XML document, not a table")

    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    separator = _separator(sample.split("\n"))
    if separator == " ":
        data = re.sub(rb'("[^"\n]*")|[ \t]+', lambda match: match[1] or b" ", re.sub(rb"(?m)^[ \t]+", b"", data))
        sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    elif f'{separator} "' in sample or '" ' in sample:
        # People type spaces around quotes, which would make them part of the cell.
        spaced = f'([{separator}]) +"|" +([{separator}\n])'
        data = pl.Series([data.decode()]).str.replace_all(spaced, '${1}"${2}').item().encode()

    width = 1 + max(line.count(separator) for line in re.sub(r'"[^"\n]*"', "", sample).split("\n"))
    rows = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")) + (not data.endswith(b"\n"))
    check_size(source, rows=int(rows), columns=width)
    cells = _cells(data, separator, width + 1, source)
    table = dataclasses.replace(Table.of(source, cells), separator=separator, notes=tuple(notes))
    return _model_points(_without_empty_rows(table))


def _separator(lines: list[str]) -> str:
    # A line that is one number would pass its decimal comma off as a separator.
    lines = [line for line in lines[: 5 * _SAMPLE_LINES] if not re.fullmatch(r"\s*[-+]?\d*,?\d*%?\s*", line)]
    count = np.clip((np.cumsum(list(map(len, lines))) < _SAMPLE_BYTES / 8).sum(), 4, _SAMPLE_LINES)
    sample = "\n".join(re.sub(r" *([\t,;|]) *| +", lambda m: m[1] or " ", line.strip()) for line in lines[:count])
    candidates = [mark for mark in "\t;|," if mark in sample] + [" "] * bool(re.search(r"\d [-.\d]", sample))
    if len(candidates) < 2:
        return "".join(candidates) or "\t"
    import clevercsv  # It takes a while to import.

    dialect = clevercsv.Detector().detect(sample, delimiters=candidates, method="consistency")
    return (dialect and dialect.delimiter) or "\t"


def _cells(data: bytes, separator: str, width: int, source: str) -> pl.DataFrame:
    # A quote that starts no cell is a mark for inches.
    is_quoted = b'"' in data and re.search(f'(?m)(?:^|[{separator}])"'.encode(), data)
    form: dict[str, Any] = {"separator": separator, "quote_char": '"' if is_quoted else None, "has_header": False}
    try:
        schema = dict.fromkeys(map(str, range(width)), pl.String)
        return pl.read_csv(data or b"\n", schema=schema, missing_columns="insert", **form)
    except pl.exceptions.PolarsError:
        lines = pl.Series(data.decode(errors="replace").split("\n"))
        lines = lines.str.replace_all(f'(^|[{separator}])"(?:[^"]|"")*"', "${1}")
        row = first(lines.str.contains('"') | (lines.str.count_matches(separator, literal=True) >= width))
        problem = f"the row has too many cells, or a stray quote; quote each cell that holds {separator!r} or a quote"
        raise FileError(source if row is None else f"{source}, row {row + 1}", problem) from None


def _without_empty_rows(table: Table) -> Table:
    # Each column is looked at only in the rows that are empty so far, which in a clean file is none.
    start = table.cells.to_series(0)
    empty = np.flatnonzero(~start.is_between(pl.lit("!"), pl.lit("~")).fill_null(False))
    for column in range(table.width):
        empty = empty[(table.take(empty).text(column) == "").to_numpy()]
    return table.take(np.delete(np.arange(table.height), empty)) if empty.size else table


def _model_points(table: Table) -> Table:
    """Of one of Prophet's files, the header, which is marked `!`, and the rows, which are marked `*`."""
    header = first(table.take(slice(_SAMPLE_LINES)).text(0).str.contains(r"^!\d*$"))
    if header is None:
        return table

    end = first(table.text(0) == "##END##") or table.height
    body = table.take(slice(header + 1, end))
    body.refuse(body.text(0) != "*", 0, "a model point starts with *, and this row with {}")
    for name, count, *_ in table.top()[:header]:
        if name.upper() == "NUMLINES" and count != str(body.height):
            raise FileError(table.source, f"NUMLINES is {shown(count)}, but there are {body.height:,} model points")
    return table.take(slice(header, end)).across(range(1, table.width))
