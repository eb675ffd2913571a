import jax
import numpy as np
import pytest


@pytest.fixture(scope="session")
def compiled():
    """Compiles a function once, without the optimisation that would take most of these tests' time."""
    options = {"xla_backend_optimization_level": 0}
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False

    def build(function):
        jitted = jax.jit(function, compiler_options=options)
        return lambda *arguments: jax.device_get(jitted(*jax.tree.map(np.float64, arguments)))

    return build
