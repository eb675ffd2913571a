"""The `jaxprice` command."""

from jaxprice.cli._app import main

__all__ = ["main"]
