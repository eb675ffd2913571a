import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprice as jp

SELECT = jp.LifeTable(
    first_age=97, probabilities=[0.2, 0.5, 0.6], first_select_age=95, select_probabilities=[[0.01, 0.02], [0.03, 0.04]]
)


def test_makeham_and_its_derivative():
    ages, t, law = np.array([0, 20, 65.5, 110]), np.array([1e-6, 45, 0.25, 10]), jp.Makeham()
    expected = np.exp(-0.00022 * t - 2.7e-6 * 1.124**ages * np.expm1(t * np.log(1.124)) / np.log(1.124))
    survival, slope = jax.jvp(lambda t: law.survival(ages, t), (t,), (np.ones(4),))
    assert_allclose(survival, expected, rtol=1e-13)
    assert_allclose(slope, -expected * (0.00022 + 2.7e-6 * 1.124 ** (ages + t)), rtol=1e-12)
    assert_allclose(jp.Makeham(a=0.01, b=0.02, c=1).survival(ages, t), np.exp(-0.03 * t))


def test_a_select_table():
    table = jp.replace(SELECT, {"years_since_selection": [0, 0, 0, 1.25, 9]})
    ages, t = [95, 95.5, 96, 96.25, 98], [1, 0.5, 4, 0.75, 1.5]
    expected = [0.99, 0.99 / 0.995, 0.97 * 0.96 * 0.5 * 0.4, 0.98 / 0.995, 0.5 * 0.7]
    assert_allclose(table.survival(ages, t), expected)
    assert_allclose(table.force(ages, t), [0.02, 0.02, 0.6 / 0.4, 0.2, 0.6 / 0.7])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SELECT.survival(96, 4.5), "t must be short enough to end by age 100"),
        (lambda: SELECT.survival(97, 1), "age must be one at which the life table selects, 95 to 96"),
        (lambda: jp.LifeTable(probabilities=[0.5, 1, 1]).survival(2, 0), "age must be one that the life table reaches"),
        (lambda: jp.LifeTable(probabilities=[0.5, 1.2]).survival(0, 0), "probabilities must be at most 1"),
        (lambda: jp.LifeTable(probabilities=[0.5], first_age=1.5), "first_age must be a whole number"),
        (lambda: jp.replace(SELECT, {"first_age": 99}).survival(95, 1), "wears off at age 97"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
