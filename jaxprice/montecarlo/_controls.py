"""Control variates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

MOST_CONTROLS = 4  # Each slope costs one of the replicates' degrees of freedom.


class Controlled(NamedTuple):
    """What a payoff returns to have the noise that it shares with its controls removed.

    Attributes:
        value: The payoff, a single number.
        controls: Up to four numbers whose mean is zero for every case, such as a discounted asset less its price.
    """

    value: ArrayLike
    controls: ArrayLike


def as_vector(result: Controlled) -> Controlled:
    value, controls = jnp.asarray(result.value), jnp.atleast_1d(jnp.asarray(result.controls))
    if value.ndim or controls.ndim > 1 or not 1 <= controls.size <= MOST_CONTROLS:
        raise ValueError(
            f"Controlled takes one value and 1 to {MOST_CONTROLS} controls, "
            f"got shapes {value.shape} and {controls.shape}"
        )
    return Controlled(value, controls)


def slopes(values: Array, controls: Array) -> Array:
    """For each replicate, the regression of the other replicates' means on their controls.

    A slope that never sees the draws it is applied to leaves no bias. Regressing means, and not paths, finds the
    slope that suits the sampler: for Sobol points it differs (Hickernell, Lemieux and Owen, 2005).
    """
    values, controls = jax.lax.stop_gradient((values, controls))
    count = len(values)
    scale = jnp.max(jnp.abs(controls), axis=0, keepdims=True)
    scale = jnp.where(scale > 0, scale, 1)

    def leave_out(index: Array) -> Array:
        others = (index + jnp.arange(1, count)) % count
        x, y = controls[others] / scale, values[others]
        x, y = x - x.mean(axis=0, keepdims=True), y - y.mean()
        # The ridge is far below the noise, and lets controls be constant or repeated.
        ridge = jnp.finfo(x.dtype).eps ** 0.5 * jnp.eye(x.shape[1], dtype=x.dtype)
        return jnp.linalg.solve(x.T @ x + ridge, x.T @ y)

    return jax.vmap(leave_out)(jnp.arange(count)) / scale


def apply(result: Controlled, slope: Array) -> Array:
    return jnp.asarray(result.value) - jnp.sum(slope * result.controls, axis=-1)
