"""Whole programs kept between runs.

JAX's cache spares a run the compilation, but not the tracing that finds the entry, and that takes longer than all the
rest of a short run. So the compiled program is kept under a digest of everything that shapes it.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

from jaxprice.records import is_record, specs, walk
from jaxprice.runtime._cache import programs_folder
from jaxprice.runtime._compile import BRIEF_OPTIONS, COMPILER_OPTIONS, advice_on_memory
from jaxprice.runtime._cores import share_of, shares
from jaxprice.runtime._device import device
from jaxprice.runtime._warnings import warn

_T = TypeVar("_T")

_PACKAGE = Path(__file__).parents[1]
OWN_MODULES: tuple[str, ...] = (f"{_PACKAGE.name}.",)


class _Entry(NamedTuple):
    executable: tuple[bytes, Any, Any]  # With the structures of its arguments and results.
    uses_lapack: bool
    warnings: list[Warning]


def kept(function: Callable[[Any], _T], identity: str, *, brief: bool = False) -> Callable[[Any], _T]:
    """`function` of a case as one program, which later runs load if the cache is on.

    Args:
        function: Keeps its rows apart. It is traced, so a bad row gives NaN and no error.
        identity: Must tell it from every other such function.
        brief: Whether it will run for less time than it takes to compile.
    """
    if jax.local_device_count() > 1:
        return function  # Only a direct call shares its work among devices.
    options = BRIEF_OPTIONS if brief else COMPILER_OPTIONS
    programs: dict[object, Callable[..., Any]] = {}

    def call(case: Any) -> _T:
        stretches = shares(case, closed_form=False)
        parts = [share_of(case, rows) for rows in stretches] or [case]
        leaves, structure = jax.tree.flatten(parts[0])
        if (kind := (structure, *map(np.shape, leaves))) not in programs:
            programs[kind] = _program(function, parts[0], _path(parts[0], (identity, options)), options)

        def run(arguments: Any) -> Any:
            return jax.device_get(programs[kind](*jax.tree.leaves(arguments)))

        with advice_on_memory():
            if not stretches:
                return run(leaves)
            with ThreadPoolExecutor(len(parts)) as pool:
                pieces = list(pool.map(run, jax.device_put(parts)))
            return _joined(pieces, overlap=stretches[-2].stop - stretches[-1].start)

    return call


def _joined(pieces: list[Any], overlap: int) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate([*parts[:-1], parts[-1][overlap:]]), *pieces)


def remembered(compute: Callable[[], _T], case: Any, identity: object) -> _T:
    """`compute()`, or what an earlier run got for this identity and a case of the same shape."""
    path = _path(case, identity)
    if (entry := _load(path)) is None:
        _save(path, entry := _with_warnings(compute))
    value, given = entry
    for warning in given:
        warn(warning)
    return value


def _with_warnings(compute: Callable[[], _T]) -> tuple[_T, list[Warning]]:
    """Those given while tracing are kept too, or a later run would miss them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        value = compute()
    return value, [item.message for item in caught if isinstance(item.message, Warning)]


def _program(function: Callable[[Any], Any], case: Any, path: Path | None, options: Any) -> Callable[..., Any]:
    if (entry := _load(path)) is not None and (loaded := _restored(entry)) is not None:
        for warning in entry.warnings:
            warn(warning)
        return loaded
    leaves, structure = jax.tree.flatten(case)

    def table(*leaves: Any) -> Any:
        return function(jax.tree.unflatten(structure, leaves))

    lowered, given = _with_warnings(lambda: jax.jit(table).lower(*leaves))
    for warning in given:
        warn(warning)
    # Code outside the program is bound when it is lowered, and of that only LAPACK can be bound again here.
    calls = set(re.findall(r"custom_call @(\w+)", lowered.as_text())) if path else set()
    if path is None or not all(name.startswith("lapack_") for name in calls):
        return lowered.compile(options)
    with _without_jax_cache():
        compiled = lowered.compile(options)
    with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):  # Not every backend can.
        _save(path, _Entry(serialize_executable.serialize(compiled), bool(calls), given))
    return compiled


def _restored(entry: _Entry) -> Callable[..., Any] | None:
    if entry.uses_lapack:
        jax.jit(jnp.linalg.cholesky).lower(np.eye(2))
    with contextlib.suppress(Exception):  # Whatever is wrong with it, the remedy is to compile again.
        return serialize_executable.deserialize_and_load(*entry.executable, execution_devices=jax.local_devices())
    return None


@contextlib.contextmanager
def _without_jax_cache() -> Iterator[None]:
    """A program that was loaded from that cache loses its machine code when it is serialised again."""

    def switch(on: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", on)
        compilation_cache.reset_cache()

    before = jax.config.values["jax_enable_compilation_cache"]
    switch(False)
    try:
        yield
    finally:
        switch(before)


def _path(case: Any, identity: object) -> Path | None:
    """Where the entry belongs. A case with a user's function or class has none, as no digest covers that code."""
    if (folder := programs_folder()) is None:
        return None
    shape = repr((jax.tree.structure(case), [jax.typeof(leaf) for leaf in jax.tree.leaves(case)]))
    for record in (item.value for item in walk(case) if is_record(item.value)):
        if not type(record).__module__.startswith(OWN_MODULES):
            return None
        for value in (getattr(record, name) for name, spec in specs(record).items() if spec.static):
            name = f"{getattr(value, '__module__', '')}.{getattr(value, '__qualname__', '<')}"
            if name.startswith(f"{_PACKAGE.name}.") and "<" not in name:
                shape = shape.replace(repr(value), name)
    if " at 0x" in shape:
        return None
    settings = sorted((name, value) for name, value in os.environ.items() if name.startswith(("JAX_", "XLA_")))
    digest = hashlib.sha256(repr((identity, shape, settings, device(), _installation())).encode())
    return folder / f"program-{digest.hexdigest()}-cache"


@functools.cache
def _installation() -> str:
    """It covers this package's source and the processor, so no other version or kind of machine reads an entry."""
    first = jax.local_devices()[0]
    versions = sys.version, jax.__version__, jax.lib.__version__, first.client.platform_version, np.__version__
    digest = hashlib.sha256(repr((versions, first.device_kind, _processor())).encode())
    for source in sorted(_PACKAGE.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _processor() -> str:
    with contextlib.suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.node()} {platform.machine()}"


def _load(path: Path | None) -> Any:
    # A missing or damaged entry can fail in many ways, and for each the remedy is to compute it again.
    with contextlib.suppress(Exception):
        return None if path is None else pickle.loads(zlib.decompress(path.read_bytes()))  # zlib has a checksum.
    return None


def _save(path: Path | None, entry: object) -> None:
    # JAX gives the program in a form that needs pickling, which asks no more trust than machine code does.
    # An entry that is cut short, or written by two runs at once, fails its checksum.
    with contextlib.suppress(Exception):
        if path is not None:
            path.write_bytes(zlib.compress(pickle.dumps(entry), 1))
