"""Finding a jump in a payoff, which the derivatives of its paths would miss.

A payoff can only jump where it makes a decision, such as a comparison. A decision biases the Greeks if it depends on
both the path and the case. Bisection between two paths finds where one changes, and there the payoff either jumps, as
a digital does, or is continuous, as `where(x > k, x − k, 0)` is.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import JaxprEqn, Literal, jaxprs_in_params

from jaxprice.montecarlo._sampling import drawer
from jaxprice.records import is_traced
from jaxprice.runtime import Program

_F = TypeVar("_F", bound=Callable[..., Any])

_SCOPE = "known_to_be_continuous"
_PAIRS = 256
_WIDEST = 4.0  # Some paths are stretched up to this much, to reach thresholds that few paths do.
_ON_PATH, _ON_CASE = 1, 2
_ROUNDING = ("sign", "floor", "ceil", "round", "rem")


def continuous(function: _F) -> _F:
    """Mark a function whose decisions join smoothly, so that a payoff built from such needs no search."""

    @functools.wraps(function)
    def marked(*args: Any, **kwargs: Any) -> Any:
        with jax.named_scope(_SCOPE):
            return function(*args, **kwargs)

    return cast(_F, marked)


def find_jump(program: Program, case: Any, path: jax.ShapeDtypeStruct) -> Array | None:
    """Whether a payoff jumps at a place that moves with the case, or `None` if its program shows that it cannot."""
    if not _decides(program):
        return None
    fields = jax.lax.stop_gradient(jax.tree.leaves(case))
    # What the payoff has bound or closed over may be differentiated too.
    outside = {name: jax.lax.stop_gradient(value) for name, value in program.constants.items() if is_traced(value)}
    program = program._replace(
        inputs=[*outside, *program.inputs], constants={k: v for k, v in program.constants.items() if k not in outside}
    )
    inputs = [*outside.values(), *fields]

    @jax.jit
    def evaluate(normals: Array) -> tuple[list[Array], list[Array]]:
        results, _, outcomes = _follow(program, [*inputs, normals], [_ON_CASE] * len(inputs) + [_ON_PATH])
        return results, outcomes

    if not (decisions := len(jax.eval_shape(evaluate, path)[1])):
        return None
    rounds, widening = (32, 1024) if path.dtype.itemsize == 8 else (16, 64)

    def across(
        first: Array, second: Array, decision: Array, initial: Array
    ) -> tuple[list[Array], list[Array], list[Array]]:
        """The payoff's change where this decision changes between two paths, its changes on either side, its size."""

        def halve(share: Array, step: Array) -> tuple[Array, None]:
            outcome = jnp.stack(evaluate(first + (share + step) * (second - first))[1])[decision]
            return jnp.where(outcome == initial, share + step, share), None

        zero, steps = jnp.zeros((), path.dtype), 0.5 ** jnp.arange(1, rounds + 1, dtype=path.dtype)
        near = jax.lax.scan(halve, zero, steps)[0] + steps[-1] * jnp.asarray([-widening, 0, 1, widening], path.dtype)
        values = jax.lax.map(lambda share: evaluate(first + share * (second - first))[0], near)
        changes = [jnp.abs(jnp.diff(value, axis=0)) for value in values]
        return [x[1] for x in changes], [x[0] + x[2] for x in changes], [jnp.abs(value[1]) for value in values]

    # Each ordinary path takes one decision, and is paired with a path on which that comes out otherwise.
    pilot, own = _pilot_paths(path), jnp.arange(_PAIRS)
    outcomes = jnp.stack(jax.vmap(evaluate, in_axes=-1)(pilot)[1])[own % decisions]
    initial = outcomes[own, own]
    turn = (jnp.arange(2 * _PAIRS)[None] - 2 * own[:, None]) % (2 * _PAIRS)
    other = jnp.argmax(jnp.where(outcomes != initial[:, None], turn, -1), axis=1)
    found = jax.vmap(across, in_axes=-1, out_axes=-1)(pilot[..., :_PAIRS], pilot[..., other], own % decisions, initial)

    def jumps(inside: Array, beside: Array, size: Array) -> Array:
        # Formulas that agree in theory, such as a series and its limit, differ in their last digits.
        rounding = jnp.finfo(path.dtype).eps ** 0.5 * (size + jnp.nanmedian(size, axis=-1, keepdims=True))
        return jnp.any(inside > beside + rounding)

    return jnp.any(jnp.stack(list(map(jumps, *found))))


def _pilot_paths(path: jax.ShapeDtypeStruct) -> Array:
    """Ordinary paths and then as many stretched ones, along the last axis. They are the same for every key."""
    draw = drawer(
        "random",
        jnp.zeros((2, 1, 1), jnp.uint32),
        *path.shape,
        points=2 * _PAIRS,
        batch=2 * _PAIRS,
        dtype=path.dtype,
    )
    stretch = np.concatenate([np.ones(_PAIRS), np.linspace(1, _WIDEST, _PAIRS)]).astype(path.dtype)
    return draw(jnp.uint32(0)) * stretch[None, None]


