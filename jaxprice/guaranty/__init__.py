"""The fair premium of an insurance guaranty fund (Hwang, Chang and Wu, 2015)."""

from jaxprice.guaranty._case import Case, example
from jaxprice.guaranty._premium import Takeovers, components, merton_put, premium, takeover_probabilities
from jaxprice.guaranty._simulation import monte_carlo

__all__ = [
    "Case",
    "Takeovers",
    "components",
    "example",
    "merton_put",
    "monte_carlo",
    "premium",
    "takeover_probabilities",
]
