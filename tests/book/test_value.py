import csv
import json
import math
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import book
from jaxprice.records import inputs
from tests.book import loops

REFERENCE = Path(__file__).parents[1] / "reference" / "book"


def columns(name):
    with (REFERENCE / name).open() as file:
        rows = list(csv.DictReader(file))
    return {key: [row[key] for row in rows] for key in rows[0]}


def reference_book():
    points = columns("book.csv")
    tables = {sex: columns(f"{name}.csv")["qx"] for sex, name in {"M": "men", "F": "women"}.items()}
    basis = book.Basis(
        mortality=book.ByClass.of(
            points.pop("sex"), {sex: jp.LifeTable(probabilities=np.array(q, float)) for sex, q in tables.items()}
        ),
        lapse=book.Lapses(rates=[0.087, 0.112, 0.103, 0.109, 0.086], cash_values=[0, 0, 0.01, 0.02]),
        expenses=book.Expenses(acquisition=250, maintenance=48, inflation=0.02, commission=[0.5, 0.03]),
        rates=jp.io.read_curve(REFERENCE / "curve.csv"),
    )
    del points["product"]
    return book.Case(**{name: np.array(values, float) for name, values in points.items()}, basis=basis)


def test_the_reference_book():
    expected = json.loads((REFERENCE / "expected.json").read_text())
    np.testing.assert_allclose(book.value(reference_book()), expected["value_by_row"], rtol=1e-10)


@pytest.mark.slow
def test_every_sensitivity_of_the_total_matches_a_bump():
    case = reference_book()
    found = jp.total(book.value, case, greeks=True)
    np.testing.assert_allclose(found.value, np.sum(book.value(case)), rtol=1e-13)
    values = {name: np.asarray(value) for name, value, _ in inputs(case)}
    assert found.greeks.premium is None
    for name, slopes, _ in inputs(found.greeks):
        if name.endswith(("years_since_selection", "times", "premium_frequency")) or not name.startswith("basis"):
            continue
        for place in np.ndindex(values[name].shape):
            if not (0 < values[name][place] < 0.99 or values[name].size < 100):
                continue
            step = np.zeros_like(values[name])
            step[place] = 1e-5 * max(values[name][place], 1)
            ahead = [np.sum(book.value(jp.replace(case, {name: values[name] + n * step}))) for n in (1, 2)]
            bumped = (4 * ahead[0] - ahead[1] - 3 * found.value) / (2 * step[place])
            assert slopes[place] == pytest.approx(float(bumped), rel=2e-6, abs=0.01), (name, place)


# Every kind of policy, on classes of every assumption.
SELECT = jp.LifeTable(
    first_age=20,
    probabilities=np.minimum(0.0004 + 2e-5 * 1.1 ** np.arange(20, 113), 0.7),
    first_select_age=18,
    select_probabilities=0.0002 + 1e-5 * 1.1 ** np.add.outer(np.arange(18, 71), 1.2 * np.arange(3)),
)
LAPSES = {"a": ([0.2, 0.1, 1, 0.05], [0.1]), "b": ([0.03], [0, 0, 0.05, 0.3]), "c": ([0], [0])}
EXPENSES = {
    "x": {"acquisition": 300, "maintenance": 60, "inflation": 0.03, "commission": [1.1, 0.2, 0.02]},
    "y": {"acquisition": 10, "maintenance": 25, "inflation": -0.01, "commission": [0.04]},
}
RATES = {"eur": -0.004, "usd": 0.04}


def yearly(table, entry, year):
    age = entry + year
    if table == "law":
        return 1 if age > 130 else min(1.3 * -math.expm1(-0.00022 - 2.7e-6 * 1.124**age * 0.124 / math.log(1.124)), 1)
    if age > 112:
        return 1
    return 0.9 * (SELECT.select_probabilities[entry - 18, year] if year < 3 else SELECT.probabilities[age - 20])


