import json
import math

import jax
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import book
from jaxprice.records import inputs
from tests.book import capital_loops as loops
from tests.book.test_value import REFERENCE, columns, reference_book

EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
ASSETS = book.Assets(times=[0, 2.5, 7], amounts=[1e6, 5e6, 2e6])
CASH = book.Assets(times=[0, 0, 0], amounts=[1, 1, 1])


def reference(regime=book.SOLVENCY_II_2016, **others):
    return book.Insurer(policies=reference_book(), regime=regime, **{"assets": CASH} | others)


def test_the_reference_book():
    found, expected = book.capital(reference())._asdict(), EXPECTED["capital_2016"]
    for name, amount in expected.items():
        assert found[name] == pytest.approx(amount, rel=0, abs=1e-11 * expected["life"]), name
    assert found["proportional_risk_margin"] == pytest.approx(871_860.1494657847, rel=1e-11)
    later = book.capital(reference(book.SOLVENCY_II_2027))
    assert later.risk_margin == pytest.approx(EXPECTED["risk_margin_2027"], rel=1e-11)
    assert later.life == found["life"]
    assert later[-4:] == (None,) * 4


@pytest.mark.slow
def test_shares_add_up_and_match_a_bump_of_each_groups_count():
    insurer, products = reference(assets=ASSETS), np.array(columns("book.csv")["product"])
    whole, shares = book.capital(insurer), book.allocation(insurer, by=products)
    assert whole.interest > 0
    assert shares.assets.interest < 0
    np.testing.assert_allclose(np.sum(shares.policies, axis=1) + shares.assets, whole, rtol=1e-11)
    for place, product in enumerate(shares.groups):
        counts = (insurer.policies.count * (1 + step * (products == product)) for step in (1e-4, -1e-4))
        more, fewer = (np.array(book.capital(jp.replace(insurer, {"policies.count": count}))) for count in counts)
        np.testing.assert_allclose(np.array(shares.policies)[:, place], (more - fewer) / 2e-4, rtol=1e-6, atol=1e-3)


# Annuities, new business, policies that end today or have ended, and a lapse rate that meets the limit on its fall.
TABLE = np.minimum(0.0005 + 3e-5 * 1.1 ** np.arange(111), 0.9)
POINTS = [
    {"entry_age": 80, "months_in_force": 41, "annuity": 12_000, "count": 90},
    {"entry_age": 72, "months_in_force": 12, "annuity": 6000, "annuity_start": 5, "premium": 9000, "premium_term": 5},
    {"entry_age": 85, "months_in_force": 7, "death_benefit": 1e4, "premium": 2400, "premium_frequency": 4},
    {"entry_age": 40, "months_in_force": -15, "term": 6, "death_benefit": 2e5, "premium": 1500, "premium_frequency": 1},
    {"entry_age": 40, "months_in_force": 0, "term": 5, "death_benefit": 1e4, "maturity_benefit": 1e4, "premium": 2500},
    {"entry_age": 50, "months_in_force": 120, "term": 10, "death_benefit": 1e4, "maturity_benefit": 1e4},
    {"entry_age": 50, "months_in_force": 130, "term": 10, "death_benefit": 1e4, "maturity_benefit": 1e4},
]
CLASSES = list("aabbbbb")
LAPSES = {"a": ([0], [0]), "b": ([0.1, 0.5, 0.7, 0.04], [0.02, 0.1, 0.3])}
EXPENSES = {
    "a": {"acquisition": 100, "maintenance": 30, "inflation": 0.03, "commission": [0.02]},
    "b": {"acquisition": 250, "maintenance": 48, "inflation": -0.01, "commission": [0.5, 0.03]},
}


def mixed_book(timing="end", sensitivity=None, rates=None):
    lapses = {k: book.Lapses(rates=w, cash_values=cash, sensitivity=sensitivity) for k, (w, cash) in LAPSES.items()}
    basis = book.Basis(
        mortality=jp.LifeTable(probabilities=TABLE),
        lapse=book.ByClass.of(CLASSES, lapses),
        expenses=book.ByClass.of(CLASSES, {label: book.Expenses(**one) for label, one in EXPENSES.items()}),
        rates=jp.Curve(times=[3, 10], zero_rates=[0.01, 0.031]) if rates is None else rates,
        timing=timing,
    )
    defaults = loops.DEFAULTS | {"entry_age": 0}
    fields = {name: [point.get(name, usual) for point in POINTS] for name, usual in defaults.items()}
    return book.Insurer(policies=book.Case(**fields, basis=basis), regime=book.SOLVENCY_II_2016, assets=CASH)


def discount(month):
    return math.exp(-0.01 * month / 12 - 0.03 * max(month / 12 - 3, 0))


