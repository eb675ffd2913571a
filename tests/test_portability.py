"""Every public pricer and its gradient make a float32 program that a GPU can run by itself. Nothing is compiled."""

import inspect
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import cost_of_capital as coc
from jaxprice import guaranty, life, participating
from tests.portable import assert_portable

WHOLE, UNIVERSAL = life.example(), life.universal_life_example()
REAL_WORLD, CPPI = participating.real_world_example(), participating.cppi_example()
INSURER = life.Insurer(policy=WHOLE, policies=100, cash=1e5, bond_maturities=[5, 20], bond_faces=[1e5, 1e5])

# The record of each function that does not take its product's example.
CASES = {
    participating: dict.fromkeys(
        ["affordable_protection", "ruin_probability", "ruin_severity", "shortfall_tail_expectation", "swap_price"],
        REAL_WORLD,
    )
    | dict.fromkeys(["expected_utility", "optimal_protection"], REAL_WORLD)
    | dict.fromkeys(
        ["cppi_fund", "cppi_moments", "cppi_value", "gap_probability", "gap_severity", "gap_tail_expectation"], CPPI
    ),
    life: dict.fromkeys(["forward_value", "margins", "guarantee_cost", "boundary_effect"], UNIVERSAL)
    | dict.fromkeys(["surplus", "matching_portfolio", "optimal_portfolio"], INSURER)
    | {"lattice_value": life.Option(price=1, strike=1, expiry=1, volatility=0.2, rate=0.03)},
    coc: {"risk_margin": coc.Projection(capital=[3, 2], curve=jp.Curve.flat(0.03), regime=coc.SOLVENCY_II_2027)},
    guaranty: {},
}
ARGUMENTS = {
    "key": jax.random.key(0),
    "utility": lambda wealth: wealth - wealth**2 / 1000,
    "protection": 0.5,
    "price": 91.0,
    "growth": 1.1,
    "risk": 100.0,
    "t": 1.0,
    "times": np.float32([1, 2]),
}


def pricers():
    for product, cases in CASES.items():
        for name in product.__all__:
            function = getattr(product, name)
            if inspect.isroutine(function) and not name.endswith("example"):
                _, *others = inspect.signature(function).parameters.values()
                needed = {p.name: ARGUMENTS[p.name] for p in others if p.default is p.empty or p.name == "times"}
                case = cases.get(name, product.example())
                yield pytest.param(partial(function, **needed), case, id=f"{product.__name__}.{name}")
    yield pytest.param(lambda point: jp.bivariate_normal_cdf(*point), (0.1, 0.2, 0.3), id="bivariate_normal_cdf")
    yield pytest.param(lambda case: jp.solve(guaranty.merton_put, case, "assets", 0.5), guaranty.example(), id="solve")


@pytest.mark.parametrize(("pricer", "case"), list(pricers()))
def test_value_and_gradient_lower_for_cuda_in_float32(pricer, case):
    leaves, structure = jax.tree.flatten(case)

    def total(leaves):
        results = jax.tree.leaves(pricer(structure.unflatten(leaves)))
        return sum(jnp.sum(result) for result in results if jnp.issubdtype(result.dtype, jnp.floating))

    exported = jax.export.export(jax.jit(jax.value_and_grad(total)), platforms=["cuda"])(list(map(np.float32, leaves)))
    assert {result.dtype for result in exported.out_avals} == {np.dtype("float32")}
    assert_portable(exported.mlir_module())
