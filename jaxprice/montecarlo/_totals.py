"""The standard error of a sum of estimates that come from the same paths.

Their errors are correlated, so neither they nor their squares add up. What does is each replicate's deviation from the
mean, which a simulation hands over only when it is asked to.
"""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxprice.montecarlo._estimate import Estimate
from jaxprice.numerics import safe_sqrt
from jaxprice.runtime import AccuracyWarning, warn

with_replicates = jax.make_user_context(False)
"""Within `with_replicates(True)`, a simulation returns `Replicated`. JAX keeps the traces of the two apart."""

_BOUND = (
    "the standard error of the total is only an upper bound, since the pricer builds an Estimate of its own; "
    "return the simulation's, and scale it with weights"
)


@jax.tree_util.register_pytree_node_class
class Replicated(Estimate):
    """With `deviations`, which are like `value` with the replicates last, and whose norm is the standard error."""

    deviations: Any

    def tree_flatten(self) -> tuple[tuple[Any, Any, Any], None]:
        return (self.value, self.standard_error, self.deviations), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Any) -> Self:
        estimate = cls(*parts[:2])
        estimate.deviations = parts[2]
        return estimate

    @classmethod
    def of(cls, estimate: Estimate, replicates: Any) -> Self:
        def deviations(mean: Any, each: Any) -> Any:
            return jnp.moveaxis(each - mean[None], 0, -1) / (len(each) * (len(each) - 1)) ** 0.5

        return cls.tree_unflatten(None, (*estimate, jax.tree.map(deviations, estimate.value, replicates)))


def map_parts(function: Callable[[Any], Any], estimate: Estimate) -> Estimate:
    """Apply a function that only rearranges a tree to the value and to all that is shaped like it."""
    if isinstance(estimate, Replicated):
        return Replicated.tree_unflatten(None, tuple(map(function, estimate.tree_flatten()[0])))
    return Estimate(*map(function, estimate))


def _is_estimate(node: Any) -> bool:
    return isinstance(node, Estimate)


def summable(result: Any, sign: ArrayLike = 1) -> Any:
    """With deviations in place of each standard error, so that multiples of this `sign` can be added up."""

    def opened(node: Any) -> Any:
        if isinstance(node, Replicated):
            return Estimate(node.value, node.deviations)
        if not isinstance(node, Estimate):
            return node
        warn(AccuracyWarning(_BOUND))
        return Estimate(node.value, jax.tree.map(lambda x: sign * jnp.asarray(x)[..., None], node.standard_error))

    return jax.tree.map(opened, result, is_leaf=_is_estimate)


def with_errors(total: Any) -> Any:
    """From a sum of what `summable` gives, back to standard errors."""

    def norm(deviations: Any) -> Any:
        variance = jnp.sum(deviations**2, axis=-1)
        return jnp.where(jnp.isnan(variance), variance, safe_sqrt(variance))

    def closed(node: Any) -> Any:
        return Estimate(node.value, jax.tree.map(norm, node.standard_error)) if _is_estimate(node) else node

    return jax.tree.map(closed, total, is_leaf=_is_estimate)
