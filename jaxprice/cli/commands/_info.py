"""`jaxprice info`."""

import collections
import importlib.metadata
import platform

import jax

import jaxprice
from jaxprice.cli.display import inert
from jaxprice.runtime import cache_folder

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "optax", "polars", "fastexcel", "typer", "rich", "matplotlib")


def info() -> None:
    """Show the devices that JAX sees, the precision, the versions and the compilation cache."""
    kinds = collections.Counter(device.device_kind for device in jax.local_devices())
    facts = {
        "jaxprice": jaxprice.__version__,
        "backend": jax.default_backend(),
        "devices": ", ".join(f"{count} x {kind}" for kind, count in kinds.items()),
        "precision": "float64, or float32 with --precision float32",
        "cache": cache_folder() or "off",
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        **{name: _version(name) for name in _PACKAGES},
    }
    for name, value in facts.items():
        print(f"{name:<12}{inert(value)}")


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"
