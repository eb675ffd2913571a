"""Streaming a grid to a folder of Parquet parts, continuing after an interruption, and reading it back."""

import dataclasses
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import jax
import polars as pl

from jaxprice.analysis import Piece, Progress, Sweep, counting, describe, difference, on_every_process
from jaxprice.io.stores._grid_manifest import MANIFEST, Manifest

_Case = TypeVar("_Case")

_PART_ROWS = 2**20
_PART_BYTES = 2**25
_PART_BLOCKS = 64  # So that an interruption costs a slow pricer little work.
_LARGEST_PART_BYTES = 2**31


def write_grid(
    folder: str | os.PathLike[str],
    pricer: Callable[[_Case], Any],
    case: _Case,
    axes: Mapping[str, Any],
    *,
    greeks: bool | Sequence[str] = False,
    rows_per_part: int | None = None,
    progress: Progress | None = None,
) -> int:
    """Write the table of `jaxprice.grid` as Parquet parts, in memory that does not grow with the grid.

    Each part appears whole or not at all. Called again, this computes only the parts that are missing. Under
    `jax.distributed`, every process must make the same call; each writes its own parts, and all return together.

    Args:
        folder: A new or empty folder, or one that holds some of this same grid.
        pricer: As for `grid`.
        case: As for `grid`.
        axes: As for `grid`.
        greeks: As for `grid`.
        rows_per_part: By default about a million, and fewer for a wide table or a slow pricer. A folder that is
            continued keeps the size that it has.
        progress: Called now and then with the rows done and the rows in all, of this process's share.

    Returns:
        How many rows this call computed, in this process.

    Raises:
        ValueError: Before any work, if a scenario breaks a rule or the folder holds anything else.
    """
    return stream_grid(folder, pricer, case, axes, greeks, rows_per_part, progress)[0]


def stream_grid(
    folder: str | os.PathLike[str],
    pricer: Callable[[_Case], Any],
    case: _Case,
    axes: Mapping[str, Any],
    greeks: bool | Sequence[str],
    rows_per_part: int | None,
    progress: Progress | None,
) -> tuple[int, int]:
    """What `write_grid` returns, and how many rows of the whole grid have a result that is not finite."""
    if rows_per_part is not None and not (isinstance(rows_per_part, numbers.Integral) and rows_per_part > 0):
        raise ValueError(f"the rows per part must be a whole number of at least 1, got {rows_per_part!r:.40}")
    path = Path(folder)
    sweeps: list[Sweep] = []

    def prepare() -> list[Any]:
        stored = _stored_manifest(path)
        sweeps.append(Sweep(pricer, case, axes, greeks))
        own = Manifest(describe(sweeps[0]), _part_rows(sweeps[0], rows_per_part))
        if stored and (cause := difference(stored.grid, own.grid)):
            remedy = "Choose another folder, or finish this one with the inputs and the version that began it"
            raise ValueError(f"{path} holds a grid with different inputs: there {cause}. {remedy}")
        # No process writes until all have passed this point, so these are left by a run that was killed.
        for leftover in [*path.glob(".part-*.tmp"), *path.glob(f".{MANIFEST}.*.tmp")]:
            leftover.unlink(missing_ok=True)
        return [stored is not None, dataclasses.asdict(stored or own)]

    manifest = _agreed(on_every_process(prepare))
    shares = on_every_process(lambda: _write_share(path, sweeps[0], manifest, progress, len(axes)))
    return shares[jax.process_index()][0], sum(missing for _, missing in shares)


def scan_grid(folder: str | os.PathLike[str]) -> pl.LazyFrame:
    """The table that `write_grid` wrote, in order, as a lazy Polars frame. A folder that lacks a part is refused."""
    path = Path(folder)
    manifest = Manifest.read(path) if path.is_dir() else None
    if manifest is None:
        raise ValueError(f"{path} is not the folder of a grid: it has no {MANIFEST}")
    finished = manifest.finished_parts(path)
    if len(finished) < manifest.parts:
        first = next(part for part in range(manifest.parts) if part not in finished)
        raise ValueError(
            f"{path} is incomplete: {manifest.parts - len(finished):,} of {manifest.parts:,} parts are missing or "
            f"damaged, starting with {manifest.file_name(first)}. Run the grid again to finish it"
        )
    return pl.scan_parquet([path / manifest.file_name(part) for part in sorted(finished)], glob=False)


