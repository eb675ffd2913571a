"""The passes over the model points: one to add their losses up, and one to hand out the shares."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.book import Case, choices_of, value
from jaxprice.capital._aggregate import Capital, Exposure, RunOff, Terms, aggregate, margin_slopes, shares
from jaxprice.capital._insurer import Insurer
from jaxprice.capital._interest import on_curves, shocked
from jaxprice.capital._regime import LifeStresses
from jaxprice.capital._run_off import Stresses, Yearly
from jaxprice.capital._stresses import Stressed, today_and_weighted, total_by_year, years_needed
from jaxprice.records import as_arrays, batch_shape, float_type, replace
from jaxprice.runtime import EvenBatches

_T = TypeVar("_T")


def _total(rows: Stressed, weights: Array) -> Yearly:
    return total_by_year(replace(rows, {"policies.count": rows.policies.count * weights}))


def _each(rows: Stressed, _: Array) -> tuple[Stresses, list[Array]]:
    return today_and_weighted(rows)


def _value(case: Case, _: Array) -> Array:
    return value(case)


class Passes(NamedTuple):
    total: Callable[[Stressed], Yearly] = total_by_year
    each: Callable[[Stressed], tuple[Stresses, list[Array]]] = today_and_weighted
    value: Callable[[Case], Array] = value

    @classmethod
    def in_batches(cls, progress: Callable[[int], None]) -> Self:
        """For tables of any length to share their programs. `progress` gets the rows that have been stressed."""

        def on_all(run: Callable[[Any, np.ndarray], Any]) -> Callable[[Any], Any]:
            return lambda rows: run(rows, np.arange(*batch_shape(rows)))

        return cls(
            on_all(EvenBatches(_total, "capital total", progress).total),
            on_all(EvenBatches(_each, "capital shares", progress).each),
            on_all(EvenBatches(_value, "capital value", lambda _: None).each),
        )


def _terms(insurer: Insurer) -> Terms:
    terms = Terms(dataclasses.replace(insurer.regime, stresses=LifeStresses()), insurer._risk_free)
    return as_arrays(terms, float_type(insurer.policies))


def stressed(insurer: Insurer, weights: Array | None = None) -> list[Stressed]:
    """On the basis, and then on the basic curve if there is one: whoever takes a book over gets no adjustment."""
    cases, dtype = [insurer.policies], float_type(insurer.policies)
    if insurer.basic_curve is not None:
        curve = as_arrays(insurer.basic_curve, dtype)
        cases.append(on_curves(cases[0], dict.fromkeys(choices_of(cases[0].basis.rates), curve)))
    sizes, years = as_arrays(insurer.regime.stresses, dtype), years_needed(insurer.policies)
    return [Stressed(policies=case, stresses=sizes, years=years, weights=weights) for case in cases]


def life_exposure(insurer: Insurer, passes: Passes) -> Exposure:
    _terms(insurer)  # A missing curve is told before the long part.
    totals = [unless_refused(passes.total(rows), rows.policies, passes) for rows in stressed(insurer)]
    return Exposure(jax.tree.map(lambda years: years[0], totals[0].losses), totals[-1], [], [])


def unless_refused(result: _T, case: Case, passes: Passes) -> _T:
    """Lapses that follow a model of the rates may leave a row with no value, and then it has no capital either."""
    if not case.basis.has_random_lapses:
        return result
    factor = jnp.where(jnp.isnan(passes.value(case)).any(), jnp.nan, 1)
    return jax.tree.map(lambda leaf: leaf * factor, result)


def _shocked(insurer: Insurer, passes: Passes) -> tuple[list[Array], list[Array]]:
    # The loss on the policies alone would pass for the capital of an insurer that holds only cash.
    cases, assets = shocked(insurer) if insurer._has_interest_stresses and insurer.assets is not None else ([], [])
    return [jnp.broadcast_to(passes.value(case), batch_shape(insurer)) for case in cases], assets


def with_interest(insurer: Insurer, life: Exposure, passes: Passes) -> Exposure:
    values, assets = _shocked(insurer, passes)
    return life._replace(rises=[rows.sum() - life.today.best_estimate for rows in values], assets=assets)


def figures(insurer: Insurer, whole: Exposure) -> tuple[Capital, RunOff]:
    return aggregate(whole, _terms(insurer))


def policy_shares(insurer: Insurer, whole: Exposure, passes: Passes) -> Capital:
    """Of the insurer's model points, which may be only some of those that make up the `whole`."""
    terms = _terms(insurer)
    found = list(map(passes.each, stressed(insurer, weights=margin_slopes(whole, terms))))
    today, margins = found[0][0], found[-1][1]
    return shares(whole, terms, today, margins, [rows - today.best_estimate for rows in _shocked(insurer, passes)[0]])


def asset_shares(insurer: Insurer, whole: Exposure) -> Capital:
    nothing = jax.tree.map(jnp.zeros_like, whole.today)
    return shares(whole, _terms(insurer), nothing, list(nothing[:2]), [-rise for rise in whole.assets[1:]])
