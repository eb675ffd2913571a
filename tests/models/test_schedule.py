import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprice as jp


def test_values_and_slopes():
    schedule, t = jp.Schedule(times=[2, 10, 10, 12], values=[5, 85, 1, 3]), np.array([0, 2, 6, 10, 11, 30.0])
    values, slopes = jax.jvp(schedule, (t,), (np.ones(6),))
    assert_allclose(values, [5, 5, 45, 1, 2, 3])
    assert_allclose(slopes, [0, 10, 10, 1, 1, 0])


def test_bad_input():
    with pytest.raises(ValueError, match=r"times must be in order, got 1\.0 in row 1"):
        jp.Schedule(times=[[1, 2], [2, 1]], values=[0, 0])(1)
    with pytest.raises(ValueError, match="as many values"):
        jp.Schedule(times=[1, 2], values=[0])(1)
