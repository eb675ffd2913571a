import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.runtime import accuracy_check, checked, unchecked


@jp.pricer(by_row=True)
def cube(case):
    value = accuracy_check(case["x"] ** 3, case["x"] > 2, "too large", by=case)
    value = accuracy_check(value, case["x"] < 0, "a jump", by=case, order=1)
    return accuracy_check(value, case["x"] == 0.25, "a kink", by=case, order=2)


PRICERS = [cube, jp.pricer(lambda case: cube(case)), checked(expects=dict)(lambda case: cube(case))]
VALUES = {
    "call": lambda f, x: f({"x": x}),
    "vmap": lambda f, x: jax.vmap(f)({"x": x}),
    "grid": lambda f, x: jp.grid(f, {"x": 0.0}, {"x": x}),
    "summary": lambda f, x: jp.summarize_grid(f, {"x": 0.0}, {"x": x}),
    "solve": lambda f, x: jp.solve(f, {"x": np.ones(3)}, "x", x**3),
    "total": lambda f, x: jp.total(f, {"x": x}),
}
DERIVATIVES = {
    "greeks": lambda f, x: jp.greeks(f, {"x": x}),
    "grad": lambda f, x: jax.grad(lambda x: f({"x": x}).sum())(x),
    "vmap of grad": lambda f, x: jax.vmap(jax.grad(f))({"x": x}),
    "grid's greeks": lambda f, x: jp.grid(functools.partial(f), {"x": 0.0}, {"x": x}, greeks=True),
    "total's greeks": lambda f, x: jp.total(f, {"x": x}, greeks="x"),
}
SECOND = {
    "second": lambda f, x: jp.greeks(lambda case: f(case), {"x": x}, second=True),
    "hessian": lambda f, x: jax.hessian(lambda x: f({"x": x}).sum())(x),
}
EVERY = VALUES | DERIVATIVES | SECOND
UNDER_JAX = "vmap", "grad", "vmap of grad", "hessian"


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("pricer", [cube, *(pytest.param(one, marks=pytest.mark.slow) for one in PRICERS[1:])])
def test_a_missed_accuracy_is_an_error_with_its_row(name, pricer):
    EVERY[name](pricer, jnp.array([1.0, 1.5, 0.5]))
    place = "" if name in UNDER_JAX else r" \((row 1|in the scenario with x = 3.0)\)"
    with pytest.raises(jp.AccuracyError, match=f"(?m)^too large{place}$"):
        EVERY[name](pricer, jnp.array([1.0, 3, 4]))


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize(("bad", "cause", "refusing"), [(-1, "a jump", DERIVATIVES | SECOND), (0.25, "a kink", SECOND)])
def test_only_the_derivatives_that_are_missed_are_refused(name, bad, cause, refusing):
    x = jnp.array([1.0, 1.5, bad])
    if name in refusing:
        with pytest.raises(ValueError, match=cause):
            EVERY[name](cube, x)
    else:
        EVERY[name](cube, x)


def test_under_jit_the_row_has_nan_from_the_order_that_is_missed_and_there_is_no_callback():
    def orders(x):
        value = lambda x: cube({"x": x})  # noqa: E731
        return value(x), jax.grad(value)(x), jax.hessian(value)(x)

    compiled, x = jax.jit(jax.vmap(orders)), jnp.array([1.0, 3, -1, 0.25])
    expected = [[1, np.nan, -1, 1 / 64], [3, np.nan, np.nan, 3 / 16], [6, np.nan, np.nan, np.nan]]
    np.testing.assert_allclose(compiled(x), expected)
    assert "callback" not in compiled.lower(x).as_text()


def test_checks_can_be_turned_off_and_another_nan_is_left_alone():
    with unchecked():
        assert jax.value_and_grad(cube)({"x": 3.0}) == (27, {"x": 27})
    assert np.isnan(jp.pricer(lambda case: jnp.sqrt(-cube(case)))({"x": 1.0}))


def test_a_check_survives_blocks_and_their_gradient(monkeypatch):
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", str(256 / 2**30))
    x = np.r_[np.ones(20), -1, 1]
    np.testing.assert_array_equal(jax.jit(DERIVATIVES["grad"], static_argnums=0)(cube, x), np.where(x > 0, 3, np.nan))
    with pytest.raises(jp.AccuracyError, match=r"a jump \(row 20\)") as caught:
        jp.greeks(cube, {"x": x})
    assert pickle.loads(pickle.dumps(caught.value)).row == (20,)
