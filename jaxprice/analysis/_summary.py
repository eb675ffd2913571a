"""Statistics of a grid that is never held in memory."""

import collections
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import numpy as np

from jaxprice.analysis._axes import Scenarios
from jaxprice.analysis._counting import count_rows
from jaxprice.analysis._hosts import on_every_process
from jaxprice.analysis._identity import describe, difference
from jaxprice.analysis._sweep import Progress, Sweep, counting
from jaxprice.analysis._tally import Tally
from jaxprice.records import to_real

if TYPE_CHECKING:
    import polars as pl

_Case = TypeVar("_Case")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Summary:
    """The statistics of one column of a grid. Every scenario has the same weight.

    Attributes:
        count: How many scenarios gave a finite number. The statistics are of those.
        missing: How many gave NaN or an infinity.
        mean: The mean.
        minimum: The least value.
        maximum: The greatest value.
        argmin: The value of each axis in the first scenario that gives the minimum, as `replace` takes them.
        argmax: The same for the maximum.
        quantiles: By level `p`, the least value that a share `p` of the scenarios do not exceed.
        quantile_errors: By level, the most by which the quantile can be wrong. It is under 0.05% of the quantile.
    """

    count: int
    missing: int
    mean: float
    minimum: float
    maximum: float
    argmin: dict[str, Any]
    argmax: dict[str, Any]
    quantiles: dict[float, float]
    quantile_errors: dict[float, float]


def summarize_grid(
    pricer: Callable[[_Case], Any],
    case: _Case,
    axes: Mapping[str, Any],
    *,
    quantiles: Sequence[float] = (0.005, 0.5, 0.995),
    greeks: bool | Sequence[str] = False,
    progress: Progress | None = None,
) -> dict[str, Summary]:
    """The mean, the extremes and quantiles of each column of `grid`, in memory that does not grow with the grid.

    Quantiles come from a histogram with logarithmic bins, as in Masson, Rim and Lee (2019). Under
    `jax.distributed`, every process must make the same call; they share the work, and each gets the whole result.

    Args:
        pricer: As for `grid`.
        case: As for `grid`.
        axes: As for `grid`.
        quantiles: Levels from 0 to 1.
        greeks: As for `grid`.
        progress: Called now and then with the rows done and the rows in all, of this process's share.

    >>> import jaxprice as jp
    >>> def area(case):
    ...     return case["x"] * case["y"]
    >>> summary = jp.summarize_grid(area, {"x": 0, "y": 0}, {"x": range(1001), "y": range(1001)})["area"]
    >>> summary.mean, summary.maximum, summary.argmax
    (250000.0, 1000000.0, {'x': 1000.0, 'y': 1000.0})
    """
    levels = np.ravel(to_real(quantiles, "quantiles")).tolist()
    if wrong := [level for level in levels if not 0 <= level <= 1]:
        raise ValueError(f"a quantile's level must be from 0 to 1, such as 0.995, got {wrong[0]}")
    sweeps: list[Sweep] = []

    def prepare() -> Any:
        sweeps.append(Sweep(pricer, case, axes, greeks))
        return [describe(sweeps[0]), sweeps[0].block] if jax.process_count() > 1 else [None, sweeps[0].block]

    (first, block), *others = on_every_process(prepare)
    for index, (other, _) in enumerate(others, 1):
        if cause := difference(other, first):
            raise ValueError(f"process {index} has other inputs than process 0: {cause}")

    tallies: dict[str, Tally] = collections.defaultdict(Tally)
    for share in on_every_process(lambda: _count_share(sweeps[0], block, progress)):
        for name, state in share.items():
            tallies[name].merge(state)
    return {name: _summary(tally, sweeps[0].scenarios, levels) for name, tally in tallies.items()}


def _count_share(sweep: Sweep, block: int, progress: Progress | None) -> dict[str, Any]:
    """Each block is summed alone and the sums are added exactly, so no digit depends on how the work is divided."""
    size, process = sweep.scenarios.size, jax.process_index()
    blocks = -(-size // block)
    start, stop = (min(blocks * index // jax.process_count() * block, size) for index in (process, process + 1))
    tallies = count_rows(sweep, start, stop, counting(progress, 0, stop - start))
    return {name: tally.state() for name, tally in tallies.items()}


def _summary(tally: Tally, scenarios: Scenarios, levels: list[float]) -> Summary:
    estimates = dict(zip(levels, tally.quantiles(levels), strict=True))
    some = tally.count > 0
    return Summary(
        count=tally.count,
        missing=scenarios.size - tally.count,
        mean=float(tally.total / tally.count) if some else math.nan,
        minimum=tally.lowest[0] if some else math.nan,
        maximum=-tally.highest[0] if some else math.nan,
        argmin=scenarios.at(tally.lowest[1]) if some else {},
        argmax=scenarios.at(tally.highest[1]) if some else {},
        quantiles={level: value for level, (value, _) in estimates.items()},
        quantile_errors={level: error for level, (_, error) in estimates.items()},
    )


def summary_frame(summaries: Mapping[str, Summary]) -> "pl.DataFrame":
    """A row for each statistic: `result`, `statistic`, `value`, `error`, and for an extreme the value of each axis."""
    import polars as pl

    rows = []
    for result, summary in summaries.items():
        statistics: dict[str, dict[str, Any]] = {
            "count": {"value": summary.count},
            "missing": {"value": summary.missing},
            "mean": {"value": summary.mean},
            "minimum": {"value": summary.minimum, **summary.argmin},
            "maximum": {"value": summary.maximum, **summary.argmax},
        }
        for level, value in summary.quantiles.items():
            statistics[f"quantile {level}"] = {"value": value, "error": summary.quantile_errors[level]}
        rows += [
            {"result": result, "statistic": name, "value": 0, "error": None} | row for name, row in statistics.items()
        ]
    return pl.DataFrame(rows, schema_overrides={"value": pl.Float64, "error": pl.Float64}, infer_schema_length=None)
