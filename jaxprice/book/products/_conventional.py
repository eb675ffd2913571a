"""The product of a model point that names no other."""

from jaxprice.book.products._annuity import Annuity
from jaxprice.book.products._assurance import Assurance
from jaxprice.records import record


@record
class Conventional(Annuity, Assurance):
    """The payments of an annuity and the benefits of an assurance. A row has whichever its amounts give it."""
