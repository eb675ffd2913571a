"""Solvency II's standard formula and the risk margin of a book. Users reach these names through `jaxprice.book`."""

from jaxprice.capital._aggregate import Capital, RunOff
from jaxprice.capital._assessment import Assessment as Assessment
from jaxprice.capital._capital import (
    Allocation,
    allocation,
    capital,
    risk_margin,
    run_off,
    stresses,
    technical_provisions,
)
from jaxprice.capital._insurer import Assets, Extrapolation, Insurer
from jaxprice.capital._interest import ShockedRates, shocked_rates
from jaxprice.capital._regime import (
    SOLVENCY_II_2016,
    SOLVENCY_II_2027,
    InterestShocks,
    LifeStresses,
    OperationalRisk,
    Regime,
)
from jaxprice.capital._run_off import Stresses

__all__ = [
    "SOLVENCY_II_2016",
    "SOLVENCY_II_2027",
    "Allocation",
    "Assets",
    "Capital",
    "Extrapolation",
    "Insurer",
    "InterestShocks",
    "LifeStresses",
    "OperationalRisk",
    "Regime",
    "RunOff",
    "ShockedRates",
    "Stresses",
    "allocation",
    "capital",
    "risk_margin",
    "run_off",
    "shocked_rates",
    "stresses",
    "technical_provisions",
]
