"""Insurers' assets and volatilities from their shares, and the guaranty premiums that those imply."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice import guaranty
from jaxprice.calibration._duan import Firm, duan
from jaxprice.calibration._propagate import propagate
from jaxprice.calibration._result import Fit
from jaxprice.montecarlo import Estimate
from jaxprice.records import replace


class Insurers(NamedTuple):
    """Insurers at their last observation, one a row. Standard errors are those of the fit, and a failed one gives NaN.

    Attributes:
        assets: The market value of the assets.
        liabilities: As they were given.
        volatility: Of assets over liabilities.
        drift: The expected yearly growth of that ratio.
        premium: The guaranty premium, or `None` without a scheme.
        fit: That of `duan`, in units of the liabilities, with each row's `cause` of failure.
    """

    assets: Estimate
    liabilities: np.ndarray
    volatility: Estimate
    drift: Estimate
    premium: Estimate | None
    fit: Fit[Firm]


def insurers(
    equity: Sequence[ArrayLike],
    liabilities: Sequence[ArrayLike],
    *,
    times: Sequence[ArrayLike],
    horizon: float = 1,
    scheme: guaranty.Case | None = None,
) -> Insurers:
    """Fit each insurer's assets and volatility to the value of its shares, and price its guaranty.

    This is `duan` on shares over liabilities, since the premium needs the volatility of assets over liabilities.
    The histories may differ in length, and cannot be traced.

    Args:
        equity: For each insurer, a history of the market value of all its shares, oldest first.
        liabilities: For each, the liabilities at the same times and in the same unit.
        times: For each, those times in years.
        horizon: The years until the call that the shares are expires.
        scheme: A case with the scheme's rules. The fit replaces its assets, liabilities and volatility.
    """
    if not len(equity) == len(liabilities) == len(times) > 0:
        raise ValueError("equity, liabilities and times need one history for each insurer, and one insurer or more")

    longest = max(2, *map(np.size, times))
    ratios = np.full((len(times), longest), np.nan)
    padded_times = np.empty_like(ratios)
    owed = np.empty(len(times))
    for row, history in enumerate(zip(equity, liabilities, times, strict=True)):
        shares, debt, years = (np.asarray(part, float) for part in history)
        if years.ndim != 1 or not years.size or not shares.shape == debt.shape == years.shape:
            raise ValueError(f"insurer {row} needs one or more times, with its equity and liabilities at each")
        if not np.all((debt > 0) & np.isfinite(debt)):
            raise ValueError(f"the liabilities of insurer {row} must be finite and above 0")
        ratios[row, : years.size] = shares / debt
        padded_times[row] = np.append(years, years[-1] + 1 + np.arange(longest - years.size))
        owed[row] = debt[~np.isnan(shares)][-1] if np.isfinite(shares).any() else debt[-1]

    fit = duan(ratios, 1, times=padded_times, horizon=horizon)
    model, errors = fit.model, fit.standard_errors

    def in_money(value: Array, error: Array) -> Estimate:
        return Estimate(value * owed.astype(value.dtype), error * owed.astype(value.dtype))

    return Insurers(
        assets=in_money(model.assets, errors.assets),
        liabilities=owed,
        volatility=Estimate(model.volatility, errors.volatility),
        drift=Estimate(model.drift, errors.drift),
        premium=None if scheme is None else in_money(*propagate(_Premium(scheme), fit)),
        fit=fit,
    )


@dataclasses.dataclass(frozen=True)
class _Premium:
    """Equal schemes share a compilation."""

    scheme: guaranty.Case

    def __call__(self, firm: Firm) -> Array:
        case = replace(self.scheme, {"assets": firm.assets, "liabilities": firm.liabilities})
        return guaranty.premium(guaranty.with_volatility(case, firm.volatility))
