"""The tables of `jaxprice capital`, gathered over the parts of a file."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from jaxprice import book
from jaxprice.capital import Assessment
from jaxprice.cli.commands._groups import added
from jaxprice.cli.commands._output import beside
from jaxprice.io.books import Book

MEASURES = book.Capital._fields
_ASSETS = "(assets)"


class Tables:
    """Those of an assessment. The `parts` of its book are read again for the shares."""

    def __init__(self, assessment: Assessment, parts: Iterable[Book]) -> None:
        self._assessment, self._parts = assessment, parts
        self.capital, self.run_off = assessment.capital, assessment.run_off

    def _column(self, stem: str, regime: str) -> str:
        return f"{stem}_{regime}" if len(self.capital) > 1 else stem

    def _by_measure(self, figures: Mapping[str, book.Capital], count: int) -> dict[str, pl.Series]:
        """A line for each measure of each of `count` parts. One that no regime has is left out."""
        names = [name for name in MEASURES if any(getattr(one, name) is not None for one in figures.values())]
        columns = {"measure": pl.Series(names * count)}
        for regime, one in figures.items():
            amounts = [np.full(count, np.nan) if (x := getattr(one, name)) is None else x for name in names]
            absent = np.tile([getattr(one, name) is None for name in names], count)
            column = pl.Series(np.column_stack(amounts).ravel() + 0)
            columns[self._column("amount", regime)] = column.scatter(np.flatnonzero(absent), None)
        return columns

    def totals(self) -> pl.DataFrame:
        return pl.DataFrame(self._by_measure(self.capital, 1))

    def years(self) -> pl.DataFrame:
        """Until the last year with any value or loss."""
        count = 1 + max(np.flatnonzero(np.any(one, axis=0)).max(initial=0) for one in self.run_off.values())
        frames = [
            pl.DataFrame(
                {"regime": name, "year": np.arange(count)} | {k: x[:count] + 0 for k, x in one._asdict().items()}
            )
            for name, one in self.run_off.items()
        ]
        return pl.concat(frames) if len(frames) > 1 else frames[0].drop("regime")

    def _shares(self, part: Book) -> dict[str, np.ndarray]:
        return {
            self._column(name, regime): np.asarray(rows) + 0
            for regime, one in self._assessment.policy_shares(part.case).items()
            for name, rows in one._asdict().items()
            if rows is not None
        }

    def of_assets(self) -> dict[str, float]:
        """Their shares, under the names of `each`. There are none without assets."""
        return {
            self._column(name, regime): float(share)
            for regime, shares in self._assessment.asset_shares().items()
            for name, share in shares._asdict().items()
            if share is not None
        }

    def each(self) -> pl.DataFrame:
        """The file's columns, and one for each model point's share of each measure."""
        tables, shares = zip(*((part.table, self._shares(part)) for part in self._parts), strict=True)
        return beside(pl.concat(tables), _joined(shares))

    def groups(self, by: Sequence[str]) -> tuple[pl.DataFrame, dict[str, np.ndarray]]:
        """The labels of the groups, and their shares under the names of `each`. Any assets are the last group."""
        tables, shares = zip(*(added(part._labels(by), self._shares(part)) for part in self._parts), strict=True)
        labels, sums = added(pl.concat(tables), _joined(shares))
        if not (assets := self.of_assets()):
            return labels, sums
        labels = pl.concat([labels, pl.DataFrame(dict.fromkeys(labels.columns, _ASSETS))])
        return labels, {name: np.append(column, assets[name]) for name, column in sums.items()}

    def of_regime(self, regime: str, shares: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: shares[column] for name in MEASURES if (column := self._column(name, regime)) in shares}

    def by_group(self, labels: pl.DataFrame, shares: Mapping[str, np.ndarray]) -> pl.DataFrame:
        """The lines of `totals` for each of the `groups`."""
        figures = {regime: book.Capital(**self.of_regime(regime, shares)) for regime in self.capital}  # type: ignore[arg-type]
        lines = self._by_measure(figures, labels.height)
        return beside(labels[np.repeat(np.arange(labels.height), len(lines["measure"]) // labels.height)], lines)


def _joined(pieces: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
