"""Whether the time steps of a simulation move its result by more than its standard error."""

from collections.abc import Callable, Iterator
from typing import Any, get_args

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.montecarlo._replicates import REPLICATES, Draws, means, price, summarise
from jaxprice.montecarlo._steps import Scheme, variant
from jaxprice.runtime import PathFunction, Program, parts_of


def is_biased(
    path: Callable[[Any, Array], Any],
    traced: PathFunction,
    case: Any,
    draws: Draws,
    results: Any,
    slopes: Array | None,
    negligible: Array | float,
) -> Array:
    """Whether the variants of a payoff that has inexact steps differ from `results`."""
    schemes = set(_schemes(traced.program))
    biased = jnp.asarray(False)
    if not schemes:
        return biased
    # Doubling the steps adds once the bias at first order, and three times at second. So the latter needs fewer
    # replicates to be seen, and then allows more of their standard errors for chance.
    growth, count, chance = (1, REPLICATES, 3) if "first_order_steps" in schemes else (3, REPLICATES // 4, 4)
    multiples = {"coarse": growth} | ({"corrected": 1} if "cir_steps" in schemes else {})

    def variants(case: Any, normals: Array) -> dict[str, Any]:
        found = {}
        for name in multiples:
            with variant(name):
                found[name] = path(case, normals)
        return found

    case, results = jax.lax.stop_gradient((case, results))
    function = PathFunction(variants, case, draws.path)
    others = means(function, function.prepare(case), draws._replace(seeds=draws.seeds[:count]))
    for name, other in jax.lax.stop_gradient(others).items():
        other = price(other, None if slopes is None else slopes[:count])
        for own, moved in zip(jax.tree.leaves(results), jax.tree.leaves(other), strict=True):
            stated, change = summarise(own), summarise(moved - own[:count])
            rounding = 256 * jnp.finfo(own.dtype).eps * jnp.abs(stated.value)
            allowed = multiples[name] * jnp.maximum(stated.standard_error, negligible + rounding)
            within = jnp.abs(change.value) <= allowed + chance * change.standard_error
            biased |= jnp.any(jnp.isfinite(stated.value) & ~within)
    return biased


def _schemes(program: Program) -> Iterator[str]:
    for step in program.steps:
        yield from (scheme for scheme in get_args(Scheme) if scheme in str(step.source_info.name_stack))
        for part in parts_of(step):
            yield from _schemes(part)