def _parts(step: JaxprEqn) -> list[Program]:
    """The programs that a step runs, where they can be followed."""
    parts = [Program.of(part) for part in jaxprs_in_params(step.params)]
    called = len(parts) == 1 and (len(parts[0].inputs), len(parts[0].outputs)) == (len(step.invars), len(step.outvars))
    return parts if called or step.primitive.name == "cond" else []


def _is_trusted(step: JaxprEqn) -> bool:
    return _SCOPE in str(step.source_info.name_stack)


def _is_decision(step: JaxprEqn) -> bool:
    """Whether a step takes real numbers to truth values or whole numbers."""

    def real(atom: Any) -> bool:
        return jnp.issubdtype(atom.aval.dtype, jnp.inexact)

    name = step.primitive.name
    discrete = name in _ROUNDING or not all(map(real, step.outvars))
    return discrete and any(map(real, step.invars)) and name not in ("is_finite", "bitcast_convert_type")


def _decides(program: Program) -> bool:
    steps = (step for step in program.steps if not _is_trusted(step))
    return any(any(map(_decides, parts)) if (parts := _parts(step)) else _is_decision(step) for step in steps)


_Followed = tuple[list[Array], list[int], list[Array]]


def _follow(program: Program, arguments: Sequence[Any], sources: Sequence[int]) -> _Followed:
    """Run a program. Gives its results, what each depends on, and a number for the outcome of each decision."""
    known = {name: (value, 0) for name, value in program.constants.items()}
    known.update(zip(program.inputs, zip(arguments, sources, strict=True), strict=True))

    def read(atoms: Sequence[Any]) -> tuple[list[Any], list[int]]:
        pairs = [(atom.val, 0) if isinstance(atom, Literal) else known[atom] for atom in atoms]
        return [value for value, _ in pairs], [source for _, source in pairs]

    outcomes: list[Array] = []
    for step in program.steps:
        results, origins, found = _follow_step(step, *read(step.invars))
        known.update(zip(step.outvars, zip(results, origins, strict=True), strict=True))
        outcomes += found
    return *read(program.outputs), outcomes


def _follow_step(step: JaxprEqn, values: list[Any], sources: list[int]) -> _Followed:
    name, parts, source = step.primitive.name, _parts(step), functools.reduce(int.__or__, sources, 0)
    matters = source == _ON_PATH | _ON_CASE and not _is_trusted(step)
    if matters and name == "scan":
        return _follow_scan(step, parts[0], values, sources)
    if matters and name == "cond":
        each = [_follow(part, values[1:], sources[1:]) for part in parts]
        chosen = [jax.lax.select_n(values[0], *options) for options in zip(*(one[0] for one in each), strict=True)]
        return chosen, [source] * len(chosen), [outcome for one in each for outcome in one[2]]
    if matters and parts:
        return _follow(parts[0], values, sources)
    with step.ctx.manager:
        results = step.primitive.bind(*values, **step.primitive.get_bind_params(step.params))
    results = list(results) if step.primitive.multiple_results else [results]
    outcomes = []
    if matters and _is_decision(step):
        whole = [result for result in results if name in _ROUNDING or not jnp.issubdtype(result.dtype, jnp.inexact)]
        outcomes = [_digest(values[0] / values[1] if name == "rem" else result) for result in whole]
    return results, [source] * len(results), outcomes


def _follow_scan(step: JaxprEqn, body: Program, values: list[Any], sources: list[int]) -> _Followed:
    def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    carried, stop = unstacked(step.outvars, body.outputs), unstacked(step.invars, body.inputs)
    start, origins = stop - carried, list[int]()

    def advance(state: list[Array], inputs: list[Array]) -> tuple[list[Array], tuple[list[Array], list[Array]]]:
        results, origins[:], outcomes = _follow(body, [*values[:start], *state, *inputs], sources)
        return results[:carried], (results[carried:], outcomes)

    while True:  # What the state comes to depend on, it depends on from the first pass.
        anew: Callable[..., tuple[Any, Any]] = functools.partial(advance)  # `scan` would reuse the first trace.
        state, (stacked, outcomes) = jax.lax.scan(
            anew, values[start:stop], values[stop:], step.params["length"], step.params["reverse"]
        )
        reached = [before | after for before, after in zip(sources[start:stop], origins, strict=False)]
        if reached == sources[start:stop]:
            return [*state, *stacked], [*reached, *origins[carried:]], list(map(_digest, outcomes))
        sources = [*sources[:start], *reached, *sources[stop:]]


def _digest(outcomes: Array) -> Array:
    """One number that changes when any outcome does."""
    flat = outcomes.astype(jnp.int32).ravel()
    return jnp.sum(flat * jnp.arange(1, 2 * flat.size, 2, dtype=jnp.int32), dtype=jnp.int32)
