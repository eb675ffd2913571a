import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

from jaxprice.cost_of_capital._risk_measure import risk_measure
from tests.cost_of_capital import nested

SHOCKS = np.linspace(-6.125, 6.125, 99)
SMOOTH = [
    lambda z: np.exp(-0.5 * z),
    lambda z: (z - 0.3) ** 2,
    lambda z: np.exp(-((z - 0.3) ** 2) / 4),
    lambda z: np.cos(z) + z / 3,
    lambda z: np.sin(1.5 * z) * np.exp(z / 10),
]
# Each has a plateau at 1 that holds the whole tail.
FLAT = [np.ones_like, lambda z: np.minimum(abs(z), 1), lambda z: 1.0 * (abs(z - 0.1) < 0.5)]


def sampled(functions):
    return np.stack([function(SHOCKS) for function in functions], axis=1)


@pytest.mark.parametrize("measure", ["value_at_risk", "expected_shortfall"])
def test_any_shape(compiled, measure):
    risk = compiled(lambda samples, confidence: risk_measure(samples, confidence, measure))
    for confidence in (0.9, 0.995):
        found = risk(sampled(SMOOTH + FLAT), confidence)
        assert_allclose(found[:5], [nested.risk(f(nested.SHOCKS), confidence, measure) for f in SMOOTH], rtol=1e-5)
        assert_allclose(found[5:], 1, rtol=1e-8)


@pytest.mark.slow
def test_second_derivative(compiled):
    # The quantile of (Z + a)² is z²(1 + a²) to second order, where Φ(−z) is half the tail.
    def quantile(a):
        return risk_measure((SHOCKS[:, None] + a) ** 2, jax.numpy.full_like(a, 0.995), "value_at_risk")[0]

    assert_allclose(compiled(jax.jacfwd(jax.jacfwd(quantile)))(0.0), 2 * ndtri(0.0025) ** 2, rtol=1e-6)
