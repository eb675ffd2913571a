import ctypes
import functools
import inspect
import pickle
import struct
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import guaranty
from jaxprice.runtime import Pricer, _device, block_rows, footprint, guard_of


def recursion(x):
    return jax.lax.scan(lambda state, _: (jnp.sin(state) * jnp.cos(state), None), x * jnp.ones(1000), length=500)[
        0
    ].sum()


def test_the_footprint_is_near_what_xla_allocates():
    row = footprint(recursion, 1.0)
    assert 3 * 500 * 1000 <= row.work <= 3.1 * 500 * 1000
    for function, estimate in ((recursion, row.live), (jax.grad(recursion), row.tape)):
        used = jax.jit(jax.vmap(function)).lower(np.ones(16)).compile().memory_analysis().temp_size_in_bytes / 16
        assert estimate / 8 <= used <= 2 * estimate  # XLA fuses the three steps into one array.


def test_a_gpu_gets_blocks_that_fill_its_memory(monkeypatch):
    row = footprint(recursion, 1.0)
    on_cpu = block_rows(row)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", "8")
    assert 100 * on_cpu < block_rows(row) == 2**31 // row.live
    assert block_rows(row, differentiated=True) == 2**31 // row.tape


def test_running_out_of_memory_gives_advice():
    @jp.pricer
    def huge(case):
        return jnp.sort(case["x"] * jnp.arange(2.0**44))[5]

    with pytest.raises(jax.errors.JaxRuntimeError) as caught:
        huge({"x": 1.0})
    assert "set JAXPRICE_MEMORY_GIB" in caught.value.__notes__[-1]


@pytest.mark.parametrize("text", ["8GB", "0", "inf"])
def test_a_bad_size_of_memory_is_named(text, monkeypatch):
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", text)
    with pytest.raises(ValueError, match="JAXPRICE_MEMORY_GIB must be a positive number of GiB"):
        guaranty.merton_put(guaranty.example())


def test_memory_is_read_from_windows_and_from_a_container(monkeypatch, tmp_path):
    def status(pointer):
        # The documented structure has 64 bytes, which it states first, and holds the physical memory from byte 8.
        assert ctypes.string_at(pointer, 4) == struct.pack("I", 64)
        ctypes.memmove(ctypes.addressof(pointer.contents) + 8, struct.pack("Q", 5 * 2**30), 8)
        return 1

    monkeypatch.setattr(_device, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=status)), False)
    monkeypatch.setattr(_device, "_CONTAINER_LIMITS", [tmp_path / "limit"])
    assert _device.host_memory() == 5 * 2**30
    (tmp_path / "limit").write_text("200\n")
    assert _device.host_memory() == 200


def test_a_pricer_serves_wherever_a_function_did():
    assert isinstance(guaranty.premium, Pricer)
    assert pickle.loads(pickle.dumps(guaranty.premium)) is guaranty.premium
    assert list(inspect.signature(guaranty.premium).parameters) == ["case"]
    assert guaranty.premium.__doc__.startswith("The fair single premium")
    wrapped = functools.wraps(guaranty.premium)(lambda case: guaranty.premium(case))
    assert guard_of(functools.partial(wrapped)) is guaranty.premium
