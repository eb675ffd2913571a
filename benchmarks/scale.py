"""Grids of guaranty premiums: the rate of a summary of 100 million, and the memory of streaming 40 million."""

import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

import jaxprice as jp
from benchmarks._harness import Figure, require_agreement
from jaxprice import guaranty


def _axes(millions: int) -> dict[str, np.ndarray]:
    """Every term of the formula depends on one of these, so none is computed once for all rows."""
    return {
        "stock_weight": np.linspace(0.1, 0.4, millions),
        "rates.mean_reversion": np.linspace(0.01, 1, 10),
        "grace_period": np.linspace(0.05, 2, 100),
        "assets": np.linspace(90, 150, 1000),
    }


def _rates() -> Iterator[Figure]:
    case, small = guaranty.example(), _axes(1)
    columns = (jax.device_put(column.ravel()) for column in np.meshgrid(*small.values(), indexing="ij"))
    batch = jp.replace(case, dict(zip(small, columns, strict=True)))

    def bare() -> float:
        """Seconds for a million rows that are on the device already, and whose premiums stay there."""
        start = time.perf_counter()
        guaranty.premium(batch).block_until_ready()
        return time.perf_counter() - start

    start = time.perf_counter()
    summary = jp.summarize_grid(guaranty.premium, case, small)["premium"]
    first_call = time.perf_counter() - start
    premiums = np.asarray(guaranty.premium(batch))
    require_agreement("the mean", summary.mean, premiums.mean(), rtol=1e-12)
    require_agreement("the quantile", summary.quantiles[0.995], np.quantile(premiums, 0.995), rtol=1e-3)

    samples: list[float] = []

    def interleave(done: int, total: int) -> None:
        """Time the bare kernel after every five million rows, so that a slow spell of the machine hits both."""
        if done >= 5_000_000 * len(samples):
            bare()  # This call also waits for the grid's own blocks, and that wait stays in the grid's time.
            samples.append(bare())

    start = time.perf_counter()
    summary = jp.summarize_grid(guaranty.premium, case, _axes(100), progress=interleave)["premium"]
    seconds, kernel = time.perf_counter() - start - 2 * sum(samples), statistics.mean(samples)
    require_agreement("the count", summary.count, 100_000_000)

    yield Figure("bare kernel, million premiums a second", 1 / kernel, "")
    yield Figure("summary of 100 million, million premiums a second", 100 / seconds, "")
    yield Figure("summary's rate as a share of the bare kernel's", 100 * kernel / (seconds / 100), "%", at_least=80)
    yield Figure("first summary, of a million, with compilation", first_call, "s")


def _stream(millions: int) -> tuple[float, float]:
    """The peak memory in GiB and the seconds after compilation, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "benchmarks.scale", str(millions), folder]
        result = subprocess.run(command, cwd=Path(__file__).parents[1], check=True, stdout=subprocess.PIPE, text=True)
        rows = jp.io.scan_grid(folder).select("premium").count().collect().item()
    require_agreement("the rows written", rows, millions * 10**6)
    peak, seconds = map(float, result.stdout.split())
    return peak, seconds


def _peak_bytes() -> int:
    # On Linux, `getrusage` would report the parent's peak if that is higher.
    status = Path("/proc/self/status")
    if status.exists() and (match := re.search(r"VmHWM:\s*(\d+) kB", status.read_text())):
        return int(match[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _stream_here(millions: int, folder: str) -> None:
    jax.config.update("jax_enable_x64", True)
    times: list[float] = []
    axes = _axes(millions)
    jp.io.write_grid(
        folder, guaranty.premium, guaranty.example(), axes, progress=lambda *_: times.append(time.perf_counter())
    )
    print(_peak_bytes() / 2**30, time.perf_counter() - times[0])


def run() -> Iterator[Figure]:
    yield from _rates()
    (small, _), (large, seconds) = _stream(4), _stream(40)
    yield Figure("streaming 40 million rows, million rows a second", 40 / seconds, "")
    yield Figure("streaming 40 million rows, peak memory", large, "GiB", at_most=1.5)
    yield Figure("that peak over the peak for 4 million rows", large / small, at_most=1.3)


if __name__ == "__main__":
    _stream_here(int(sys.argv[1]), sys.argv[2])
