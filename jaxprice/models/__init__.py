"""Models of interest rates and mortality. Their public names are at the top of the package."""

from jaxprice.models._cir import CIR, riccati
from jaxprice.models._curve import Curve
from jaxprice.models._diffusions import Courtadon, Diffusion, LognormalRate
from jaxprice.models._formula import Formula
from jaxprice.models._hull_white import HullWhite
from jaxprice.models._life_table import LifeTable
from jaxprice.models._makeham import Makeham, MakehamSurvival
from jaxprice.models._mortality import (
    Mortality,
    alive_and_dying,
    force_of_mortality,
    hazard_and_force,
)
from jaxprice.models._multi_factor import MultiFactor, OneFactor
from jaxprice.models._schedule import Schedule
from jaxprice.models._term_structure import GaussianShortRate, TermStructure
from jaxprice.models._vasicek import Vasicek, gaussian_zero_rate
from jaxprice.models._years import Year, Years

__all__ = [
    "CIR",
    "Courtadon",
    "Curve",
    "Diffusion",
    "Formula",
    "GaussianShortRate",
    "HullWhite",
    "LifeTable",
    "LognormalRate",
    "Makeham",
    "MakehamSurvival",
    "Mortality",
    "MultiFactor",
    "OneFactor",
    "Schedule",
    "TermStructure",
    "Vasicek",
    "Year",
    "Years",
    "alive_and_dying",
    "force_of_mortality",
    "gaussian_zero_rate",
    "hazard_and_force",
    "riccati",
]
