"""Life tables, as their publishers lay them out."""

from jaxprice.io.mortality._life_table import read_life_table

__all__ = [
    "read_life_table",
]
