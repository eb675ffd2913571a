"""The tail of a sum of losses, by importance sampling, with derivatives that count its jumps.

Paths are drawn from a mixture of shifted normals. A short pilot aims the shifts at the ways in which the sum gets
large, and a quarter of the paths stay unshifted, so that no weight exceeds 4.
"""

import functools
import statistics
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.montecarlo._replicates import REPLICATES
from jaxprice.montecarlo._sampling import Sampler, drawer, most_draws, replicate_seeds, threefry
from jaxprice.numerics import take
from jaxprice.records import float_type
from jaxprice.runtime import Footprint, PathPlan, block_rows, footprint, plan_paths

Losses = Callable[[Any, Array, float], Array]
"""From the inputs, normals of shape `(dimensions, paths)` and a width, to losses of shape `(parts, paths)`.

With a width above 0, each jump is spread over that many standard deviations on either side.
"""

_AIMED, _COMPONENTS = 12, 16
# The worst of so many paths lies about 2.5 deviations out. The pilot is stretched to reach a little beyond the level.
_PILOT, _REACH = 128, 2.2
_matmul = functools.partial(jnp.matmul, precision="highest")


class Tail(NamedTuple):
    """Estimates with the replicates along the first axis. Their mean is the estimate from all paths together.

    Attributes:
        quantile: Of the sum.
        means: Of each part.
        contributions: The mean of each part where the sum is beyond its quantile.
    """

    quantile: Array
    means: Array
    contributions: Array


