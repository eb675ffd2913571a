"""Writing a file so that readers see the old contents or the new, and never a part."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

import polars as pl


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file that replaces `path` when the block ends, and is removed if the block fails.

    Its name ends in `.tmp`, so that one left by a killed process is not taken for a result. A writer that goes by
    the extension must therefore be told the format.
    """
    given = Path(path)
    if given.is_dir():
        raise IsADirectoryError(f"cannot write {given}: it is a folder")
    if given.exists() and not given.is_file():
        yield given  # A pipe or a device, which renaming would destroy.
        return
    target = given.resolve()
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise type(error)(f"cannot write {given}: {error.strerror or error}") from None
    except pl.exceptions.PolarsError as error:
        raise OSError(f"cannot write {given}: {str(error).splitlines()[0]}") from None
    finally:
        temporary.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    # Makes the rename survive a power cut. Windows and some network drives do not allow it.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
