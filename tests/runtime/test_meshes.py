import os
import subprocess
import sys

import pytest

PROGRAM = """
import jax, numpy as np, pytest
import jaxprice as jp
from jaxprice.runtime import checked
jax.config.update("jax_enable_x64", True)

x, y = np.linspace(0, 1, 40_003 * 3).reshape(-1, 3), np.array([1.0, 2, 3])
for options in ({"expects": dict}, {"by_row": True}):
    pricer = checked(**options)(lambda case: case["x"] ** 2 * case["y"] + case["z"])
    case = {"x": x, "y": y, "z": 1.0}
    value, (again, greeks) = pricer(case), jp.greeks(pricer, case)
    assert len(value.devices()) == len(again.devices()) == 4
    np.testing.assert_allclose([value, again, greeks["x"], greeks["y"]], [x * x * y + 1] * 2 + [2 * x * y, x * x])
    with pytest.raises(ValueError, match="y must be finite"):
        pricer(case | {"y": y * np.inf})

np.testing.assert_allclose(pricer(case | {"z": value}), 2 * x * x * y + 1)
long = np.linspace(0, 1, 200_001)
assert len(jp.pricer(lambda case: 2 * case["x"])({"x": long}).devices()) == 4
np.testing.assert_allclose(jp.pricer(lambda case: case["x"] - case["x"].mean())({"x": long}), long - 0.5, atol=1e-15)
assert pricer(case | {"x": jax.device_put(x, jax.devices()[2])}).devices() == {jax.devices()[2]}
curves = jp.Curve(times=[1, 2], zero_rates=np.column_stack([x[:, 0], x[:, 0]]))
np.testing.assert_allclose(curves.bond_price(1.5), np.exp(-1.5 * x[:, 0]))
"""


@pytest.mark.slow
def test_a_large_batch_runs_on_every_device():
    result = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
