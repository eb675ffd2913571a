import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprice as jp
from jaxprice import cost_of_capital as coc

T = np.arange(30)
CAPITAL = 100 * 0.9**T


@pytest.mark.parametrize(
    ("regime", "rate", "weights"),
    [
        (coc.SOLVENCY_II_2016, 0.06, np.ones(30)),
        (coc.SOLVENCY_II_2027, 0.0475, np.where(T < 17, 0.96**T, 0.5)),
        (coc.Regime(cost_rate=0.05, decay=0), 0.05, T == 0),
    ],
)
def test_value_and_greeks(regime, rate, weights):
    projection = coc.Projection(capital=CAPITAL, curve=jp.Curve.flat(np.log(1.03)), regime=regime)
    value, greeks = jp.greeks(coc.risk_margin, projection)
    per_unit = rate * weights / 1.03 ** (T + 1)
    assert_allclose(value, per_unit @ CAPITAL, rtol=1e-14)
    assert_allclose(greeks.capital, per_unit, rtol=1e-14)
    assert_allclose(greeks.curve.zero_rates, -(T + 1) * per_unit @ CAPITAL, rtol=1e-13)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(greeks))


def test_bad_input():
    with pytest.raises(ValueError, match="capital must be at least 0"):
        coc.risk_margin(coc.Projection(capital=[1, -1], curve=jp.Curve.flat(0), regime=coc.SOLVENCY_II_2016))
    with pytest.raises(TypeError, match=r"such as Curve\.flat"):
        coc.Projection(capital=[1], curve=0.03, regime=coc.SOLVENCY_II_2016)
