"""A long Parquet file, some rows at a time, so that the limits on a table's size hold for each part."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from jaxprice.io.tables._errors import MAX_CELLS, FileError, check_size, shown
from jaxprice.io.tables._find import source_name
from jaxprice.io.tables._table import FilePath, Table

_FAILURES = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


def parquet_parts(path: FilePath, most: int) -> tuple[int, Iterator[Table]] | None:
    """The count of rows and the parts of at most so many, or `None` for a file that is short or is not Parquet."""
    source = source_name(path)
    if not Path(path).is_file():
        return None
    try:
        with Path(path).open("rb") as file:
            if file.read(4) != b"PAR1":
                return None
        # An absolute path is never taken for an address.
        frame = pl.scan_parquet(Path(path).resolve(), glob=False, hive_partitioning=False)
        names, rows = frame.collect_schema().names(), frame.select(pl.len()).collect().item()
    except _FAILURES:
        return None  # The reader of whole files says what is wrong.
    check_size(source, columns=len(names))
    step = min(most, MAX_CELLS // max(4 * len(names), 1))

    def parts() -> Iterator[Table]:
        for start in range(0, rows, step):
            try:
                cells = frame.slice(start, step).collect()
            except _FAILURES as error:
                raise FileError(source, f"this Parquet file cannot be read ({shown(error)})") from None
            places = np.arange(start, start + cells.height) + 1, np.arange(cells.width) + 1
            yield Table(source, cells, *places).named([name.strip() for name in names])

    return (rows, parts()) if rows > step else None
