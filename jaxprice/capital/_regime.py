"""The Solvency II standard formula as data: the stresses, their correlations and the cost of capital."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxprice import cost_of_capital
from jaxprice.records import Real, Rule, field, is_traced, record

RISKS = ("mortality", "longevity", "expense", "lapse", "catastrophe")


@record
class LifeStresses:
    """The size of each life stress. The defaults are the standard formula's. Each may vary by model point."""

    mortality: Real = field("Share by which probabilities of death rise.", default=0.15, at_least=0)
    longevity: Real = field("Share by which they fall.", default=0.2, at_least=0, at_most=1)
    expense: Real = field("Share by which expenses and commission rise.", default=0.1, at_least=0)
    inflation: Real = field(
        "Added to the inflation of maintenance in the same stress.", default=0.01, at_least=0, at_most=1
    )
    lapse_up: Real = field("Share by which lapse rates rise.", default=0.5, at_least=0)
    lapse_down: Real = field("Share by which they fall.", default=0.5, at_least=0, at_most=1)
    lapse_down_limit: Real = field("The most that is taken off a lapse rate.", default=0.2, at_least=0, at_most=1)
    lapse_mass: Real = field("Share of the policies that surrender at once.", default=0.4, at_least=0, at_most=1)
    catastrophe: Real = field("Added to probabilities of death for a year.", default=0.0015, at_least=0, at_most=1)


@record
class InterestShocks:
    """An annual zero rate `r` rises by `max(up × r + up_shift, least_rise)`, or falls by `down × r + down_shift`.

    Each list has an entry for each maturity. Entries are joined by straight lines, and the first and the last go on.
    """

    maturities: Real = field("In years, increasing.", at_least=0, rank=1)
    up: Real = field("Share by which a rate rises.", at_least=0, rank=1)
    down: Real = field("Share by which a rate falls.", at_least=0, at_most=1, rank=1)
    up_shift: Any = field("Further rise.", default=None, at_least=0, at_most=0.2, rank=1)
    down_shift: Any = field("Further fall.", default=None, at_least=0, at_most=0.2, rank=1)
    floor: Any = field("No rate falls below this.", default=None, above=-0.2, at_most=0.2, rank=1)
    least_rise: Real = field("Every rate rises by this at least.", default=0.0, at_least=0, at_most=0.2)
    scales_negative_rates: bool = field("Whether `down` applies to a negative rate.", default=False, static=True)
    ufr_shift: Any = field(
        "If given, only the liquid rates are shocked, and are extrapolated to a UFR that has moved this much.",
        default=None,
        at_least=0,
        at_most=0.02,
    )

    def _rules(self) -> Iterator[Rule]:
        years = self.maturities
        for name in ("up", "down", "up_shift", "down_shift", "floor"):
            if (entries := getattr(self, name)) is not None and not entries.shape[-1] == years.shape[-1] > 0:
                raise ValueError(f"{name} has {entries.shape[-1]} entries, and there are {years.shape[-1]} maturities")
        yield Rule("maturities", "increasing", years[..., 1:] > years[..., :-1], years[..., 1:], rank=1)


@record
class OperationalRisk:
    """The capital for it is `min(cap × life, max(premiums × P, provisions × best estimate))`."""

    premiums: Real = field("Share of a year's premiums, P.", default=0.04, at_least=0, at_most=1)
    provisions: Real = field("Share of the best estimate.", default=0.0045, at_least=0, at_most=1)
    cap: Real = field("The most that it is, as a share of the other capital.", default=0.3, at_least=0, at_most=1)


