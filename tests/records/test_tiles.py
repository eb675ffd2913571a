import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxprice.records._fusion import computed_once
from jaxprice.records._pricer import checked
from jaxprice.records._rows import _chunks, map_rows
from jaxprice.records._tiles import in_tiles


def formula(case):
    return jnp.sin(case["x"]) * case["y"] ** 2 + case["z"]


def total(function):
    return lambda case: jnp.sum(function(case) ** 2)


def each(function):
    return jax.vmap(function, ({"x": 0, "y": None, "z": None},))


TRANSFORMATIONS = {
    "value": lambda f: f,
    "grad": lambda f: jax.grad(total(f)),
    "vmap": each,
    "vmap of grad": lambda f: each(jax.grad(total(f))),
    "grad of vmap": lambda f: jax.grad(total(each(f))),
    "hessian": lambda f: lambda case: jax.hessian(lambda y: total(f)(case | {"y": y}))(case["y"]),
}


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_tiles_change_no_result(name):
    case = {"x": np.linspace(0, 1, 3 * 3001).reshape(3001, 3), "y": np.array([1.0, 2, 3]), "z": np.array(0.5)}
    with jax.numpy_rank_promotion("allow"):
        found, expected = (jax.jit(TRANSFORMATIONS[name](f))(case) for f in (lambda c: in_tiles(formula, c), formula))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12), found, expected)


@pytest.mark.parametrize(("rows", "chunk"), [(0, 4), (1, 4), (7, 4), (8, 4), (257, 256), (1021, 256)])
def test_chunks_lose_no_row(rows, chunk):
    x = np.arange(rows, dtype=float)
    found = jax.jit(lambda case: map_rows(formula, case, chunk=chunk))({"x": x, "y": 2.0, "z": 1.0})
    np.testing.assert_allclose(found, 4 * np.sin(x) + 1)


def test_long_chunks_are_aligned_and_cover_the_rows():
    for size in (4097, 50_000, 99_991, 100_000):
        count, length = _chunks(size, 4096)
        assert length % 16 == 0
        assert length <= 4096
        assert size <= count * length < 1.01 * size


def test_an_odd_number_of_rows_keeps_its_order_and_its_gradient():
    x, pricer = np.linspace(0, 1, 20_003), checked(expects=dict)(formula)
    value, pull_back = jax.vjp(pricer, {"x": x, "y": 2.0, "z": 1.0})
    np.testing.assert_allclose(value, 4 * np.sin(x) + 1)
    slopes = pull_back(jnp.ones_like(value))[0]
    np.testing.assert_allclose(slopes["x"], 4 * np.cos(x))
    np.testing.assert_allclose(slopes["z"], len(x))
    assert "20000xf64" in jax.jit(pricer).lower({"x": x, "y": 2.0, "z": 1.0}).as_text()


def test_xla_still_stores_what_is_computed_once_and_keeps_the_loop_over_tiles():
    """A release of JAX that changed either would give the same numbers, several times more slowly."""

    def kernels(keep):
        program = jax.jit(lambda x: jnp.multiply(*keep(x * x + x))).lower(np.ones((2, 4096))).compile().as_text()
        return program.partition("ENTRY")[2].count(" fusion(")

    assert (kernels(lambda x: x), kernels(computed_once)) == (1, 2)
    tiled = jax.jit(lambda case: in_tiles(formula, case)).lower({"x": np.ones(9000), "y": 2.0, "z": 1.0})
    assert "xla_cpu_small_call" not in tiled.compile().as_text()
