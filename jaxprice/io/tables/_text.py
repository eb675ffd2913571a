"""Text files: chardet tells the encoding, CleverCSV the separator, and polars parts the cells."""

import dataclasses
import re

import chardet
import numpy as np
import polars as pl

from jaxprice.io.tables._errors import FileError, check_size, shown
from jaxprice.io.tables._table import Table, first

# A few accents cannot tell one code page from the next, so the choice is among those that differ widely.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp932"]
_SAMPLE_BYTES, _SAMPLE_LINES = 2**17, 60


def to_text(data: bytes, source: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text with `\\n` for every line end, and a note on an encoding that was not plain."""
    name = encoding or chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)["encoding"]
    if name is None:
        raise FileError(source, "this is not text, xlsx or Parquet. If it is text, name its encoding", "encoding")
    try:
        text = data.decode(name)
    except (LookupError, UnicodeError):
        raise FileError(source, f"the text cannot be read as {shown(name)}; name its encoding", "encoding") from None
    is_plain = encoding or name.lower().startswith(("utf", "ascii"))
    notes = [] if is_plain else [f"{source} is not Unicode, and was read as {name}."]
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), notes


def read_text(data: bytes, source: str, encoding: str | None) -> Table:
    text, notes = to_text(data, source, encoding)
    if re.match(r"\s*<(?:!doctype|html|\?xml)", text[:1000], re.IGNORECASE):
        raise FileError(source, "this is a web page or an XML document, not a table")

    lines = text[:_SAMPLE_BYTES].split("\n")
    separator = _separator(lines)
    if separator == " ":
        text = re.sub(r'(?m)("[^"\n]*")|[ \t]+', lambda match: match[1] or " ", re.sub(r"(?m)^[ \t]+", "", text))
        lines = text[:_SAMPLE_BYTES].split("\n")
    elif '"' in text:
        # People type spaces around quotes, which would make them part of the cell.
        text = pl.Series([text]).str.replace_all(f'([{separator}]) +"|" +([{separator}\n])', '${1}"${2}').item()

    width = 1 + max(re.sub(r'"[^"]*"', "", line).count(separator) for line in lines)
    check_size(source, rows=text.count("\n") + (not text.endswith("\n")), columns=width)
    cells = _cells(text, separator, width + 1, source)
    table = dataclasses.replace(Table.of(source, cells), separator=separator, notes=tuple(notes))
    return _model_points(_without_empty_rows(table))


def _separator(lines: list[str]) -> str:
    import clevercsv  # It takes a while to import, and the other formats do not need it.

    # A line that is one number would pass its decimal comma off as a separator.
    lines = [line for line in lines if not re.fullmatch(r"\s*[-+]?\d*,?\d*%?\s*", line)][:_SAMPLE_LINES]
    count = max(4, int((np.cumsum(list(map(len, lines))) < _SAMPLE_BYTES / 8).sum()))  # A few wide lines will do.
    sample = "\n".join(
        re.sub(r" *([\t,;|]) *| +", lambda match: match[1] or " ", line.strip()) for line in lines[:count]
    )
    candidates = ["\t", ";", "|", ",", *([" "] if re.search(r"\d [-.\d]", sample) else [])]
    dialect = clevercsv.Detector().detect(sample, delimiters=candidates, method="consistency")
    return (dialect and dialect.delimiter) or "\t"


def _cells(text: str, separator: str, width: int, source: str) -> pl.DataFrame:
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    # A quote that starts no cell is a mark for inches.
    quote = '"' if '"' in text and re.search(f'(?m)(?:^|[{separator}])"', text) else None
    try:
        return pl.read_csv(
            text.encode() or b"\n",
            has_header=False,
            separator=separator,
            quote_char=quote,
            schema=schema,
            missing_columns="insert",
        )
    except pl.exceptions.PolarsError:
        lines = pl.Series(text.split("\n")).str.replace_all(f'(^|[{separator}])"(?:[^"]|"")*"', "${1}")
        row = first(lines.str.contains('"') | (lines.str.count_matches(separator, literal=True) >= width))
        problem = f"the row has too many cells, or a stray quote; quote each cell that holds {separator!r} or a quote"
        raise FileError(source if row is None else f"{source}, row {row + 1}", problem) from None


def _without_empty_rows(table: Table) -> Table:
    # Each column is looked at only in the rows that are empty so far, which in a clean file is none.
    empty = np.flatnonzero(table.text(0) == "")
    for column in range(1, table.width):
        empty = empty[(table.take(empty).text(column) == "").to_numpy()]
    return table.take(np.delete(np.arange(table.height), empty)) if empty.size else table


def _model_points(table: Table) -> Table:
    """Of one of Prophet's files, the header, which is marked `!`, and the rows, which are marked `*`."""
    marks = table.cells.to_series(0).str.strip_chars()
    header = first(marks.head(_SAMPLE_LINES).str.contains(r"^!\d*$"))
    if header is None:
        return table

    end = first(marks == "##END##") or table.height
    body = table.take(slice(header + 1, end))
    body.refuse(body.text(0) != "*", 0, "a model point starts with *, and this row with {}")
    for name, count, *_ in table.top()[:header]:
        if name.upper() == "NUMLINES" and count != str(body.height):
            raise FileError(table.source, f"NUMLINES is {shown(count)}, but there are {body.height:,} model points")
    return table.take(slice(header, end)).across(range(1, table.width))
