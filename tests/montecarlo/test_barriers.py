import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxprice import montecarlo


def test_condition_gives_the_truncated_normal_and_its_derivatives():
    normal = np.array([0.3, -2.0, 4.0, 0.0, 1.0, -0.5])
    low, high = np.array([-1.0, 7.0, -np.inf, -9.0, 0.0, 0.0]), np.array([2.0, 8.0, 0.5, -8.5, np.inf, 1e-3])

    def conditioned(shift):
        return montecarlo.condition(normal, mean=3 + shift, deviation=2.0, at_least=3 + 2 * low, below=3 + 2 * high)

    def exact(shift):
        a, b = low - shift / 2, high - shift / 2
        mass = np.where(a > 0, stats.norm.sf(a) - stats.norm.sf(b), stats.norm.cdf(b) - stats.norm.cdf(a))
        return np.array([mass, stats.truncnorm.ppf(stats.norm.cdf(normal), a, b)])

    value, slope = jax.jit(lambda shift: jax.jvp(conditioned, (shift,), (1.0,)))(0.0)
    np.testing.assert_allclose(value, exact(0), rtol=1e-9)
    np.testing.assert_allclose(slope, (exact(1e-4) - exact(-1e-4)) / 2e-4, rtol=1e-5)


def test_certain_impossible_and_empty_ranges_have_finite_derivatives():
    def both(row):
        return jnp.stack(montecarlo.condition(0.7, mean=row[0], deviation=row[1], at_least=row[2], below=row[3]))

    rows = np.array([[1, 0, 1, 2], [2, 0, 1, 2], [0, 1, 50, 60], [0, 1, 1, 1], [0, 1, -np.inf, np.inf]])
    value, slopes = jax.jit(jax.vmap(lambda row: (both(row), jax.jacrev(both)(row))))(rows)
    np.testing.assert_allclose(value[:, 0], [1, 0, 0, 0, 1], atol=1e-15)
    np.testing.assert_allclose(np.asarray(value)[[0, 3, 4], 1], [0.7, 1, 0.7], rtol=1e-10)
    assert np.isfinite(value).all()
    assert np.isfinite(slopes).all()
    np.testing.assert_allclose(slopes[3, 0, 2:], np.array([-1, 1]) * stats.norm.pdf(1))


def test_bridge_survival_follows_the_reflection_principle():
    rows = np.array([[0.1, 0.2, 0.04], [-0.1, -0.2, 0.04], [0.1, -0.2, 0], [0.1, 0.2, 0], [50, 50, 1e-3]])
    value, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda row: montecarlo.bridge_survival(*row))))(rows)

    def reflected(start, end, variance):
        return 1 - stats.norm.pdf(end + start, scale=variance**0.5) / stats.norm.pdf(end - start, scale=variance**0.5)

    np.testing.assert_allclose(value, [reflected(*rows[0]), 0, 0, 1, 1], rtol=1e-13)
    differences = [(reflected(*rows[0] + step) - reflected(*rows[0] - step)) / 2e-7 for step in 1e-7 * np.eye(3)]
    np.testing.assert_allclose(slopes[0], differences, rtol=1e-7)
    np.testing.assert_array_equal(slopes[1:], 0)
