"""What a GPU would get for a large batch of every public pricer, and for its gradient. Nothing is compiled."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks._catalogue import as_batch, of_all_rows, pricers
from tests.portable import assert_portable

ROWS = 2**17
QUICK = ("guaranty.premium", "participating.value", "cost_of_capital.time_consistent_value", "life.value")


@pytest.fixture(scope="module", autouse=True)
def _on_a_gpu():
    # Traces of the library's inner functions are kept by shape alone, and would pass from one backend to the other.
    jax.clear_caches()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        yield
    jax.clear_caches()


@pytest.mark.parametrize(
    ("pricer", "case", "rows"),
    [
        pytest.param(*rest, id=name, marks=[] if name in QUICK else pytest.mark.slow)
        for name, *rest in [*((*one, ROWS) for one in pricers()), *of_all_rows()]
    ],
)
def test_value_and_gradient_lower_for_cuda_in_float32(pricer, case, rows):
    leaves, structure = jax.tree.flatten(as_batch(case, rows, np.float32))

    def total(leaves):
        results = jax.tree.leaves(pricer(structure.unflatten(leaves)))
        return sum(jnp.sum(result) for result in results if jnp.issubdtype(result.dtype, jnp.floating))

    exported = jax.export.export(jax.jit(jax.value_and_grad(total)), platforms=["cuda"])(leaves)
    assert {result.dtype for result in exported.out_avals} == {np.dtype("float32")}
    assert_portable(exported.mlir_module())


@pytest.mark.parametrize("name", QUICK)
def test_a_gpu_takes_the_whole_batch_in_one_block(name):
    [(pricer, case)] = [rest for label, *rest in pricers() if label == name]
    program = jax.jit(pricer).lower(as_batch(case, ROWS, np.float32)).as_text()
    assert not re.search(rf"dynamic_slice.*\(tensor<{ROWS}xf32>", program)