def mixed_book(timing, rows=120):
    random = np.random.default_rng(1)
    points = {
        "entry_age": random.integers(18, 71, rows),
        "months_in_force": np.r_[-240, 0, 12, 60, 61, 59, random.integers(-40, 300, rows - 6)],
        "term": np.r_[math.inf, [5] * 5, random.choice([1, 10, 25, 40, math.inf], rows - 6)],
        "count": random.uniform(0, 50, rows),
        "premium_term": random.choice([0, 1, 15, math.inf], rows),
        "premium_frequency": random.choice([1, 2, 3, 4, 6, 12], rows),
        "annuity_start": random.integers(0, 20, rows),
    } | {name: random.uniform(0, 1e4, rows) for name in ("death_benefit", "maturity_benefit", "premium", "annuity")}
    points["annuity"][::2] = 0
    table, lapse, cost, money = (
        random.choice(list(kind), rows) for kind in (["law", "select"], LAPSES, EXPENSES, RATES)
    )
    deaths = {"law": book.Deaths(table=jp.Makeham(), scale=1.3), "select": book.Deaths(table=SELECT, scale=0.9)}
    basis = book.Basis(
        mortality=book.ByClass.of(table, deaths),
        lapse=book.ByClass.of(lapse, {key: book.Lapses(rates=w, cash_values=c) for key, (w, c) in LAPSES.items()}),
        expenses=book.ByClass.of(cost, {key: book.Expenses(**terms) for key, terms in EXPENSES.items()}),
        rates=book.ByClass.of(money, {key: jp.Curve.flat(rate) for key, rate in RATES.items()}),
        timing=timing,
    )
    expected = [
        loops.project(
            {name: column[row] for name, column in points.items()},
            q=lambda entry, year, row=row: yearly(table[row], entry, year),
            discount=lambda t, row=row: math.exp(-RATES[money[row]] * t / 12),
            lapses=LAPSES[lapse[row]][0],
            cash_values=LAPSES[lapse[row]][1],
            expenses=EXPENSES[cost[row]],
            timing=timing,
        )
        for row in range(rows)
    ]
    return book.Case(**points, basis=basis), expected


