import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice import guaranty
from jaxprice.analysis import Sweep, grid
from jaxprice.records import Rule
from tests.analysis.bonds import Bond, parts, price, serial_number
from tests.portable import assert_portable

AXES = {"rate": [0.01, 0.02], "maturity": [1, 5, 30]}
RATE, MATURITY = np.meshgrid(*AXES.values(), indexing="ij")
PRICE = 100 * np.exp(-RATE * MATURITY)


def test_values_greeks_and_the_table():
    table = grid(price, Bond(), AXES, greeks=True)
    assert table.shape == (2, 3)
    np.testing.assert_allclose(table.values, PRICE, rtol=1e-15)
    np.testing.assert_allclose(table.greeks.rate, -MATURITY * PRICE, rtol=1e-15)
    np.testing.assert_allclose(table.greeks.face, PRICE / 100, rtol=1e-15)
    frame = table.to_dataframe()
    assert frame.columns == ["rate", "maturity", "price", "d_face", "d_rate", "d_maturity", "d_call_date"]
    expected = np.stack([RATE, MATURITY, PRICE, PRICE / 100, -MATURITY * PRICE, -RATE * PRICE, 0 * PRICE], -1)
    np.testing.assert_allclose(frame.to_numpy(), expected.reshape(6, -1), rtol=1e-15)


def test_nested_fields():
    table = grid(
        guaranty.merton_put, guaranty.example(), {"assets": [100, 110], "rates.volatility": [0.01, 0.02, 0.03]}
    )
    assert table.values[1, 1] == pytest.approx(0.70942, abs=5e-6)
    assert (np.diff(table.values, axis=0) < 0).all()
    assert (np.diff(table.values, axis=1) > 0).all()


def test_named_results_and_chosen_greeks():
    table = grid(parts, Bond(), AXES, greeks=["rate"])
    np.testing.assert_allclose(table.values.interest, 100 - PRICE, rtol=1e-13)
    np.testing.assert_allclose(table.greeks.interest["rate"], MATURITY * PRICE, rtol=1e-15)
    assert table.to_dataframe().columns[2:] == ["principal", "interest", "principal.d_rate", "interest.d_rate"]


def test_a_simulation_is_priced_a_few_rows_at_a_time():
    shocks = np.random.default_rng(0).standard_normal(2**19)

    def call(case):
        payoffs = jnp.maximum(case["spot"] + shocks, 0)
        return jp.Estimate(payoffs.mean(), payoffs.std() / 2**9.5)

    spots = np.linspace(-1, 1, 21)
    assert Sweep(call, {"spot": 0}, {"spot": spots}, True).block <= 8
    frame = grid(call, {"spot": 0}, {"spot": spots}, greeks=True).to_dataframe()
    payoffs = np.maximum(spots[:, None] + shocks, 0)
    assert frame.columns == ["spot", "call", "call_standard_error", "d_spot"]
    expected = [spots, payoffs.mean(1), payoffs.std(1) / 2**9.5, (payoffs > 0).mean(1)]
    np.testing.assert_allclose(frame.to_numpy().T, expected, rtol=1e-11)


def test_an_axis_of_curves_and_key_rate_greeks():
    def bond(case):
        return case["curve"].bond_price(5.0)

    case = {"curve": jp.Curve(times=[0.5, 5], zero_rates=[0.02, 0.03])}
    frame = grid(bond, case, {"curve.zero_rates": [[0.01, 0.02], [0.01, 0.04]]}, greeks=True).to_dataframe()
    assert frame.columns[:3] == ["curve.zero_rates[0]", "curve.zero_rates[1]", "bond"]
    assert frame.columns[3:] == ["d_curve.zero_rates[0.5y]", "d_curve.zero_rates[5y]"]
    np.testing.assert_allclose(frame["d_curve.zero_rates[5y]"], -5 * np.exp([-0.1, -0.2]), rtol=1e-14)


def test_a_result_never_takes_the_name_of_a_field():
    def premium(case):
        return 2 * case["premium"]

    assert grid(premium, {"premium": 1}, {"premium": [3]}).to_dataframe().to_dicts() == [{"premium": 3, "value": 6}]


