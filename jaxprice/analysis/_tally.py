"""Running statistics of a column, in bounded memory, that do not depend on who counted which rows."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

# A float64 without its last 42 bits is a sign, an exponent and 10 binary digits: a bin 2⁻¹⁰ wide, relative to its edge.
_DROPPED_BITS = 42
_BINS = 2 ** (64 - _DROPPED_BITS)
_FIRST_NEGATIVE = _BINS // 2


class Tally:
    """The count, the sum, the extremes and a logarithmic histogram of the finite values seen.

    Attributes:
        lowest: The least value and its row, the first in a tie.
        highest: Minus the greatest value, and its row, so that both are found by `min`.
    """

    def __init__(self) -> None:
        self.count, self.total = 0, Fraction()
        self.lowest = self.highest = (math.inf, 0)
        self._histogram = np.zeros(_BINS, np.int64)  # Takes memory only where it is written to.

    def add(self, values: np.ndarray, start: int) -> None:
        """Count consecutive rows from `start`."""
        values = np.ascontiguousarray(values, np.float64)
        low, high, rows = int(values.argmin()), int(values.argmax()), None
        if not (math.isfinite(values[low]) and math.isfinite(values[high])):
            rows = np.flatnonzero(np.isfinite(values))
            if not rows.size:
                return
            values = values[rows]
            low, high = int(values.argmin()), int(values.argmax())
        self.lowest = min(self.lowest, (float(values[low]), start + (low if rows is None else int(rows[low]))))
        self.highest = min(self.highest, (-float(values[high]), start + (high if rows is None else int(rows[high]))))
        self.count += values.size
        scale = 2**64 if max(-values[low], values[high]) > 1e290 else 1
        self.total += Fraction(float(np.sum(values if scale == 1 else values / float(scale)))) * scale
        np.add.at(self._histogram, (values.view(np.uint64) >> _DROPPED_BITS).view(np.int64), 1)

    def state(self) -> list[Any]:
        """Everything counted, for JSON."""
        bins = np.flatnonzero(self._histogram)
        return [self.count, str(self.total), self.lowest, self.highest, bins.tolist(), self._histogram[bins].tolist()]

    def merge(self, state: list[Any]) -> None:
        """Add what another tally counted."""
        count, total, lowest, highest, bins, counts = state
        self.count, self.total = self.count + count, self.total + Fraction(total)
        self.lowest, self.highest = min(self.lowest, tuple(lowest)), min(self.highest, tuple(highest))
        self._histogram[bins] += np.array(counts, np.int64)

    def quantiles(self, levels: list[float]) -> list[tuple[float, float]]:
        """For each level, the least value with that share of all values at or below it, and a bound on the error."""
        bins = np.flatnonzero(self._histogram)
        bins = np.concatenate([bins[bins >= _FIRST_NEGATIVE][::-1], bins[bins < _FIRST_NEGATIVE]])
        at_or_below = np.cumsum(self._histogram[bins])
        least, greatest = self.lowest[0], -self.highest[0]

        def quantile(level: float) -> tuple[float, float]:
            rank = math.ceil(Fraction(str(level)) * self.count)  # In decimal, or 7% of 100 would be over 7.
            if not 1 < rank < self.count:
                return least if rank <= 1 else greatest, 0.0
            key = int(bins[np.searchsorted(at_or_below, rank)])
            edges = (np.array([key, key + 1], np.uint64) << _DROPPED_BITS).view(np.float64)
            inner, outer = map(float, np.clip(edges, least, greatest))
            value = inner + (outer - inner) / 2 if inner else 0.0
            return value, max(abs(outer - value), abs(inner - value))

        return [quantile(level) if self.count else (math.nan, math.nan) for level in levels]
