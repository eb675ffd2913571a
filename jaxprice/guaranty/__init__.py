"""The fair premium of an insurance guaranty fund (Hwang, Chang and Wu, 2015)."""

from jaxprice.guaranty._case import Case, example

__all__ = ["Case", "example"]
