"""Parquet files, which are measured by their footer before they are unpacked."""

import io
from typing import Any

import polars as pl

from jaxprice.io.tables._errors import FileError, check_size, shown


def read_parquet(data: bytes, source: str) -> pl.DataFrame:
    try:
        size, values = _unpacked_size(data)
    except (LookupError, TypeError, ValueError, RecursionError):
        raise FileError(source, "this Parquet file is cut short or damaged") from None
    check_size(source, size=size, rows=max(values, default=0), columns=len(values))
    try:
        frame = pl.read_parquet(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise FileError(source, f"this Parquet file cannot be read ({shown(error)})") from None
    # A dictionary stores a repeated text once, but it is written out in full.
    texts = (column.str.len_bytes().cast(pl.Int64) for column in frame if column.dtype == pl.String)
    check_size(source, size=int(sum(lengths.sum() for lengths in texts)))
    return frame


def _unpacked_size(data: bytes) -> tuple[int, list[int]]:
    """The bytes of the data, and the count of values in each column. polars does not report either."""
    if not data.endswith(b"PAR1"):
        raise ValueError
    length = int.from_bytes(data[-8:-4], "little")
    # The keys are the field numbers of FileMetaData, RowGroup, ColumnChunk and ColumnMetaData in parquet.thrift.
    groups = [[chunk[3] for chunk in group[1]] for group in _struct(io.BytesIO(data[-8 - length : -8]))[4]]
    size = sum(chunk[6] for group in groups for chunk in group)
    return size, [sum(chunk[5] for chunk in column) for column in zip(*groups, strict=True)]


def _struct(stream: io.BytesIO) -> dict[int, Any]:
    """A structure in Thrift's compact protocol."""
    fields, number = {}, 0
    while head := stream.read(1)[0]:
        number = number + (head >> 4) if head >> 4 else _value(stream, 4)
        fields[number] = head & 15 == 1 if head & 15 in (1, 2) else _value(stream, head & 15)
    return fields


def _value(stream: io.BytesIO, kind: int) -> Any:
    match kind:
        case 1 | 2 | 3:
            return stream.read(1)[0]
        case 4 | 5 | 6:
            zigzag = _varint(stream)
            return (zigzag >> 1) ^ -(zigzag & 1)
        case 7:
            return stream.read(8)[7]
        case 8:
            return stream.read(min(_varint(stream), 2**31))
        case 9 | 10:
            head = stream.read(1)[0]
            return [_value(stream, head & 15) for _ in range(_varint(stream) if head >> 4 == 15 else head >> 4)]
        case 12:
            return _struct(stream)
    raise ValueError


def _varint(stream: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    raise ValueError
