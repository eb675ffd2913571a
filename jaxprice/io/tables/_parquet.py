"""Parquet files, which are measured by their footer before they are unpacked."""

import io

import polars as pl
from thrift.protocol.TBase import TBase
from thrift.protocol.TCompactProtocol import TCompactProtocol
from thrift.Thrift import TException, TType
from thrift.transport.TTransport import TMemoryBuffer

from jaxprice.io.tables._errors import FileError, check_size, shown


class _Protocol(TCompactProtocol):
    def readString(self) -> bytes:
        """Thrift decodes a field as UTF-8 even to skip it, and a column's statistics are raw bytes."""
        return self.readBinary()


def _struct(*fields: tuple[int, int, str, object]) -> tuple[type, None]:
    """Thrift's description of a structure, of which only these numbered fields are read."""
    known = {field[0]: field for field in fields}
    return type("Struct", (TBase,), {"thrift_spec": [known.get(number) for number in range(max(known) + 1)]}), None


# ColumnMetaData, ColumnChunk, RowGroup and FileMetaData in parquet.thrift.
_COLUMN = _struct((5, TType.I64, "num_values", None), (6, TType.I64, "total_uncompressed_size", None))
_CHUNK = _struct((3, TType.STRUCT, "meta_data", _COLUMN))
_GROUP = _struct((1, TType.LIST, "columns", (TType.STRUCT, _CHUNK, False)))
_Footer, _ = _struct((4, TType.LIST, "row_groups", (TType.STRUCT, _GROUP, False)))
_DAMAGED = (TException, EOFError, AssertionError, AttributeError, LookupError, TypeError, ValueError, RecursionError)


def read_parquet(data: bytes, source: str) -> pl.DataFrame:
    try:
        size, values = _unpacked_size(data)
    except _DAMAGED:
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
    footer = _Footer()
    footer.read(_Protocol(TMemoryBuffer(data[-8 - length : -8]), length, length))
    groups = [[chunk.meta_data for chunk in group.columns] for group in footer.row_groups]
    size = sum(chunk.total_uncompressed_size for group in groups for chunk in group)
    return size, [sum(chunk.num_values for chunk in column) for column in zip(*groups, strict=True)]
