"""`jaxprice info`."""

import collections

import jax

import jaxprice
from jaxprice.cli.commands._output import versions
from jaxprice.cli.display import inert
from jaxprice.runtime import cache_folder


def info() -> None:
    """Show the devices that JAX sees, the precision, the versions and the compilation cache."""
    kinds = collections.Counter(device.device_kind for device in jax.local_devices())
    facts = {
        "jaxprice": jaxprice.__version__,
        "backend": jax.default_backend(),
        "devices": ", ".join(f"{count} x {kind}" for kind, count in kinds.items()),
        "precision": "float64, or float32 with --precision float32",
        "cache": cache_folder() or "off",
        **versions("matplotlib"),
    }
    for name, value in facts.items():
        print(f"{name:<12}{inert(value)}")
