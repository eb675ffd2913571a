"""An accelerator's plan, run on the CPU."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import life
from jaxprice.runtime import solve_tridiagonal, sum_by_group


@pytest.fixture(params=["cpu", "gpu"])
def backend(request, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: request.param)
    return request.param


@pytest.mark.parametrize("count", [5, 2000])
def test_sums_by_group_and_their_derivatives(backend, count):
    random = np.random.default_rng(0)
    rows, groups = random.normal(size=(300, 2)), random.choice([-1, 0, 1, 3], 300).astype(np.int32)
    members = (groups[None] == np.arange(count)[:, None]).astype(float)
    weights = random.normal(size=(count, 2))

    def weighted(rows):
        sums = sum_by_group(rows, jnp.asarray(groups), count)
        return (weights * sums).sum(), sums

    slopes, sums = jax.jit(jax.grad(weighted, has_aux=True))(rows)
    np.testing.assert_allclose(sums, members @ rows, atol=1e-12)
    np.testing.assert_allclose(slopes, members.T @ weights, atol=1e-12)


@pytest.mark.slow
def test_a_total_by_group_keeps_its_digits_in_float32(backend):
    amounts, labels = np.full(2**21, 1234.567, np.float32), np.arange(2**21) % 2
    total = jp.total(lambda case: case["amount"], {"amount": amounts}, by=labels)
    assert total.by_group.dtype == np.float32
    np.testing.assert_allclose(total.by_group, 2**20 * float(amounts[0]), rtol=3e-5 if backend == "cpu" else 1e-6)


def test_tridiagonal_equations_with_two_sides(backend):
    below, above, *sides = np.random.default_rng(0).uniform(size=(4, 6))
    below[0] = above[-1] = 0
    matrix = np.diag(below[1:], -1) + 3 * np.eye(6) + np.diag(above[:-1], 1)
    solutions = solve_tridiagonal(below, np.full(6, 3.0), above, *sides)
    np.testing.assert_allclose(solutions @ matrix.T, sides)


@pytest.mark.slow
def test_a_gpu_solves_all_the_rows_of_an_efficient_holder_in_each_call(monkeypatch):
    jax.clear_caches()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    policies = jp.replace(life.example(), {"age": np.linspace(30, 60, 7)})
    exported = jax.export.export(jax.jit(lambda case: life.pde_value(case, efficient=True)), platforms=["cuda"])
    calls = re.findall(r"custom_call @\w*gtsv2.*-> (tensor<\S+>)", exported(policies).mlir_module())
    jax.clear_caches()
    assert calls
    assert all(re.fullmatch(r"tensor<7x\d+x1xf64>", result) for result in calls), calls
