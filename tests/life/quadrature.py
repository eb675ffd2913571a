"""Policies drawn from the whole documented domain, and their values by brute-force Gauss quadrature in NumPy."""

import functools
import importlib.resources
import itertools

import jax
import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxprice as jp
from jaxprice import life
from jaxprice.records import inputs
from tests.life.policies import BENEFIT, at, forward_rate

_X, _W = legendre.leggauss(12)
_RUNNING = legendre.legvander(_X, 12) @ legendre.legint(np.linalg.inv(legendre.legvander(_X, 11)), lbnd=-1)


class _Grid:
    def __init__(self, edges):
        self.edges, self.half = edges, np.diff(edges)[:, None] / 2
        self.t = edges[:-1, None] + self.half * (_X + 1)

    def totals(self, values):
        """Integrals from 0 to each edge."""
        return np.append(0, np.cumsum(self.half * values * np.ones_like(self.t) @ _W))

    def running(self, values):
        return self.totals(values)[:-1, None] + self.half * values * np.ones_like(self.t) @ _RUNNING.T


def mortality_of(policy, t):
    """The chance of being alive, and the force."""
    law = policy.mortality
    if isinstance(law, jp.Makeham):
        growth, ageing = np.log(law.c), law.b * law.c**policy.age
        aged = np.expm1(growth * t) / growth if growth else t
        return np.exp(-law.a * t - ageing * aged), law.a + ageing * law.c**t
    now = int(policy.age)
    q = law.probabilities[np.clip(np.arange(now, law.last_age + 2) - law.first_age, 0, len(law.probabilities) - 1)]
    if law.select_probabilities is not None:
        selected = int(policy.age - law.years_since_selection + 1e-9)
        if selected - law.first_select_age < len(law.select_probabilities):
            select = law.select_probabilities[selected - law.first_select_age, now - selected :][: len(q)]
            q[: len(select)] = select
    lived = policy.age - now
    year = (lived + t).astype(int)
    left = 1 - (lived + t - year) * q[year]
    return np.append(1, np.cumprod(1 - q))[year] * left / (1 - lived * q[0]), q[year] / np.maximum(left, 1e-300)


def _interest(policy, sensitivity):
    """`δ̂` as a function of time."""
    rates = policy.rates
    if isinstance(rates, jp.Curve):
        return lambda t: forward_rate(rates, t, t)
    k, variance = rates.mean_reversion, rates.volatility**2
    if not isinstance(sensitivity, jp.Schedule):
        if isinstance(rates, jp.CIR):
            return lambda t: forward_rate(rates, t, t, sensitivity)
        return lambda t: (
            forward_rate(rates, t, t) - sensitivity * variance * (np.expm1(-k * t) / k if k else t) ** 2 / 2
        )

    def slope(t, y, low, high):
        e = at(sensitivity, min(max(t, low + 1e-13), high - 1e-13))
        if isinstance(rates, jp.CIR):
            speed, spread = k - rates.risk_premium, (1 + e) * variance * y[0]
            return [1 - y[0] * (speed + spread / 2), -y[1] * (speed + spread)]
        return [e * variance * (-np.expm1(-2 * k * t) / (2 * k) if k else t) - k * y[0], 0]

    edges, state, parts = np.unique(np.clip([0, *sensitivity.times, 151], 0, policy.term)), [0, 1], []
    for span in itertools.pairwise(edges):
        found = solve_ivp(slope, span, state, "DOP853", args=span, rtol=1e-13, atol=1e-15, dense_output=True)
        state = found.y[:, -1]
        parts.append(found.sol)

    def force(t):
        y, part = np.zeros((2, *t.shape)), np.searchsorted(edges[1:-1], t)
        for index in np.unique(part):
            y[:, part == index] = parts[index](t[part == index])
        if isinstance(rates, jp.CIR):
            return k * rates.long_run_mean * y[0] + rates.initial_rate * y[1]
        return forward_rate(rates, t, t) - y[0]

    return force


def _grid(policy, end, speed):
    """Half-years, cut at every knot, finer after those that start a transient, and halved until `speed` is small."""
    knots = [np.arange(0, end, 0.5), [end], np.arange(1, 152) - policy.age % 1]
    knots += [getattr(field, "times", []) for field in (*vars(policy).values(), getattr(policy.rates, "curve", None))]
    starts = [0, *getattr(getattr(policy, "lapse_sensitivity", None), "times", [])]
    edges = np.concatenate([*knots, np.add.outer(starts, np.geomspace(1e-3, 2, 12)).ravel()])
    grid = _Grid(np.unique(np.clip(edges, 0, end)))
    while (coarse := (speed(grid.t) * grid.half).max(axis=1) > 0.25).any():
        grid = _Grid(np.unique(np.append(grid.edges, grid.t[coarse].mean(axis=1))))
    return grid


