"""Test policies, and their values by SciPy's ODE solver, one policy at a time."""

import itertools
import json
from pathlib import Path

import jax
import numpy as np
from scipy.integrate import solve_ivp

import jaxprice as jp
from jaxprice import life
from jaxprice.records import lookup

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "values.json").read_text())
BENEFIT = 100_000
WHOLE, UNIVERSAL = life.example(), life.universal_life_example()
SQUARE_ROOT = jp.CIR(
    initial_rate=0.05, mean_reversion=0.4975, long_run_mean=0.06156, volatility=0.11, risk_premium=0.05
)
CURVE = jp.Curve(times=[0.5, 2, 5, 10.3, 30], zero_rates=[0.01, 0.02, 0.032, 0.036, 0.033])

_AGES = np.arange(30, 101)
_ULTIMATE = np.append(3e-4 * 1.105 ** (_AGES[:-1] - 30) * (1 + 0.15 * np.sin(_AGES[:-1] * 2.0)), 1)
TABLE = jp.LifeTable(
    first_age=30,
    probabilities=_ULTIMATE,
    first_select_age=28,
    select_probabilities=np.outer(3e-4 * 1.1 ** np.arange(55), [0.4, 0.6, 0.9]),
)


def schedule(times, values):
    return jp.Schedule(times=times, values=values)


def variants(policy, *changes):
    return [jp.replace(policy, change) for change in changes]


def stack(policies, rows=None):
    """One record with a row for each policy. Repeating them up to `rows` lets tests share a compilation."""
    padded = [policies[index % len(policies)] for index in range(rows or len(policies))]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *padded)


@jax.jit
def exact_greeks(book):
    """Of a book of 64 rows, which all tests share."""
    return jp.greeks(life.value, book)


def bumped(policy, name, step, index=()):
    level = np.array(lookup(policy, name).value)
    level[index] += step
    return jp.replace(policy, {name: level})


def at(field, t):
    return np.interp(t, field.times, field.values) if isinstance(field, jp.Schedule) else field


def force_of_mortality(policy, t, middle):
    """`middle` lies inside the year of age that is meant."""
    law = policy.mortality
    if isinstance(law, jp.Makeham):
        return law.a + law.b * law.c ** (policy.age + t)
    year, selected = int(policy.age + middle), int(policy.age - law.years_since_selection + 1e-9)
    if law.select_probabilities is not None and year - selected < law.select_probabilities.shape[1]:
        q = law.select_probabilities[selected - law.first_select_age, year - selected]
    else:
        q = law.probabilities[year - law.first_age]
    return q / (1 - (policy.age + t - year) * q)


def forward_rate(model, t, middle, sensitivity=0.0):
    if isinstance(model, jp.Vasicek):
        k = model.mean_reversion
        duration = -np.expm1(-k * t) / k if k else t
        drift = k * model.long_run_mean + model.risk_premium * model.volatility
        return model.initial_rate * np.exp(-k * t) + drift * duration - (model.volatility * duration) ** 2 / 2
    if isinstance(model, jp.CIR):
        k = model.mean_reversion - model.risk_premium
        gamma = np.sqrt(k**2 + 2 * model.volatility**2 * (1 + sensitivity))
        h = (k + gamma) * np.expm1(gamma * t) + 2 * gamma
        pull = 2 * model.mean_reversion * model.long_run_mean
        return 4 * model.initial_rate * gamma**2 * np.exp(gamma * t) / h**2 + pull * np.expm1(gamma * t) / h
    curve = getattr(model, "curve", model)
    forwards = np.diff(curve.times * curve.zero_rates, prepend=0) / np.diff(curve.times, prepend=0)
    return forwards[np.minimum(np.searchsorted(curve.times, middle), len(forwards) - 1)]


def march(policy, slope, state, event=None):
    """The state at the end of the policy, or at the event, restarting at every kink and jump."""
    end, knots = policy.term, [0.0]
    if isinstance(policy.mortality, jp.LifeTable):
        knots += list(np.arange(1, 130) - policy.age % 1)
        end = min(end, policy.mortality.last_age + 1 - policy.age - 1e-11)
    else:
        end = min(end, 135 - policy.age)
    for field in (*vars(policy).values(), getattr(policy.rates, "curve", None)):
        knots += list(getattr(field, "times", ()))
    edges = np.unique(np.clip([*knots, end], 0, end))
    for a, b in itertools.pairwise(edges):

        def inside(t, y, a=a, b=b):
            return slope(np.clip(t, a + 1e-13, b - 1e-13), y, (a + b) / 2)

        result = solve_ivp(inside, (a, b), state, method="DOP853", rtol=1e-11, atol=1e-13, events=event)
        state = result.y[:, -1]
        if result.status == 1:
            break
    return state


def whole_life_value(policy):
    rates = policy.rates

    def slope(t, state, middle):
        endowment, margin, _ = state
        sensitivity, mortality = at(policy.lapse_sensitivity, t), force_of_mortality(policy, t, middle)
        interest, margin_slope = forward_rate(rates, t, middle, sensitivity) - margin, 0
        if isinstance(rates, jp.Vasicek | jp.HullWhite):
            k = rates.mean_reversion
            variance = rates.volatility**2 * (-np.expm1(-2 * k * t) / (2 * k) if k else t)
            margin_slope = sensitivity * variance - k * margin
        lapses = at(policy.lapse_rate, t) + sensitivity * interest
        flow = mortality * at(policy.death_benefit, t) + lapses * at(policy.cash_value, t)
        flow += at(policy.expense, t) - at(policy.premium, t)
        return [-(mortality + lapses + interest) * endowment, margin_slope, endowment * flow / BENEFIT]

    endowment, _, total = march(policy, slope, [1, 0, 0])
    return total * BENEFIT + endowment * policy.maturity_benefit


def universal_life_value(policy, *, stop_at_zero=False):
    """Along forward rates, with the floor if there is one."""

    def slope(t, state, middle):
        endowment, account, _ = state
        rate, mortality = forward_rate(policy.rates, t, middle), force_of_mortality(policy, t, middle)
        benefit, premium, lapses = at(policy.death_benefit, t), at(policy.premium, t), at(policy.lapse_rate, t)
        growth = account * max(policy.minimum_rate, rate - at(policy.margin, t)) + premium
        growth -= policy.mortality_charge * mortality * (benefit - account) + at(policy.expense_charge, t)
        flow = mortality * benefit + lapses * account + at(policy.expense, t) - premium
        return [-(rate + mortality + lapses) * endowment, growth, endowment * flow]

    def empty(t, state):
        return state[1]

    empty.terminal, empty.direction = True, -1
    endowment, account, total = march(policy, slope, [1, policy.account, 0], empty if stop_at_zero else None)
    return total + endowment * account
