import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ive, ndtr
from scipy.stats import ncx2

from jaxprice.numerics import bessel_ratio, noncentral_gamma_quantile

SHOCKS = np.array([[-4, -2.576, 0, 0.5, 2.576, 6]])
SHAPE, RATE = np.array([(0.3, 1e-3), (0.5, 4), (3, 0.5), (60, 3), (1, 62), (1, 64), (65, 1), (400, 1e4)]).T[..., None]


def exact(shape, rate):
    return ncx2.isf(ndtr(-SHOCKS), 2 * shape, 2 * rate) / 2


@pytest.mark.slow
def test_quantiles_and_their_derivatives():
    def quantile(shape, rate):
        return noncentral_gamma_quantile(shape, rate, jax.numpy.ones(()), SHOCKS)

    value, slope = jax.jit(lambda *point: jax.jvp(quantile, point, (SHAPE, 2 * RATE)))(SHAPE, RATE)
    deviation = np.sqrt(SHAPE + 2 * RATE)
    assert_allclose((value - exact(SHAPE, RATE)) / deviation, 0, atol=1e-4)
    assert_allclose(((value - exact(SHAPE, RATE)) / deviation)[:5], 0, atol=1e-8)
    up, down = (exact(SHAPE * (1 + h), RATE * (1 + 2 * h)) for h in (1e-4, -1e-4))
    assert_allclose(slope, (up - down) / 2e-4, rtol=1e-4, atol=1e-7)


def test_bessel_ratio():
    order, x = np.meshgrid([1e-3, 0.5, 3, 40], [1e-3, 1, 12, 30, 1e4])
    assert_allclose(jax.jit(bessel_ratio)(order / 4, x / 4, 0.25), ive(order, x) / ive(order - 1, x), rtol=1e-7)
