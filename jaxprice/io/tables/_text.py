"""From the bytes of a text file to a grid of cells: the encoding, the separator and the quotes."""

import codecs
import csv
import io
import re
from collections.abc import Iterator

import polars as pl

from jaxprice.io.tables._errors import FileError, check_size, shown

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE_BYTES = 2**17
_SAMPLE_LINES = 200
_DATUM = re.compile(r"[-+(]?[.,]?\d[\d.,/'\s-]*(?:[eE][-+]?\d+)?[%)]?")


def to_utf8(data: bytes, source: str, encoding: str | None = None) -> bytes:
    """The text as UTF-8, with no byte-order mark and with `\\n` for every line end."""
    encoding = marked_encoding(data) or encoding or _unmarked_utf16(data)
    if encoding or not data.isascii():
        data = _decode(data, source, encoding).removeprefix("\ufeff").encode()
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    for name, high, low in ("utf-16-le", data[1:400:2], data[:400:2]), ("utf-16-be", data[:400:2], data[1:400:2]):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _decode(data: bytes, source: str, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise FileError(
            source, f"{shown(encoding)} is not an encoding; name one, such as cp1250,", "encoding"
        ) from None
    except UnicodeDecodeError as error:
        if encoding is None and (text := _western(data) or _japanese(data)) is not None:
            return text
        row = data.count(b"\n", 0, error.start) + 1
        problem = f"the text is not {encoding or 'UTF-8 or cp1252'}; save it as UTF-8, or name its encoding"
        raise FileError(f"{source}, row {row}", problem, "encoding") from None


def _western(data: bytes) -> str | None:
    """The text as cp1252, unless it looks like another script, or like UTF-8 with a stray byte."""
    if re.search(rb"[\x80-\x9f\xa1-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]", data):
        return None
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return None


def _japanese(data: bytes) -> str | None:
    """The text as cp932, if that gives kana or the signs of a date. Other scripts turn into half-width kana."""
    try:
        text = data.decode("cp932")
    except UnicodeDecodeError:
        return None
    return text if len(re.findall("[ぁ-ヶ年月日歳]", text)) > max(1, len(re.findall("[｡-ﾟ]", text))) else None


def split_cells(text: bytes, source: str) -> tuple[pl.DataFrame, str]:
    """Every row of the text as strings, empty rows included, and the separator: a space stands for any blanks."""
    sample = text[:_SAMPLE_BYTES].decode(errors="ignore")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", sample)) > 2 + len(sample) / 20:
        raise FileError(source, "this is not a text file, an xlsx workbook or a Parquet file")
    lines = [line for line in sample.split("\n") if line.strip()][:_SAMPLE_LINES]
    separator = _separator(lines)
    height = text.count(b"\n") + (not text.endswith(b"\n"))
    check_size(source, rows=height, columns=1)
    if separator == " ":
        return _split_on_blanks(text, source), separator
    width = max(map(len, _split_lines(lines, separator)), default=1)
    check_size(source, rows=height, columns=width)
    if _quotes_are_regular(text, separator):
        try:
            schema = dict.fromkeys(map(str, range(width)), pl.String)
            return pl.read_csv(
                text, has_header=False, separator=separator, schema=schema, missing_columns="insert"
            ), separator
        except pl.exceptions.PolarsError:
            pass  # A row is wider than those of the sample.
    return _split_irregular(text, separator, source), separator


def _split_lines(lines: list[str], separator: str) -> Iterator[list[str]]:
    return (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines)


def _separator(lines: list[str]) -> str:
    """The separator that sets the most numbers and dates free. The comma has other uses, so it loses ties."""

    def score(separator: str) -> tuple[int, bool]:
        rows = [row for row in _split_lines(lines, separator) if len(row) > 1]
        return sum(bool(_DATUM.fullmatch(cell.strip())) for row in rows for cell in row), len(rows) > len(lines) / 2

    candidates = [mark for mark in "\t;|," if any(mark in line for line in lines)]
    if "," in candidates and _commas_are_in_numbers(lines):
        candidates.remove(",")
    scores = {mark: score(mark) for mark in candidates}
    best = max(scores, key=scores.__getitem__, default=None)
    spaced = [words for line in lines if len(words := line.split()) > 1 and any(map(_DATUM.fullmatch, words))]
    mostly_spaced = len(spaced) >= len(lines) / 2 or (len(spaced) > 1 and spaced[-1] == lines[-1].split())
    if best is not None and (scores[best][1] or best in lines[-1] or scores[best][0] >= len(spaced) > 0):
        return best
    if mostly_spaced:
        return " "
    return best if best is not None and scores[best][0] else "\t"


def _commas_are_in_numbers(lines: list[str]) -> bool:
    """Whether the file is like a column of decimal commas: none in its header, and each inside a number."""
    words = (word.strip('"') for line in lines for word in line.split() if "," in word)
    number = r"[-+]?(?:\d{1,3}(?:\.\d{3})*|\d+),\d+(?:[eE][-+]?\d+)?%?"
    return "," not in lines[0] and all(re.fullmatch(number, word) for word in words)


def _quotes_are_regular(text: bytes, separator: str) -> bool:
    """Whether every quote encloses a whole cell. Others could make polars join rows."""
    if b'"' not in text:
        return True
    mark = f"\\x{ord(separator):02x}"
    cell = f'(?:"(?:[^"]|"")*"|[^"{mark}\\n]*)'
    return pl.Series([text.decode()]).str.contains(f"\\A{cell}(?:[{mark}\\n]{cell})*\\z").item()


def _split_irregular(text: bytes, separator: str, source: str) -> pl.DataFrame:
    rows: list[list[str]] = []
    lines = io.StringIO(re.sub(r'(?m)(?<=[^\s,;|])" +$', '"', text.decode()))
    try:
        rows.extend(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error as error:
        problem = f"a quoted cell does not end at a separator, or a cell is too long ({error})"
        raise FileError(f"{source}, row {len(rows) + 1}", problem) from None
    width = max(map(len, rows))
    check_size(source, rows=len(rows), columns=width)
    columns = {str(j): [row[j] if j < len(row) else None for row in rows] for j in range(width)}
    return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))


def _split_on_blanks(text: bytes, source: str) -> pl.DataFrame:
    word = r'"[^"]*"|[^ \t]+'
    lines = pl.Series(text.decode().split("\n"))
    width = int(lines.str.count_matches(word).to_numpy().max())
    check_size(source, rows=len(lines), columns=width)
    words = lines.str.extract_all(word)
    return pl.DataFrame({str(j): words.list.get(j, null_on_oob=True).str.strip_chars('"') for j in range(width)})
