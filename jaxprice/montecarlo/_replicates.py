"""The mean of a payoff over the paths of each independent replicate, and that mean's derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.montecarlo import _controls
from jaxprice.montecarlo._estimate import Estimate
from jaxprice.montecarlo._sampling import Sampler, drawer
from jaxprice.numerics import safe_sqrt
from jaxprice.runtime import Footprint, Mesh, PathFunction, plan_paths

REPLICATES = 32


class Branching(NamedTuple):
    """What a product's payoff returns if it may jump: with its value, a number that changes only at a jump."""

    value: Array
    branch: Array


class Draws(NamedTuple):
    """The normals of a simulation.

    Attributes:
        path: The shape and the precision of one path's.
        points: In one replicate. An antithetic pair is one point.
        seeds: For each replicate.
    """

    sampler: Sampler
    path: jax.ShapeDtypeStruct
    points: int
    seeds: Array
    mesh: Mesh | None


def means(function: PathFunction, shared: tuple[list[Array], list[Array]], draws: Draws) -> Any:
    return _sweep(lambda mean, _: mean(shared[0]), lambda sums: sums, function, shared[1], draws, None)


def price(results: Any, slopes: Array | None) -> Any:
    """What the caller asked for, from the means of what the payoff returned."""
    if slopes is not None:
        return _controls.apply(results, slopes)
    return results.value if isinstance(results, Branching) else results


def means_and_greeks(
    function: PathFunction,
    shared: tuple[list[Array], list[Array]],
    draws: Draws,
    slopes: Array | None,
    pull_back: Callable[[list[Array]], Any],
) -> tuple[Any, Any]:
    """The means, and the derivatives of their `price`, which `pull_back` takes from what paths share to the case."""
    single = slopes is not None or getattr(price(function.shapes, None), "shape", None) == ()
    differentiate: Callable[..., Any] = jax.grad if single else jax.jacrev

    def of_batch(mean: Callable[[list[Array]], Any], slope: Array | None) -> tuple[Any, Any]:
        def value(moving: list[Array]) -> tuple[Any, Any]:
            results = mean(moving)
            return price(results, slope), (results, price(results, slope))

        return differentiate(value, has_aux=True)(shared[0])

    def by_case(result: Array, by_shared: list[Array]) -> Any:
        """What the paths share is differentiated once a replicate, and not in each batch."""
        if result.ndim:
            return jax.vmap(by_case)(result, by_shared)
        return pull_back(by_shared)[0]

    def finish(sums: tuple[Any, Any]) -> tuple[Any, Any]:
        by_shared, (results, prices) = sums
        return results, jax.tree.map(by_case, prices, by_shared)

    return _sweep(of_batch, finish, function, shared[1], draws, slopes)


def _sweep(
    of_batch: Callable[[Callable[[list[Array]], Any], Array | None], Any],
    finish: Callable[[Any], Any],
    function: PathFunction,
    fixed: list[Array],
    draws: Draws,
    slopes: Array | None,
) -> Any:
    """For each replicate, `finish` of the sum of `of_batch`, which gets the batch's share of the mean as a function."""
    signs = 2 if draws.sampler == "antithetic" else 1
    plan = plan_paths(Footprint(*(signs * part for part in function.footprint)), draws.points, REPLICATES, draws.mesh)
    shape, dtype, points, batch = draws.path.shape, draws.path.dtype, plan.points, plan.batch
    on_paths = jax.vmap(function, in_axes=(None, None, -1), out_axes=-1)

    def replicate(seeds: Array, slope: Array | None) -> Any:
        draw = drawer(draws.sampler, seeds, *shape, points=points, batch=batch, dtype=dtype)

        def share(start: Array) -> Any:
            normals, wanted = draw(start), start + jnp.arange(batch, dtype=start.dtype) < points
            if signs == 2:
                normals, wanted = jnp.concatenate([normals, -normals], axis=-1), jnp.tile(wanted, 2)

            def total(leaf: Array) -> Array:
                kept = jnp.where(jax.lax.broadcast_to_rank(wanted, leaf.ndim), leaf, 0)
                return jnp.sum(kept, axis=-1) / (signs * points)

            return of_batch(lambda moving: jax.tree.map(total, on_paths(moving, fixed, normals)), slope)

        return finish(plan.sum_over_batches(share))

    return plan.map_replicates(replicate, draws.seeds, slopes)


def summarise(results: Any) -> Estimate:
    """The mean over the replicates, which lie along the first axis, and its standard error."""

    def error(leaf: Array) -> Array:
        variance = jnp.var(leaf, axis=0, ddof=1) / len(leaf)
        return jnp.where(jnp.isnan(variance), variance, safe_sqrt(variance))

    return Estimate(jax.tree.map(lambda leaf: leaf.mean(axis=0), results), jax.tree.map(error, results))
