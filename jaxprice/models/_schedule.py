"""An amount or a rate that changes with time."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics import Pieces, Points
from jaxprice.records import Real, Rule, Spec, field, record
from jaxprice.runtime import checked


@record
class Schedule:
    """Straight lines through given points, level before the first and after the last.

    A time given twice makes a jump, and the later value holds at that time. Axes in front of the points are rows.

    >>> import jaxprice as jp
    >>> cash_value = jp.Schedule(times=[2, 10], values=[0, 8000])
    >>> twenty_premiums = jp.Schedule(times=[20, 20], values=[800, 0])
    >>> print(cash_value([1, 6, 30]), twenty_premiums([19.9, 20]))
    [   0. 4000. 8000.] [800.   0.]
    """

    times: Real = field("Years from today of each point, in order.", at_least=0, rank=1)
    values: Real = field("Value at each point.", rank=1)

    @checked(numbers={"t": Spec(at_least=0)}, by_row=True)
    def __call__(self, t: ArrayLike) -> Array:
        """The value at time `t`."""
        t = jnp.asarray(t)
        return self._pieces().around(t).at(t)

    def _rules(self) -> Iterator[Rule]:
        times, values = self.times.shape[-1], self.values.shape[-1]
        if times != values or not times:
            raise ValueError(f"a schedule needs one or more times and as many values, got {times} and {values}")
        yield Rule("times", "in order", self.times[..., 1:] >= self.times[..., :-1], self.times[..., 1:], rank=1)

    def _points(self, *, integrated: bool) -> Points:
        return Points.of(self.times, self.values, integrated=integrated)

    def _pieces(self) -> Pieces:
        return Pieces(self.times, self._points(integrated=True).piece(jnp.arange(len(self.times) + 1, dtype=jnp.int32)))
