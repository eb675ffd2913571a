"""The layout of a grid's folder: a manifest, and numbered Parquet parts that each name the grid they belong to."""

import dataclasses
import functools
import hashlib
import json
import re
from pathlib import Path
from typing import Any, Self

import polars as pl

from jaxprice.io.tables import atomic_path

FORMAT = 1
# Readers of Parquet folders pass over names that start with an underscore or a dot.
MANIFEST = "_manifest.json"

_KIND = "jaxprice grid"
_STAMP = "jaxprice.part"
_PART = re.compile(r"part-([0-9]+)\.parquet")


@dataclasses.dataclass(frozen=True)
class Manifest:
    """What a folder holds. It is written once; which parts are done is told by the files alone."""

    grid: dict[str, Any]
    rows_per_part: int

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """The folder's manifest, or `None` if it has none."""
        path = folder / MANIFEST
        try:
            stored = json.loads(path.read_bytes())
        except FileNotFoundError:
            return None
        except (ValueError, RecursionError):
            stored = None
        if isinstance(stored, dict) and stored.get("kind") == _KIND and isinstance(stored.get("format"), int):
            if stored["format"] > FORMAT:
                raise ValueError(
                    f"{path} has format {stored['format']}, and this jaxprice reads up to {FORMAT}; upgrade jaxprice"
                )
            manifest = cls(stored.get("grid"), stored.get("rows_per_part"))  # type: ignore[arg-type]
            if stored.get("sha256") == manifest.digest:
                return manifest
        raise ValueError(f"{path} is damaged, or is not the manifest of a grid")

    def write(self, folder: Path) -> None:
        stored = {"kind": _KIND, "format": FORMAT, "sha256": self.digest, **dataclasses.asdict(self)}
        with atomic_path(folder / MANIFEST) as temporary:
            temporary.write_text(json.dumps(stored, indent=2, allow_nan=False) + "\n", encoding="utf-8")

    @functools.cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps([self.grid, self.rows_per_part], sort_keys=True).encode()).hexdigest()

    @property
    def parts(self) -> int:
        return -(-self.grid["rows"] // self.rows_per_part)

    def span(self, part: int) -> tuple[int, int]:
        """The first row of a part, and the row after its last."""
        return part * self.rows_per_part, min((part + 1) * self.rows_per_part, self.grid["rows"])

    def file_name(self, part: int) -> str:
        """Names sort in the order of the rows."""
        return f"part-{part:0{max(6, len(str(self.parts - 1)))}}.parquet"

    def write_part(self, folder: Path, part: int, frame: pl.DataFrame) -> None:
        path = folder / self.file_name(part)
        with atomic_path(path) as temporary:
            frame.write_parquet(temporary, compression="snappy", metadata={_STAMP: f"{self.digest} {part}"})

    def finished_parts(self, folder: Path) -> set[int]:
        """The parts that are there and whole. Any other Parquet file would mix with them, and is refused."""
        finished = set()
        for path in folder.glob("[!._]*.parquet"):
            match = _PART.fullmatch(path.name)
            if match and (part := int(match[1])) < self.parts and path.name == self.file_name(part):
                try:
                    with path.open("rb") as file:
                        stamp = pl.read_parquet_metadata(file).get(_STAMP)
                except pl.exceptions.PolarsError:
                    continue  # Cut short, as by a failed copy.
                if stamp == f"{self.digest} {part}":
                    finished.add(part)
                    continue
            raise ValueError(f"{path} is not a part of the grid in that folder; move it away")
        return finished
