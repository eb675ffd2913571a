import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.runtime import checked, doubt


def square(case):
    doubt(case["x"] > 2, "too large")
    doubt(case["x"] < 0, "a kink", greeks_only=True)
    return case["x"] ** 2


PRICERS = [jp.pricer(square), jp.pricer(by_row=True)(square), checked(expects=dict)(square)]
VALUES = {
    "call": lambda f, x: f({"x": x}),
    "vmap": lambda f, x: jax.vmap(f)({"x": x}),
    "grid": lambda f, x: jp.grid(f, {"x": 0.0}, {"x": x}),
    "summary": lambda f, x: jp.summarize_grid(f, {"x": 0.0}, {"x": x}),
    "solve": lambda f, x: jp.solve(f, {"x": x}, "x", x**2),
    "nested": lambda f, x: jp.pricer(lambda case: 2 * f(case))({"x": x}),
}
DERIVATIVES = {
    "greeks": lambda f, x: jp.greeks(f, {"x": x}),
    "second": lambda f, x: jp.greeks(lambda case: f(case), {"x": x}, second=True),
    "grad": lambda f, x: jax.grad(lambda x: f({"x": x}).sum())(x),
    "hessian": lambda f, x: jax.hessian(lambda x: f({"x": x}).sum())(x),
    "vmap of grad": lambda f, x: jax.vmap(jax.grad(f))({"x": x}),
    "grid's greeks": lambda f, x: jp.grid(functools.partial(f), {"x": 0.0}, {"x": x}, greeks=True),
}


@pytest.mark.parametrize("name", VALUES | DERIVATIVES)
@pytest.mark.slow
def test_a_doubt_reaches_the_caller_with_its_row(name):
    call = (VALUES | DERIVATIVES)[name]
    for pricer in PRICERS:
        call(pricer, jnp.array([1.0, 1.5, 0.5]))
        with pytest.warns(
            jp.AccuracyWarning, match=r"too large \((row 1 and 1 more|in the scenario with x = 3.0)"
        ) as found:
            call(pricer, jnp.array([1.0, 3, 4]))
        assert [warning.filename for warning in found] == [__file__]


@pytest.mark.parametrize("name", VALUES | DERIVATIVES)
def test_a_doubt_about_greeks_is_told_only_with_them(name):
    x = jnp.array([1.0, 1.5, -1])
    if name in VALUES:
        VALUES[name](PRICERS[1], x)
    else:
        with pytest.warns(jp.AccuracyWarning, match="a kink"):
            DERIVATIVES[name](PRICERS[1], x)


def test_under_jit_the_value_stands_and_the_program_holds_no_callback():
    compiled = jax.jit(jax.value_and_grad(PRICERS[1]))
    assert compiled({"x": 3.0}) == (9, {"x": 6})
    assert "callback" not in compiled.lower({"x": 3.0}).as_text()


def test_doubts_survive_blocks_and_their_gradient(monkeypatch):
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", str(256 / 2**30))
    x = np.r_[np.ones(20), -1, 1]
    with pytest.warns(jp.AccuracyWarning, match=r"a kink \(row 20\)") as found:
        np.testing.assert_allclose(DERIVATIVES["grad"](PRICERS[1], x), 2 * x)
    assert pickle.loads(pickle.dumps(found[0].message)).row == (20,)
