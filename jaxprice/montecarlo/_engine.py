"""The mean of a payoff over paths, with errors from independent replicates."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.montecarlo import _controls
from jaxprice.montecarlo._bias import is_biased
from jaxprice.montecarlo._controls import Controlled
from jaxprice.montecarlo._jumps import has_moving_jump
from jaxprice.montecarlo._replicates import REPLICATES, Branching, Draws, means, means_and_greeks, price, summarise
from jaxprice.montecarlo._sampling import Sampler, most_draws, replicate_seeds
from jaxprice.montecarlo._totals import Replicated, with_replicates
from jaxprice.records import Rules, as_tolerance, float_type, whole_number
from jaxprice.runtime import Mesh, PathFunction, accuracy_check, checked, on_all_devices, unchecked

Payoff = Callable[..., Any]

PATHS = 65_536
_MOST_PATHS = REPLICATES * 2**30

_BIAS = "the time steps may bias this simulation by more than its standard error; take more steps, or give a tolerance"
_THRESHOLD = (
    "the payoff jumps at a threshold, and the Greeks of a simulation miss that jump; smooth it, or in a payoff of "
    "your own write it with montecarlo.condition or montecarlo.bridge_survival"
)


class Product(NamedTuple):
    """What a product knows about its payoff.

    Attributes:
        setup: From the case to what the payoff takes in its place. The checks on the payoff then share that work.
        search: Whether the payoff holds a user's function, which may jump.
        negligible: From the case to a bias that is of no concern, however small the standard error is.
        at_a_branch: The cause for refusing the Greeks of a `Branching` payoff whose paths take different branches.
    """

    setup: Callable[[Any], Any] | None = None
    search: bool = False
    negligible: Callable[[Any], Array] | None = None
    at_a_branch: str = ""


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
    tolerance: float = 0.0,
) -> Any:
    """The mean of `payoff(case, normals)` over paths, with its standard error, for each row of `case`.

    The paths form 32 independent replicates, whose spread gives the error. Memory does not grow with `paths`.
    Derivatives are unbiased if the payoff is continuous in the case: `bridge_survival` and `condition` make it so
    at barriers and thresholds. The Greeks of a payoff that jumps are refused, and so is a price that the steps of a
    CIR rate or a `diffusion` may bias by more than its standard error.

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
        tolerance: A bias from the steps to accept, in the unit of the price. `math.inf` turns every check off.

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
    product = Product(search=True)
    return run(
        payoff,
        case,
        key,
        steps=steps,
        factors=factors,
        paths=paths,
        sampler=sampler,
        greeks=greeks,
        tolerance=tolerance,
        product=product,
    )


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
    tolerance: float = 0.0,
    expects: type | tuple[type, ...] | None = None,
    rules: Rules | None = None,
    product: Product | None = None,
) -> Any:
    """`simulate`, with the `expects` and `rules` of `checked`. A product calls it directly, outside any `jit`."""
    steps = whole_number("steps", steps, 1, most_draws("random"))
    factors = whole_number("factors", factors, 1, most_draws("random"))
    paths = whole_number("paths", paths, 1, _MOST_PATHS)
    if sampler not in get_args(Sampler):
        raise ValueError(f"sampler must be one of {', '.join(map(repr, get_args(Sampler)))}, got {sampler!r}")
    if steps * factors > (most := most_draws(sampler)):
        advice = "; use fewer steps or another sampler" if sampler == "sobol" else ""
        raise ValueError(f"steps × factors must be at most {most} for {sampler}, got {steps * factors}{advice}")
    check_key(key)
    tolerance = as_tolerance(tolerance)
    bound, arrays = _unbind(payoff)
    dtype = float_type(case)
    arrays = [x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x for x in arrays]
    if dtype == np.float64:
        # Otherwise a NumPy number in place of a Python one would cost a new compilation.
        case = jax.tree.map(lambda leaf: np.float64(leaf) if isinstance(leaf, float) else leaf, case)
    (case, key, arrays), mesh = on_all_devices((case, key, arrays), REPLICATES)
    points = -(-paths // (REPLICATES * (2 if sampler == "antithetic" else 1)))
    job = _Job(
        bound,
        steps,
        factors,
        points,
        sampler,
        bool(greeks),
        tolerance,
        with_replicates.value,
        mesh,
        product or Product(),
    )
    return _compiled(expects, rules)(case, key, arrays, job)


def check_key(key: Any) -> None:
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


class _Job(NamedTuple):
    payoff: _Bound
    steps: int
    factors: int
    points: int
    sampler: Sampler
    greeks: bool
    tolerance: float
    replicated: bool
    mesh: Mesh | None
    product: Product


@functools.cache
def _compiled(expects: type | tuple[type, ...] | None, rules: Rules | None) -> Callable[..., Any]:
    @checked(static=("job",), by_row=True, expects=expects, rules=rules)
    def monte_carlo(case: Any, key: Array, arrays: list[Array], job: _Job) -> Any:
        with unchecked(job.tolerance == math.inf):
            return _one_row(job.payoff.rebind(arrays), case, key, job)

    return monte_carlo


def _one_row(payoff: Payoff, case: Any, key: Array, job: _Job) -> Any:
    normals, product = jax.ShapeDtypeStruct((job.steps, job.factors), float_type(case)), job.product
    seeds = replicate_seeds(job.sampler, key, REPLICATES, job.steps * job.factors)
    draws = Draws(job.sampler, normals, job.points, seeds, job.mesh)

    def path(case: Any, normals: Array) -> Any:
        result = payoff(case, normals)
        result = _controls.as_vector(result) if isinstance(result, Controlled) else result
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, normals.dtype), result)

    functions: list[PathFunction] = []

    def prepare(case: Any) -> tuple[list[Array], Any]:
        inputs = product.setup(case) if product.setup else case
        functions.append(PathFunction(path, inputs, normals))
        moving, fixed = functions[0].prepare(inputs)
        return moving, (fixed, inputs)

    if job.greeks:
        moving, pull_back, (fixed, inputs) = jax.vjp(prepare, case, has_aux=True)
    else:
        moving, (fixed, inputs) = prepare(case)
    function, slopes = functions[0], None
    if (controlled := isinstance(function.shapes, Controlled)) or not job.greeks:
        results = means(function, (moving, fixed), draws)
        slopes = _controls.slopes(*results) if controlled else None
    if job.greeks:
        results, derivatives = means_and_greeks(function, (moving, fixed), draws, slopes, pull_back)
    prices = price(results, slopes)

    def estimate(replicates: Any) -> Any:
        return Replicated.of(summarise(replicates), replicates) if job.replicated else summarise(replicates)

    result = (estimate(prices), estimate(derivatives)) if job.greeks else estimate(prices)
    negligible = jnp.maximum(product.negligible(case), job.tolerance) if product.negligible else job.tolerance
    biased = is_biased(path, function, inputs, draws, prices, slopes, negligible)
    result = accuracy_check(result, biased, _BIAS, by=case)

    order = 0 if job.greeks else 1
    if product.search:
        # What the payoff has bound or closed over may be differentiated too.
        opened, outside = jax.closure_convert(path, inputs, jnp.zeros_like(normals))
        jumps = has_moving_jump(lambda every, normals: opened(every[0], normals, *every[1]), (inputs, outside), normals)
        result = accuracy_check(result, jumps, _THRESHOLD, by=(case, outside), order=order)
    if isinstance(results, Branching):
        differ = results.branch.min() < results.branch.max()
        result = accuracy_check(result, differ, product.at_a_branch, by=case, order=order)
    return result
