"""Against lifelib, the Social Security Administration, and the continuous projection of `life`."""

import math

import numpy as np
import polars as pl
import pytest

import jaxprice as jp
from jaxprice import book, life

pytestmark = pytest.mark.slow

BASIC_TERM = """
[columns]
policy = "policy_id"
entry_age = "age_at_entry"
term = "policy_term"
count = "policy_count"
death_benefit = "sum_assured"
months_in_force = "duration_mth"
[mortality]
table = '{folder}/mort_table.xlsx'
ages = "attained"
[lapse]
rates = [0.1, 0.08, 0.06, 0.04, 0.02]
[expenses]
acquisition = 300
maintenance = 60
inflation = 0.01
commission = [1, 0]
[rates]
curve = 0
[projection]
timing = "start"
"""


def test_lifelibs_basic_term_by_policy_and_by_month(shared_data, tmp_path):
    folder = shared_data / "basic_term"
    (tmp_path / "basis.toml").write_text(BASIC_TERM.format(folder=folder))
    found = jp.io.read_book(folder / "model_point_table.xlsx", tmp_path / "basis.toml")
    # lifelib looks its premiums up in a table, and discounts each month at the spot rate of its whole year.
    rates = {
        (age, term): rate
        for age, term, rate in pl.read_excel(folder / "premium_table.xlsx").fill_null(strategy="forward").rows()
    }
    case, months = found.case, np.arange(1, 301)
    monthly = np.round(case.death_benefit * [rates[key] for key in zip(case.entry_age, case.term, strict=True)], 2)
    spots = pl.read_excel(folder / "disc_rate_ann.xlsx", infer_schema_length=None)["zero_spot"].to_numpy()
    curve = jp.Curve(times=months / 12, zero_rates=np.log1p(spots[months // 12]))
    case = jp.replace(case, {"premium": 12 * monthly, "basis.rates": curve})

    names = {"premiums": "Premiums", "death_benefits": "Claims", "expenses": "Expenses", "commission": "Commissions"}
    by_policy, by_month = (pl.read_csv(folder / f"lifelib_by_{name}.csv") for name in ("policy", "month"))
    parts, flows = book.components(case), jp.total(lambda row: book.cash_flows(row, months=len(by_month)), case).value
    for ours, theirs in names.items():
        np.testing.assert_allclose(getattr(parts, ours), by_policy[f"PV {theirs}"], rtol=1e-10, err_msg=ours)
        np.testing.assert_allclose(getattr(flows, ours), by_month[theirs], rtol=1e-10, err_msg=ours)
    # A net value may be near zero, so its error is measured by the premiums from which it is netted.
    assert (np.abs(book.value(case) + by_policy["PV Net Cashflow"].to_numpy()) <= 1e-10 * parts.premiums).all()
    assert flows.present_value.sum() == pytest.approx(-215_146_132.068, abs=1e-3)


def test_the_annuities_of_the_social_security_table(shared_data):
    path = shared_data / "ssa_PerLifeTables_M_Hist_TR2020.csv"
    published = pl.read_csv(path, skip_rows=4).filter(pl.col("Year") == 2017)
    ages, force = np.arange(20, 91, 5), math.log(1.023)
    basis = book.Basis(mortality=jp.io.read_life_table(path, year=2017), rates=jp.Curve.flat(force))
    found = book.components(book.Case(entry_age=ages, premium=1, premium_frequency=1, annuity=1, basis=basis))
    np.testing.assert_allclose(found.premiums, published["a(x)"][ages], atol=1e-4)
    # The published monthly annuity is Woolhouse's formula to two terms. Under a force of mortality that is constant
    # within each year of age, the third term is the annuity itself times the mean square of the total force.
    q = published["q(x)"].to_numpy()
    for age, annuity in zip(ages, found.annuities, strict=True):
        total = force - np.log1p(-q[age:])
        third = 143 / 1728 * np.sum(np.exp(total - np.cumsum(total)) * total * -np.expm1(-total))
        assert annuity == pytest.approx(published["12a(x)"][int(age)] / 12 - third, abs=6e-4)


def test_sensitive_lapses_match_the_continuous_value_up_to_the_monthly_step(monkeypatch):
    """Paying in advance or in arrears moves each flow by about half a month, so by 1/24 of its total force."""
    # The paper's model lets lapses be negative, as they often are here, where a book would refuse.
    monkeypatch.setattr("jaxprice.book._lapses._MOST_REVIVED", math.inf)
    rates = jp.HullWhite(curve=jp.Curve(times=[1, 30], zero_rates=[0.02, 0.04]), mean_reversion=0.05, volatility=0.015)
    terms = {"term": 25, "death_benefit": 1000, "maturity_benefit": 1000, "premium": 30}
    policy = life.WholeLife(
        age=40, cash_value=400, lapse_rate=0.02, lapse_sensitivity=1.5, mortality=jp.Makeham(), rates=rates, **terms
    )
    lapses = book.Lapses(rates=-math.expm1(-0.02), cash_values=0.4, sensitivity=1.5)
    monthly = book.Case(entry_age=40, basis=book.Basis(mortality=jp.Makeham(), lapse=lapses, rates=rates), **terms)
    parts, exact = book.components(monthly), life.components(policy)
    assert parts.maturity_benefits == pytest.approx(float(exact.maturity_benefit), rel=1e-9)
    # The trapezoid rule takes half a month's premium from the start to the end.
    ends = 30 / 24 * (1 - parts.maturity_benefits / 1000)
    assert parts.premiums - ends == pytest.approx(float(exact.premiums), rel=2e-5)
    gap = abs(book.value(monthly) + ends - life.value(policy))
    # Surrenders come when rates are above the curve's 4%.
    assert gap < 0.06 / 24 * (parts.surrenders + parts.death_benefits)
    assert gap < abs(life.value(jp.replace(policy, {"rates.volatility": 0})) - life.value(policy)) / 20
