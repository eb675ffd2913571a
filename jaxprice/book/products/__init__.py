"""The built-in products. They use the interface of `book.Product` and nothing else."""

from jaxprice.book.products._annuity import Annuity
from jaxprice.book.products._assurance import Assurance
from jaxprice.book.products._conventional import Conventional

__all__ = ["Annuity", "Assurance", "Conventional"]
