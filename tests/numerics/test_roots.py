import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import lambertw

from jaxprice.numerics import find_root


def lambert(a):
    return find_root(lambda x: x * jnp.exp(x) - a, jnp.zeros_like(a), jnp.full_like(a, 50))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_roots_have_every_digit(dtype):
    a = np.logspace(-6, 18, 49).astype(dtype)
    roots = jax.jit(jax.vmap(lambert))(a)
    assert roots.dtype == dtype
    np.testing.assert_allclose(roots, lambertw(a.astype(float)).real, rtol=4 * np.finfo(dtype).eps)


@pytest.mark.slow
def test_three_orders_of_derivatives():
    a = np.array([0.1, 1.0, 30.0])
    first = jax.grad(lambert)
    second = jax.jacfwd(first)
    got = jax.jit(jax.vmap(lambda a: (first(a), second(a), jax.grad(second)(a))))(a)
    w = lambertw(a).real
    ratio = np.exp(-w) / (1 + w)
    expected = ratio, -(ratio**2) * (w + 2) / (1 + w), ratio**3 * (2 * w**2 + 8 * w + 9) / (1 + w) ** 2
    np.testing.assert_allclose(got, expected, rtol=1e-13)


AWKWARD = {
    "root at the low end": (lambda x: x, 0, 1, 0),
    "root at the high end": (lambda x: x - 1, 0, 1, 1),
    "ends in either order": (lambda x: x - 0.3, 1, 0, 0.3),
    "infinite slope": (lambda x: jnp.cbrt(x * x - 2), 0, 3, 2**0.5),
    "zero slope": (lambda x: (x - 0.3) ** 9, -1, 4, 0.3),
    "steep": (lambda x: jnp.tanh(1e6 * (x - 0.3)) - 0.5, -1, 4, 0.3 + np.arctanh(0.5) / 1e6),
    "infinite end": (jnp.log, 0, 5, 1),
    "vast bracket": (lambda x: jnp.log(x) - 1, 1e-300, 1e300, np.e),
    "rounding around zero": (lambda x: jnp.exp(x) - 1 - 1e-20, -1, 2, 0),
    "same sign": (lambda x: x * x + 1, -1, 1, np.nan),
    "jump": (lambda x: jnp.where(x < 0.3, -1.0, 1.0), 0, 1, np.nan),
    "small jump on a slope": (lambda x: x - 0.3 + jnp.where(x < 0.3, -1e-6, 1e-6), 0, 1e12, np.nan),
    "pole": (lambda x: 1 / (x * x - 2), 0, 3, np.nan),
    "hole": (lambda x: jnp.where(abs(x - 0.5) < 0.1, jnp.nan, x - 0.5), 0, 1, np.nan),
    "NaN end": (lambda x: x, np.nan, 1, np.nan),
}


@jax.jit
def awkward_root(index, low, high):
    return find_root(lambda x: jax.lax.switch(index, [row[0] for row in AWKWARD.values()], x), low, high)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_functions(name):
    _, low, high, expected = AWKWARD[name]
    root = awkward_root(list(AWKWARD).index(name), float(low), float(high))
    np.testing.assert_allclose(root, expected, rtol=1e-15, atol=3e-16)


def test_a_missing_root_has_no_derivative():
    root = jax.value_and_grad(lambda a: find_root(lambda x: 2 * x - a, 0.0, 1.0))
    np.testing.assert_array_equal(jax.jit(jax.vmap(root))(np.array([1.0, 3.0])), [[0.5, np.nan], [0.5, np.nan]])


@pytest.mark.slow
def test_a_smooth_function_takes_few_steps():
    calls = []

    def function(x):
        jax.debug.callback(calls.append, x)
        return jnp.cos(x) - x

    assert find_root(function, 0.0, 2.0) == pytest.approx(0.7390851332151607, rel=1e-15)
    jax.effects_barrier()
    assert len(calls) <= 10
