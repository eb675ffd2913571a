import jax
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import book, market
from tests.book import loops
from tests.book.test_capital import ASSETS, mixed_book, reference
from tests.book.test_value import REFERENCE

YEARS = np.arange(1, 151)
EXAMPLE = np.genfromtxt(REFERENCE.parent / "extrapolation_2027.csv", delimiter=",", names=True)
QUOTED = EXAMPLE[np.isfinite(EXAMPLE["par_swap_before_cra"])]
QUOTES = market.RateQuotes(
    maturities=QUOTED["maturity"],
    swap_rates=QUOTED["par_swap_before_cra"],
    ultimate_forward_rate=0.033,
    credit_adjustment=0.001,
)


def curve_of(annual):
    return jp.Curve(times=YEARS, zero_rates=np.log1p(np.broadcast_to(annual, 150)))


def shocked(annual, regime, **others):
    """The annual rates at whole years, up and down."""
    policy = book.Case(entry_age=40, basis=book.Basis(mortality=jp.Makeham(), rates=curve_of(annual)))
    found = book.shocked_rates(book.Insurer(policies=policy, regime=regime, **others))
    return np.expm1([np.asarray(curve.zero_rates)[12 * YEARS - 1] for curve in found])


def test_the_2027_example():
    found = shocked(EXAMPLE["basic_rfr_annual"], book.SOLVENCY_II_2027, extrapolation=book.Extrapolation(quotes=QUOTES))
    np.testing.assert_allclose(found, [EXAMPLE["shock_up_annual"], EXAMPLE["shock_down_annual"]], rtol=0, atol=1e-13)


def test_the_2027_factors_are_the_published_ones():
    table = np.genfromtxt(REFERENCE.parent / "interest_shocks_2027.csv", delimiter=",", skip_header=1).T
    ours = book.SOLVENCY_II_2027.interest
    found = [ours.maturities, ours.up, ours.up_shift, ours.down, ours.down_shift, ours.floor]
    np.testing.assert_allclose(found, table, rtol=0, atol=1e-15)


def test_low_rates_under_the_2016_rules():
    np.testing.assert_allclose(shocked(-0.004, book.SOLVENCY_II_2016).T, [[0.006, -0.004]] * 150, rtol=1e-12)
    found = shocked(0.02, book.SOLVENCY_II_2016)[:, [0, 9, 54, 119]]
    np.testing.assert_allclose(found, [[0.034, 0.03, 0.03, 0.03], [0.005, 0.0138, 0.0151, 0.016]], rtol=1e-12)


@pytest.mark.slow
def test_the_2027_floor_and_a_volatility_adjustment():
    quotes = jp.replace(QUOTES, {"swap_rates": np.full(len(QUOTED), -0.007), "volatility_adjustment": 0.002})
    up, down = shocked(-0.006, book.SOLVENCY_II_2027, extrapolation=book.Extrapolation(quotes=quotes))
    assert up[0] == pytest.approx(-0.008 * 1.61 + 0.0214 + 0.002, rel=1e-10)
    np.testing.assert_allclose(
        down[[0, 6, 19]], [-0.0125, -0.008 * 0.63 - 0.0063 + 0.002, -0.008 * 0.5 - 0.005 + 0.002], rtol=1e-10
    )


def test_the_2027_rules_need_an_extrapolation():
    with pytest.raises(ValueError, match="give the extrapolation"):
        shocked(0.02, book.SOLVENCY_II_2027)


@pytest.mark.slow
def test_eiopas_four_shocked_sheets(shared_data):
    import fastexcel

    workbook = fastexcel.read_excel(shared_data / "eiopa_RFR_20250331_Term_Structures.xlsx")

    def sheet(name):
        cells = workbook.load_sheet(name, header_row=None, dtypes="string").to_polars()
        return cells[9:159, 1:].cast(float, strict=False).to_numpy().T

    basic, adjusted = sheet("RFR_spot_no_VA"), sheet("RFR_spot_with_VA")
    expected = [[sheet(f"Spot_{va}_VA_shock_{way}") for way in ("UP", "DOWN")] for va in ("NO", "WITH")]
    countries = np.flatnonzero(np.isfinite(basic).all(1))
    assert len(countries) == 41
    for country in countries:
        found = [
            shocked(x[country], book.SOLVENCY_II_2016, basic_curve=curve_of(basic[country])) for x in (basic, adjusted)
        ]
        np.testing.assert_allclose(found, np.array(expected)[:, :, country], rtol=0, atol=5e-6 + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("bond", [0, 3e5])
def test_the_stresses_net_of_assets_against_plain_loops(bond):
    point = {"entry_age": 50, "months_in_force": 17, "term": 9, "maturity_benefit": 1e5, "premium": 4000}
    basis = book.Basis(mortality=jp.LifeTable(probabilities=np.full(111, 0.01)), rates=curve_of(0.03))
    assets = book.Assets(times=[0, 7.3], amounts=[500, bond])
    found = book.capital(
        book.Insurer(policies=book.Case(**point, basis=basis), regime=book.SOLVENCY_II_2016, assets=assets)
    )

    def net(factors):
        def discount(month):
            return (1 + 0.03 * np.interp(month / 12, range(1, 9), factors)) ** (-month / 12)

        return loops.project(point, q=lambda *_: 0.01, discount=discount)[2] - bond * discount(12 * 7.3)

    up = net([1.7, 1.7, 1.64, 1.59, 1.55, 1.52, 1.49, 1.47]) - net([1] * 8)
    down = net([0.25, 0.35, 0.44, 0.5, 0.54, 0.58, 0.61, 0.64]) - net([1] * 8)
    assert (up > 0, down > 0) == (bond > 0, bond == 0)
    np.testing.assert_allclose(found[-4:-1], [max(up, 0), max(down, 0), max(up, down)], rtol=1e-10)
    life, worse = float(found.life), max(up, down)
    assert found.life_and_interest == pytest.approx(np.sqrt(life**2 + life * worse / 2 + worse**2), rel=1e-10)


@pytest.mark.slow
def test_no_shock_leaves_the_value_of_sensitive_lapses_under_a_model():
    rates = jp.Vasicek(initial_rate=0.02, mean_reversion=0.1, long_run_mean=0.04, volatility=0.004, risk_premium=0.1)
    insurer = mixed_book(sensitivity=0.7, rates=rates)
    still = jp.replace(insurer, {"regime.interest": book.InterestShocks(maturities=[1], up=[0], down=[0])})
    moved = jp.replace(insurer.policies, {"basis.rates": book.shocked_rates(still).up})
    np.testing.assert_allclose(book.value(moved), book.value(insurer.policies), rtol=1e-11)


@pytest.mark.slow
def test_the_slope_of_the_2027_stress_by_the_quotes_matches_a_bump():
    insurer = reference(book.SOLVENCY_II_2027, assets=ASSETS, extrapolation=book.Extrapolation(quotes=QUOTES))

    def down(swap_rates):
        return book.capital(jp.replace(insurer, {"extrapolation.quotes.swap_rates": swap_rates})).interest_down

    step = 1e-6 * np.random.default_rng(0).uniform(0.5, 1, len(QUOTED))
    bumped = float(down(QUOTES.swap_rates + step) - down(QUOTES.swap_rates - step)) / 2
    assert bumped
    assert jax.grad(down)(QUOTES.swap_rates) @ step == pytest.approx(bumped, rel=1e-6)
