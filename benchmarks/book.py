"""A million model points that all differ: their values, their total cash flows, and every sensitivity."""

import dataclasses
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

import jaxprice as jp
from benchmarks._book_peers import basic_term, numba_values
from benchmarks._harness import Figure, race, require_agreement
from examples.deposit import Deposit
from jaxprice import book

ROWS = 1_000_000
TABLES = np.minimum([0.0003 + scale * 1.1 ** np.arange(121) for scale in (1.4e-5, 2.2e-5)], 1)
LAPSES, CASH_VALUES, COMMISSION = [0.087, 0.112, 0.103, 0.109, 0.086], [0, 0, 0.01, 0.02], [0.5, 0.03]
TIMES = np.arange(1.0, 151)
CURVE = jp.Curve(times=TIMES, zero_rates=0.02 + 0.013 * -np.expm1(-TIMES / 20))


@jp.record
class OwnCopy(book.Product):
    """The conventional product, as a user would write it."""

    def month(self, policy: book.Policy, state: None, now: book.Now) -> tuple[None, book.Payments]:
        annuity = jnp.where(now.policy_year >= policy.annuity_start, policy.annuity / 12, 0)
        return state, book.Payments(annuity=annuity, lapse_factor=jnp.where(annuity > 0, 0, 1))

    def benefits(self, policy: book.Policy, state: None, now: book.Now) -> book.Benefits:
        cash_value = now.cash_value * jnp.maximum(policy.death_benefit, policy.maturity_benefit)
        return book.Benefits(
            on_death=policy.death_benefit, on_surrender=cash_value, on_maturity=policy.maturity_benefit
        )


def model_points(rows: int, longest: int = 40) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Term insurance and endowments at every stage of their terms, in no order, and each row's sex."""
    random = np.random.default_rng(0)
    term, benefit = random.integers(longest // 4, longest + 1, rows), random.uniform(1e4, 5e5, rows)
    points = {
        "entry_age": random.integers(20, 61, rows),
        "months_in_force": random.integers(-12, 12 * term),
        "term": term,
        "premium_term": term - 5 * random.integers(0, 2, rows),
        "count": random.integers(1, 100, rows),
        "death_benefit": benefit,
        "maturity_benefit": benefit * (random.random(rows) < 0.3),
        "premium": benefit * random.uniform(0.002, 0.05, rows),
    }
    return {name: column.astype(float) for name, column in points.items()}, random.integers(0, 2, rows)


def case_of(points: dict[str, np.ndarray], sexes: np.ndarray) -> book.Case:
    basis = book.Basis(
        mortality=book.ByClass.of(sexes, {sex: jp.LifeTable(probabilities=q) for sex, q in enumerate(TABLES)}),
        lapse=book.Lapses(rates=LAPSES, cash_values=CASH_VALUES),
        expenses=book.Expenses(acquisition=250, maintenance=48, inflation=0.02, commission=COMMISSION),
        rates=CURVE,
    )
    return jax.device_put(book.Case(**points, basis=basis))


def tabulated() -> tuple[np.ndarray | float, ...]:
    """The basis as the Numba loop takes it."""
    t = np.arange(12 * 121) / 12
    lapses, *others = (np.pad(entries, (0, 121), "edge") for entries in (LAPSES, CASH_VALUES, COMMISSION))
    discount = np.exp(-np.interp(t, np.r_[0, TIMES], np.r_[0, TIMES * CURVE.zero_rates]))
    return 1 - (1 - TABLES) ** (1 / 12), 1 - (1 - lapses) ** (1 / 12), *others, 4 * 1.02**t, 250.0, discount


def _against_lifelib() -> Iterator[Figure]:
    """On the 10,000 model points and the basis of its own BasicTerm_ME."""
    projection = basic_term()
    points, mortality = projection.model_point_table, projection.mort_table
    rates, years = mortality.to_numpy(), np.arange(mortality.shape[1] - 1)
    select = rates[np.arange(len(rates) - len(years))[:, None] + years, years]
    ages = dict.fromkeys(["first_age", "first_select_age"], int(mortality.index[0]))
    months = np.arange(1, 301)
    basis = book.Basis(
        mortality=jp.LifeTable(probabilities=rates[:, -1], select_probabilities=select, **ages),
        lapse=book.Lapses(rates=[0.1, 0.08, 0.06, 0.04, 0.02]),
        expenses=book.Expenses(acquisition=300, maintenance=60, inflation=0.01, commission=[1, 0]),
        rates=jp.Curve(times=months / 12, zero_rates=np.log1p(projection.disc_rate_ann.to_numpy()[months // 12])),
        timing="start",
    )
    names = {"entry_age": "age_at_entry", "months_in_force": "duration_mth", "term": "policy_term"}
    names |= {"count": "policy_count", "death_benefit": "sum_assured"}
    fields = {ours: points[theirs].to_numpy(float) for ours, theirs in names.items()}
    case = book.Case(**fields, premium=12 * projection.premium_pp().to_numpy(), basis=basis)

    def afresh() -> np.ndarray:
        projection.clear_all()
        return np.asarray(projection.pv_net_cf())

    ours, theirs = race({"ours": lambda: book.value(case), "lifelib": afresh}, rounds=3).values()
    require_agreement("lifelib", -ours.result, theirs.result, rtol=1e-10, atol=1e-6)
    yield Figure("against lifelib, on its 10,000 model points", theirs.seconds / ours.seconds)


def run() -> Iterator[Figure]:
    points, sexes = model_points(ROWS)
    case, rows, basis = case_of(points, sexes), np.column_stack(list(points.values())), tabulated()
    copied = dataclasses.replace(case, product=OwnCopy())
    deposit = Deposit(account=case.maturity_benefit / 10, floor=0.02, fee=0.01, charges=[0.04, 0.02, 0])
    deposits = dataclasses.replace(case, maturity_benefit=0, product=deposit)
    timings = race(
        {
            "value": lambda: book.value(case),
            "numba": lambda: numba_values(rows, sexes, *basis),
            "greeks": lambda: jp.total(book.value, case, greeks=True).greeks,
            "flows": lambda: book.total_cash_flows(case),
            "copy": lambda: book.value(copied),
            "account": lambda: book.value(deposits),
        }
    )
    value, numba, greeks, flows, copy, account = timings.values()
    require_agreement("the Numba loop", value.result, numba.result, rtol=1e-10, atol=1e-5)
    require_agreement("the total cash flows", flows.result.present_value.sum(), numba.result.sum(), rtol=1e-10)
    require_agreement("the copy", copy.result, numba.result, rtol=1e-10, atol=1e-5)
    yield Figure("the value of one model point", 1e9 * value.seconds / ROWS, "ns")
    yield Figure("against a parallel Numba loop", numba.seconds / value.seconds, at_least=1.25)
    yield Figure("the total with every sensitivity, in values", greeks.seconds / value.seconds, "", at_most=5)
    yield Figure("the total cash flows, in values", flows.seconds / value.seconds, "", at_most=3)
    yield Figure("a user's copy of the built-in product, in values", copy.seconds / value.seconds, "", at_most=1.1)
    yield Figure("the example's account, in values", account.seconds / value.seconds, "")
    yield Figure("compilation of the value", value.first_call - value.seconds, "s")
    yield Figure("compilation of the sensitivities", greeks.first_call - greeks.seconds, "s")
    yield from _against_lifelib()
