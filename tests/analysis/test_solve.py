import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxprice as jp
from jaxprice import guaranty
from jaxprice.analysis import solve
from jaxprice.records import Rule
from tests.analysis.bonds import Bond, price
from tests.portable import assert_portable


@jp.record
class Collar:
    floor: jp.Real = jp.field(at_least=0, at_most="cap", default=1)
    cap: jp.Real = jp.field(below=10, default=3)

    def _rules(self):
        yield Rule("cap", "at most 5 above floor", self.cap - self.floor <= 5, self.cap)


def width(case):
    return case["collar"].cap - case["collar"].floor


def parabola(case):
    return (case["x"] - 1) ** 2


def step(case):
    return jnp.where(case["x"] < 2, case["x"], 12 - case["x"] * case["fall"])


def test_rows_and_targets_broadcast():
    maturity, target = np.array([1.0, 10, 30]), np.array([[1e-30], [50], [100], [1e6]])
    rates = solve(price, Bond(maturity=maturity), "rate", target=target)
    np.testing.assert_allclose(rates, np.log(100 / target) / maturity, rtol=1e-14, atol=2e-16)


def test_a_costly_pricer_is_solved_a_few_rows_at_a_time():
    draws = np.linspace(0, 2, 2**20)

    def mean(case):
        return jnp.mean(case["scale"] * draws)

    targets = np.arange(1.0, 10)
    program = jax.jit(lambda targets: solve(mean, {"scale": 3.0}, "scale", targets)).lower(targets).compile()
    np.testing.assert_allclose(program(targets), targets, rtol=1e-12)
    assert f"[{len(targets)},{len(draws)}]" not in program.as_text()
    assert program.memory_analysis().temp_size_in_bytes < 4 * draws.nbytes


def test_derivatives_by_inputs_and_target():
    def rate(point):
        return solve(price, Bond(rate=point[0], maturity=point[1]), "rate", point[2])

    def exact(point):
        return jnp.log(100 / point[2]) / point[1]

    def orders(function):
        return jax.jit(lambda point: (jax.grad(function)(point), jax.hessian(function)(point)))(np.array([0.2, 7, 60]))

    for got, expected in zip(orders(rate), orders(exact), strict=True):
        np.testing.assert_allclose(got, expected, rtol=1e-13)


def test_the_assets_that_cost_a_given_premium():
    case = guaranty.example()
    expected = brentq(lambda assets: guaranty.premium(jp.replace(case, {"assets": assets})) - 0.5, 100, 200, xtol=1e-13)
    assert solve(guaranty.premium, case, "assets", target=0.5) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("name", "target", "expected"),
    [("floor", 3, 0), ("floor", 0, 3), ("floor", 0.25, 2.75), ("cap", 0, 1), ("cap", 4.999999, 5.999999)],
)
@pytest.mark.slow
def test_solutions_at_and_near_the_bounds(name, target, expected):
    assert solve(width, {"collar": Collar()}, f"collar.{name}", target) == pytest.approx(expected, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("name", "collar", "target", "nearest"),
    [
        ("floor", Collar(), 3.5, "3, at collar.floor = 0"),
        ("floor", Collar(), -1, "0, at collar.floor = 3"),
        ("cap", Collar(), -1, "0, at collar.cap = 1"),
        ("cap", Collar(), 5.5, "5, at collar.cap = 6"),
        ("cap", Collar(floor=8, cap=9), 2.5, "2, at collar.cap = 10"),
    ],
)
def test_the_search_obeys_bounds_and_rules(name, collar, target, nearest):
    with pytest.raises(ValueError, match=f"unreachable. The nearest value found is {nearest}. "):
        solve(width, {"collar": collar}, f"collar.{name}", target)


@pytest.mark.slow
def test_the_nearest_solution_unless_a_bracket_says_otherwise():
    np.testing.assert_allclose(solve(parabola, {"x": np.array([-5.0, 0, 2, 3])}, "x", 4), [-1, -1, 3, 3], rtol=1e-15)
    roots = solve(parabola, {"x": 2}, "x", 4, bracket=([-10, -np.inf, 0], [0, 1, 1e300]))
    np.testing.assert_allclose(roots, [-1, -1, 3], rtol=1e-15)


def test_a_bracket_may_reach_past_the_bounds():
    assert solve(price, Bond(), "face", 1e-3, bracket=(-5, 1)) == pytest.approx(1e-3 * np.exp(0.3), rel=1e-15)
    with pytest.raises(ValueError, match="No value of face"):
        solve(price, Bond(), "face", 1e-3, bracket=(-5, -1))


def test_a_jump_is_reported_or_passed_over():
    with pytest.raises(ValueError, match="At x = 2 the pricer jumps between 2 and 12"):
        solve(step, {"x": 1.0, "fall": 0.0}, "x", 5)
    assert solve(step, {"x": 1.0, "fall": 1.0}, "x", 5) == pytest.approx(7, rel=1e-15)


def test_a_limit_is_not_a_solution():
    with pytest.raises(ValueError, match="only levels off"):
        solve(price, Bond(), "rate", 0)


def test_an_unreachable_row_is_named():
    with pytest.raises(ValueError, match="maturity in row 1: the target 101 is unreachable"):
        solve(price, Bond(), "maturity", [90, 101, 102])


def test_traced_failures_spoil_their_row_alone():
    def total(face, target):
        roots = solve(price, Bond(face=face), "maturity", target)
        return roots.sum(), roots

    gradients, roots = jax.jit(jax.grad(total, (0, 1), has_aux=True))(
        np.array([100.0, 100, -1]), np.array([90.0, 101, 90])
    )
    expected = np.array([np.log(100 / 90), 1 / 100, -1 / 90]) / 0.03
    np.testing.assert_allclose([roots, *gradients], expected[:, None] * [1, np.nan, np.nan], rtol=1e-13)


def test_float32_stays_float32_and_lowers_for_cuda():
    def rate(bond):
        return solve(lambda bond: jp.Estimate(price(bond), 0.1), bond, "rate", 50)

    bond = Bond(face=np.float32(100))
    assert rate(bond) == pytest.approx(np.log(2) / 10, rel=1e-6)
    bond = jax.tree.map(np.float32, bond)
    text = jax.jit(jax.grad(rate)).trace(bond).lower(lowering_platforms=("cuda",)).as_text()
    assert_portable(text)
    assert jax.eval_shape(rate, bond).dtype == np.float32


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "rates"}, "did you mean 'rate'"),
        ({"case": Bond(face=-1)}, "face must be above 0"),
        ({"target": np.nan}, "target must be finite"),
        ({"target": "par"}, "target must be a number"),
        ({"case": Bond(face=[1, 2]), "target": [1, 2, 3]}, r"face has shape \(2,\), target has shape \(3,\)"),
        ({"bracket": (1, 0)}, "must be below the high end"),
        ({"bracket": 1}, "must be a pair"),
        ({"pricer": lambda bond: (bond.rate, bond.face)}, "returns one number"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"pricer": price, "case": Bond(), "name": "rate", "target": 50} | arguments)
