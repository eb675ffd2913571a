import jax
import mpmath as mp
import numpy as np
import pytest

from jaxprice.numerics import (
    black_call,
    black_put,
    exp2_moderate,
    log_positive,
    mean_decay,
    normal_cdf,
    normal_mass,
    normal_pdf,
)
from jaxprice.numerics._normal import mills_ratio
from tests.optimised import optimised


def exact(function, *columns):
    with mp.workdps(60):
        return np.array([float(function(*map(mp.mpf, row))) for row in zip(*columns, strict=True)])


def derivative(function, order=1):
    for _ in range(order):
        function = jax.grad(function)
    return jax.jit(jax.vmap(function))


def test_exponential_and_logarithm():
    x = np.random.default_rng(0).uniform(-1, 1, 500) * np.geomspace(1e-3, 1000, 500)
    np.testing.assert_allclose(optimised(exp2_moderate)(x), exact(lambda x: 2**x, x), rtol=5e-16)
    y = np.concatenate([2**x, [1, 1 + 2e-16, 1 - 1e-16, np.sqrt(2), np.sqrt(0.5)]])
    np.testing.assert_allclose(optimised(log_positive)(y), exact(mp.log, y), rtol=5e-16)
    np.testing.assert_allclose(derivative(log_positive)(y), 1 / y, rtol=3e-16)


def test_distribution_is_accurate_in_the_tail():
    x = np.linspace(-37, 9, 1001)
    # Rounding x alone costs x²/2 rounding errors.
    assert np.all(np.abs(optimised(normal_cdf)(x) / exact(mp.ncdf, x) - 1) < 2.3e-16 * (4 + x * x))
    assert np.all(np.abs(derivative(normal_cdf)(x) / exact(mp.npdf, x) - 1) < 2.3e-16 * (4 + x * x))
    np.testing.assert_allclose(
        derivative(normal_cdf, 3)(x), exact(lambda x: (x * x - 1) * mp.npdf(x), x), rtol=1e-12, atol=1e-16
    )
    assert jax.jit(normal_mass)(np.float64(10), np.float64(11)) == pytest.approx(
        float(mp.ncdf(-10) - mp.ncdf(-11)), rel=1e-13, abs=0
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_infinities_and_nan(dtype):
    x = np.array([-np.inf, -1e30, 1e30, np.inf, np.nan], dtype)
    np.testing.assert_array_equal(optimised(normal_cdf)(x), np.array([0, 0, 1, 1, np.nan], dtype), strict=True)
    np.testing.assert_array_equal(derivative(normal_pdf, 2)(x), [0, 0, 0, 0, np.nan])


def test_mills_ratio():
    x = np.concatenate([[0], np.geomspace(1e-3, 1e12, 100)])
    np.testing.assert_allclose(jax.jit(mills_ratio)(x), exact(lambda x: mp.ncdf(-x) / mp.npdf(x), x), rtol=1e-11)
    slope = exact(lambda x: x * mp.ncdf(-x) / mp.npdf(x) - 1, x)
    np.testing.assert_allclose(derivative(mills_ratio)(x), slope, rtol=1e-10)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_mean_decay_and_its_derivatives(order):
    x = np.array([0, 1e-300, 1e-9, 1e-3, 0.7499, 0.7501, -0.8, 1, 300])
    expected = exact(lambda x: mp.quad(lambda u: (-u) ** order * mp.exp(-x * u), [0, 0.1, 1]), x)
    np.testing.assert_allclose(derivative(mean_decay, order)(x), expected, rtol=2e-15 * 30**order)


def test_black_formula():
    forward, strike, variance = np.array([[100, 90, 0.04], [100, 300, 0.5], [90, 100, 0], [100, 0, 1], [0, 100, 1]]).T

    def put(f, k, v):
        if not f * k * v:
            return max(k - f, 0)
        top = (mp.log(k / f) + v / 2) / mp.sqrt(v)
        return mp.quad(lambda z: (k - f * mp.exp(mp.sqrt(v) * z - v / 2)) * mp.npdf(z), [-20, top])

    expected = exact(put, forward, strike, variance)
    np.testing.assert_allclose(jax.jit(black_put)(forward, strike, variance), expected, rtol=1e-14)
    np.testing.assert_allclose(jax.jit(black_call)(forward, strike, variance), expected + forward - strike, rtol=1e-13)
    delta = [-mp.ncdf(mp.log(0.9) / 0.2 - 0.1), -mp.ncdf((mp.log(3) - 0.25) / mp.sqrt(0.5)), -1, 0, -1]
    np.testing.assert_allclose(derivative(black_put)(forward, strike, variance), np.array(delta, float), rtol=1e-14)
