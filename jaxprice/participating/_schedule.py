"""A contract together with its audit dates, and a loop over them."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics import in_any_row
from jaxprice.participating._case import Case
from jaxprice.records import Real, Rule, field, float_type, is_traced, record, to_real

_State = TypeVar("_State")
Numbers = ArrayLike | Sequence[Any]

MOST_YEAR_ENDS = 120
MOST_DATES = 20_000


class Period(NamedTuple):
    """The time up to one audit."""

    start: Array
    end: Array
    protection: Array


@record
class AuditedCase(Case):
    """Without `audit_dates`, the audits are at each year-end and at maturity."""

    audit_dates: Real | None = field(default=None, above=0, rank=1)
    protections: Real = field(at_least=0, at_most=1, rank=1)

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if (dates := self.audit_dates) is not None:
            yield Rule("audit_dates", "increasing", dates[..., 1:] > dates[..., :-1], dates[..., 1:], rank=1)
            yield Rule("audit_dates", "at most maturity", dates[..., -1] <= self.maturity, dates[..., -1])
        else:
            reason = "without audit_dates" if self.protections.shape[-1] == 1 else "as each year needs its protection"
            yield Rule("maturity", f"at most {self.capacity} {reason}", self.maturity <= self.capacity, self.maturity)

    @property
    def capacity(self) -> int:
        """The most audits that a row can have."""
        if self.audit_dates is not None:
            return self.audit_dates.shape[-1]
        return MOST_YEAR_ENDS if (given := self.protections.shape[-1]) == 1 else given

    def known_count(self) -> int:
        """`capacity`, or less where the maturities are known before tracing."""
        if self.audit_dates is not None or is_traced(self.maturity):
            return self.capacity
        longest = np.max(np.nan_to_num(self.maturity), initial=1)
        return math.ceil(min(longest, self.capacity))

    def period(self, index: Array) -> Period:
        """For one row. Periods after maturity have no length and no protection."""
        protection = jnp.take(self.protections, index, mode="clip")
        if self.audit_dates is not None:
            start = jnp.where(index > 0, self.audit_dates[index - 1], 0)
            return Period(start, self.audit_dates[index], protection)
        year = index.astype(self.maturity.dtype)
        counts = (year < self.maturity) | (index == 0)
        end = jnp.where(year + 1 < self.maturity, year + 1, self.maturity)
        return Period(jnp.where(counts, year, end), end, jnp.where(counts, protection, 0))

    def fold_backwards(self, step: Callable[[_State, Array], _State], state: _State) -> _State:
        """Apply `step` to the index of each period of one row, from the last to the first.

        Reverse mode needs a loop of fixed length, and a traced maturity does not give one. So the loop has room
        for `capacity` audits, and skips those that no row has.
        """

        def visit(state: _State, period: tuple[Array, Array | None]) -> tuple[_State, None]:
            index, needed = period
            if needed is None:
                return step(state, index), None
            return jax.lax.cond(needed, step, lambda state, _: state, state, index), None

        indices, needed = jnp.arange(self.capacity, dtype=jnp.int32), None
        if self.audit_dates is None:
            needed = in_any_row((indices.astype(self.maturity.dtype) < self.maturity) | (indices == 0))
        return jax.lax.scan(jax.checkpoint(visit, prevent_cse=False), state, (indices, needed), reverse=True)[0]


def with_audits(case: Case, audit_dates: Numbers | None, protections: Numbers) -> AuditedCase:
    """Join the arguments into one record, so that they are checked and mapped over rows together."""
    if not isinstance(case, Case):
        raise TypeError(f"audits need a participating.Case record, got {case!r:.60}")
    dates = None if audit_dates is None else _as_list(audit_dates, "audit_dates")
    shares = _as_list(protections, "protections")
    if dates is not None and shares.shape[-1] not in (1, dates.shape[-1]):
        raise ValueError(
            f"protections must be one number or one for each of the {dates.shape[-1]} audit_dates, "
            f"got {shares.shape[-1]}"
        )
    terms = {item.name: getattr(case, item.name) for item in dataclasses.fields(Case)}
    # Lists are float64 arrays by now, and would raise the precision of a float32 case.
    dtype = float_type(case)
    dates, shares = jax.tree.map(lambda leaf: leaf.astype(dtype), (dates, shares))
    return AuditedCase(**terms, audit_dates=dates, protections=shares)


def _as_list(given: Numbers, name: str) -> Array | np.ndarray:
    values = to_real(given, name)
    values = values if isinstance(values, Array) else np.asarray(values)
    values = values[None] if values.ndim == 0 else values
    if values.dtype == object or not 1 <= values.shape[-1] <= MOST_DATES:
        raise ValueError(f"{name} must hold from 1 to {MOST_DATES} numbers, got {given!r:.60}")
    return values
