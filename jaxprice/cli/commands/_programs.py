"""Traced programs kept between runs.

JAX's cache spares a run the compilation, but not the tracing that finds the entry, and for Greeks that takes longer
than all the rest of a short run. So the traced program is kept too, under a digest of everything that shapes it.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
import pickle
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxprice
from jaxprice import runtime
from jaxprice.io.tables import atomic_path
from jaxprice.runtime import COMPILER_OPTIONS


def kept(function: Callable[[Any], Any], identity: str) -> Callable[[Any], Any]:
    """`function` of a case, compiled for one device. `identity` must tell it from every other such function."""
    folder = runtime.programs_folder()
    if folder is None or jax.local_device_count() > 1:
        return function

    @functools.cache
    def compiled(structure: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> Callable[..., Any]:
        def on_leaves(*leaves: Any) -> Any:
            return function(jax.tree.unflatten(structure, leaves))

        if " at 0x" in repr(structure):
            return on_leaves  # The case holds a function, such as a user's payoff, and no digest covers its code.
        path = folder / f"traced-{_digest(identity, structure, shapes)}-cache"
        program = _load(path)
        if program is None:
            try:
                program = jax.export.export(jax.jit(on_leaves))(*shapes)
            except ValueError:
                # Some library calls cannot be exported. If the cause is bad input, this raises it again.
                return on_leaves
            _save(program, path)
        return jax.jit(program.call, compiler_options=COMPILER_OPTIONS)

    def call(case: Any) -> Any:
        leaves, structure = jax.tree.flatten(case)
        return compiled(structure, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves))(*leaves)

    return call


def _digest(*particulars: Any) -> str:
    """It covers the source of this package, so no other version ever reads the entry."""
    versions = sys.version, jax.__version__, jax.devices()[0].client.platform_version, np.__version__
    settings = sorted((name, value) for name, value in os.environ.items() if name.startswith(("JAX_", "XLA_")))
    digest = hashlib.sha256(repr((particulars, versions, jax.default_backend(), settings)).encode())
    for source in sorted(Path(jaxprice.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _load(path: Path) -> jax.export.Exported | None:
    # A missing or damaged entry can fail in many ways, and for each the remedy is to trace again.
    with contextlib.suppress(Exception):
        return pickle.loads(zlib.decompress(path.read_bytes()))  # zlib has a checksum.
    return None


def _save(program: jax.export.Exported, path: Path) -> None:
    # JAX's own format would need another package. Pickle asks no more trust than the machine code beside it does.
    with contextlib.suppress(Exception), atomic_path(path) as temporary:
        temporary.write_bytes(zlib.compress(pickle.dumps(dataclasses.replace(program, _get_vjp=None))))
