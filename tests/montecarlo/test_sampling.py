import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import special, stats

from jaxprice.montecarlo import _sampling
from jaxprice.montecarlo._bridge import _levels, bridge
from jaxprice.numerics import normal_from_bits, normal_quantile


def test_quantile_and_its_slope_match_scipy_in_both_tails():
    tail = np.geomspace(1e-30, 0.4999, 500)
    below, above = np.concatenate([tail, 1 - tail]), np.concatenate([1 - tail, tail])
    point, slope = jax.jit(lambda *p: jax.jvp(normal_quantile, p, (p[0] ** 0, -(p[0] ** 0))))(below, above)
    exact = np.concatenate([special.ndtri(tail), -special.ndtri(tail)])
    np.testing.assert_allclose(point, exact, rtol=2e-11)
    np.testing.assert_allclose(slope, 1 / stats.norm.pdf(exact), rtol=2e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 3e-6)])
def test_the_outermost_cells_give_finite_and_opposite_normals(dtype, tolerance):
    normals = jax.jit(normal_from_bits, static_argnums=1)(np.array([0, 2**32 - 1, 2**30], np.uint32), dtype)
    assert normals.dtype == dtype
    edge = special.ndtri(2.0**-33)
    np.testing.assert_allclose(normals, [edge, -edge, special.ndtri(0.25 + 2.0**-33)], rtol=tolerance)


def test_threefry_is_the_generator_of_jax():
    seed, counts = (
        np.array([7, 2**32 - 5], np.uint32),
        np.random.default_rng(0).integers(2**32, size=16, dtype=np.uint32),
    )
    np.testing.assert_array_equal(
        jax.jit(_sampling.threefry)(seed, counts[:8], counts[8:]), threefry_2x32(seed, counts)[:8]
    )


def test_unscrambled_points_are_those_of_scipy():
    numbers = np.arange(256, dtype=np.uint32)
    gray = numbers ^ numbers >> 1
    ours = jax.jit(lambda: _sampling._reverse(_sampling._sobol(_sampling._directions(40, 8), jnp.asarray(gray))))()
    np.testing.assert_array_equal(np.asarray(ours).T / 2**32, stats.qmc.Sobol(40, scramble=False).random(256))


def test_scrambled_points_in_batches_still_form_a_net():
    @jax.jit
    def draw(key):
        seeds = _sampling.replicate_seeds("sobol", key, 1, 2)[0]
        batch = _sampling.drawer("sobol", seeds, 1, 2, points=256, batch=64, dtype=jnp.float64)
        return jax.lax.map(batch, jnp.arange(0, 256, 64, dtype=jnp.uint32))

    first, other = (special.ndtr(np.concatenate(np.asarray(draw(jax.random.key(seed))), -1)[0]) for seed in (0, 1))
    for bits in range(9):
        counts = np.histogram2d(*first, bins=(2**bits, 2 ** (8 - bits)), range=((0, 1), (0, 1)))[0]
        assert (counts == 1).all()
    assert not np.isin(first, other).any()


@pytest.mark.parametrize("steps", [2, 3, 8, 52, 721])
def test_bridge_is_orthogonal_and_its_first_normal_sets_the_end(steps):
    matrix = np.zeros((steps, steps))
    for sources, weights in _levels(steps):
        matrix[np.arange(steps), sources] += weights
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(steps), atol=1e-13)
    np.testing.assert_allclose(matrix.sum(axis=0), np.eye(steps)[0] * np.sqrt(steps), atol=1e-12)
    if steps == 52:
        np.testing.assert_allclose(jax.jit(bridge)(np.eye(steps)), matrix, atol=1e-15)
