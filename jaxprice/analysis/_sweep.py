"""Running a pricer over the scenarios of a grid, a block at a time, on every local device."""

import collections
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxprice.analysis._axes import Scenarios
from jaxprice.analysis._columns import axis_columns, result_columns
from jaxprice.analysis._kernel import Dial, block_function, row_function
from jaxprice.records import lookup, with_inputs
from jaxprice.runtime import (
    AccuracyError,
    Devices,
    advice_on_memory,
    call_rows,
    footprint,
    side_by_side,
    with_reports,
)

Progress = Callable[[int, int], object]
"""Takes the rows done and the rows in all."""

Digest = Callable[[Any, int], Any]
"""Takes the results of one call, on the devices, and how many of its rows count."""

_COPIES_AHEAD = 1


class Piece(NamedTuple):
    """The values and the Greeks of consecutive rows, on the host."""

    start: int
    stop: int
    results: Any


class Sweep:
    """A checked grid and its pricer, ready to run.

    Attributes:
        scenarios: The case and the axes.
        greeks: Whether to differentiate by every input, or the names of those wanted.
        row: The shape and type of the value and the Greeks of one scenario.
        block: How many rows each device prices in one call.
        devices: Where it runs.
    """

    def __init__(
        self, pricer: Callable[[Any], Any], case: Any, axes: Mapping[str, Any], greeks: bool | Sequence[str]
    ) -> None:
        self.pricer = pricer
        self.scenarios = Scenarios.checked(pricer, case, axes)
        self.greeks: bool | tuple[str, ...] = bool(greeks)
        if greeks and isinstance(greeks, Iterable):
            wanted = [greeks] if isinstance(greeks, str) else greeks
            self.greeks = tuple(sorted({lookup(case, name).name for name in wanted}))
        function = row_function(pricer, self.greeks)
        self.row = function.eval_shape(self.scenarios.case)
        if not jax.tree.leaves(self.row[0]):
            raise ValueError("the pricer must return a number, named numbers or an Estimate, and it returns nothing")
        first = {name: values[0] for name, values in self.scenarios.axes.items()}
        self.block = call_rows(footprint(lambda moved: function(with_inputs(self.scenarios.case, moved)), first))
        self.devices = Devices.local()
        self._function = function
        self._kernel = block_function(function, tuple(self.scenarios.axes), self.block, self.devices)

    @property
    def row_bytes(self) -> int:
        """The size of one scenario in a table: its axes, values and Greeks."""
        axes = sum(values[0].nbytes for values in self.scenarios.axes.values())
        return axes + sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(self.row))

    def empty(self, rows: int) -> tuple[Any, Any]:
        """Room for the results of so many rows."""
        return jax.tree.map(lambda leaf: np.empty((rows, *leaf.shape), leaf.dtype), self.row)

    def columns(self, results: tuple[Any, Any]) -> dict[str, np.ndarray]:
        """Results with their rows along one axis, as named columns."""
        return result_columns(self.pricer, with_inputs(self.scenarios.case, self.scenarios.axes), *results)

    def table(self, piece: Piece) -> dict[str, np.ndarray]:
        """The columns of the axes, and then those of the results."""
        return axis_columns(self.scenarios.between(piece.start, piece.stop)) | self.columns(piece.results)

    def run(self, spans: Iterable[tuple[int, int]], digest: Digest | None = None) -> Iterator[Piece]:
        """The rows from each start to its stop, in order. The devices work ahead while the caller handles a piece.

        With `digest`, the results stay on the devices, and a piece holds what that makes of them.
        """
        case = self.devices.copy_to_all(self.scenarios.case)
        dials, step = self._dials(), self.block * self.devices.size
        waiting: collections.deque[tuple[int, int]] = collections.deque()
        running: collections.deque[tuple[Piece, jax.Array]] = collections.deque()

        def calls() -> Iterator[tuple[Any, list[Dial]]]:
            for first, last in spans:
                for start in range(first, last, step):
                    waiting.append((start, min(start + step, last)))
                    yield case, dials(start)

        def oldest() -> Piece:
            piece, is_nan = jax.device_get(running.popleft())
            rows = piece.stop - piece.start
            if is_nan[:rows].any():
                self._explain(piece.start + int(is_nan.argmax()))
            return piece if digest else piece._replace(results=jax.tree.map(lambda leaf: leaf[:rows], piece.results))

        with advice_on_memory():
            for results, is_nan in side_by_side(self._kernel, calls()):
                start, stop = waiting.popleft()
                results = digest(results, stop - start) if digest else results
                for leaf in jax.tree.leaves((results, is_nan)):
                    leaf.copy_to_host_async()
                running.append((Piece(start, stop, results), is_nan))
                if len(running) > _COPIES_AHEAD:
                    yield oldest()
            while running:
                yield oldest()

    def gather(self, spans: Iterable[tuple[int, int]], progress: Callable[[int], object]) -> Iterator[Piece]:
        """One piece for each span. `progress` gets the number of rows in each step."""
        waiting: collections.deque[tuple[int, int]] = collections.deque()

        def remembered() -> Iterator[tuple[int, int]]:
            for span in spans:
                waiting.append(span)
                yield span

        for piece in self.run(remembered()):
            first, last = waiting[0]
            if piece.start == first:
                whole = self.empty(last - first)
            for target, leaf in zip(jax.tree.leaves(whole), jax.tree.leaves(piece.results), strict=True):
                target[piece.start - first : piece.stop - first] = leaf
            progress(piece.stop - piece.start)
            if piece.stop == last:
                yield Piece(*waiting.popleft(), whole)

    def _explain(self, row: int) -> None:
        """Raise if this scenario's NaN comes from a missed accuracy."""
        scenario = self.scenarios.at(row)
        try:
            with_reports(self._function, with_inputs(self.scenarios.case, scenario))
        except AccuracyError as error:
            place = ", ".join(f"{name} = {value}" for name, value in scenario.items())
            raise AccuracyError(f"{error.cause} (in the scenario with {place})") from None

    def _dials(self) -> Callable[[int], list[Dial]]:
        """The function from the first row of a call to what the devices need to generate their scenarios."""
        devices, axes = self.devices.size, self.scenarios.axes

        def window(values: np.ndarray, origins: Sequence[int]) -> jax.Array:
            places = np.add.outer(origins, np.arange(self.block)).ravel() % len(values)
            return self.devices.divide(values[places])

        # An axis that fits in a block stays on the devices. Of a longer one they get the stretch that they need.
        resident = {name: window(values, [0] * devices) for name, values in axes.items() if len(values) <= self.block}

        def dials(start: int) -> list[Dial]:
            positions = [self.scenarios.position(start + device * self.block) for device in range(devices)]
            result = []
            for (name, values), firsts in zip(axes.items(), zip(*positions, strict=True), strict=True):
                stays = name in resident
                counters = np.array([(len(values), first, 0 if stays else first) for first in firsts], np.int32)
                result.append(
                    Dial(resident[name] if stays else window(values, firsts), self.devices.divide(counters.ravel()))
                )
            return result

        return dials


def counting(progress: Progress | None, done: int, total: int) -> Callable[[int], None]:
    """Report the rows already done, and return a function that adds more and reports again."""

    def add(rows: int) -> None:
        nonlocal done
        done += rows
        if progress is not None:
            progress(done, total)

    add(0)
    return add
