"""Every public pricer with a case, for the checks that must leave none out."""

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from types import ModuleType
from typing import Any

import jax
import numpy as np

import jaxprice as jp
from jaxprice import book, guaranty, life, market, participating
from jaxprice import cost_of_capital as coc
from jaxprice.records import inputs, split_shape, with_inputs

_REAL_WORLD, _CPPI = participating.real_world_example(), participating.cppi_example()
_INSURER = life.Insurer(policy=life.example(), policies=100, cash=1e5, bond_maturities=[5, 20], bond_faces=[1e5, 1e5])

# The record of each function that does not take its product's example.
_CASES: dict[ModuleType, dict[str, Any]] = {
    guaranty: {},
    participating: dict.fromkeys(
        ["affordable_protection", "ruin_probability", "ruin_severity", "shortfall_tail_expectation", "swap_price"],
        _REAL_WORLD,
    )
    | dict.fromkeys(["expected_utility", "optimal_protection"], _REAL_WORLD)
    | dict.fromkeys(
        ["cppi_fund", "cppi_moments", "cppi_value", "gap_probability", "gap_severity", "gap_tail_expectation"], _CPPI
    ),
    coc: {"risk_margin": coc.Projection(capital=[3, 2], curve=jp.Curve.flat(0.03), regime=coc.SOLVENCY_II_2027)},
    life: dict.fromkeys(
        ["forward_value", "margins", "guarantee_cost", "boundary_effect"], life.universal_life_example()
    )
    | dict.fromkeys(["surplus", "matching_portfolio", "optimal_portfolio"], _INSURER)
    | {"lattice_value": life.Option(price=1, strike=1, expiry=1, volatility=0.2, rate=0.03)},
}
_NOT_BY_ROW = ("fund", "loss_distribution", "levies", "with_rising_cash_value", "as_contract")
_ARGUMENTS = {
    "utility": lambda wealth: wealth - wealth**2 / 1000,
    "protection": 0.5,
    "price": 91.0,
    "growth": 1.1,
    "risk": 100.0,
    "capital_requirement": 8.0,
    "volatility": 0.1,
    "t": 1.0,
    "times": np.float32([1, 2]),
}


def pricers() -> Iterator[tuple[str, Callable[[Any], Any], Any]]:
    """The name, the function of a case alone, and one case."""
    arguments = _ARGUMENTS | {"key": jax.random.key(0)}
    for product, cases in _CASES.items():
        for name in product.__all__:
            function = getattr(product, name)
            if inspect.isroutine(function) and not name.endswith("example") and name not in _NOT_BY_ROW:
                _, *others = inspect.signature(function).parameters.values()
                needed = {p.name: arguments[p.name] for p in others if p.default is p.empty or p.name == "times"}
                label = f"{product.__name__.removeprefix('jaxprice.')}.{name}"
                yield label, partial(function, **needed), cases.get(name, product.example())
    yield from _market()
    yield from _book()
    yield "bivariate_normal_cdf", lambda point: jp.bivariate_normal_cdf(*point), (0.1, 0.2, 0.3)
    yield "solve", lambda case: jp.solve(guaranty.merton_put, case, "assets", 0.5), guaranty.example()


def _market() -> Iterator[tuple[str, Callable[[Any], Any], Any]]:
    swaps = market.RateQuotes(maturities=[2, 10, 20], swap_rates=[0.02, 0.025, 0.03], ultimate_forward_rate=0.033)
    for build in market.eiopa_2027, market.smith_wilson, market.smith_wilson_speed:
        yield f"market.{build.__name__}", build, swaps
    swaption = market.Swaption(rates=participating.example().rates, expiry=5, tenor=10, strike=0.04)
    yield "market.par_rate", market.par_rate, swaption
    yield "market.value", market.value, swaption
    yield "market.value_at_volatility", partial(market.value_at_volatility, volatility=0.007, kind="normal"), swaption
    yield "market.implied_volatility", partial(market.implied_volatility, kind="normal"), swaption


def _book() -> Iterator[tuple[str, Callable[[Any], Any], Any]]:
    case = jax.tree.map(np.asarray, book.example())
    point = with_inputs(case, {item.name: item.value[0] for item in inputs(case) if split_shape(item)[0]})
    yield "book.value", book.value, point
    yield "book.components", book.components, point
    yield "book.cash_flows", partial(book.cash_flows, months=120), point


def of_all_rows() -> Iterator[tuple[str, Callable[[Any], Any], Any, int]]:
    """The same for functions that give one result for all their rows, with a usual number of those."""

    def capital(case: book.Case) -> book.Capital:
        assets = book.Assets(times=[10], amounts=[1e6])
        return book.capital(book.Insurer(policies=case, regime=book.SOLVENCY_II_2016, assets=assets))

    yield "book.total_cash_flows", partial(book.total_cash_flows, months=120), next(_book())[2], 2**17
    yield "book.capital", capital, next(_book())[2], 2**17
    yield "guaranty.fund", lambda case: guaranty.fund(case, jax.random.key(0)), guaranty.example(), 100


def as_batch(case: Any, rows: int, dtype: Any, *, nested: bool = False) -> Any:
    """The case with a column for each of its own single numbers. Its models are shared, unless `nested`."""
    columns = {
        name: np.broadcast_to(np.asarray(value, dtype), () if "." in name and not nested else (rows,))
        for name, value, spec in inputs(case)
        if not spec.rank
    }
    return with_inputs(jax.tree.map(lambda leaf: np.asarray(leaf, dtype), case), columns)
