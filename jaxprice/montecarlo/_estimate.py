"""The result of a simulation."""

from typing import Any, NamedTuple


class Estimate(NamedTuple):
    """A simulated value and its standard error."""

    value: Any
    standard_error: Any
