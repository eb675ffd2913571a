"""One model point month by month, for a person to check."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprice.book._basis import choices_of
from jaxprice.book._case import Case
from jaxprice.book._cash_flows import by_month, until_last_payment
from jaxprice.book._projection import Projection
from jaxprice.records import as_arrays, batch_shape, check, inputs, join, split_shape, whole_number, with_inputs
from jaxprice.runtime import kept


def trace(case: Case, row: int = 0) -> dict[str, np.ndarray]:
    """The columns of one row's projection, until its last payment.

    Beside its `cash_flows` are `discount_factor`, and the `value` of all later flows. A product's state, for one
    policy, is under `state`, or under names such as `state.account`. All three are at the month's start.

    >>> from jaxprice import book
    >>> columns = book.trace(book.example(), row=2)
    >>> print(columns["age"][[0, -1]], len(columns["month"]))
    [48 60] 141
    """
    case = _one_row(case, row)
    place = int(getattr(case.product, "index", 0))

    def project(case: Case) -> Any:
        case = as_arrays(case)
        projection = Projection(case, list(choices_of(case.product).values())[place])
        flows, states = by_month(projection, 12 * case._horizon)
        flows = jax.tree.map(lambda amounts: case.count * amounts, flows)
        return flows, states.product, jnp.exp(projection.scenario.at(jnp.arange(12 * case._horizon)))

    flows, states, discount = jax.device_get(kept(project, f"book trace {place}", brief=True)(case))
    flows = until_last_payment(flows)
    month = np.arange(len(flows.in_force))
    year = (int(case.months_in_force) + month) // 12
    later = np.cumsum(flows.present_value[::-1])[::-1]

    columns: dict[str, Any] = {
        "month": month,
        "policy_year": year + 1,
        "age": int(case.entry_age) + year,
        **flows.columns(),
    }
    columns |= {"discount_factor": discount[month], "value": later / discount[month]}
    for name, state, _ in inputs(states):
        for index in np.ndindex(state.shape[1:]):
            columns[join(join("state", name), ".".join(map(str, index)))] = state[month, *index]
    return columns


def _one_row(case: Case, row: int) -> Case:
    if not isinstance(case, Case):
        raise TypeError(f"trace takes a Case record, got {case!r:.60}")
    shape = batch_shape(case)
    index = np.unravel_index(whole_number("row", row, 0, int(np.prod(shape)) - 1), shape)

    own = {item.name: np.broadcast_to(item.value, shape + split_shape(item)[1])[index] for item in inputs(case)}
    check(result := with_inputs(case, {name: np.asarray(value) for name, value in own.items()}))
    return result
