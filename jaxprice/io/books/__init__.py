"""A book of policies: its model points as they come, and the TOML file of its basis."""

from jaxprice.io.books._basis import BasisFile, read_basis
from jaxprice.io.books._book import Book, BookReader, example_book, read_book
from jaxprice.io.books._quotes import Extrapolation, Quotes
from jaxprice.io.books._starter import starter_basis

__all__ = [
    "BasisFile",
    "Book",
    "BookReader",
    "Extrapolation",
    "Quotes",
    "example_book",
    "read_basis",
    "read_book",
    "starter_basis",
]
