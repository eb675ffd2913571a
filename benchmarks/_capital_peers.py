"""The life stresses of every year as a parallel Numba loop, which projects each policy afresh from each year."""

import numba
import numpy as np


@numba.njit(fastmath=True)
def _revalued(
    point: np.ndarray,
    today: int,
    dying: np.ndarray,
    dying_at_first: np.ndarray,
    lapsing: np.ndarray,
    cash_values: np.ndarray,
    commission: np.ndarray,
    maintenance: np.ndarray,
    price_level: float,
    acquisition: float,
    discount: np.ndarray,
) -> float:
    """The value in the month `today` of one policy then in force. `maintenance` is by month from then."""
    entry_age, months, term, premium_term, _, death_benefit, maturity_benefit, premium = point
    age, duration, end, paid_up = int(entry_age), int(months), 12 * int(term), 12 * int(premium_term)
    alive, value = 1.0, 0.0
    for t in range(max(-duration, today), end - duration):
        year = (duration + t) // 12
        start = price_level * maintenance[t - today] + (acquisition if duration + t == 0 else 0.0)
        if duration + t < paid_up:
            start -= premium / 12 * (1 - commission[year])
        q, w = dying_at_first[age + year] if t < today + 12 else dying[age + year], lapsing[year]
        value += alive * (start * discount[t] + death_benefit * (q + (1 - q) * w * cash_values[year]) * discount[t + 1])
        alive *= (1 - q) * (1 - w)
    return (value + alive * maturity_benefit * discount[end - duration]) / discount[today]


@numba.njit(parallel=True, fastmath=True)
def numba_losses(
    points: np.ndarray,
    sexes: np.ndarray,
    dying: np.ndarray,
    lapsing: np.ndarray,
    cash_values: np.ndarray,
    commission: np.ndarray,
    maintenance: np.ndarray,
    acquisition: float,
    discount: np.ndarray,
    years: int,
) -> np.ndarray:
    """By year: mortality, longevity, expense, lapse up, lapse down, mass lapse and catastrophe.

    `dying` has the monthly rates of the basis, and of the stresses of mortality, longevity and catastrophe. `lapsing`
    has those of the basis, up and down, and `maintenance` that of the basis and of its stress.
    """
    chunks, dearer_commission = 64, 1.1 * commission
    losses = np.zeros((chunks, 7, years))
    for chunk in numba.prange(chunks):
        for row in range(chunk, len(points), chunks):
            point, q = points[row], dying[:, sexes[row]]
            age, months, end, alive = int(point[0]), int(point[1]), 12 * int(point[2]), point[4]
            for year in range(-((months - end) // 12)):
                t, level = 12 * year, maintenance[0, 12 * year] / maintenance[0, 0]
                same = cash_values, commission, maintenance[0], level, acquisition, discount
                dearer = cash_values, dearer_commission, maintenance[1], level, 1.1 * acquisition, discount
                base = _revalued(point, t, q[0], q[0], lapsing[0], *same)
                surrendered = point[5] * cash_values[(months + t) // 12] if months + t >= 0 else base
                stressed = (
                    _revalued(point, t, q[1], q[1], lapsing[0], *same),
                    _revalued(point, t, q[2], q[2], lapsing[0], *same),
                    _revalued(point, t, q[0], q[0], lapsing[0], *dearer),
                    _revalued(point, t, q[0], q[0], lapsing[1], *same),
                    _revalued(point, t, q[0], q[0], lapsing[2], *same),
                    0.4 * surrendered + 0.6 * base,
                    _revalued(point, t, q[0], q[3], lapsing[0], *same),
                )
                for stress in range(7):
                    losses[chunk, stress, year] += alive * max(stressed[stress] - base, 0.0)
                for duration in range(max(months + t, 0), min(months + t + 12, end)):
                    alive *= (1 - q[0, age + duration // 12]) * (1 - lapsing[0, duration // 12])
    return losses.sum(0)
