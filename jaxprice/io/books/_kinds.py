"""The kinds of product that a basis can name: the built-in ones, and the user's own classes."""

import os
import sys
import types
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxprice import book
from jaxprice.io.books._fields import FIELDS, ROLES
from jaxprice.io.tables import File, FileError, FilePath, key
from jaxprice.records import specs

UserProducts = FilePath | Iterable[type[book.Product]]
"""A Python file, or the classes themselves."""

BUILT_IN = {key(name): getattr(book.products, name) for name in book.products.__all__}


def user_kinds(products: UserProducts) -> dict[str, type[book.Product]]:
    """The user's classes, by the `key` of their names."""
    classes: Any = _defined_in(products) if isinstance(products, str | os.PathLike) else products
    kinds = {}
    for kind in [classes] if isinstance(classes, type) else classes:
        if not (isinstance(kind, type) and issubclass(kind, book.Product)):
            raise TypeError(
                f"products must be a Python file, or classes that inherit from book.Product, got {kind!r:.60}"
            )
        if "_specs" not in vars(kind):
            raise book.fault_at(kind, f"{kind.__name__} needs the decorator @jp.record")
        if taken := specs(kind).keys() & {*FIELDS, *ROLES, "kind"}:
            raise book.fault_at(
                kind, f"every book has a {min(taken)}, so {kind.__name__} needs another name for its own"
            )
        if key(kind.__name__) in kinds:
            raise book.fault_at(kind, f"another product is also called {kind.__name__}")
        kinds[key(kind.__name__)] = kind
    return kinds


def _defined_in(path: FilePath) -> list[type]:
    """Run the file. An import would leave compiled code beside it, and could use that after a quick edit."""
    file, name = File.read(path), os.fspath(path)
    module = types.ModuleType(f"_products_in_{Path(path).stem}")
    module.__file__ = name
    sys.modules[module.__name__] = module  # A dataclass looks its module up.
    folder = str(Path(path).resolve().parent)
    sys.path.insert(0, folder)  # As for a script, so that it can import the files beside it.
    try:
        exec(compile(file.data, name, "exec", dont_inherit=True), vars(module))
    except Exception as error:
        raise book.fault_in(name, error, getattr(error, "lineno", None)) from error
    finally:
        sys.path.remove(folder)

    own = [one for one in vars(module).values() if isinstance(one, type) and one.__module__ == module.__name__]
    for kind in own:
        if "_specs" in vars(kind) and hasattr(kind, "month") and not issubclass(kind, book.Product):
            raise book.fault_at(kind, f"a product inherits from book.Product: class {kind.__name__}(book.Product)")
    if not (kinds := list(dict.fromkeys(kind for kind in own if issubclass(kind, book.Product)))):
        raise FileError(file.source, "no class here inherits from book.Product")
    return kinds