@pytest.mark.parametrize("timing", ["end", pytest.param("start", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_values_parts_and_flows_match_plain_loops(timing):
    case, expected = mixed_book(timing)
    close = {"rtol": 1e-10, "atol": 1e-7}
    np.testing.assert_allclose(book.value(case), [value for *_, value in expected], **close)
    for kind, found in book.components(case)._asdict().items():
        np.testing.assert_allclose(found, [values[kind] for _, values, _ in expected], **close, err_msg=kind)
    *flows, present_value, _ = book.cash_flows(case, months=1700)._asdict().items()
    for kind, found in flows:
        np.testing.assert_allclose(found, [[one[kind].get(t, 0) for t in range(1700)] for one, *_ in expected], **close)
    np.testing.assert_allclose(present_value[1].sum(1), book.value(case), **close)


@pytest.mark.slow
@pytest.mark.parametrize("timing", ["end", "start"])
def test_sensitive_lapses_match_a_simulation(timing):
    """Exact steps of the rate and its integral, in antithetic pairs, with business and annuities that start later."""
    speed, level, volatility, paths, months, step = 0.1, 0.05, 0.01, 20_000, 200, 1 / 12
    fade, nodes = math.exp(-speed * step), (np.arange(2000) + 0.5) * step / 2000
    loads = volatility * np.array([np.exp(-speed * nodes), -np.expm1(-speed * nodes) / speed])
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], loads @ loads.T * step / 2000, (months, paths))
    rate, integrals = np.full(2 * paths, 0.03), []
    for shock in np.concatenate([shocks, -shocks], axis=1):
        integrals.append(level * step + (rate - level) * (1 - fade) / speed + shock[:, 1])
        rate = level + (rate - level) * fade + shock[:, 0]
    discounts = np.exp(-np.cumsum([np.zeros(2 * paths), *integrals], axis=0))

    point = {"entry_age": 40, "term": 12, "death_benefit": 1000, "maturity_benefit": 1000, "premium": 60}
    basis = book.Basis(
        mortality=book.Deaths(table=SELECT, scale=0.9),
        lapse=book.Lapses(rates=[0.02], cash_values=[0.1, 0.3, 0.6], sensitivity=2),
        rates=jp.Vasicek(initial_rate=0.03, mean_reversion=speed, long_run_mean=level, volatility=volatility),
        timing=timing,
    )
    rows = {"months_in_force": [20, -50, 20, -50], "annuity": [0, 0, 30, 30], "annuity_start": [0, 0, 10, 9]}
    case = book.Case(**point, **rows, basis=basis)
    found, certain = book.value(case), book.value(jp.replace(case, {"basis.rates.volatility": 0}))
    for row in range(4):
        *_, values = loops.project(
            point | {name: column[row] for name, column in rows.items()},
            q=lambda entry, year: yearly("select", entry, year),
            discount=discounts.__getitem__,
            lapses=[0.02],
            cash_values=[0.1, 0.3, 0.6],
            timing=timing,
            driven=lambda t: np.exp(-2 * integrals[t]),
        )
        pairs = (values[:paths] + values[paths:]) / 2
        error = pairs.std() / math.sqrt(paths)
        assert abs(found[row] - pairs.mean()) < 4 * error < abs(found[row] - certain[row]) / 10
    np.testing.assert_allclose(book.cash_flows(case, months=200).present_value.sum(1), found, rtol=1e-12)
    slopes = jp.total(book.value, case, greeks=["basis.rates.volatility", "basis.lapse.sensitivity"]).greeks
    for name, at in {"basis.rates.volatility": volatility, "basis.lapse.sensitivity": 2}.items():
        up, down = (book.value(jp.replace(case, {name: at + bump})).sum() for bump in (1e-6, -1e-6))
        assert slopes[name] == pytest.approx(float(up - down) / 2e-6, rel=1e-6)


@pytest.mark.slow
def test_greeks_grid_and_solve_work_on_a_policy():
    basis = book.Basis(mortality=SELECT, rates=jp.Curve.flat(0.03), expenses=book.Expenses(commission=0.1))
    case = book.Case(entry_age=40, term=20, death_benefit=1e5, premium=100, basis=basis)
    parts = book.components(case)
    fair = 100 * parts.death_benefits / (parts.premiums - parts.commission)
    assert jp.solve(book.value, case, "premium", 0) == pytest.approx(float(fair), rel=1e-10)
    assert jp.greeks(book.value, case)[1].death_benefit == pytest.approx(float(parts.death_benefits) / 1e5, rel=1e-12)
    table = jp.grid(book.value, case, {"premium": [0, fair], "basis.mortality.scale": [1, 0]})
    np.testing.assert_allclose(table.values[:, 0], [parts.death_benefits, 0], atol=1e-8)
    assert table.values[0, 1] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"entry_age": [40, 40.5]}, "entry_age must be a whole number, got 40.5 in row 1"),
        ({"premium_frequency": 5}, "premium_frequency must be 1, 2, 3, 4, 6 or 12"),
        ({"entry_age": [40, 75]}, "entry_age must be from 18 to 70, the ages at which the life table selects.*row 1"),
        ({"months_in_force": 12 * 73}, "today's age is at most 112, where the life table ends"),
        (
            {"basis.mortality.table": jp.LifeTable(probabilities=[0.1] * 90)},
            "term must be short enough to end by age 90",
        ),
        ({"basis.mortality.table": jp.LifeTable(first_age=50, probabilities=[0.1, 1])}, "today's age is at least 50"),
        ({"basis.lapse.rates": 5}, "basis.lapse.rates must be at most 1"),
    ],
)
def test_bad_input_names_the_row_and_the_cause(changes, message):
    case = book.Case(entry_age=40, basis=book.Basis(mortality=SELECT, rates=jp.Curve.flat(0.03)))
    with pytest.raises(ValueError, match=message):
        book.value(jp.replace(case, changes))


def test_a_class_needs_an_assumption():
    with pytest.raises(ValueError, match="the class 'U' in row 1 has no assumption; add it to those given"):
        book.ByClass.of(["M", "U"], {"M": SELECT, "F": SELECT})


def test_a_traced_bad_row_is_nan_alone():
    case = reference_book()
    found = jax.jit(book.value)(jp.replace(case, {"entry_age": np.r_[500, case.entry_age[1:]]}))
    assert np.isnan(found).tolist() == [True] + [False] * 23


@pytest.mark.slow
def test_rows_sorted_by_their_length_come_back_in_their_own_order(monkeypatch):
    case = reference_book()
    whole = book.value(case)
    monkeypatch.setattr("jaxprice.runtime._rows.ROWS_IN_A_LOOP", 5)
    monkeypatch.setattr("jaxprice.runtime._effort._RUN", 10)
    monkeypatch.setattr("jaxprice.runtime._effort._LANES", 3)
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", "3")  # Another device, so that it is planned again.
    np.testing.assert_allclose(book.value(case), whole, rtol=1e-13)
    np.testing.assert_allclose(jp.total(book.value, case, by=np.arange(24)).by_group, whole, rtol=1e-13)
