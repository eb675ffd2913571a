import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy.special import ndtr

import jaxprice as jp
from tests.optimised import optimised

DEPTHS = np.array([8, 2, 1, 0.5, 0.25, 0])
CORRELATIONS = [-1, -1 + 1e-15, -0.9999, -0.9, -0.7072, -0.707, -0.2, 0, 0.3, 0.707, 0.7072, 0.95, 1 - 1e-9, 1]


def exact(x, y, rho):
    """Conditioning on the first variable, with a break where the conditional probability turns."""
    x, y, rho = map(mp.mpf, (x, y, rho))
    if abs(rho) == 1:
        return mp.ncdf(min(x, y)) if rho > 0 else max(mp.ncdf(x) - mp.ncdf(-y), 0)
    spread = mp.sqrt(1 - rho * rho)
    turns = [(y + k * spread) / rho for k in (-10, 0, 10)] if rho else []
    cuts = sorted([-10, x, *(cut for cut in [*turns, -3, 0, 3] if -10 < cut < x)])
    return mp.quad(lambda u: mp.npdf(u) * mp.ncdf((y - rho * u) / spread), cuts, method="gauss-legendre")


def test_values_match_mpmath():
    generator = np.random.default_rng(0)
    fixed = [(*point, rho) for point in [(0, 0), (1.3, 1.3), (-0.8, 0.8001), (2.5, -1)] for rho in CORRELATIONS]
    random = np.column_stack([generator.normal(0, 2, (70, 2)), np.sin(generator.uniform(-np.pi / 2, np.pi / 2, 70))])
    points = np.vstack([fixed, random])
    with mp.workdps(22):
        expected = [float(exact(*point)) for point in points]
    np.testing.assert_allclose(optimised(jp.bivariate_normal_cdf)(*points.T), expected, atol=1e-15, rtol=0)


@pytest.mark.slow
def test_far_tails_keep_their_digits():
    points = np.array(
        [(-5.5, -5.5, 0.01), (-6.8, -6.8, 0.6), (-7, -6, 0.95), (-3, -3, -0.7), (4, -6, -0.9), (-5, 1, -0.5)]
    )
    with mp.workdps(40):
        expected = [
            float(mp.quad(lambda u, y=y, r=r: mp.npdf(u) * mp.ncdf((y - r * u) / mp.sqrt(1 - r * r)), list(x - DEPTHS)))
            for x, y, r in points
        ]
    np.testing.assert_allclose(optimised(jp.bivariate_normal_cdf)(*points.T), expected, rtol=1e-8)


def cdf(point):
    return jp.bivariate_normal_cdf(point[0], point[1], point[2])


@jax.jit
@jax.vmap
def orders(point):
    return cdf(point), jax.grad(cdf)(point), jax.hessian(cdf)(point)


@pytest.mark.slow
def test_limits_and_derivatives():
    limits = [-np.inf, -1e300, -45, -1.5, 0, 0.7, 45, np.inf]
    points = np.array(list(itertools.product(limits, limits, CORRELATIONS)))
    value, gradient, hessian = map(np.asarray, orders(points))
    assert all(np.isfinite(part).all() for part in (value, gradient, hessian))
    assert np.all((value >= 0) & (value <= 1))

    x, y, rho = points.T
    remote = np.maximum(abs(x), abs(y)) > 40
    np.testing.assert_allclose(value[remote], ndtr(np.minimum(x, y))[remote], atol=3e-16, rtol=0)

    inside = ~remote & (abs(rho) < 0.99999)
    x, y, rho = points[inside].T
    spread = np.sqrt((1 - rho) * (1 + rho))
    density = np.exp(-(x * x + ((y - rho * x) / spread) ** 2) / 2) / (2 * np.pi * spread)
    by_x, by_y = (np.exp(-a * a / 2) / np.sqrt(2 * np.pi) * ndtr((b - rho * a) / spread) for a, b in ((x, y), (y, x)))
    np.testing.assert_allclose(gradient[inside].T, [by_x, by_y, density], rtol=1e-11, atol=1e-15)
    np.testing.assert_allclose(hessian[inside, 0, 1], density, rtol=1e-11, atol=1e-15)
    np.testing.assert_allclose(hessian[inside, 0, 0], -x * by_x - rho * density, rtol=1e-11, atol=1e-14)
    np.testing.assert_allclose(hessian[inside], hessian[inside].swapaxes(1, 2), rtol=1e-9, atol=1e-11)


@pytest.mark.slow
def test_fourth_derivative_at_the_origin():
    # Sheppard's formula: Φ2(0, 0; ρ) = 1/4 + arcsin(ρ)/2π.
    def function(rho):
        return jp.bivariate_normal_cdf(0, 0, rho)

    for _ in range(4):
        function = jax.jacfwd(function)
    assert jax.jit(function)(0.8) == pytest.approx(float(mp.diff(mp.asin, 0.8, 4) / (2 * mp.pi)), rel=1e-12)


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"correlation must be at most 1, got 1\.5 in row 1"):
        jp.bivariate_normal_cdf(0, 0, [0, 1.5])
    with pytest.raises(ValueError, match="x must be a number, got nan"):
        jp.bivariate_normal_cdf(np.nan, 0, 0)
    found = jax.jit(jp.bivariate_normal_cdf)(jnp.zeros((2, 1), "float32"), 0, jnp.array([0, 1.5], "float32"))
    np.testing.assert_array_equal(found, np.array([[0.25, np.nan]] * 2, "float32"), strict=True)
