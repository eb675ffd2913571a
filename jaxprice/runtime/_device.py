"""What the planner knows of the machine: its kind, its cache and its memory."""

import contextlib
import ctypes
import functools
import math
import os
import sys
from pathlib import Path
from typing import NamedTuple

import jax

MEMORY_VARIABLE = "JAXPRICE_MEMORY_GIB"

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_SECOND_LEVEL_CACHE = "/sys/devices/system/cpu/cpu0/cache/index2/size"
# What JAX takes of an 80 GB card. It stands in where a program is only compiled, and no device can be asked.
_UNREPORTED_MEMORY = 60 * 2**30


class Device(NamedTuple):
    """The default device.

    Attributes:
        is_cpu: A CPU wants its work to stay in the cache, and an accelerator wants as much at once as it can hold.
        cores: How many calls it can run side by side.
        memory: All the bytes that it has for arrays.
        cache: The bytes of a block that runs at full speed.
        budget: The most bytes that a block may take.
    """

    is_cpu: bool
    cores: int
    memory: int
    cache: int
    budget: int


def device() -> Device:
    return _described(jax.default_backend(), os.environ.get(MEMORY_VARIABLE))


@functools.cache
def _described(backend: str, stated: str | None) -> Device:
    if backend == "cpu":
        memory = _stated_bytes(stated) if stated else host_memory()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        # Scratch memory is mapped afresh at each call, so on a CPU more of it only costs time.
        budget = min(memory // (4 * cores), 2**28)
        return Device(True, cores, memory, min(_cpu_cache(), budget), budget)
    reported = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _UNREPORTED_MEMORY)
    memory = _stated_bytes(stated) if stated else reported
    return Device(False, 1, memory, memory // 4, memory // 4)


def _stated_bytes(text: str) -> int:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return math.ceil(float(text) * 2**30)
    raise ValueError(f"{MEMORY_VARIABLE} must be a positive number of GiB, such as 8, got {text!r:.40}")


def _cpu_cache() -> int:
    """A few times a core's own cache, since XLA never stores most of the arrays that a traced program names."""
    each = 2**20
    with contextlib.suppress(OSError, ValueError):
        each = int(Path(_SECOND_LEVEL_CACHE).read_text().strip().removesuffix("K")) * 2**10
    return min(max(16 * each, 2**20), 2**24)


def host_memory() -> int:
    """The bytes of memory in this machine, or in this container if it has fewer."""
    limits = [
        _windows_memory() if sys.platform == "win32" else os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    ]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


class _MemoryStatus(ctypes.Structure):
    """Windows' `MEMORYSTATUSEX`."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def _windows_memory() -> int:
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    if not ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status)):  # type: ignore[attr-defined]
        raise OSError("Windows did not report the size of the memory")
    return int(status.total_physical)
