"""The fair premium of an insurance guaranty fund (Hwang, Chang and Wu, 2015)."""

from jaxprice.guaranty._case import AssetClass, Case, example
from jaxprice.guaranty._fund import RULES as RULES
from jaxprice.guaranty._fund import Fund, fund, loss_distribution
from jaxprice.guaranty._levy import Levies, flat_levy, levies
from jaxprice.guaranty._premium import Takeovers, components, merton_put, premium, takeover_probabilities
from jaxprice.guaranty._simulation import monte_carlo
from jaxprice.guaranty._volatility import implied_volatility, volatility, with_volatility

__all__ = [
    "AssetClass",
    "Case",
    "Fund",
    "Levies",
    "Takeovers",
    "components",
    "example",
    "flat_levy",
    "fund",
    "implied_volatility",
    "levies",
    "loss_distribution",
    "merton_put",
    "monte_carlo",
    "premium",
    "takeover_probabilities",
    "volatility",
    "with_volatility",
]
