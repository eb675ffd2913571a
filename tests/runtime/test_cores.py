import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.runtime import _cores, accuracy_check, checked, device


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    """The calls that ran side by side."""
    calls, run = [], _cores._run
    monkeypatch.setattr(_cores, "device", lambda: device()._replace(cores=3))
    monkeypatch.setattr(_cores, "_run", lambda *args, **options: calls.append(1) or run(*args, **options))
    return calls


@pytest.mark.parametrize(
    ("options", "rows"), [({"by_row": True}, 384), ({"by_row": True}, 1001), ({"expects": dict}, 50_003)]
)
def test_rows_shared_among_cores_keep_their_order_and_one_trace(options, rows, three_cores):
    traces = []

    @checked(**options)
    def price(case):
        traces.append(1)
        return accuracy_check(case["x"] ** 2 * case["y"] + case["z"], case["x"] == -rows, "too low")

    x = np.arange(float(rows))
    case = {"x": jnp.asarray(x), "y": np.array([2.0]), "z": 1.0}
    np.testing.assert_array_equal(price(case), 2 * x**2 + 1)
    traced, calls = len(traces), len(three_cores)
    np.testing.assert_array_equal(price(case | {"x": -x}), 2 * x**2 + 1)
    assert (len(traces), calls) == (traced, 3)
    np.testing.assert_array_equal(jp.greeks(price, case | {"x": -x})[1]["x"], -4 * x)
    assert len(three_cores) == 9
    with pytest.raises(jp.AccuracyError, match=rf"too low \(row {rows - 2}\)"):
        price(case | {"x": -x - 2})


def test_the_callers_precision_reaches_every_core():
    price, x = checked(by_row=True)(lambda case: case["x"] / case["y"]), np.arange(400.0)
    for enabled, dtype in ((False, np.float32), (True, np.float64)):
        with jax.enable_x64(enabled), pytest.MonkeyPatch.context() as patch:
            patch.setattr("jaxprice.runtime._warnings._warned", True)
            found = price({"x": x, "y": 3.0})
        assert found.dtype == dtype
        np.testing.assert_allclose(found, x / 3, rtol=2 * np.finfo(dtype).eps)


def test_a_users_formula_that_mixes_rows_stays_whole(three_cores):
    x = np.arange(60_000.0)
    np.testing.assert_allclose(jp.pricer(lambda case: case["x"] - case["x"].mean())({"x": x}), x - x.mean())
    assert not three_cores