class Sample(NamedTuple):
    """The paths of a simulation. `aim` makes one."""

    losses: Losses
    level: float
    sampler: Sampler
    plan: PathPlan  # For one component of the mixture.
    fits: bool  # Whether there is room for the loss of every part on every path.
    seeds: Array
    shifts: Array

    def over_paths(self, function: Callable[..., Any], *by_path: Array) -> Any:
        """`function(normals, *by_path)` for each batch. Arguments and results have `(replicates, batches)` in front."""
        each, batch = self.plan.points, self.plan.batch
        starts = jnp.arange(0, _COMPONENTS * each, batch, dtype=jnp.uint32)
        shape = 1, self.shifts.shape[1]

        def replicate(seeds: Array, *given: Array) -> Any:
            draw = drawer(self.sampler, seeds, *shape, points=_COMPONENTS * each, batch=batch, dtype=self.shifts.dtype)

            def one(start: Array, *given: Array) -> Any:
                return function(draw(start)[0] + take(self.shifts, start // each)[:, None], *given)

            return jax.lax.map(lambda row: jax.checkpoint(one, prevent_cse=False)(*row), (starts, *given))

        return self.plan.map_replicates(replicate, self.seeds, *by_path)

    def sums(self, inputs: Any, width: float = 0, *, keep: bool = False) -> tuple[Array, Array, Array | None]:
        """The sum of the losses on each path, the probability that the path stands for, and to `keep`, the losses."""

        def of_batch(normals: Array) -> tuple[Array, Array, Array | None]:
            parts = self.losses(inputs, normals, width)
            exponents = _matmul(self.shifts, normals) - jnp.sum(self.shifts**2, axis=1, keepdims=True) / 2
            return parts.sum(axis=0), 1 / jnp.exp(exponents).mean(axis=0), parts if keep else None

        totals, weights, parts = self.over_paths(of_batch)
        return totals, weights / weights.size, parts


def aim(losses: Losses, inputs: Any, key: Array, *, dimensions: int, level: float, paths: int) -> Sample:
    """A sample of `paths`, a power of two, for the tail beyond `level`."""
    inputs, dtype = jax.lax.stop_gradient(inputs), float_type(inputs)
    radius, (first, second) = max(statistics.NormalDist().inv_cdf(level), 0), jax.random.split(key)

    def shift(seeds: Array) -> Array:
        draw = drawer("random", seeds, 1, dimensions, points=_PILOT, batch=_PILOT, dtype=dtype)
        normals = max(radius / _REACH, 1) * draw(jnp.uint32(0))[0]
        worst = normals[:, jnp.argmax(losses(inputs, normals, 0).sum(axis=0))]
        slope = jax.grad(lambda point: losses(inputs, point[:, None], 1).sum())(worst)
        slope /= jnp.maximum(jnp.max(jnp.abs(slope)), jnp.finfo(dtype).tiny)
        return radius * slope / jnp.maximum(jnp.linalg.norm(slope), 1)

    aimed = jax.lax.map(shift, replicate_seeds("random", first, _AIMED, dimensions))
    sampler: Sampler = "sobol" if dimensions <= most_draws("sobol") else "random"
    one = (lambda normals: losses(inputs, normals, 0)), jax.ShapeDtypeStruct((dimensions, 1), dtype)
    path, kept = footprint(*one), Footprint(live=jax.eval_shape(*one).size * dtype.itemsize)
    plan = plan_paths(path._replace(shared=0), paths // (REPLICATES * _COMPONENTS), REPLICATES, None)
    seeds = replicate_seeds(sampler, second, REPLICATES, dimensions)
    shifts = jnp.pad(aimed, [(0, _COMPONENTS - _AIMED), (0, 0)])
    return Sample(losses, level, sampler, plan, block_rows(kept, in_cache=False) >= paths, seeds, shifts)


def tail(sample: Sample, inputs: Any, rounds: int = 1) -> tuple[Tail, Array]:
    """The estimates, and how many paths of equal weight the expected shortfall rests on.

    The derivatives are those of the same simulation with its jumps spread out. The width falls as the cube root of
    the paths, which keeps the bias below the standard error. Several `rounds` repeat the sample on new draws, one
    after another, so that they take no more memory than one.
    """
    width = (rounds * REPLICATES * _COMPONENTS * sample.plan.points) ** (-1 / 3)

    @jax.custom_jvp
    def estimate(inputs: Any, seeds: Array, shifts: Array) -> tuple[Tail, Array]:
        return _estimate(sample._replace(seeds=seeds, shifts=shifts), inputs, 0, width)

    @estimate.defjvp
    def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        inputs, seeds, shifts = primals
        smooth = functools.partial(_estimate, sample._replace(seeds=seeds, shifts=shifts), width=width, band=width)
        inputs = without_derivatives(inputs, "the tail of a simulated loss has first derivatives only")
        return estimate(*primals), jax.jvp(smooth, (inputs,), (tangents[0],))[1]

    if rounds == 1:
        return estimate(inputs, sample.seeds, sample.shifts)

    @jax.checkpoint
    def one_round(number: Array) -> tuple[Tail, Array]:
        seeds = threefry(jnp.stack([number, number]), sample.seeds, sample.seeds[:, ::-1])
        return estimate(inputs, seeds, sample.shifts)

    def add(sums: Any, number: Array) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, sums, one_round(number)), None

    numbers = jnp.arange(rounds, dtype=jnp.uint32)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(one_round, numbers[0]))
    (sums, count), _ = jax.lax.scan(add, nothing, numbers)  # type: ignore[arg-type]
    return jax.tree.map(lambda total: total / rounds, sums), count


def without_derivatives(tree: Any, reason: str) -> Any:
    """`tree`, which raises where a derivative would be wrong."""

    def refuse(*_: Any) -> Any:
        raise TypeError(reason)

    identity = jax.custom_jvp(lambda tree: tree)
    identity.defjvp(refuse)
    return identity(tree)


def _estimate(sample: Sample, inputs: Any, width: float, band: float) -> tuple[Tail, Array]:
    """Paths are ranked, and then their parts are weighted. For a derivative, or for want of room, they run twice."""
    totals, weights, kept = sample.sums(jax.lax.stop_gradient(inputs), width, keep=sample.fits and not width)
    falling, sorted_weights = jax.lax.sort((-totals.ravel(), weights.ravel()), num_keys=1)
    passed, share = jnp.cumsum(sorted_weights), 1 - sample.level

    def quantile(beyond: Array | float) -> Array:
        return -falling[jnp.minimum(jnp.sum(passed < beyond), totals.size - 1)]

    def worst(beyond: float) -> Array:
        """The probability of each path among the worst. Those at the quantile, which may be many, count in part."""
        above, at = (jnp.where(test(totals, quantile(beyond)), weights, 0) for test in (jnp.greater, jnp.equal))
        return above + at * ((beyond - above.sum()) / at.sum())

    reach = min(4 * band, 0.5) * min(share, sample.level)
    in_tail, near = worst(share) / share, (worst(share + reach) - worst(share - reach)) / (2 * reach)

    def weighted(parts: Array, factors: Array) -> Array:
        moved = _matmul(jax.lax.stop_gradient(parts), factors[2] * parts.sum(axis=0))
        return jnp.concatenate([_matmul(factors, parts.T), moved[None]])

    factors = jnp.stack([weights, in_tail, near], axis=2)
    if kept is None:
        sums = sample.over_paths(lambda normals, own: weighted(sample.losses(inputs, normals, width), own), factors)
    else:
        sums = jax.vmap(jax.vmap(weighted))(kept, factors)
    means, contributions, at_quantile, moved = jnp.moveaxis(REPLICATES * sums.sum(axis=1), 1, 0)
    # A replicate has more or less than its share of the tail. With its own quantile it would have just that share.
    excess, excess_near = (REPLICATES * x.sum(axis=(1, 2))[:, None] - 1 for x in (in_tail, near))
    typical = at_quantile.mean(axis=0, keepdims=True)
    contributions, at_quantile = contributions - excess * typical, at_quantile - excess_near * typical

    # Paths that cross the quantile change the parts' shares, but not their sum.
    spread, mixture = quantile(share - reach) - quantile(share + reach), jax.lax.stop_gradient(typical)
    crossing = moved - _quotient(mixture, mixture.sum()) * moved.sum(axis=1, keepdims=True)
    contributions += _only_slope(crossing) * _quotient(2 * reach / share, spread)

    # The error of the quantile is that of the probability beyond it, times the slope over two such errors.
    error = 2 * jnp.std(excess) / REPLICATES**0.5
    slope = _quotient(quantile(share * (1 - error)) - quantile(share * (1 + error)), 2 * error)
    quantiles = quantile(share) + slope * excess[:, 0] + _only_slope(at_quantile.sum(axis=1))
    carried = _quotient(in_tail * totals, jnp.sum(in_tail * totals))
    return Tail(quantiles, means, contributions), _quotient(1.0, jnp.sum(carried**2))


def _quotient(top: Array | float, bottom: Array) -> Array:
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), 0)


def _only_slope(x: Array) -> Array:
    return x - jax.lax.stop_gradient(x)
