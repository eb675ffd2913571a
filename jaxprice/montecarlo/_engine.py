"""The mean of a payoff over paths: in batches, on every device, with errors from independent replicates."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxprice.montecarlo import _controls
from jaxprice.montecarlo._controls import Controlled
from jaxprice.montecarlo._estimate import Estimate
from jaxprice.montecarlo._sampling import SOBOL_DIMENSIONS, Sampler, drawer, replicate_seeds
from jaxprice.numerics import safe_sqrt
from jaxprice.records import Rules, float_type, whole_number
from jaxprice.runtime import checked, is_eager

Payoff = Callable[..., Any]

PATHS = 65_536
REPLICATES = 32
_MOST_PATHS = REPLICATES * 2**30
_MOST_DRAWS = 2**18


def simulate(
    payoff: Payoff,
    case: Any,
    key: Array,
    *,
    steps: int = 1,
    factors: int = 1,
    paths: int = PATHS,
    sampler: Sampler = "sobol",
    greeks: bool = False,
) -> Any:
    """The mean of `payoff(case, normals)` over paths, with its standard error, for each row of `case`.

    The paths form 32 independent replicates, whose spread gives the error. Memory does not grow with `paths`.
    Derivatives are unbiased if the payoff is continuous in the case: `bridge_survival` and `condition` make it so
    at barriers and thresholds.

    Args:
        payoff: The discounted payoff of one path, from one row of the case and independent standard normals of
            shape `(steps, factors)`. It may return a pytree of arrays, or `Controlled`. Bind further arguments
            with `functools.partial`, which does not compile again at each call as a new `lambda` does.
        case: A record or another pytree. Its fields broadcast, and all rows share the same draws.
        key: From `jax.random.key`. The same key gives the same result, on any number of devices.
        steps: The number of time steps.
        factors: The number of normals in each step. Put the most important first.
        paths: The number of paths, rounded up to a multiple of 32 (of 64 for antithetic pairs).
        sampler: `"sobol"` for scrambled Sobol points in Brownian-bridge order, `"antithetic"` or `"random"`.
        greeks: Whether to return the derivatives too.

    Returns:
        An `Estimate`. With `greeks`, also a second one, whose `value` and `standard_error` are records like `case`.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from jaxprice import montecarlo
    >>> def call(case, normals):
    ...     growth = jnp.exp(case["volatility"] * normals[0, 0] - case["volatility"] ** 2 / 2)
    ...     return jnp.maximum(case["spot"] * growth - 100, 0)
    >>> price, greeks = montecarlo.simulate(call, {"spot": 100.0, "volatility": 0.2}, jax.random.key(0), greeks=True)
    >>> print(f"{price.value:.2f} {greeks.value['spot']:.3f}")
    7.97 0.540
    """
    return run(payoff, case, key, steps=steps, factors=factors, paths=paths, sampler=sampler, greeks=greeks)


def run(
    payoff: Payoff,
    case: Any,
    key: Array,
    *,
    steps: int,
    factors: int,
    paths: int,
    sampler: Sampler,
    greeks: bool,
    expects: type | tuple[type, ...] | None = None,
    rules: Rules | None = None,
) -> Any:
    """`simulate`, with the `expects` and `rules` of `checked`. A product calls it directly, outside any `jit`."""
    steps, factors = whole_number("steps", steps, 1, _MOST_DRAWS), whole_number("factors", factors, 1, _MOST_DRAWS)
    paths = whole_number("paths", paths, 1, _MOST_PATHS)
    if sampler not in get_args(Sampler):
        raise ValueError(f"sampler must be one of {', '.join(map(repr, get_args(Sampler)))}, got {sampler!r}")
    if steps * factors > (most := SOBOL_DIMENSIONS if sampler == "sobol" else _MOST_DRAWS):
        advice = "; use fewer steps or another sampler" if sampler == "sobol" else ""
        raise ValueError(f"steps × factors must be at most {most} for {sampler}, got {steps * factors}{advice}")
    _check_key(key)
    bound, arrays = _unbind(payoff)
    dtype = float_type(case)
    arrays = [x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x for x in arrays]
    if dtype == np.float64:
        # Otherwise a NumPy number in place of a Python one would cost a new compilation.
        case = jax.tree.map(lambda leaf: np.float64(leaf) if isinstance(leaf, float) else leaf, case)
    # Inside a traced program, such as a grid, or under a mesh of its own, the caller decides what runs where.
    devices = jax.local_devices()[:REPLICATES]
    mesh = None
    if len(devices) > 1 and jax.sharding.get_abstract_mesh().empty and is_eager((case, key, arrays)):
        mesh = Mesh(devices, "replicates")
        everywhere = NamedSharding(mesh, PartitionSpec())
        case, key, arrays = jax.tree.map(
            lambda leaf: jax.device_put(leaf, everywhere) if isinstance(leaf, Array) else leaf, (case, key, arrays)
        )
    points = -(-paths // (REPLICATES * (2 if sampler == "antithetic" else 1)))
    plan = _Plan(bound, steps, factors, points, sampler, bool(greeks), mesh, jax.default_backend() == "cpu")
    return _compiled(expects, rules)(case, key, arrays, plan)


def _check_key(key: Any) -> None:
    dtype, shape = getattr(key, "dtype", np.dtype(object)), getattr(key, "shape", None)
    if not (shape == () if jnp.issubdtype(dtype, jax.dtypes.prng_key) else dtype == np.uint32 and shape == (2,)):
        raise TypeError(f"key must be one random key, such as jax.random.key(0), got {key!r:.60}")


class _Bound(NamedTuple):
    """A payoff without the arrays bound to it. Equal ones share a compilation, which partial functions do not."""

    function: Payoff
    structure: Any
    options: tuple[Any, ...]  # `None` marks the place of an array.

    def rebind(self, arrays: list[Array]) -> Payoff:
        remaining = iter(arrays)
        args, keywords = self.structure.unflatten([next(remaining) if x is None else x for x in self.options])
        return functools.partial(self.function, *args, **keywords)


def _unbind(payoff: Payoff) -> tuple[_Bound, list[Any]]:
    payoff = functools.partial(payoff)
    leaves, structure = jax.tree.flatten((payoff.args, payoff.keywords))
    options = tuple(None if isinstance(leaf, Array | np.ndarray) else leaf for leaf in leaves)
    arrays = [leaf for leaf, option in zip(leaves, options, strict=True) if option is None]
    return _Bound(payoff.func, structure, options), arrays


class _Plan(NamedTuple):
    payoff: _Bound
    steps: int
    factors: int
    points: int  # In one replicate. An antithetic pair is one point.
    sampler: Sampler
    greeks: bool
    mesh: Mesh | None
    on_cpu: bool

    @property
    def batch(self) -> int:
        """Points in memory at a time: a cacheful on a CPU, and enough to keep an accelerator busy."""
        fitting = (2**16 if self.on_cpu else 2**19) // (self.steps * self.factors)
        return 1 << min(self.points, max(fitting, 128), 2048 if self.on_cpu else 16384).bit_length() - 1


@functools.cache
def _compiled(expects: type | tuple[type, ...] | None, rules: Rules | None) -> Callable[..., Any]:
    @checked(static=("plan",), by_row=True, expects=expects, rules=rules)
    def monte_carlo(case: Any, key: Array, arrays: list[Array], plan: _Plan) -> Any:
        seeds = replicate_seeds(plan.sampler, key, REPLICATES, plan.steps * plan.factors)
        means = _replicates(plan, plan.payoff.rebind(arrays), case, seeds)
        return tuple(map(_summarise, means)) if plan.greeks else _summarise(means)

    return monte_carlo


def _summarise(means: Any) -> Estimate:
    def error(leaf: Array) -> Array:
        variance = jnp.var(leaf, axis=0, ddof=1) / REPLICATES
        return jnp.where(jnp.isnan(variance), variance, safe_sqrt(variance))

    return Estimate(jax.tree.map(lambda leaf: leaf.mean(axis=0), means), jax.tree.map(error, means))


def _replicates(plan: _Plan, payoff: Payoff, case: Any, seeds: Array) -> Any:
    """Each replicate's mean, or with Greeks its mean and that mean's derivatives."""
    dtype = float_type(case)

    @jax.jit  # Traced once, for the shape and for the sweeps.
    def path(case: Any, normals: Array) -> Any:
        result = payoff(case, normals)
        result = _controls.as_vector(result) if isinstance(result, Controlled) else result
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), result)

    slopes = None
    if isinstance(_result(plan, path, case), Controlled):
        means = _sweep(plan._replace(greeks=False), path, case, seeds, None)
        slopes = _controls.slopes(*means)
        if not plan.greeks:
            return _controls.apply(means, slopes)
    return _sweep(plan, path, case, seeds, slopes)


def _result(plan: _Plan, path: Payoff, case: Any) -> Any:
    return jax.eval_shape(path, case, jax.ShapeDtypeStruct((plan.steps, plan.factors), float_type(case)))


def _sweep(plan: _Plan, path: Payoff, case: Any, seeds: Array, slopes: Array | None) -> Any:
    batch, dtype = plan.batch, float_type(case)
    signs = 2 if plan.sampler == "antithetic" else 1
    single = slopes is not None or getattr(_result(plan, path, case), "shape", None) == ()
    differentiate: Callable[..., Any] = jax.grad if single else jax.jacrev

    def replicate(seeds: Array, slope: Array | None) -> Any:
        draw = drawer(plan.sampler, seeds, plan.steps, plan.factors, points=plan.points, batch=batch, dtype=dtype)

        def share(start: Array) -> Any:
            normals, wanted = draw(start), start + jnp.arange(batch, dtype=start.dtype) < plan.points
            if signs == 2:
                normals, wanted = jnp.concatenate([normals, -normals], axis=-1), jnp.tile(wanted, 2)

            def total(leaf: Array) -> Array:
                kept = jnp.where(jax.lax.broadcast_to_rank(wanted, leaf.ndim), leaf, 0)
                return jnp.sum(kept, axis=-1) / (signs * plan.points)

            def value(case: Any) -> tuple[Any, Any]:
                result = jax.tree.map(total, jax.vmap(path, in_axes=(None, -1), out_axes=-1)(case, normals))
                result = result if slope is None else _controls.apply(result, slope)
                return result, result

            if not plan.greeks:
                return value(case)[0]
            derivatives, result = differentiate(value, has_aux=True)(case)
            return result, derivatives

        # Under differentiation, a batch is simulated again instead of being stored.
        return _sum_over_batches(jax.checkpoint(share, prevent_cse=False), -(-plan.points // batch), batch)

    def on_one_device(seeds: Array, slopes: Array | None) -> Any:
        if plan.on_cpu:
            return jax.lax.map(lambda pair: jax.checkpoint(replicate, prevent_cse=False)(*pair), (seeds, slopes))
        return jax.vmap(replicate)(seeds, slopes)

    return on_one_device(seeds, slopes) if plan.mesh is None else _spread(on_one_device, plan.mesh, seeds, slopes)


def _sum_over_batches(share: Callable[[Array], Any], count: int, batch: int) -> Any:
    if count == 1:
        return share(jnp.uint32(0))

    def add(total: Any, start: Array) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, total, share(start)), None

    starts = jnp.arange(count, dtype=jnp.uint32) * batch
    return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, jax.eval_shape(share, starts[0])), starts)[0]


def _spread(function: Callable[..., Any], mesh: Mesh, *replicates: Any) -> Any:
    """Give each device whole replicates, so that no sum depends on how many devices there are."""
    order = np.arange(-(-REPLICATES // mesh.size) * mesh.size) % REPLICATES

    @functools.partial(
        jax.shard_map, mesh=mesh, in_specs=PartitionSpec("replicates"), out_specs=PartitionSpec(), check_vma=False
    )
    def gathered(*own: Any) -> Any:
        return jax.lax.all_gather(function(*own), "replicates")

    return jax.tree.map(lambda leaf: leaf[:REPLICATES], gathered(*jax.tree.map(lambda leaf: leaf[order], replicates)))
