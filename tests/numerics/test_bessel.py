import itertools

import jax
import mpmath as mp
import numpy as np
from numpy.testing import assert_allclose

from jaxprice.numerics._bessel import log_scaled_bessel


def test_values_and_slopes_match_mpmath_on_both_sides_of_the_switch():
    points = np.array(
        list(itertools.product((-0.99, -0.3, 0, 1.5, 16, 23.9, 24.1, 300), (1e-20, 1, 17, 23.9, 24.1, 2e3)))
    )

    def exact(order, x):
        return mp.log(mp.besseli(order, x)) - x

    with mp.workdps(40):
        step, expected = mp.mpf("1e-15"), []
        for order, x in mp.matrix(points.tolist()).tolist():
            value = exact(order, x)
            expected.append(
                [value, (exact(order + step, x) - value) / step, (exact(order, x + x * step) - value) / step]
            )
    value, (by_order, by_x) = jax.jit(jax.vmap(jax.value_and_grad(log_scaled_bessel, (0, 1))))(*points.T)
    expected = np.array(expected, float)
    assert_allclose(value, expected[:, 0], atol=1e-9, rtol=1e-14)
    assert_allclose(np.transpose([by_order, np.asarray(by_x) * points[:, 1]]), expected[:, 1:], atol=1e-8)