def whole_life(policy):
    law, end, interest = policy.mortality, policy.term, _interest(policy, policy.lapse_sensitivity)
    if isinstance(law, jp.LifeTable):
        end = min(end, law.last_age + 1 - policy.age)
    elif law.c > 1 and law.b > 0:
        end = min(end, np.log1p(60 * np.log(law.c) / (law.b * law.c**policy.age)) / np.log(law.c))

    def lapses(t):
        return at(policy.lapse_rate, t) + at(policy.lapse_sensitivity, t) * interest(t)

    def speed(t):
        return (
            np.abs(lapses(t) + interest(t)) + (mortality_of(policy, t)[1] if isinstance(law, jp.Makeham) else 0)
        ) / 4

    grid = _grid(policy, end, speed)
    t, (alive, mortality) = grid.t, mortality_of(policy, grid.t)
    force = lapses(t) + interest(t)
    flow = mortality * at(policy.death_benefit, t) + lapses(t) * at(policy.cash_value, t)
    flow += at(policy.expense, t) - at(policy.premium, t)
    endowment = mortality_of(policy, np.array(end))[0] * np.exp(-grid.totals(force)[-1])
    return grid.totals(alive * np.exp(-grid.running(force)) * flow)[-1] + endowment * policy.maturity_benefit


def universal_life(policy, *, stop_at_zero=False, end=None):
    """From the cash flows, where the library adds up margins."""
    interest, charge = _interest(policy, 0), policy.mortality_charge

    def speed(t):
        return (np.abs(interest(t)) + at(policy.lapse_rate, t)) / 4 + max(charge, 1) * mortality_of(policy, t)[1]

    def project(end):
        grid = _grid(policy, end, speed)
        t, mortality = grid.t, mortality_of(policy, grid.t)[1]
        credited, leaving = (
            interest(t) - at(policy.margin, t) + charge * mortality,
            at(policy.lapse_rate, t) + mortality,
        )
        deposits = (
            at(policy.premium, t) - at(policy.expense_charge, t) - charge * mortality * at(policy.death_benefit, t)
        )
        funding = deposits * np.exp(-grid.running(credited))
        fund, last = policy.account + grid.running(funding), policy.account + grid.totals(funding)[-1]
        flow = mortality * at(policy.death_benefit, t) + at(policy.expense, t) - at(policy.premium, t)
        flow = flow * np.exp(-grid.running(interest(t) + leaving))
        net = credited - interest(t) - leaving
        flow += at(policy.lapse_rate, t) * fund * np.exp(grid.running(net))
        return grid.totals(flow)[-1] + last * np.exp(grid.totals(net)[-1]), last, t[fund < 0], t

    value, last, empty, t = project(policy.term)
    if not stop_at_zero or (last >= 0 and not len(empty)):
        return value
    late = empty[0] if len(empty) else policy.term
    if late == t[0, 0] and policy.account == 0:
        return 0.0
    return project(brentq(lambda end: project(end)[1], np.max(t[t < late], initial=1e-12), late, xtol=1e-14))[0]


@functools.cache
def soa_table(number):
    return jp.io.read_life_table(importlib.resources.files("pymort.table_xml") / f"t{number}.xml")


