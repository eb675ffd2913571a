"""Whether a series shows more mean reversion than a random walk would by chance."""

from typing import Any

from jax import Array

from jaxprice.calibration._ar1 import AR1
from jaxprice.calibration._result import Fit

DICKEY_FULLER_LIMIT = -2.86
"""The 5% point of the Dickey-Fuller statistic with a constant, in large samples."""


def dickey_fuller(fit: Fit[Any]) -> Array:
    """The Dickey-Fuller statistic of a fit to a series. Above `DICKEY_FULLER_LIMIT`, a random walk is not ruled out.

    It is `(b − 1)/se(b)` for an `AR1`, and `−κ/se(κ)` for Vasicek or CIR, which is nearly the same.
    """
    if isinstance(fit.model, AR1):
        return (fit.model.coefficient - 1) / fit.standard_errors.coefficient
    return -fit.model.mean_reversion / fit.standard_errors.mean_reversion
