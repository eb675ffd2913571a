"""Parquet files, which are measured by their footer before they are unpacked."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import polars as pl
import pyarrow
import pyarrow.parquet

from jaxprice.io.tables._errors import MAX_CELLS, FileError, check_size, shown
from jaxprice.io.tables._table import Table


def read_parquet(data: bytes, source: str) -> Table:
    with _unless_damaged(source):
        footer = pyarrow.parquet.read_metadata(pyarrow.BufferReader(data))
        size = sum(footer.row_group(group).total_byte_size for group in range(footer.num_row_groups))
        check_size(source, size=size, rows=footer.num_rows, columns=footer.num_columns)
        frame = pl.read_parquet(data)

    # A dictionary stores a repeated text once, but it is written out in full.
    check_size(source, size=int(frame.estimated_size()))
    return Table.of(source, frame).named([name.strip() for name in frame.columns])


def in_parts(path: Path, source: str, most: int) -> tuple[int, Iterator[Table]]:
    """The count of rows, and parts of at most so many, so that the limits on a table's size hold for each."""
    with _unless_damaged(source):
        # An absolute path is never taken for an address.
        frame = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
        names = [name.strip() for name in frame.collect_schema()]
        rows = frame.select(pl.len()).collect().item()
    check_size(source, columns=len(names))
    step = min(most, MAX_CELLS // max(4 * len(names), 1))

    def parts() -> Iterator[Table]:
        for start in range(0, rows, step):
            with _unless_damaged(source):
                cells = frame.slice(start, step).collect()
            yield Table.of(source, cells, first_row=start + 1).named(names)

    return rows, parts()


@contextlib.contextmanager
def _unless_damaged(source: str) -> Iterator[None]:
    try:
        yield
    except (pyarrow.ArrowException, pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise FileError(source, f"this Parquet file is cut short or damaged ({shown(error)})") from None
