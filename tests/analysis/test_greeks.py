import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp


def power(case):
    assert case["x"].shape == ()
    return case["x"] ** 3 * case["y"] ** 2


def test_each_row_gets_its_own_greeks_of_shared_inputs():
    x, y = np.array([[1], [2]]), np.array([3, 4, 5])
    value, first, second = jp.greeks(power, {"x": x, "y": y, "z": 1}, second=["x", ("x", "y")])
    np.testing.assert_allclose(value, x**3 * y**2)
    np.testing.assert_allclose([first["x"], first["y"], first["z"]], [3 * x**2 * y**2, 2 * x**3 * y, 0 * x * y])
    assert set(second) == {("x", "x"), ("x", "y"), ("y", "x")}
    np.testing.assert_allclose([second["x", "x"], second["y", "x"]], [6 * x * y**2, 6 * x**2 * y])


def test_named_results_each_get_greeks():
    value, first = jp.greeks(lambda case: {"sum": case[0] + case[1], "product": case[0] * case[1]}, (2, 3))
    assert (value, first) == ({"sum": 5, "product": 6}, {"sum": (1, 1), "product": (3, 2)})


def test_the_value_of_an_estimate_is_differentiated():
    value, first = jp.greeks(lambda case: jp.Estimate(case["x"] ** 2, case["x"]), {"x": np.arange(6)})
    np.testing.assert_allclose([value.standard_error * 2, first["x"]], [2 * np.arange(6)] * 2)


def test_the_points_of_a_curve_are_not_rows():
    case = {"curve": jp.Curve(times=[1, 2, 3], zero_rates=[0.01, 0.02, 0.03]), "time": jnp.array([1.0, 2.0])}
    _, first = jp.greeks(lambda case: case["curve"].bond_price(case["time"]), case)
    expected = [[-np.exp(-0.01), 0, 0], [0, -2 * np.exp(-0.04), 0]]
    np.testing.assert_allclose(first["curve"].zero_rates, expected, atol=1e-15)
    with pytest.raises(ValueError, match=r"curve\.times is an array"):
        jp.greeks(power, case, second=["curve.times"])


@pytest.mark.parametrize(("second", "message"), [(["xx"], "did you mean 'x'"), ([("x", "x", "y")], "pairs of names")])
def test_bad_requests(second, message):
    with pytest.raises(ValueError, match=message):
        jp.greeks(power, {"x": 1, "y": 2}, second=second)
