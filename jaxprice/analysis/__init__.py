"""Greeks, grids and solving, for any `pricer(case)`. Their public names are at the top of the package."""

from jaxprice.analysis._columns import Columns, labels_of, result_columns
from jaxprice.analysis._greeks import greeks
from jaxprice.analysis._grid import Grid, grid
from jaxprice.analysis._hosts import all_or_none, connect, on_every_process
from jaxprice.analysis._identity import describe, difference
from jaxprice.analysis._solve import solve
from jaxprice.analysis._summary import Summary, summarize_grid, summary_frame
from jaxprice.analysis._sweep import Piece, Progress, Sweep, counting
from jaxprice.analysis._total import Total, total

__all__ = [
    "Columns",
    "Grid",
    "Piece",
    "Progress",
    "Summary",
    "Sweep",
    "Total",
    "all_or_none",
    "connect",
    "counting",
    "describe",
    "difference",
    "greeks",
    "grid",
    "labels_of",
    "on_every_process",
    "result_columns",
    "solve",
    "summarize_grid",
    "summary_frame",
    "total",
]
