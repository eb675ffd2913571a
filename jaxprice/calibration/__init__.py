"""Fit models to series, curves and prices with optax, and carry the uncertainty into prices."""

from jaxprice.calibration._ar1 import AR1
from jaxprice.calibration._bootstrap import Bootstrap, bootstrap
from jaxprice.calibration._duan import Firm, duan
from jaxprice.calibration._fit import fit
from jaxprice.calibration._hull_white import SWAPTION_TOLERANCE, SwaptionFit, hull_white
from jaxprice.calibration._insurers import Insurers, insurers
from jaxprice.calibration._prices import CURVE_TOLERANCE, CurveFit, fit_prices, yield_curve
from jaxprice.calibration._propagate import InputErrors, input_errors, propagate
from jaxprice.calibration._result import Fit, Status
from jaxprice.calibration._series import ar1, cir, rolling, vasicek
from jaxprice.calibration._unit_root import DICKEY_FULLER_LIMIT, dickey_fuller

__all__ = [
    "AR1",
    "CURVE_TOLERANCE",
    "DICKEY_FULLER_LIMIT",
    "SWAPTION_TOLERANCE",
    "Bootstrap",
    "CurveFit",
    "Firm",
    "Fit",
    "InputErrors",
    "Insurers",
    "Status",
    "SwaptionFit",
    "ar1",
    "bootstrap",
    "cir",
    "dickey_fuller",
    "duan",
    "fit",
    "fit_prices",
    "hull_white",
    "input_errors",
    "insurers",
    "propagate",
    "rolling",
    "vasicek",
    "yield_curve",
]
