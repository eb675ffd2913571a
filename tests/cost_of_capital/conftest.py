import jax
import pytest

from jaxprice.records._rows import as_arrays


@pytest.fixture(scope="session")
def compiled():
    """Compiles a function once, without the optimisation that would take most of these tests' time."""

    def build(function):
        jitted = jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})
        return lambda *arguments: jax.device_get(jitted(*as_arrays(arguments)))

    return build