def _stored_manifest(folder: Path) -> Manifest | None:
    if not folder.exists():
        return None
    if not folder.is_dir():
        raise NotADirectoryError(f"cannot write a grid to {folder}: it is not a folder")
    manifest = Manifest.read(folder)
    if manifest is None and (other := next(folder.glob("[!.]*"), None)):
        raise ValueError(f"{folder} holds {other.name} and no {MANIFEST}; choose a new or empty folder")
    return manifest


def _part_rows(sweep: Sweep, wanted: int | None) -> int:
    if wanted is None:
        rows = max(min(_PART_ROWS, _PART_BYTES // sweep.row_bytes, _PART_BLOCKS * sweep.block), 1)
        return 1 << (rows.bit_length() - 1)
    if min(wanted, sweep.scenarios.size) * sweep.row_bytes > _LARGEST_PART_BYTES:
        most = _LARGEST_PART_BYTES // sweep.row_bytes
        raise ValueError(f"a part is built in memory, so the rows per part must be at most {most:,}, got {wanted:,}")
    return int(wanted)


def _agreed(reports: list[list[Any]]) -> Manifest:
    """The manifest that every process will follow: one already stored, or else that of process 0."""
    manifests = [(stored, Manifest(**fields)) for stored, fields in reports]
    chosen = next((manifest for stored, manifest in manifests if stored), manifests[0][1])
    for index, (stored, manifest) in enumerate(manifests):
        if cause := difference(manifest.grid, chosen.grid):
            raise ValueError(f"process {index} has other inputs than the rest: {cause}")
        if stored and manifest.digest != chosen.digest:
            raise ValueError(f"the folder of process {index} comes from another run than the rest")
    return chosen


def _write_share(
    folder: Path, sweep: Sweep, manifest: Manifest, progress: Progress | None, axes: int
) -> tuple[int, int]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise type(error)(f"cannot make the folder {folder}: {error.strerror}") from None
    if not (folder / MANIFEST).exists():
        manifest.write(folder)
    share = range(jax.process_index(), manifest.parts, jax.process_count())
    finished = {part for part in manifest.finished_parts(folder) if part in share}

    def rows(parts: range | set[int]) -> int:
        short = manifest.parts * manifest.rows_per_part - sweep.scenarios.size
        return len(parts) * manifest.rows_per_part - (short if manifest.parts - 1 in parts else 0)

    is_missing = ~pl.all_horizontal(pl.nth(range(axes, len(manifest.grid["columns"]))).is_finite())
    earlier = [folder / manifest.file_name(part) for part in finished]
    missing = (
        [pl.scan_parquet(earlier, glob=False).select(is_missing.sum()).collect(engine="streaming").item()]
        if earlier
        else []
    )

    def write(piece: Piece) -> None:
        # A folder that was begun before a record gained a field has no column for its Greek.
        table = sweep.table(piece)
        frame = pl.DataFrame({name: table[name] for name in manifest.grid["columns"]})
        missing.append(frame.select(is_missing.sum()).item())
        manifest.write_part(folder, piece.start // manifest.rows_per_part, frame)

    spans = (manifest.span(part) for part in share if part not in finished)
    writing: Future[None] | None = None
    with ThreadPoolExecutor(1) as writer:
        # One part is written while the next is computed. Waiting for it bounds the memory, and raises its error.
        for piece in sweep.gather(spans, counting(progress, rows(finished), rows(share))):
            if writing:
                writing.result()
            writing = writer.submit(write, piece)
        if writing:
            writing.result()
    return rows(share) - rows(finished), sum(missing)
