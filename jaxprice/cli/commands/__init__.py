"""The commands. Each is imported only when it runs, so that the lists in `--help` do not wait for JAX."""

from jaxprice.cli.commands._menu import menu

__all__ = ["menu"]
