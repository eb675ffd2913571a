"""Running statistics of a column, in bounded memory, that do not depend on who counted which rows."""

import collections
import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# A float64 without its last 42 bits is a sign, an exponent and 10 binary digits: a bin 2⁻¹⁰ wide, relative to its edge.
DROPPED_BITS = 42
BINS = 2 ** (64 - DROPPED_BITS)
_FIRST_NEGATIVE = BINS // 2


class Tally:
    """The count, the sum, the extremes and a logarithmic histogram of the finite values seen.

    Attributes:
        lowest: The least value and its row, the first in a tie.
        highest: Minus the greatest value, and its row, so that both are found by `min`.
    """

    def __init__(self) -> None:
        self.total = Fraction()
        self.lowest = self.highest = (math.inf, 0)
        self._histogram: collections.Counter[int] = collections.Counter()

    @property
    def count(self) -> int:
        return self._histogram.total()

    def add(self, total: Fraction, lowest: tuple[float, int], highest: tuple[float, int]) -> None:
        """Take in the sum and the extremes of some rows."""
        self.total += total
        self.lowest, self.highest = min(self.lowest, lowest), min(self.highest, highest)

    def add_bins(self, bins: ArrayLike, counts: ArrayLike) -> None:
        """Take in how many values fell in each of some bins."""
        self._histogram.update(dict(zip(np.asarray(bins).tolist(), np.asarray(counts).tolist(), strict=True)))

    def state(self) -> list[Any]:
        """Everything counted, for JSON."""
        return [str(self.total), self.lowest, self.highest, list(self._histogram), list(self._histogram.values())]

    def merge(self, state: list[Any]) -> None:
        """Add what another tally counted."""
        total, lowest, highest, bins, counts = state
        self.add(Fraction(total), tuple(lowest), tuple(highest))
        self.add_bins(bins, counts)

    def quantiles(self, levels: list[float]) -> list[tuple[float, float]]:
        """For each level, the least value with that share of all values at or below it, and a bound on the error."""
        bins = sorted(self._histogram, key=lambda key: key if key < _FIRST_NEGATIVE else _FIRST_NEGATIVE - key - 1)
        at_or_below, count = np.cumsum([self._histogram[key] for key in bins]), self.count
        least, greatest = self.lowest[0], -self.highest[0]

        def quantile(level: float) -> tuple[float, float]:
            rank = math.ceil(Fraction(str(level)) * count)  # In decimal, or 7% of 100 would be over 7.
            if not 1 < rank < count:
                return least if rank <= 1 else greatest, 0.0
            key = bins[np.searchsorted(at_or_below, rank)]
            edges = (np.array([key, key + 1], np.uint64) << DROPPED_BITS).view(np.float64)
            inner, outer = map(float, np.clip(edges, least, greatest))
            value = inner + (outer - inner) / 2 if inner else 0.0
            return value, max(abs(outer - value), abs(inner - value))

        return [quantile(level) if count else (math.nan, math.nan) for level in levels]
