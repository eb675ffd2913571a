"""The projection as plain loops, forwards, sharing nothing with the library."""

import collections
import math

import numpy as np

DEFAULTS = {
    "months_in_force": 0,
    "term": math.inf,
    "count": 1,
    "death_benefit": 0,
    "maturity_benefit": 0,
    "premium": 0,
    "premium_term": math.inf,
    "premium_frequency": 12,
    "annuity": 0,
    "annuity_start": 0,
}


def listed(entries, year):
    return entries[min(year, len(entries) - 1)]


def sum_assured(point):
    return max(point["death_benefit"], point["maturity_benefit"])


def project(point, *, q, discount, lapses=(0,), cash_values=(0,), expenses=None, timing="end", driven=None):
    """Each month's flows and the value. `q(entry_age, year)` is yearly; `driven(t)` is the share that rates leave."""
    point = DEFAULTS | point
    expenses = {"acquisition": 0, "maintenance": 0, "inflation": 0, "commission": [0]} | (expenses or {})
    alive, flows, values = point["count"], collections.defaultdict(dict), collections.defaultdict(float)

    def pay(kind, t, amount, lag=0):
        flows[kind][t] = amount
        values[kind] += amount * discount(t + lag)

    for t in range(12 * 160):
        duration = int(point["months_in_force"]) + t
        year = duration // 12
        if duration == 12 * point["term"]:
            pay("maturity_benefits", t, alive * point["maturity_benefit"])
        if duration >= 12 * point["term"] or not np.any(alive):
            break
        if duration < 0:
            continue
        due = year < point["premium_term"] and duration % (12 // point["premium_frequency"]) == 0
        premium = alive * due * point["premium"] / point["premium_frequency"]
        running = expenses["maintenance"] / 12 * (1 + expenses["inflation"]) ** (t / 12)
        deaths = alive * (1 - (1 - q(int(point["entry_age"]), year)) ** (1 / 12))
        staying = (alive - deaths) * (1 - listed(lapses, year)) ** (1 / 12) * (driven(t) if driven else 1)
        if point["annuity"] > 0 and year >= point["annuity_start"]:
            staying = alive - deaths
        lapsed = alive - deaths - staying
        flows["in_force"][t], flows["deaths"][t], flows["lapses"][t] = alive, deaths, lapsed
        pay("premiums", t, premium)
        pay("commission", t, premium * listed(expenses["commission"], year))
        pay("expenses", t, alive * (running + expenses["acquisition"] * (duration == 0)))
        pay("annuities", t, alive * point["annuity"] / 12 * (year >= point["annuity_start"]))
        pay("death_benefits", t, deaths * point["death_benefit"], timing == "end")
        pay("surrenders", t, lapsed * sum_assured(point) * listed(cash_values, year), timing == "end")
        alive = staying
    return flows, values, sum(values.values()) - 2 * values["premiums"]