def test_one_trace_and_one_compilation_whatever_the_size(caplog):
    traces = []

    def counted(case):
        traces.append(case)
        return serial_number(case)

    with jax.log_compiles():
        for x, y in [(1, 1), (3, 7), (201, 1000), (70_001, 3)]:
            values = grid(counted, {"x": 0, "y": 0}, {"x": range(x), "y": range(y)}).values
            np.testing.assert_array_equal(values, np.add.outer(1000 * np.arange(x), np.arange(y)))
    assert len(traces) == 1
    assert sum("Compiling jit(block)" in message for message in caplog.messages) == 1


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("start", [2**31 - 5, 2**32 - 5, 2**40 + 12_345, 70_001 * 1009 * 100_003 - 70_000])
def test_rows_past_32_bits(x64, start):
    lengths = {"c": 70_001, "a": 1009, "b": 100_003}
    with jax.enable_x64(x64):
        sweep = Sweep(dict, dict.fromkeys(lengths, 0.0), {name: range(n) for name, n in lengths.items()}, False)
        [piece] = sweep.gather([(start, start + 70_000)], lambda _: None)
    expected = np.unravel_index(np.arange(start, start + 70_000), tuple(lengths.values()))
    table = sweep.table(piece)
    for name, places in zip(lengths, expected, strict=True):
        assert table[name].dtype == (np.float64 if x64 else np.float32)
        np.testing.assert_array_equal(table[name], places)
        np.testing.assert_array_equal(table[f"dict.{name}"], places)


def test_float32_stays_float32_and_lowers_for_cuda():
    sweep = Sweep(price, Bond(face=np.float32(100)), AXES, True)
    [piece] = sweep.run([(0, 6)])
    assert {column.dtype for column in sweep.table(piece).values()} == {np.dtype("float32")}
    np.testing.assert_allclose(piece.results[0], PRICE.ravel(), rtol=1e-6)
    traced = sweep._kernel.trace(sweep.scenarios.case, sweep._dials()(0))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert_portable(text)


def test_progress_runs_from_nothing_to_everything():
    seen = []
    grid(serial_number, {"x": 0, "y": 0}, {"x": range(200), "y": range(1000)}, progress=lambda *now: seen.append(now))
    assert seen == sorted(set(seen))
    assert len(seen) > 2
    assert (seen[0], seen[-1]) == ((0, 200_000), (200_000, 200_000))


def never(case):
    raise AssertionError("the work started")


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"face": [1, 0]}, "face must be above 0, got 0.0, in the scenario with face = 0.0"),
        ({"maturity": [5, 1], "call_date": [0, 2]}, "at most maturity, got 2.0, .* maturity = 1.0, call_date = 2.0"),
        ({"maturity": np.roll(np.arange(1e6), 77) + 1, "call_date": np.linspace(0, 1.5, 10**6)}, "maturity = 1.0,"),
        ({"rate": [0, np.inf]}, "rate must be finite"),
        ({"rate": [0, np.nan]}, "rate holds NaN"),
        ({"rates": [0]}, "did you mean 'rate'"),
        ({"rate": []}, "one or more numbers"),
        ({"rate": 0.1}, "one or more numbers"),
        ({"rate": [[0.1]]}, "one or more numbers"),
        ({"rate": ["low"]}, "rate must be a number"),
        ({"rate": range(10**30)}, "more than 100,000,000 values"),
        ({"rate": np.broadcast_to(1, 10**12)}, "more than 100,000,000 values"),
        (dict.fromkeys(["face", "rate", "maturity", "call_date"], range(10**5)), "at most 9.22e.18 scenarios"),
        ({}, "axes must map names to values"),
    ],
)
def test_bad_axes_are_refused_before_the_work(axes, message):
    with pytest.raises(ValueError, match=message):
        grid(never, Bond(), axes)


def test_the_case_is_one_valid_scenario_apart_from_its_axes():
    with pytest.raises(ValueError, match=r"face has shape \(2,\); make it an axis"):
        grid(never, Bond(face=[1, 2]), AXES)
    with pytest.raises(ValueError, match=r"^face must be above 0, got -1.0$"):
        grid(never, Bond(face=-1), AXES)
    np.testing.assert_allclose(grid(price, Bond(maturity=[-1, 2]), AXES, greeks=True).values, PRICE, rtol=1e-15)


def test_a_rule_that_the_check_of_a_vast_grid_misses_gives_nan():
    @jp.record
    class Pair:
        x: jp.Real
        y: jp.Real

        def _rules(self):
            yield Rule("x", "off the centre", (self.x != 500) | (self.y != 500), self.x)

    values = grid(lambda pair: pair.x + pair.y, Pair(x=0, y=0), {"x": range(1100), "y": range(1100)}).values
    assert np.argwhere(np.isnan(values)).tolist() == [[500, 500]]


def test_a_grid_too_large_for_memory_is_refused(monkeypatch):
    with pytest.raises(ValueError, match=r"1,000,000,000,000 scenarios needs 22,351.7 GiB.*stream it to a folder"):
        grid(price, Bond(), {"rate": range(10**6), "maturity": range(10**6)})
    monkeypatch.setattr("jaxprice.analysis._grid.host_memory", lambda: 200)
    with pytest.raises(ValueError, match="6 scenarios needs"):
        grid(price, Bond(), AXES)


def test_tracing_a_grid_names_the_remedy():
    with pytest.raises(TypeError, match="use greeks=True"):
        jax.grad(lambda bond: grid(price, bond, AXES).values.sum())(Bond())
