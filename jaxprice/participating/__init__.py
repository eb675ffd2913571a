"""Participating contracts: safety loadings, early default and ruin (Bernard, Le Courtois and Quittard-Pinon)."""

from jaxprice.participating._audits import discrete_protection, put_strip
from jaxprice.participating._case import Case, example
from jaxprice.participating._cppi import (
    Cppi,
    Moments,
    cppi_example,
    cppi_fund,
    cppi_moments,
    cppi_value,
    gap_probability,
    gap_severity,
    gap_tail_expectation,
)
from jaxprice.participating._early_default import continuous_protection, early_default_probability, early_default_value
from jaxprice.participating._fair import fair_guaranteed_rate, fair_participation_rate, implied_protection
from jaxprice.participating._real_world import RealWorld, real_world_example
from jaxprice.participating._ruin import (
    affordable_protection,
    ruin_probability,
    ruin_severity,
    shortfall_tail_expectation,
    swap_price,
)
from jaxprice.participating._simulation import discrete_protection_monte_carlo, monte_carlo
from jaxprice.participating._utility import expected_utility, optimal_protection
from jaxprice.participating._value import (
    Components,
    components,
    default_put,
    equity,
    protected_value,
    safety_loading,
    value,
)

__all__ = [
    "Case",
    "Components",
    "Cppi",
    "Moments",
    "RealWorld",
    "affordable_protection",
    "components",
    "continuous_protection",
    "cppi_example",
    "cppi_fund",
    "cppi_moments",
    "cppi_value",
    "default_put",
    "discrete_protection",
    "discrete_protection_monte_carlo",
    "early_default_probability",
    "early_default_value",
    "equity",
    "example",
    "expected_utility",
    "fair_guaranteed_rate",
    "fair_participation_rate",
    "gap_probability",
    "gap_severity",
    "gap_tail_expectation",
    "implied_protection",
    "monte_carlo",
    "optimal_protection",
    "protected_value",
    "put_strip",
    "real_world_example",
    "ruin_probability",
    "ruin_severity",
    "safety_loading",
    "shortfall_tail_expectation",
    "swap_price",
    "value",
]
