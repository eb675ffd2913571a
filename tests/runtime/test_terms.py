from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxprice.runtime import for_all_choices, for_each, stored_terms, sum_of_terms


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_terms_and_their_derivatives_are_those_of_the_plain_sum(backend):
    def stacked(x, y):
        (first, second), (swapped, doubled) = for_all_choices(tuple(for_each(jnp.sin, x, y)), 2)
        terms = jnp.where(swapped, second, first) * jnp.where(doubled, 2, 1)
        return jnp.sum(sum_of_terms(terms, 2) + 10 * stored_terms(terms, 2)[1, 0])

    x, y = np.array([0.1, 0.2, 0.3]), np.array([1.0])
    with mock.patch("jax.default_backend", return_value=backend):
        value, (by_x, by_y) = jax.jit(jax.value_and_grad(stacked, argnums=(0, 1)))(x, y)
    np.testing.assert_allclose(value, np.sum(3 * np.sin(x) + 13 * np.sin(y)), rtol=1e-15)
    np.testing.assert_allclose([*by_x, *by_y], [*3 * np.cos(x), *39 * np.cos(y)], rtol=1e-15)
