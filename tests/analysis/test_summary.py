import math

import hypothesis
import hypothesis.strategies as st
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxprice.analysis import summarize_grid, summary_frame
from jaxprice.analysis._counting import count_rows
from jaxprice.analysis._sweep import Sweep
from tests.analysis.bonds import Bond, price

LEVELS = [0, 0.0001, 0.005, 0.5, 0.995, 0.9999, 1]


def test_statistics_of_values_and_greeks():
    rate, maturity = np.linspace(-0.02, 0.3, 601), np.linspace(0.5, 60, 331)
    axes = {"rate": rate, "maturity": maturity}
    summaries = summarize_grid(price, Bond(), axes, quantiles=LEVELS, greeks=["maturity"])
    prices = 100 * np.exp(-np.outer(rate, maturity))
    assert list(summaries) == ["price", "d_maturity"]
    for summary, values in zip(summaries.values(), [prices, -rate[:, None] * prices], strict=True):
        assert (summary.count, summary.missing) == (601 * 331, 0)
        assert summary.mean == pytest.approx(math.fsum(values.flat) / values.size, rel=1e-14)
        assert (summary.minimum, summary.maximum) == pytest.approx((values.min(), values.max()), rel=1e-14)
        for scenario, row in [(summary.argmin, values.argmin()), (summary.argmax, values.argmax())]:
            assert scenario == {"rate": rate[row // 331], "maturity": maturity[row % 331]}
        for level, exact in zip(LEVELS, np.quantile(values, LEVELS, method="inverted_cdf"), strict=True):
            assert abs(summary.quantiles[level] - exact) <= summary.quantile_errors[level] + 1e-14 * abs(exact)
            assert summary.quantile_errors[level] <= 0.0005 * abs(exact)


def itself(case):
    return case["x"]


# XLA may flush a subnormal number to zero before it is counted.
FINITE = st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False)


@hypothesis.settings(max_examples=25)
@hypothesis.given(st.lists(FINITE, min_size=1, max_size=30), st.data())
def test_the_stated_error_holds_for_any_floats(numbers, data):
    cut = data.draw(st.integers(1, len(numbers)))
    sweep = Sweep(itself, {"x": 0.0}, {"x": [*numbers, np.inf]}, False)
    tally, other = (count_rows(sweep, *span, id)["itself"] for span in [(0, cut), (cut, len(numbers) + 1)])
    tally.merge(other.state())
    assert tally.lowest == (min(numbers), numbers.index(min(numbers)))
    levels = [(rank + 0.5) / len(numbers) for rank in range(len(numbers))]
    for (value, error), exact in zip(tally.quantiles(levels), sorted(numbers), strict=True):
        assert abs(value - exact) <= error <= 0.0005 * abs(exact) + 1e-307


def test_counts_and_rows_past_32_bits():
    sweep = Sweep(
        itself, {"x": 0.0, "y": 0.0, "z": 0.0}, {"y": range(2**20), "z": range(2**20), "x": [1, 2, 2, 8]}, False
    )
    tally = count_rows(sweep, 2**40, 2**40 + 4, id)["itself"]
    for _ in range(33):
        tally.merge(tally.state())
    assert (tally.count, tally.total / tally.count, tally.highest) == (2**35, 3.25, (-8, 2**40 + 3))
    assert [value for value, _ in tally.quantiles([0.25, 0.75, 0.76])] == pytest.approx([1, 2, 8], rel=0.0005)


def test_a_small_device_and_full_counters_change_no_statistic(monkeypatch):
    axes = {"rate": np.linspace(-0.02, 0.3, 601), "maturity": np.linspace(0.5, 60, 331)}
    expected = summarize_grid(price, Bond(), axes, greeks=["maturity"])
    monkeypatch.setenv("JAXPRICE_MEMORY_GIB", "0.1")
    monkeypatch.setattr("jaxprice.analysis._counting._MOST_COUNTED", 2**17)
    assert summarize_grid(price, Bond(), axes, greeks=["maturity"]) == expected


def test_float32_is_summed_in_float64():
    x = np.float32(1) + np.arange(2**17, dtype=np.float32) / 7
    with jax.enable_x64(False):
        summary = summarize_grid(itself, {"x": 0.0}, {"x": x})["itself"]
    assert summary.mean == pytest.approx(math.fsum(x.tolist()) / len(x), rel=1e-14)


def test_scenarios_without_a_number_are_counted_apart():
    def logs(case):
        return {"some": jnp.log(case["x"]), "none": jnp.log(-1 - case["x"] ** 2)}

    summaries = summarize_grid(logs, {"x": 1}, {"x": [-1, 0, 4, 1, 16]}, quantiles=[1])
    some, none = summaries["some"], summaries["none"]
    assert (some.count, some.missing, some.argmin, some.argmax) == (3, 2, {"x": 1}, {"x": 16})
    assert some.mean == pytest.approx(np.log(4))
    assert (none.count, none.missing, none.argmin) == (0, 5, {})
    assert np.isnan([none.mean, none.minimum, none.maximum, none.quantiles[1]]).all()

    frame = summary_frame(summaries)
    assert frame.columns == ["result", "statistic", "value", "error", "x"]
    assert frame.row(10) == ("some", "maximum", pytest.approx(np.log(16)), None, 16)
    assert frame.row(11) == ("some", "quantile 1.0", pytest.approx(np.log(16)), 0, None)


@pytest.mark.parametrize("level", [99.5, -0.1, math.nan])
def test_a_level_is_a_share(level):
    with pytest.raises(ValueError, match="must be from 0 to 1"):
        summarize_grid(price, Bond(), {"rate": [0]}, quantiles=[level])
