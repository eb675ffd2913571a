import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxprice as jp
from jaxprice import montecarlo

KEY = jax.random.key(0)


def knocked_out(steps, level, weight):
    def watch(state, step):
        position = state[0] + step
        return (position, state[1] * weight(position + level)), None

    return jax.lax.scan(watch, (0 * steps[0], 1 + 0 * steps[0]), steps)[0][1]


# Functions of a standard normal, a level near 1, and the eight steps that make up that normal.
JUMPING = {
    "digital": lambda x, k, steps: jnp.where(x > k, 1.0, 0.0),
    "far digital": lambda x, k, steps: (x > 4.5 * k).astype(float),
    "narrow range": lambda x, k, steps: jnp.where((x > k) & (x < k + 0.01), 1.0, 0.0),
    "small bonus": lambda x, k, steps: 100 * jnp.exp(x) + jnp.where(x > k, 0.01, 0.0),
    "discrete barrier": lambda x, k, steps: knocked_out(steps, k, lambda gap: jnp.where(gap > 0, 1.0, 0.0)),
    "whole units": lambda x, k, steps: jnp.floor(x / k),
    "remainder": lambda x, k, steps: jax.lax.rem(x, k),
    "sign": lambda x, k, steps: jnp.sign(x - k),
    "date of the peak": lambda x, k, steps: jnp.argmax(steps - k * jnp.arange(8.0) / 9).astype(float),
    "copied sign": lambda x, k, steps: jnp.copysign(1.0, x - k),
    "over its size": lambda x, k, steps: (x - k) / jnp.abs(x - k),
    "over a root": lambda x, k, steps: (x - k) / jnp.sqrt((x - k) * (x - k)),
    "bonus among kinks": lambda x, k, steps: jnp.abs(steps - k / 9).sum() + jnp.where(x > k, 0.02, 0.0),
    "branch": lambda x, k, steps: jax.lax.cond(x > k, lambda: x, lambda: 0 * x),
}
CONTINUOUS = {
    "call": lambda x, k, steps: jnp.where(x > k, x - k, 0),
    "steep call": lambda x, k, steps: 1e6 * (x > k).astype(float) * (x - k),
    "root": lambda x, k, steps: jnp.where(x > k, jnp.sqrt(jnp.abs(x - k)), 0),
    "straddle": lambda x, k, steps: jnp.sign(x - k) * (x - k),
    "table": lambda x, k, steps: jnp.interp(x * k, jnp.arange(3.0), jnp.array([0.0, 2.0, 1.0])),
    "soft barrier": lambda x, k, steps: knocked_out(steps, k, lambda gap: jnp.where(gap > 0, jnp.tanh(gap), 0.0)),
    "fixed threshold": lambda x, k, steps: jnp.where(x > 0.3, k, 0.0),
    "threshold on the case": lambda x, k, steps: jnp.where(k > 0.5, x, 0.0),
    "condition": lambda x, k, steps: jnp.multiply(*montecarlo.condition(x, at_least=k)),
}


def mixed(case, normals):
    steps = normals[:, 0] / 8**0.5
    kinds = JUMPING | CONTINUOUS
    return sum(case[name] * kind(steps.sum(), case["level"], steps) for name, kind in kinds.items())


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_jumps_are_flagged_and_kinks_are_not(dtype):
    names = [*JUMPING, *CONTINUOUS]
    case = dict(zip(names, np.eye(len(names), dtype=dtype), strict=True)) | {"level": dtype(1)}
    with jax.numpy_dtype_promotion("standard"):
        _, greeks = jax.jit(functools.partial(montecarlo.simulate, mixed, steps=8, paths=2048, greeks=True))(case, KEY)
    flagged = np.isnan(greeks.value["level"])
    # A bonus of a part in 30,000 is within the rounding that float32 is allowed.
    expected = set(JUMPING) - ({"small bonus"} if dtype == np.float32 else set())
    assert {name for name, row in zip(names, flagged, strict=True) if row} == expected
    assert greeks.value["level"][names.index("call")] == pytest.approx(-stats.norm.sf(1), rel=0.02)


def test_a_call_written_with_a_comparison_raises_no_alarm():
    def call(strike, normals):
        return jnp.where(normals[0, 0] > strike, normals[0, 0] - strike, 0)

    _, greeks = montecarlo.simulate(call, 0.5, KEY, paths=1024, greeks=True)
    assert greeks.value == pytest.approx(-stats.norm.sf(0.5), rel=0.01)


def digital(case, normals, extra=0.0):
    return jnp.where(normals[0, 0] > case["strike"] + extra, 1.0, 0.0)


PRICE = functools.partial(montecarlo.simulate, digital, key=KEY, paths=1024)


def test_the_price_of_a_digital_is_right_and_its_gradient_is_refused():
    assert PRICE({"strike": 0.5}).value == pytest.approx(stats.norm.sf(0.5), rel=0.01)
    with pytest.raises(jp.AccuracyError, match=r"jumps at a threshold.*montecarlo.condition"):
        jax.grad(lambda strike: PRICE({"strike": strike}).value)(0.5)
    assert np.isnan(jax.jit(jax.grad(lambda strike: PRICE({"strike": strike}).value))(0.5))


def test_a_threshold_that_a_payoff_closes_over_has_no_greek_either():
    def price(strike):
        return montecarlo.simulate(lambda _, normals: jnp.sign(normals[0, 0] - strike), 0.0, KEY, paths=64).value

    assert np.isnan(jax.jit(jax.grad(price))(0.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    "greeks",
    [
        lambda: PRICE({"strike": 0.5}, greeks=True),
        lambda: jp.greeks(PRICE, {"strike": np.array([0.5, 0.6])}),
        lambda: jax.grad(
            lambda k: montecarlo.simulate(functools.partial(digital, extra=k), {"strike": 0.0}, KEY, paths=64).value
        )(0.5),
    ],
    ids=["option", "generic", "bound"],
)
def test_every_way_to_the_greeks_of_a_digital_is_refused(greeks):
    with pytest.raises(jp.AccuracyError, match="jumps at a threshold"):
        greeks()
