"""The routes that the examples in `test_portability` do not take. Nothing here is compiled."""

import functools

import jax
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import life
from tests.life.policies import CURVE, SQUARE_ROOT, TABLE, UNIVERSAL, WHOLE, schedule
from tests.life.test_pde import NON_LINEAR
from tests.portable import assert_portable

VARYING = jp.replace(WHOLE, {"rates": SQUARE_ROOT, "mortality": TABLE, "lapse_sensitivity": schedule([0, 9], [2, 1])})
PRICERS = {
    "equivalent_scenario": (functools.partial(life.equivalent_scenario, times=np.float32([1, 2])), VARYING),
    "pde_solution": (functools.partial(life.pde_solution, times=np.float32([1]), efficient=True), NON_LINEAR),
    "forward_value": (
        functools.partial(life.forward_value, stop_at_zero=True),
        jp.replace(UNIVERSAL, {"rates": CURVE}),
    ),
}


@pytest.mark.parametrize("name", PRICERS)
@pytest.mark.slow
def test_float32_stays_float32_and_lowers_for_cuda(name):
    pricer, case = PRICERS[name]
    exported = jax.export.export(
        jax.jit(lambda *leaves: jax.tree.leaves(pricer(jax.tree.unflatten(jax.tree.structure(case), leaves)))),
        platforms=["cuda"],
    )
    assert_portable(exported(*map(np.float32, jax.tree.leaves(case))).mlir_module())
