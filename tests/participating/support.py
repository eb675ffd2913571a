"""What the tests of participating contracts share. Compilation is most of their time, so each compiles once."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxprice as jp
from jaxprice.records import inputs, is_record

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "values.json").read_text())


def stack(base, changes):
    """A case with one row for each set of changes, in which every field varies by row."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *(jp.replace(base, change) for change in changes))


def row(tree, index):
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], tree)


class Compiled:
    """A function of a case whose every field varies by row, and its reverse pass, as one program.

    Reverse mode is where a guarded branch would leak its NaN.
    """

    def __init__(self, function):
        def both(case, weights):
            values, pull_back = jax.vjp(function, case)
            leaves, structure = jax.tree.flatten(values)
            return values, pull_back(
                structure.unflatten([jnp.full_like(leaf, weights[i]) for i, leaf in enumerate(leaves)])
            )[0]

        self._both = jax.jit(both)

    def _run(self, case, index):
        return jax.tree.map(np.asarray, self._both(case, 1.0 * (np.arange(16) == index)))

    def values(self, case):
        return self._run(case, 0)[0]

    def gradients(self, case):
        """For each result, a record of each row's derivatives."""
        structure = jax.tree.structure(self.values(case))
        return structure.unflatten([self._run(case, index)[1] for index in range(structure.num_leaves)])


def assert_gradient(compiled, case, rows, *, skip=(), step=1e-6):
    """Compare each result of a `Compiled` with a central difference in a random direction through all fields."""
    generator = np.random.default_rng(0)
    moves = {item.name: generator.uniform(0.5, 1) * generator.choice([-1, 1]) for item in inputs(case)}
    moves |= dict.fromkeys(skip, 0.0)

    def moved(size):
        changes = {item.name: item.value + size * moves[item.name] for item in inputs(case)}
        return jax.tree.leaves(compiled.values(jp.replace(case, changes)))

    gradients = jax.tree.leaves(compiled.gradients(case), is_leaf=is_record)
    for index, (gradient, up, down) in enumerate(zip(gradients, moved(step), moved(-step), strict=True)):
        slope = sum(moves[item.name] * item.value.reshape(len(up), -1).sum(axis=1) for item in inputs(gradient))
        expected = (up - down) / (2 * step)
        np.testing.assert_allclose(slope[rows], expected[rows], 1e-6, 1e-6, equal_nan=False, err_msg=f"result {index}")


def assert_finite(tree):
    for path, leaf in jax.tree.leaves_with_path(tree):
        assert np.isfinite(leaf).all(), jax.tree_util.keystr(path)
