"""Print every benchmark, or those named: `python -m benchmarks [NAME ...]`."""

import argparse
import importlib
import os
import pkgutil
import platform

import jax

import benchmarks
from benchmarks._harness import Figure

_ON_REQUEST = "device", "gpu"  # They compile every pricer.


def _line(figure: Figure) -> str:
    target = ""
    if figure.at_least is not None:
        target = f"at least {figure.at_least:g}: {'met' if figure.value >= figure.at_least else 'MISSED'}"
    if figure.at_most is not None:
        target = f"at most {figure.at_most:g}: {'met' if figure.value <= figure.at_most else 'MISSED'}"
    value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
    return f"  {figure.label:<72} {value:>10} {figure.unit:<4} {target}".rstrip()


def main() -> None:
    known = [module.name for module in pkgutil.iter_modules(benchmarks.__path__) if not module.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--only", nargs="+", default=[], metavar="PART", help="of gpu or device, such as life.value")
    arguments = parser.parse_args()
    names = arguments.names or [name for name in known if name not in _ON_REQUEST]
    if arguments.only and (len(names) > 1 or names[0] not in _ON_REQUEST):
        parser.error("--only chooses parts of gpu or of device, so name one of them alone")
    if unknown := sorted(set(names) - set(known)):
        parser.error(f"no benchmark {unknown[0]!r}; choose from {', '.join(known)}")

    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Peers and other processes need the GPU too.
    jax.config.update("jax_enable_x64", True)
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {os.cpu_count()} cores, {jax.devices()}")
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {(module.__doc__ or '').splitlines()[0]}", flush=True)
        for figure in module.run(*arguments.only):
            print(_line(figure), flush=True)


if __name__ == "__main__":
    main()
