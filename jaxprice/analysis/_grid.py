"""A pricer on every combination of some inputs, held in memory."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import numpy as np

from jaxprice.analysis._sweep import Piece, Progress, Sweep, counting
from jaxprice.runtime import host_memory

if TYPE_CHECKING:
    import polars as pl

_Case = TypeVar("_Case")


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """What `grid` returns. Its arrays are NumPy's, with one dimension for each axis.

    Attributes:
        axes: The values along each axis.
        values: What the pricer returns: an array, named arrays, or an `Estimate` of arrays.
        greeks: The derivatives, arranged as by `jaxprice.greeks`, or `None`. If only some were asked for, a
            dictionary by dotted name stands in place of the record.
    """

    axes: dict[str, np.ndarray]
    values: Any
    greeks: Any
    _sweep: Sweep = dataclasses.field(repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self._sweep.scenarios.shape

    def to_dataframe(self) -> "pl.DataFrame":
        """A Polars table with a row for each scenario: the axes, the values, and the Greeks as `d_<field>`."""
        import polars as pl

        size, rank = self._sweep.scenarios.size, len(self.shape)
        flat = jax.tree.map(lambda leaf: leaf.reshape(size, *leaf.shape[rank:]), (self.values, self.greeks))
        return pl.DataFrame(self._sweep.table(Piece(0, size, flat)))


def grid(
    pricer: Callable[[_Case], Any],
    case: _Case,
    axes: Mapping[str, Any],
    *,
    greeks: bool | Sequence[str] = False,
    progress: Progress | None = None,
) -> Grid:
    """Price every combination of the values on some axes, on all local devices.

    Grids of any size over the same fields share one compilation. For those too large for memory, see
    `summarize_grid` and `io.write_grid`.

    Args:
        pricer: Any function from a record, or another pytree, to a number, named numbers or an `Estimate`. It is
            called on one row at a time.
        case: One scenario, which gives the inputs that do not vary.
        axes: The values of each input that varies, by dotted name.
        greeks: `True` for the derivatives by every input, or the names of those wanted.
        progress: Called now and then with the rows done and the rows in all.

    Raises:
        ValueError: Before any work, if a scenario breaks a rule or the table would take over half of the memory.

    >>> import jaxprice as jp
    >>> def price(bond):
    ...     return 100 / (1 + bond["rate"]) ** bond["years"]
    >>> table = jp.grid(price, {"rate": 0.03, "years": 10}, {"rate": [0, 0.25], "years": [1, 2, 3]})
    >>> print(table.values.round(6))
    [[100.  100.  100. ]
     [ 80.   64.   51.2]]
    """
    sweep = Sweep(pricer, case, axes, greeks)
    size, shape = sweep.scenarios.size, sweep.scenarios.shape
    if (needed := size * sweep.row_bytes) > (allowed := host_memory() // 2):
        raise ValueError(
            f"a grid of {size:,} scenarios needs {needed / 2**30:,.1f} GiB of memory, and the limit here is "
            f"{allowed / 2**30:,.1f} GiB; stream it to a folder (-o FOLDER/, or io.write_grid) "
            "or keep only its statistics (--summary, or summarize_grid)"
        )
    [whole] = sweep.gather([(0, size)], counting(progress, 0, size))
    values, derivatives = jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), whole.results)
    return Grid(sweep.scenarios.axes, values, derivatives, sweep)
