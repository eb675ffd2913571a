import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.runtime import checked, computed_once, map_rows
from jaxprice.runtime._blocks import in_blocks
from jaxprice.runtime._formulas import _keeps_rows_apart
from jaxprice.runtime._plan import equal_blocks
from jaxprice.runtime._tiles import in_tiles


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


def tiled(case):
    return in_tiles(formula, case, 4)


def blocked(case):
    x, y = jnp.broadcast_arrays(case["x"], case["y"])

    def on_block(shared, columns):
        return [formula({"x": columns[0], "y": columns[1], "z": shared[0]})]

    return in_blocks(on_block, [case["z"]], [x.ravel(), y.ravel()], 4, 2)[0].reshape(x.shape)


@pytest.mark.parametrize("runner", [tiled, blocked])
@pytest.mark.parametrize("name", TRANSFORMATIONS)
@pytest.mark.slow
def test_blocks_change_no_result(name, runner):
    case = {"x": np.linspace(0, 1, 3 * 7).reshape(7, 3), "y": np.array([1.0, 2, 3]), "z": np.array(0.5)}
    with jax.numpy_rank_promotion("allow"):
        found, expected = (jax.jit(TRANSFORMATIONS[name](f))(case) for f in (runner, formula))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12), found, expected)


@pytest.mark.parametrize("rows", [0, 1, 7, 8, 257, 1021])
def test_blocks_lose_no_row(rows, monkeypatch):
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", str(256 / 2**30))
    x = np.arange(rows, dtype=float)
    found = jax.jit(lambda case: map_rows(formula, case))({"x": x, "y": 2.0, "z": 1.0})
    np.testing.assert_allclose(found, 4 * np.sin(x) + 1)


def test_long_blocks_are_aligned_and_cover_the_rows():
    for size in (4097, 50_000, 99_991, 100_000):
        count, length = equal_blocks(size, 4096)
        assert length % 16 == 0
        assert length <= 4096
        assert size <= count * length < 1.01 * size


@pytest.mark.parametrize(
    "pricer", [checked(expects=dict)(formula), jp.pricer(formula), jp.pricer(by_row=True)(formula)]
)
def test_an_odd_number_of_rows_runs_in_blocks_and_keeps_its_order_and_its_gradient(pricer, monkeypatch):
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", str(2**-11))
    x = np.linspace(0, 1, 20_003)
    value, pull_back = jax.vjp(pricer, {"x": x, "y": 2.0, "z": 1.0})
    np.testing.assert_allclose([value, pricer({"x": x, "y": 2.0, "z": 1.0})], [4 * np.sin(x) + 1] * 2)
    slopes = pull_back(jnp.ones_like(value))[0]
    np.testing.assert_allclose(slopes["x"], 4 * np.cos(x))
    np.testing.assert_allclose(slopes["z"], len(x))
    program = jax.jit(pricer).lower({"x": x, "y": 2.0, "z": 1.0}).as_text()
    assert "20003" not in next(line for line in program.splitlines() if "sine" in line)


@pytest.mark.parametrize(
    ("function", "apart"),
    [
        (lambda x: jnp.where(x > 0, jax.nn.relu(x), jnp.exp(x)), True),
        (lambda x: jnp.sum(x[:, None] * jnp.ones((1, 5)), axis=1), True),
        (lambda x: x - x.mean(), False),
        (lambda x: x - x[0], False),
        (lambda x: x / x.shape[0], False),
        (lambda x: x / len(x), False),
        (lambda x: x * np.arange(6.0), False),
        (lambda x: x + jnp.arange(x.shape[0], dtype=float), False),
        (lambda x: jnp.sum(x[:, None] * x[None], axis=1), False),
        (lambda x: jnp.ones(3), False),
        *((function, False) for function in (jnp.cumsum, jnp.sort, jnp.flip, jnp.sum, lambda x: jnp.roll(x, 1))),
    ],
)
def test_a_users_formula_is_cut_into_blocks_only_if_it_never_mixes_rows(function, apart):
    assert _keeps_rows_apart(function, jnp.ones(6)) == apart


def test_what_rows_share_is_computed_once(monkeypatch):
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", str(2**-15))

    @jax.jit
    def inner(x, y):
        return jnp.sum(jnp.cos(y * jnp.arange(500.0)) * x)

    def both(case):
        return map_rows(lambda row: inner(row["x"], row["y"]) + inner(row["x"], 2 * row["y"]), case)

    case, k = {"x": np.arange(9.0), "y": 0.3}, np.arange(500)
    traced = jax.make_jaxpr(both)(case)
    assert [step.primitive.name for step in traced.eqns].count("cos") == 2 == str(traced).count("cos")
    assert "scan" in str(traced)
    value, slopes = jax.jit(jax.value_and_grad(lambda case: both(case).sum()))(case)
    np.testing.assert_allclose(value, 36 * np.sum(np.cos(0.3 * k) + np.cos(0.6 * k)))
    np.testing.assert_allclose(slopes["y"], -36 * np.sum(k * np.sin(0.3 * k) + 2 * k * np.sin(0.6 * k)))


def test_xla_still_stores_what_is_computed_once_and_keeps_the_loop_over_tiles():
    """A release of JAX that changed either would give the same numbers, several times more slowly."""

    def kernels(keep):
        program = jax.jit(lambda x: jnp.multiply(*keep(x * x + x))).lower(np.ones((2, 4096))).compile().as_text()
        return program.partition("ENTRY")[2].count(" fusion(")

    assert (kernels(lambda x: x), kernels(computed_once)) == (1, 2)
    tiled = jax.jit(lambda case: in_tiles(formula, case, 4096)).lower({"x": np.ones(9000), "y": 2.0, "z": 1.0})
    assert "xla_cpu_small_call" not in tiled.compile().as_text()