@pytest.mark.slow
@pytest.mark.parametrize(("timing", "sensitivity"), [("end", None), ("start", 0.7)])
def test_every_stress_in_every_year_against_plain_loops(timing, sensitivity):
    insurer = mixed_book(timing, sensitivity)
    found = book.run_off(insurer)
    shared = {
        "q": lambda age: TABLE[age] if age < len(TABLE) else None,
        "discount": discount,
        "timing": timing,
        "driven": lambda t: (discount(t + 1) / discount(t)) ** (sensitivity or 0),
    }
    rows = []
    for point, label in zip(POINTS, CLASSES, strict=True):
        own = {"lapses": LAPSES[label][0], "cash_values": LAPSES[label][1], "expenses": EXPENSES[label]}
        rows.append(loops.by_year(point, shared | own, len(found.life)))
    total = np.sum(rows, axis=0)
    assert (total[:, 1:] > 0).any(axis=1).all()
    np.testing.assert_allclose(found[:8], total[:8], rtol=1e-9, atol=1e-7)
    np.testing.assert_allclose(book.stresses(insurer), np.array(rows)[:, :8, 0].T, rtol=1e-9, atol=1e-7)
    life, bonds = loops.life(total), np.array([discount(12 * year + 12) for year in range(len(found.life))])
    np.testing.assert_allclose(found.life, life, rtol=1e-9, atol=1e-7)
    np.testing.assert_allclose(found.operational, loops.operational(total), rtol=1e-9, atol=1e-7)
    assert book.risk_margin(insurer) == pytest.approx(0.06 * (life + loops.operational(total)) @ bonds, rel=1e-10)
    np.testing.assert_allclose(found.proportional_life, life[0] * total[0] / total[0, 0], rtol=1e-9, atol=1e-7)


@pytest.mark.slow
def test_the_shortcut_is_the_margin_of_the_scaled_capital():
    insurer = reference()
    years = book.run_off(insurer)
    scaled = (years.life[0] + years.operational[0]) * np.maximum(years.best_estimate / years.best_estimate[0], 0)
    bonds = insurer.policies.basis.rates.bond_price(np.arange(len(scaled)) + 1)
    assert book.capital(insurer).proportional_risk_margin == pytest.approx(0.06 * float(scaled @ bonds), rel=1e-12)


@pytest.mark.slow
def test_the_greeks_of_the_margin_match_bumps():
    insurer = reference()
    slopes = {name: slope for name, slope, _ in inputs(jax.grad(book.risk_margin)(insurer))}
    random, parts = np.random.default_rng(0), ("policies.basis.", "regime.stresses.", "regime.margin.cost_rate")
    labels = "index", "selection", "term", "frequency", "times"
    assert all(np.isfinite(slope).all() for slope in slopes.values())
    for name, value, _ in inputs(insurer):
        if name.startswith((*parts, "policies.premium")) and not name.endswith(labels):
            step = 1e-6 * random.uniform(0.5, 1, np.shape(value)) * np.where(value == 1, name.endswith("scale"), value)
            up, down = (book.risk_margin(jp.replace(insurer, {name: value + sign * step})) for sign in (1, -1))
            assert np.sum(slopes[name] * step) == pytest.approx(float(up - down) / 2, rel=1e-5, abs=1e-7), name


@pytest.mark.slow
def test_solve_finds_the_premium_that_pays_for_its_own_capital():
    expenses = EXPENSES["b"]
    basis = book.Basis(
        mortality=jp.LifeTable(probabilities=TABLE),
        lapse=book.Lapses(rates=0.05),
        expenses=book.Expenses(**expenses),
        rates=jp.Curve(times=[3, 10], zero_rates=[0.01, 0.031]),
    )
    policies = book.Case(entry_age=[30, 55], term=10, death_benefit=1e5, premium=500, basis=basis)
    insurer = book.Insurer(policies=policies, regime=book.SOLVENCY_II_2016)
    premiums = jp.solve(book.technical_provisions, insurer, "policies.premium", 0)
    plain = {"q": TABLE.__getitem__, "discount": discount, "timing": "end", "driven": lambda _: 1, "expenses": expenses}
    for age, premium in zip([30, 55], premiums.tolist(), strict=True):
        point = {"entry_age": age, "term": 10, "death_benefit": 1e5, "premium": premium}
        years = loops.by_year(point, plain | {"lapses": [0.05], "cash_values": [0]}, 11)
        margin = (
            0.06 * (loops.life(years) + loops.operational(years)) @ [discount(12 * year + 12) for year in range(11)]
        )
        assert years[0, 0] == pytest.approx(-margin, rel=1e-8)


@pytest.mark.slow
def test_without_assets_there_is_no_interest_capital():
    found = book.capital(reference(assets=None))
    assert [found.interest_up, found.interest_down, found.interest, found.life_and_interest] == [None] * 4
    assert found.life == pytest.approx(EXPECTED["capital_2016"]["life"], rel=1e-11)


