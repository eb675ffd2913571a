import jax
import numpy as np
import pytest


@pytest.fixture(scope="session")
def compiled():
    """Compiles a function once, for Python's numbers and NumPy's alike."""

    def build(function):
        jitted = jax.jit(function)
        return lambda *arguments: jax.device_get(jitted(*jax.tree.map(np.float64, arguments)))

    return build
