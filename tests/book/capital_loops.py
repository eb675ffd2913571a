"""The life stresses as plain loops, which project a policy forwards and afresh from every year."""

import numpy as np

from tests.book.loops import DEFAULTS, listed, sum_assured

CORRELATIONS = np.eye(5)
CORRELATIONS[np.triu_indices(5, 1)] = CORRELATIONS.T[np.triu_indices(5, 1)] = (
    np.array([-1, 1, 0, 1, 1, 1, 0, 2, 1, 1]) / 4
)


def _same(probability, *_):
    return probability


def _in_payment(point, year):
    return point["annuity"] > 0 and year >= point["annuity_start"]


def _value(point, basis, today, deaths=_same, lapses=_same, cost=1, more_inflation=0):
    """In the month `today`, of one policy then in force; the share that is left a year later; the year's premiums."""
    expenses, discount, lag = basis["expenses"], basis["discount"], basis["timing"] == "end"
    alive, value, left, premiums = 1, 0, 0, 0
    for t in range(today, 12 * 160):
        left = alive if t == today + 12 else left
        duration = int(point["months_in_force"]) + t
        year = duration // 12
        if duration >= 12 * point["term"] or not alive:
            value += (duration == 12 * point["term"]) * alive * point["maturity_benefit"] * discount(t)
            break
        if duration < 0:
            continue
        due = year < point["premium_term"] and duration % (12 // point["premium_frequency"]) == 0
        premium = due * point["premium"] / point["premium_frequency"]
        premiums += alive * premium * (t < today + 12)
        income = premium * (1 - cost * listed(expenses["commission"], year))
        inflation = expenses["inflation"]
        level = (1 + inflation) ** (today / 12) * (1 + inflation + more_inflation) ** ((t - today) / 12)
        spent = cost * (expenses["maintenance"] / 12 * level + expenses["acquisition"] * (duration == 0))
        value += alive * discount(t) * (spent - income + point["annuity"] / 12 * (year >= point["annuity_start"]))
        q = basis["q"](int(point["entry_age"]) + year)
        survivors = 0 if q is None else alive * (1 - min(deaths(q, t - today), 1)) ** (1 / 12)
        w = max(1 - (1 - listed(basis["lapses"], year)) * basis["driven"](t) ** 12, 0)
        staying = survivors * (1 - min(lapses(w), 1)) ** (1 / 12)
        staying = survivors if _in_payment(point, year) else staying
        surrenders = (survivors - staying) * listed(basis["cash_values"], year) * sum_assured(point)
        value += ((alive - survivors) * point["death_benefit"] + surrenders) * discount(t + lag)
        alive = staying
    return value / discount(today), left, premiums


def by_year(point, basis, years):
    """The value, the seven losses and the premiums in each year. `basis["q"]` of an age past the table is `None`."""
    point, found = DEFAULTS | point, np.zeros((9, years))
    alive = point["count"]
    for year in range(years):
        today, duration = 12 * year, int(point["months_in_force"]) + 12 * year
        base, left, premiums = _value(point, basis, today)
        cash_value = sum_assured(point) * listed(basis["cash_values"], max(duration, 0) // 12)
        stresses = [
            {"deaths": lambda q, _: 1.15 * q},
            {"deaths": lambda q, _: 0.8 * q},
            {"cost": 1.1, "more_inflation": 0.01},
            {"lapses": lambda w: 1.5 * w},
            {"lapses": lambda w: max(w / 2, w - 0.2)},
            {"deaths": lambda q, months: q + 0.0015 * (months < 12)},
        ]
        rises = [_value(point, basis, today, **stress)[0] - base for stress in stresses]
        can_lapse = 0 <= duration < 12 * point["term"] and not _in_payment(point, duration // 12)
        rises.insert(5, 0.4 * (cash_value - base) * can_lapse)
        found[:, year] = alive * np.array([base, *np.maximum(rises, 0), premiums])
        if not (alive := alive * left):
            break
    return found


def life(losses):
    _, mortality, longevity, expense, up, down, mass, catastrophe, _ = losses
    x = np.array([mortality, longevity, expense, np.max([up, down, mass], axis=0), catastrophe])
    return np.sqrt(np.einsum("i...,ij,j...->...", x, CORRELATIONS, x))


def operational(losses):
    premiums = np.r_[losses[8, 0], losses[8, :-1]]
    return np.minimum(0.3 * life(losses), np.maximum(0.04 * premiums, 0.0045 * losses[0]))
