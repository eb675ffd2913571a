"""The four values and the capital behind them, for any of the contracts."""

import dataclasses
from types import ModuleType
from typing import Literal, get_args

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxprice.cost_of_capital import _closed_form, _recursion
from jaxprice.cost_of_capital._cases import MAX_NODES, MAX_YEARS, Contract, Endowment, Lognormal
from jaxprice.cost_of_capital._expectation import discount_factor
from jaxprice.records import Spec
from jaxprice.runtime import checked, map_rows, unchecked

Case = Lognormal | Endowment | Contract
Method = Literal["time_consistent", "central_path", "industry"]

_KINDS = (Lognormal, Endowment, Contract)

_pricer = checked(expects=_KINDS, by_row=True)


def _engine(case: Case) -> ModuleType:
    return _recursion if isinstance(case, Contract) else _closed_form


def _value(case: Case, method: Method) -> Array:
    engine = _engine(case)
    if method == "time_consistent":
        return engine.time_consistent_value(case)
    held = getattr(engine, f"{method}_capital")(case, jnp.ones(MAX_YEARS, case.years.dtype))
    return engine.best_estimate(case) + case.cost_rate * held


def _require_method(method: str) -> None:
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {', '.join(map(repr, get_args(Method)))}, got {method!r}")


@_pricer
def best_estimate(case: Case) -> Array:
    """The expected payoff.

    >>> from jaxprice import cost_of_capital as coc
    >>> print(f"{coc.best_estimate(coc.example()):.5f}")
    0.89296
    """
    return _engine(case).best_estimate(case)


@_pricer
def industry_value(case: Case) -> Array:
    """The best estimate plus the cost of capital, as Cremers (2011) describes the industry's method.

    The capital of the year that ends at `t` is that of a one-year contract that starts from today's state and pays
    the payoff as it is defined for `years = t`. `central_path_value` is closer to what Solvency II does.
    """
    return _value(case, "industry")


@_pricer
def central_path_value(case: Case) -> Array:
    """The best estimate plus the cost of each year's capital along the expected path of the drivers.

    A year's capital is the risk measure of the best estimate at its end, less the mean, given that both drivers
    start the year at their expected values. This is how Solvency II projects capital.
    """
    return _value(case, "central_path")


@_pricer
def time_consistent_value(case: Case) -> Array:
    """The value that, in every year and state, is the mean of next year's value plus the cost of its capital.

    Capital is the risk measure over the unhedgeable driver, after averaging over the hedgeable one, less the mean
    (Cremers, 2011). For `Lognormal` and `Endowment` the value is `best_estimate × Π(1 + cost_rate × k(b_t))`, where
    `b_t` is the deviation that year `t`'s unhedgeable shock gives the log payoff. With `z = Φ⁻¹(confidence)`,
    `k(b) = exp(zb − b²/2) − 1` under value at risk and `Φ(b − z)/Φ(−z) − 1` under expected shortfall.

    >>> from jaxprice import cost_of_capital as coc
    >>> print(f"{coc.time_consistent_value(coc.example()):.5f}")
    0.90461
    """
    return _value(case, "time_consistent")


@checked(expects=_KINDS, by_row=True, static=("method",))
def recursion_error(case: Case, *, method: Method = "time_consistent") -> Array:
    """About how far a `Contract`'s value is from the exact one. It is 0 for the closed forms.

    This is twice the change when `nodes` is doubled, or halved if it is above 512. It takes no notice of `tolerance`.
    For the best estimate's error, set `cost_rate` to 0.

    Args:
        case: The contract.
        method: Whose value: "time_consistent", "central_path" or "industry".
    """
    _require_method(method)
    if not isinstance(case, Contract):
        return jnp.zeros_like(case.years)
    other = dataclasses.replace(case, nodes=2 * case.nodes if 2 * case.nodes <= MAX_NODES else case.nodes // 16 * 8)
    with unchecked():
        return 2 * jnp.abs(_value(case, method) - _value(other, method))


@checked(expects=_KINDS, static=("method",), numbers={"t": Spec(at_least=0)})
def capital(case: Case, t: ArrayLike, *, method: Method = "time_consistent") -> Array:
    """The capital held at time `t`, which is set at the start of each year and is 0 from `years` on.

    Each method's value is the best estimate plus `cost_rate` times the sum over `t = 0, 1, ...`. Time-consistent
    capital depends on the state, and this is its mean. Where a `Contract` discounts, capital is in the money of the
    year's end, so that its terms in that sum are multiplied by `P(0, t + 1)`, as in `risk_margin`.

    Args:
        case: The contract.
        t: Years from now. It broadcasts with the rows of `case`.
        method: "time_consistent", "central_path" or "industry".

    >>> from jaxprice import cost_of_capital as coc
    >>> print(coc.capital(coc.example(), [0, 4, 5]).round(4))
    [0.0385 0.0391 0.    ]
    """
    _require_method(method)

    def in_year(row: Case, t: Array) -> Array:
        year = jnp.minimum(jnp.floor(t), row.years)
        weights = (jnp.arange(MAX_YEARS, dtype=year.dtype) == year).astype(year.dtype)
        held = getattr(_engine(row), f"{method}_capital")(row, weights)
        return held / discount_factor(row, year + 1) if isinstance(row, Contract) else held

    return map_rows(lambda row: in_year(*row), (case, t))