@pytest.mark.slow
def test_the_margin_leaves_out_an_adjustment_that_todays_capital_keeps():
    plain = reference()
    basic = plain.policies.basis.rates
    adjusted = jp.replace(plain, {"policies.basis.rates.zero_rates": basic.zero_rates + 0.005})
    both = jp.replace(adjusted, {"basic_curve": basic})
    found, expected = book.capital(both), EXPECTED["capital_2016"]
    assert found.risk_margin == pytest.approx(expected["risk_margin"], rel=1e-11)
    assert found.life == book.capital(adjusted).life != pytest.approx(expected["life"], rel=1e-3)
    np.testing.assert_allclose(np.sum(book.allocation(both).policies, axis=1), found, rtol=1e-11)


@pytest.mark.slow
def test_a_stress_can_differ_by_model_point():
    share = np.where(np.arange(24) % 2, 0.7, 0.4)
    insurer = jp.replace(reference(), {"regime.stresses.lapse_mass": share})
    points = insurer.policies
    cash_values = np.array([0, 0, 0.01, 0.02])[np.minimum(points.months_in_force // 12, 3).astype(int)]
    strain = np.maximum(
        points.count * np.maximum(points.death_benefit, points.maturity_benefit) * cash_values
        - EXPECTED["value_by_row"],
        0,
    )
    assert book.capital(insurer).lapse_mass == pytest.approx(share @ strain, rel=1e-11)


@pytest.mark.slow
def test_a_long_book_is_the_sum_of_its_copies():
    insurer, copies = reference(), 211  # Several blocks on each core, and rows that only fill one.
    rows = {name: np.tile(x, copies) for name, x, spec in inputs(insurer) if np.shape(x) == (24,) and not spec.rank}
    np.testing.assert_allclose(
        book.run_off(jp.replace(insurer, rows)), copies * np.array(book.run_off(insurer)), rtol=1e-10, atol=1e-6
    )


@pytest.mark.slow
def test_a_book_with_no_policies_left_has_no_capital_and_no_shares():
    insurer = jp.replace(reference(), {"policies.count": np.zeros(24)})
    assert not np.any(book.capital(insurer))
    assert not np.any(book.allocation(insurer).policies)


@pytest.mark.slow
def test_float32_stays_and_a_traced_input_that_breaks_a_rule_gives_nan():
    insurer = reference(assets=ASSETS)
    single = jp.replace(insurer, {"policies": jax.tree.map(np.float32, insurer.policies)})
    capital = jax.jit(book.capital)
    found = capital(single)
    assert {amount.dtype for amount in found} == {np.dtype("float32")}
    np.testing.assert_allclose(found, book.capital(insurer), rtol=1e-3)
    for name, bad, spoilt in [
        ("policies.premium", -single.policies.premium, "best_estimate"),
        ("regime.stresses.lapse_mass", 40.0, "life"),
        ("regime.correlations", 2 * single.regime.correlations, "life"),
        ("regime.margin.cost_rate", 6.0, "risk_margin"),
        ("assets.times", -ASSETS.times, "interest"),
    ]:
        assert np.isnan(getattr(capital(jp.replace(single, {name: bad})), spoilt)), name


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"regime.stresses.lapse_mass": 40}, "regime.stresses.lapse_mass must be at most 1, got 40"),
        ({"policies.count": -np.ones(24)}, "policies.count must be at least 0, got -1.0 in row 0"),
        ({"regime.correlations": np.tri(5)}, "correlations must be symmetric"),
        ({"regime.correlations": np.eye(5) / 2}, "correlations must be 1 on the diagonal"),
        ({"regime.correlations": 1.5 * np.eye(5) - 0.5}, "no eigenvalue below 0"),
        ({"regime.correlations": np.eye(4)}, "a row and a column for each of mortality"),
        ({"regime.interest.up": [0.5]}, "up has 1 entries, and there are 21 maturities"),
        ({"regime.margin.cost_rate": np.full(24, 0.06)}, "cost_rate must be the same for all model points"),
        ({"policies.basis.rates": jp.Curve.flat(np.full(24, 0.03))}, "zero_rates must be the same for all"),
        ({"assets": book.Assets(times=[1, 2], amounts=[1])}, "as many amounts as times"),
        (
            {"policies.basis.rates": book.ByClass.of([0, 1] * 12, dict.fromkeys([0, 1], jp.Curve.flat(0.03)))},
            "give basic_curve",
        ),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        book.capital(jp.replace(reference(), changes))


def test_the_wrong_kind_of_argument_is_named():
    with pytest.raises(TypeError, match=r"book\.Insurer\(policies="):
        book.capital(book.example())
    with pytest.raises(TypeError, match=r"regime must be a book\.Regime"):
        reference(jp.cost_of_capital.SOLVENCY_II_2016)
    with pytest.raises(ValueError, match="a label for each model point"):
        book.allocation(reference(), by=["a", "b"])