class Draws:
    """Every policy of one kind has the same shapes, so a book of them is one call."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.between = self.random.uniform

    def spread(self, low, high):
        return np.exp(self.between(np.log(low), np.log(high)))

    def sometimes(self, limit, usual, chance=0.1):
        return limit if self.between() < chance else usual

    def schedule(self, term, values):
        """The points may be years apart, or days, or make a jump."""
        gaps = [self.sometimes(0, self.spread(0.003, term + 1), 0.25) for _ in values[1:]]
        return jp.Schedule(times=np.cumsum([self.sometimes(0, self.between(0, term), 0.3), *gaps]), values=values)

    def amount(self, term, most):
        return self.schedule(term, [self.sometimes(0, self.between(0, most), 0.3) for _ in range(2)])

    def lapses(self, term):
        """Up to 99.9% leave within a day to two years, at a level force or a falling one."""
        usual, start, length = self.spread(0.002, 0.5), self.between(0, term), self.spread(0.003, 2)
        shock = self.sometimes(usual, self.spread(0.1, 7) / length, 0.3)
        values = [self.spread(0.002, 0.5), shock, self.sometimes(usual, shock, 0.4), usual]
        return jp.Schedule(times=[start, start, start + length, start + length], values=values)

    def makeham(self):
        a, b = self.sometimes(0, self.spread(1e-4, 0.05)), self.spread(5e-7, 5e-5)
        return jp.Makeham(a=a, b=b, c=self.sometimes(1, self.between(1.05, 1.14)))

    def table(self):
        """Select, and ragged. It ends in certain death at 120, after rates of up to 0.9999."""
        rough = self.spread(3e-5, 3e-4) * self.between(1.08, 1.11) ** np.arange(121) * self.between(0.8, 1.2, 121)
        q = np.concatenate([np.minimum(rough[:115], self.between(0.3, 0.8)), 1 - self.spread([1e-4] * 5, 0.6), [1]])
        select = q[np.add.outer(np.arange(101), np.arange(5))] * self.between(0.3, 1, (101, 5))
        since = self.sometimes(0, self.between(0, 8), 0.5)
        return jp.LifeTable(first_age=5, probabilities=q[5:], select_probabilities=select, years_since_selection=since)

    def published(self):
        """The 2001 VBT select table for female nonsmokers."""
        return jp.replace(soa_table(1152), {"years_since_selection": self.sometimes(0, self.between(0, 8), 0.5)})

    def curve(self):
        times = self.sometimes(np.arange(1.0, 41), np.cumsum([self.spread(0.05, 8) for _ in range(40)]), 0.5)
        forwards = self.between(-0.02, 0.1) + self.spread(0.001, 0.05) * self.between(-1, 1, 40)
        return jp.Curve(times=times, zero_rates=np.cumsum(forwards * np.diff(times, prepend=0)) / times)

    def _gaussian(self):
        speed = self.sometimes(0, self.spread(1e-4, 20))
        volatility = self.sometimes(0, min(self.spread(0.003, 0.1), 0.12 * speed + 0.001))
        return {"mean_reversion": speed, "volatility": volatility}

    def hull_white(self):
        return jp.HullWhite(curve=self.curve(), **self._gaussian())

    def vasicek(self):
        rates = {"initial_rate": self.between(-0.03, 0.3), "long_run_mean": self.between(-0.01, 0.15)}
        return jp.Vasicek(**rates, **self._gaussian(), risk_premium=self.between(-0.1, 0.3))

    def cir(self):
        rates = {"initial_rate": self.between(0, 0.3), "long_run_mean": self.between(0, 0.15)}
        speed, premium = self.sometimes(0, self.spread(0.003, 2)), self.sometimes(0, self.between(-0.1, 0.1), 0.3)
        return jp.CIR(**rates, mean_reversion=speed, volatility=self.spread(0.01, 0.5), risk_premium=premium)

    def _life(self, mortality):
        law = mortality(self)
        age = self.between(8, 100 + getattr(law, "years_since_selection", 15))
        return {"mortality": law, "age": self.sometimes(age // 1, age, 0.3)}

    def whole_life(self, mortality, rates, *, varying=False):
        term = self.sometimes(self.spread(0.01, 5), self.between(1, 150))
        sensitivity = self.schedule(term, list(self.between(0, 4, 3))) if varying else self.between(0, 4)
        return life.WholeLife(
            **self._life(mortality),
            term=term,
            death_benefit=self.amount(term, BENEFIT),
            cash_value=self.amount(term, BENEFIT),
            maturity_benefit=self.between(0, BENEFIT),
            premium=self.amount(term, 10_000),
            expense=self.between(0, 300),
            lapse_rate=self.lapses(term),
            lapse_sensitivity=sensitivity,
            rates=rates(self),
        )

    def universal_life(self, mortality, rates):
        person = self._life(mortality)
        law, oldest = person["mortality"], 120
        if isinstance(law, jp.Makeham) and law.c > 1:
            oldest = np.log(3.9 / law.b) / np.log(law.c)
            person["age"] = min(person["age"], oldest - 1)
        term = min(oldest - person["age"], 149) * self.sometimes(1 - 1e-4, self.between(0.02, 1), 0.4)
        return life.UniversalLife(
            **person,
            term=term,
            account=self.sometimes(0, self.spread(100, BENEFIT)),
            death_benefit=self.schedule(term, [BENEFIT, self.between(0, BENEFIT)]),
            premium=self.amount(term, self.spread(500, 30_000)),
            expense_charge=self.between(0, 300),
            expense=self.between(0, 300),
            margin=self.schedule(term, list(self.between(-0.01, 0.04, 2))),
            lapse_rate=self.lapses(term),
            mortality_charge=self.sometimes(1, self.between(0, 2)),
            rates=rates(self),
        )

    def direction(self, policy):
        """A change in every input, in proportion to it. It keeps times in order, and avoids kinks in the value."""
        whole_age, changes = policy.age % 1 == 0, []
        for name, value, _ in inputs(policy):
            share = self.between(-1, 1, () if name.endswith("times") else np.shape(value))
            if name.endswith("probabilities"):
                share = share * (1 - value)
            elif name == "mortality.c":
                share = share * (value - 1)
            elif name == "mortality.years_since_selection" or (whole_age and name.endswith(("age", "curve.times"))):
                share = 0 * share
            changes.append(share * np.nan_to_num(value, neginf=0))
        return jax.tree.structure(policy).unflatten(changes)


def slope_along(function, policy, direction, step=1e-6):
    moved = (jax.tree.map(lambda x, change, k=k: x + k * step * change, policy, direction) for k in (-2, -1, 1, 2))
    return np.dot([function(each) for each in moved], [1, -8, 8, -1]) / (12 * step)
