import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxprice.records._rows import map_rows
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


@pytest.mark.parametrize("rows", [0, 1, 7, 8])
def test_chunks_lose_no_row(rows):
    x = np.arange(rows, dtype=float)
    found = jax.jit(lambda case: map_rows(formula, case, chunk=4))({"x": x, "y": 2.0, "z": 1.0})
    np.testing.assert_allclose(found, 4 * np.sin(x) + 1)
