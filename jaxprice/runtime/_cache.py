"""Compiled programs kept between runs. A cache that cannot be used costs time and nothing else."""

import contextlib
import os
import re
import sys
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

# How JAX's warnings about the cache begin.
_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '(\w*)"
_MOST_BYTES = 2**28

_enabled = False


def own_folder() -> Path:
    """Where the platform keeps a user's caches, unless XDG_CACHE_HOME says otherwise."""
    root = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not root.is_absolute():
        usual = {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
        root = Path.home() / usual
    return root / "jaxprice"


def cache_folder() -> str | None:
    settings = jax.config.values
    return settings["jax_compilation_cache_dir"] if settings["jax_enable_compilation_cache"] else None


def programs_folder() -> Path | None:
    """Where whole programs may be kept: beside JAX's own entries, if those are on this machine."""
    folder = cache_folder()
    return Path(folder) if _enabled and folder and "://" not in folder else None


def enable_cache() -> None:
    """Keep compiled programs on disk, where the command keeps its own, so that later runs need not compile them.

    A folder that JAX has been given, as by `JAX_COMPILATION_CACHE_DIR`, is used in its place. A cache that cannot be
    written is passed over.
    """
    global _enabled
    _enabled = True
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):  # RuntimeError: the user has no home folder.
            folder = own_folder()
            # Entries are machine code, so nobody else may write them.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            trim(folder, _MOST_BYTES)
    compilation_cache.reset_cache()  # JAX decides at its first compilation, which may be past.


def trim(folder: Path, most_bytes: int) -> None:
    """Remove the oldest entries until the rest fit."""
    entries = [(path.stat(), path) for path in folder.glob("*-cache")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > most_bytes:
            path.unlink(missing_ok=True)


def mend_cache(warning: str) -> bool:
    """Whether a warning is about the cache. JAX never replaces an unreadable entry, so ours are removed here."""
    match = re.match(_TROUBLE, warning)
    with contextlib.suppress(OSError, RuntimeError):
        if match and match[1] == "reading" and cache_folder() == str(own_folder()):
            for path in own_folder().glob(f"{match[2]}*-cache"):
                path.unlink(missing_ok=True)
    return match is not None
