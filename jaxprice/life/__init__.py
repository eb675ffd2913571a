"""Interest-sensitive whole life and Universal Life (Manistre, 1990)."""

from jaxprice.life._account import Margins, forward_value, margins
from jaxprice.life._green import Solution, equivalent_scenario, pde_solution
from jaxprice.life._lattice import Option, lattice_value
from jaxprice.life._pde import pde_error, pde_value
from jaxprice.life._policies import UniversalLife, WholeLife, example, universal_life_example, with_rising_cash_value
from jaxprice.life._scenario import Scenario
from jaxprice.life._simulation import boundary_effect, guarantee_cost, monte_carlo
from jaxprice.life._surplus import Insurer, Portfolio, Surplus, matching_portfolio, optimal_portfolio, surplus
from jaxprice.life._value import Components, components, convexity, duration, fair_premium, value

__all__ = [
    "Components",
    "Insurer",
    "Margins",
    "Option",
    "Portfolio",
    "Scenario",
    "Solution",
    "Surplus",
    "UniversalLife",
    "WholeLife",
    "boundary_effect",
    "components",
    "convexity",
    "duration",
    "equivalent_scenario",
    "example",
    "fair_premium",
    "forward_value",
    "guarantee_cost",
    "lattice_value",
    "margins",
    "matching_portfolio",
    "monte_carlo",
    "optimal_portfolio",
    "pde_error",
    "pde_solution",
    "pde_value",
    "surplus",
    "universal_life_example",
    "value",
    "with_rising_cash_value",
]
