"""Tables on standard output. Rich draws them, and is imported only for a run that shows one."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from jaxprice.cli.display._console import release_notes

if TYPE_CHECKING:
    import polars as pl


def show(frame: "pl.DataFrame", *, rounded: Collection[str] | None = None) -> None:
    """Print a table for a person. The `rounded` columns, by default all, get six significant digits."""
    from jaxprice.cli.display._terminal import print_table

    release_notes()
    print_table(frame, frame.columns if rounded is None else rounded)