@record
class Regime:
    """Every figure that the regulator sets. `jaxprice.replace` changes any of them.

    >>> import jaxprice as jp
    >>> from jaxprice import book
    >>> harsher = jp.replace(book.SOLVENCY_II_2027, {"stresses.lapse_mass": 0.7, "margin.cost_rate": 0.06})
    >>> harsher.stresses.lapse_mass, harsher.margin.decay
    (0.7, 0.96)
    """

    stresses: LifeStresses = field("The life stresses.")
    correlations: Real = field(
        "Of mortality, longevity, expense, lapse and catastrophe risk.", at_least=-1, at_most=1, rank=2
    )
    interest: InterestShocks = field("The interest stresses.")
    market_correlation: Real = field("Of interest risk with life risk.", at_least=-1, at_most=1)
    margin: cost_of_capital.Regime = field("The cost of capital and the weights of the years.")
    operational: OperationalRisk = field("Operational risk, in the risk margin.", default=OperationalRisk())

    def __post_init__(self) -> None:
        kinds = {"stresses": LifeStresses, "interest": InterestShocks, "operational": OperationalRisk}
        for name, kind in (kinds | {"margin": cost_of_capital.Regime}).items():
            if not isinstance(given := getattr(self, name), kind):
                home = "book" if name in kinds else "cost_of_capital"
                raise TypeError(f"{name} must be {home}.{kind.__name__}, got {given!r:.60}")

    def _rules(self) -> Iterator[Rule]:
        matrix = self.correlations
        if matrix.shape != (len(RISKS),) * 2:
            raise ValueError(f"correlations needs a row and a column for each of {', '.join(RISKS)}")
        yield Rule("correlations", "symmetric", abs(matrix - matrix.T) < 1e-12, matrix, rank=2)
        yield Rule("correlations", "1 on the diagonal", matrix.diagonal() == 1, matrix.diagonal(), rank=1)
        if not is_traced(matrix):
            least = np.linalg.eigvalsh(np.asarray(matrix, float))[0]
            yield Rule("correlations", "a matrix with no eigenvalue below 0", least > -1e-7, least)


_CORRELATIONS = [
    [1, -0.25, 0.25, 0, 0.25],
    [-0.25, 1, 0.25, 0.25, 0],
    [0.25, 0.25, 1, 0.5, 0.25],
    [0, 0.25, 0.5, 1, 0.25],
    [0.25, 0, 0.25, 0.25, 1],
]

# Shares are in percent, and shifts in basis points.
# fmt: off
_UP_2016 = [70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20]
_DOWN_2016 = [75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20]
_UP_2027 = [
    61, 53, 49, 46, 45, 41, 37, 34, 32, 30, 30, 30, 30, 29, 28, 28, 27, 26, 26, 25, 25, 24, 24, 23, 22,
    22, 21, 21, 20, 20, 20, 20, 20, 20, 20, 20, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21,
]
_DOWN_2027 = [
    58, 51, 44, 40, 40, 38, 37, 38, 39, 40, 41, 42, 43, 44, 45, 47, 48, 49, 49, 50, 49, 50, 51, 51, 52,
    52, 53, 53, 53, 53, 53, 53, 54, 54, 54, 54, 55, 55, 56, 57, 57, 58, 59, 61, 62, 62, 63, 64, 64, 65,
]
_UP_SHIFT_2027 = [
    214, 186, 172, 161, 158, 144, 130, 119, 112, 105, 105, 105, 105, 102, 98, 98, 95, 91, 91, 88, 87, 85, 82, 80, 78,
    76, 74, 72, 70, 69, 70, 71, 71, 71, 71, 72, 72, 72, 73, 73, 74, 74, 75, 75, 75, 75, 75, 74, 74, 73,
]
_DOWN_SHIFT_2027 = [
    116, 99, 83, 74, 71, 67, 63, 62, 61, 61, 60, 60, 59, 58, 57, 56, 55, 54, 52, 50, 49, 49, 48, 48, 47,
    46, 45, 44, 42, 41, 40, 39, 37, 36, 35, 34, 33, 32, 31, 30, 29, 28, 27, 26, 25, 23, 22, 21, 19, 18,
]
# fmt: on

SOLVENCY_II_2016 = Regime(
    stresses=LifeStresses(),
    correlations=_CORRELATIONS,
    interest=InterestShocks(
        maturities=[*range(1, 21), 90], up=np.divide(_UP_2016, 100), down=np.divide(_DOWN_2016, 100), least_rise=0.01
    ),
    market_correlation=0.25,
    margin=cost_of_capital.SOLVENCY_II_2016,
)
"""The standard formula until 29 January 2027."""

SOLVENCY_II_2027 = Regime(
    stresses=LifeStresses(),
    correlations=_CORRELATIONS,
    interest=InterestShocks(
        maturities=np.arange(1, 51),
        up=np.divide(_UP_2027, 100),
        down=np.divide(_DOWN_2027, 100),
        up_shift=np.divide(_UP_SHIFT_2027, 1e4),
        down_shift=np.divide(_DOWN_SHIFT_2027, 1e4),
        floor=np.interp(np.arange(1, 51), [7, 20], [-0.0125, -0.00893]).round(8),
        scales_negative_rates=True,
        ufr_shift=0.0015,
    ),
    market_correlation=0.25,
    margin=cost_of_capital.SOLVENCY_II_2027,
)
"""The standard formula from 30 January 2027. Its interest shocks, decay and floor come from secondary sources."""
