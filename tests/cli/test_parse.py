import numpy as np
import pytest

from jaxprice.cli.products._parse import number, numbers


def test_ranges_and_percentages_hold_the_floats_that_one_would_type():
    assert numbers("0:1:11").tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
    assert numbers("3%:-1%:5").tolist() == [0.03, 0.02, 0.01, 0, -0.01]
    assert numbers("0.25, 50%,1e2").tolist() == [0.25, 0.5, 100]
    assert numbers("7:7:1").tolist() == [7]
    assert number("1.1%") == 0.011


@pytest.mark.parametrize(("start", "stop", "count"), [(1e-300, 1e300, 7), (0.1234567890123456, 2, 1000), (90, 130, 4)])
def test_any_range_is_even_and_has_both_ends(start, stop, count):
    values = numbers(f"{start}:{stop}:{count}")
    assert (values[0], values[-1]) == (start, stop)
    np.testing.assert_allclose(values, np.linspace(start, stop, count), rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0:1", "neither"),
        ("0:1:0.1", "whole number"),
        ("0:10:1", "not a step"),
        ("0:inf:3", "finite"),
        ("0:1:1e12", "over the limit"),
        ("1,000,2,000", "commas separate"),
        ("1,,2", "not a number"),
        ("%", "not a number"),
    ],
)
def test_unclear_lists_are_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        numbers(text)
