"""A table that fits a terminal of any width without losing a digit.

Columns that do not fit continue in a further block. Where it then fits whole or takes fewer lines, the table
is turned so that each case is a column.
"""

import sys
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import polars as pl
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxprice.cli.display._console import inert, note

_MOST_ROWS = 100
_WIDEST_TEXT = 32
_WIDEST_NAME = 48
_NARROWEST = 40  # Room for any number beside a label.
_GAP = 2


class _Column(NamedTuple):
    header: str
    cells: list[str]
    right: bool

    @property
    def width(self) -> int:
        """Headers break between words, and text past the limit continues on the next line. No number is that long."""
        widest = min(max(map(cell_len, self.cells), default=0), _WIDEST_TEXT if self.header else _WIDEST_NAME)
        words = self.header.split() or [""]
        return max(widest, min(max(map(cell_len, words)), _WIDEST_NAME), 1)


def print_table(frame: pl.DataFrame, rounded: Collection[str]) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    room = console.width = max(console.width, _NARROWEST)
    top = frame.head(_MOST_ROWS)
    columns = [_Column(inert(c.name), _cells(c, c.name in rounded), c.dtype.is_numeric()) for c in top]
    label = next((column for column in columns if not column.right), None)
    rest = [column for column in columns if column is not label]
    label = label or _Column("row", [str(row + 1) for row in range(top.height)], right=True)

    blocks = list(_blocks(label, rest, room))
    if len(blocks) == 1:
        blocks = [columns]
    else:
        names = _Column("", [column.header for column in rest], right=False)
        titles = label.cells if not label.right else [f"row {n}" if top.height > 1 else "value" for n in label.cells]
        cases = [_Column(t, [column.cells[row] for column in rest], True) for row, t in enumerate(titles)]
        turned = list(_blocks(names, cases, room))
        blocks = turned if len(turned) == 1 else min(blocks, turned, key=_lines)

    with console.capture() as capture:
        for index, block in enumerate(blocks):
            if index:
                console.print()
            console.print(_table(block))
    sys.stdout.write(capture.get())
    sys.stdout.flush()
    if frame.height > top.height:
        note(f"These are the first {top.height} of {frame.height:,} rows. For all, use -o FILE or a pipe.")


def _cells(column: pl.Series, rounded: bool) -> list[str]:
    if column.dtype.is_float():
        return [_number(value, rounded) for value in column]
    return ["" if value is None else inert(value) for value in column.to_list()]


def _number(value: Any, rounded: bool) -> str:
    if value is None:
        return ""
    if not rounded or (value.is_integer() and abs(value) < 1e15):
        return f"{value + 0:.15g}"
    # Every digit of a large amount, and otherwise six that count.
    return f"{value:.0f}" if 99_999.5 <= abs(value) < 1e15 else f"{value:#.6g}".rstrip(".")


def _blocks(label: _Column, columns: list[_Column], width: int) -> Iterator[list[_Column]]:
    block = [label]
    for column in columns:
        if len(block) > 1 and sum(c.width + _GAP for c in block) + column.width > width:
            yield block
            block = [label]
        block.append(column)
    yield block


def _lines(blocks: list[list[_Column]]) -> int:
    return sum(len(block[0].cells) + 3 for block in blocks)


def _table(block: list[_Column]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column in block:
        # Text and headers give way in a narrow terminal. Numbers never do.
        least = max(map(len, column.cells), default=1) if column.right else None
        justify: Any = "right" if column.right else "left"
        table.add_column(Text(column.header), justify=justify, min_width=least, max_width=column.width, overflow="fold")
    for row in zip(*(column.cells for column in block), strict=True):
        table.add_row(*map(Text, row))
    return table
