"""From a file of any supported format to the table that a reader seeks in it."""

import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from jaxprice.io.tables import _errors
from jaxprice.io.tables._errors import FileError, NoTableError, WrongTableError, check_size, one_line, shown
from jaxprice.io.tables._table import NEVER_CALCULATED, UNCALCULATED, Table, first
from jaxprice.io.tables._text import read_text

_T = TypeVar("_T")

FilePath = str | os.PathLike[str]

_PARQUET = b"PAR1"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "this is an old or password-protected Office file; save it as xlsx or CSV",
    b"\x1f\x8b": "this file is compressed; unpack it first",
    b"%PDF": "this is a PDF document, not a table",
}


def source_name(path: FilePath) -> str:
    name = os.fspath(path)
    return name if name.isprintable() else repr(name)


class File(NamedTuple):
    """A file's contents, which are read once, since it may be a pipe."""

    source: str
    stem: str
    data: bytes

    @classmethod
    def read(cls, path: FilePath) -> Self:
        source = source_name(path)
        try:
            with Path(path).open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                check_size(source, size=size)
                data = file.read() if size else file.read(_errors.MAX_BYTES + 1)  # A pipe has no size.
        except OSError as error:
            raise type(error)(f"cannot read {source}: {error.strerror}") from None
        check_size(source, size=len(data))
        return cls(source, Path(path).stem, data)

    def find(
        self,
        locate: Callable[[Table], _T],
        sheet: str | None,
        encoding: str | None,
        rank: Callable[[str, list[str]], int] = lambda name, names: 0,
    ) -> _T:
        """What `locate` makes of the file, or of the one sheet for which it does not raise `NoTableError`.

        The format is told from the contents. Sheets are tried by the `rank` of their name among all, lowest first.
        """
        if self.data.startswith(b"PK\x03\x04"):
            return self._in_workbook(locate, sheet, rank)
        if sheet is not None:
            raise FileError(self.source, f"this is not a workbook, so it has no sheet {shown(sheet)}")
        for mark, problem in _UNREAD.items():
            if self.data.startswith(mark):
                raise FileError(self.source, problem)
        if self.data.startswith(_PARQUET):
            from jaxprice.io.tables._parquet import read_parquet  # Each format pays for importing its own library.

            return locate(read_parquet(self.data, self.source))
        return _unless_empty(locate, read_text(self.data, self.source, encoding))

    def _in_workbook(self, locate: Callable[[Table], _T], sheet: str | None, rank: Callable[..., int]) -> _T:
        from jaxprice.io.tables._workbook import Workbook

        book = Workbook(self.data, self.source)
        names = book.visible
        if sheet is not None:
            names = [name for name in book.names if one_line(name).casefold() == one_line(str(sheet)).casefold()]
        if not names:
            raise FileError(self.source, f"there is no sheet {shown(sheet or 'in view')}", "sheet", book.names)

        ranks = {name: rank(name, book.names) for name in names}
        misses: list[NoTableError] = []
        for _, alike in itertools.groupby(sorted(names, key=ranks.__getitem__), ranks.__getitem__):
            outcomes: dict[str, _T | FileError] = {}
            for name in alike:
                try:
                    table = book.table(name)
                    outcomes[name] = _unless_empty(
                        locate, table.noting(*[f"Read sheet {shown(name)}."] * bool(names[1:]))
                    )
                except NoTableError as miss:
                    misses.append(miss)
                except FileError as error:
                    outcomes[name] = error
            if len(outcomes) > 1:
                raise FileError(self.source, f"{len(outcomes)} sheets hold such a table", "sheet", outcomes)
            for outcome in outcomes.values():
                if isinstance(outcome, FileError):
                    raise outcome
                return outcome
        # The sheet that came nearest says the most.
        raise max(misses, key=lambda miss: (isinstance(miss, WrongTableError), bool(miss.option)))


def _unless_empty(locate: Callable[[Table], _T], table: Table) -> _T:
    if not table.height:
        raise NoTableError(table.source, "it is empty")
    try:
        return locate(table)
    except NoTableError:
        for column in range(table.width if table.sheet else 0):
            if (row := first(table.text(column) == UNCALCULATED)) is not None:
                raise WrongTableError(table.place(row, column), NEVER_CALCULATED) from None
        raise


def parquet_parts(path: FilePath, most: int) -> tuple[int, Iterator[Table]] | None:
    """The count of rows and the parts of at most so many, or `None` for a file that is short or is not Parquet."""
    if not Path(path).is_file():
        return None
    with Path(path).open("rb") as file:
        if file.read(len(_PARQUET)) != _PARQUET:
            return None
    from jaxprice.io.tables._parquet import in_parts

    rows, parts = in_parts(Path(path), source_name(path), most)
    return (rows, parts) if rows > most else None
