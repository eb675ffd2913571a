"""Cost-of-capital valuation, as the industry does it and time-consistently (Cremers, 2011)."""

from jaxprice.cost_of_capital._cases import Brownian, Contract, Endowment, Lognormal, example
from jaxprice.cost_of_capital._endowment import as_contract
from jaxprice.cost_of_capital._risk_margin import SOLVENCY_II_2016, SOLVENCY_II_2027, Projection, Regime, risk_margin
from jaxprice.cost_of_capital._values import (
    best_estimate,
    capital,
    central_path_value,
    industry_value,
    recursion_error,
    time_consistent_value,
)

__all__ = [
    "SOLVENCY_II_2016",
    "SOLVENCY_II_2027",
    "Brownian",
    "Contract",
    "Endowment",
    "Lognormal",
    "Projection",
    "Regime",
    "as_contract",
    "best_estimate",
    "capital",
    "central_path_value",
    "example",
    "industry_value",
    "recursion_error",
    "risk_margin",
    "time_consistent_value",
]
