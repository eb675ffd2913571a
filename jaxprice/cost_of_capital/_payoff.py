"""A user's payoff, and what its traced program says about its shape.

Samples cannot tell how a jump moves with the contract's terms. The comparison that makes the jump can, so every
comparison, maximum and rounding of the drivers is read out as a margin: a number that changes sign at the threshold.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import JaxprEqn, Literal

from jaxprice.cost_of_capital._cases import Contract
from jaxprice.runtime import Program, parts_of, trace

X, Y = frozenset("x"), frozenset("y")

_ABOVE, _BELOW = {"gt", "le", "le_to"}, {"lt", "ge", "lt_to"}
_ROUNDINGS = {"floor", "ceil", "round", "rem"}
_RANKINGS = {"reduce_max", "reduce_min", "argmax", "argmin", "sort", "cummax", "cummin"}
_KINKS = {"max", "min", "abs", "clamp", "reduce_max", "reduce_min", "sort", "cummax", "cummin"}
_COPIES = {"broadcast_in_dim", "reshape", "squeeze", "copy", "neg"}
_POSITIVE = {"exp", "exp2", "logistic", "sqrt"}
_KEEPS_ORDER = {"add", "sub", "max", "min", "expm1", "log", "log1p", "tanh", "erf", "erfc"}
_KEEPS_ORDER |= _COPIES | _POSITIVE | _ABOVE | _BELOW
# Longer loops and longer lists are not opened, and their thresholds count as hidden.
_LONGEST = 16


class _Threshold(NamedTuple):
    margins: Array
    reads: frozenset[str]
    jumps: bool
    crossings: int  # How often each margin is expected to change sign along a line.


class _Traits(NamedTuple):
    """How a value in the program depends on the drivers."""

    reads: frozenset[str] = frozenset()
    thresholds: frozenset[int] = frozenset()
    hidden: bool = False  # It may have thresholds that could not be read.
    one_way: bool = True  # It only rises with y, or only falls, whatever x is.
    one_sign: bool = True


class _Value(NamedTuple):
    array: Any
    traits: _Traits = _Traits()


class Payoff:
    """The payoff of a contract, whose numbers may be replaced in each call."""

    def __init__(self, contract: Contract) -> None:
        def amount(x: Array, y: Array, contract: Contract) -> Array:
            result = jnp.asarray(contract.payoff(x, y, contract), x.dtype)
            if result.shape:
                raise ValueError(f"payoff must return one number for one state, got shape {result.shape}")
            return result

        state = jnp.zeros_like(contract.years)
        self.amount = jax.jit(amount)
        self._program, _ = trace(self.amount, state, state, contract)
        self.margins = jax.jit(self._margins, static_argnums=0)

        def survey(contract: Contract) -> None:
            traits, thresholds = self._read(state, state, contract)
            self.one_way, self.hidden = traits.one_way, traits.hidden
            self._kinds = [(t.reads, t.jumps, t.crossings) for t in thresholds for _ in range(t.margins.size)]

        jax.eval_shape(survey, contract)

    def jumps(self, *reads: frozenset[str]) -> np.ndarray:
        """For each margin that reads just those drivers, whether the payoff may jump there, and not only bend."""
        return np.array([jumps for group in reads for own, jumps, _ in self._kinds if own == group], bool)

    def crossings(self, *reads: frozenset[str]) -> int:
        return sum(count for own, _, count in self._kinds if own in reads)

    def _margins(self, reads: frozenset[str], x: Array, y: Array, contract: Contract) -> Array:
        found = [t.margins.ravel().astype(x.dtype) for t in self._read(x, y, contract)[1] if t.reads == reads]
        return jnp.concatenate([jnp.zeros(0, x.dtype), *found])

    def _read(self, x: Array, y: Array, contract: Contract) -> tuple[_Traits, list[_Threshold]]:
        drivers = [_Value(x, _Traits(X, one_sign=False)), _Value(y, _Traits(Y, one_sign=False))]
        reader = _Reader()
        (result,) = reader.run(self._program, drivers + [_Value(leaf) for leaf in jax.tree.leaves(contract)])
        return result.traits, [reader.found[index] for index in sorted(result.traits.thresholds)]


@dataclasses.dataclass
class _Reader:
    found: list[_Threshold] = dataclasses.field(default_factory=list)

    def run(self, program: Program, arguments: Sequence[_Value]) -> list[_Value]:
        values = {name: _Value(array) for name, array in program.constants.items()}
        values.update(zip(program.inputs, arguments, strict=True))

        def read(atoms: Sequence[Any]) -> list[_Value]:
            return [_Value(atom.val) if isinstance(atom, Literal) else values[atom] for atom in atoms]

        for step in program.steps:
            values.update(zip(step.outvars, self._step(step, read(step.invars)), strict=True))
        return read(program.outputs)

    def _step(self, step: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        name, traits = step.primitive.name, _joined(operands)
        if traits.reads and name in ("jit", "closed_call", "checkpoint", "remat2"):
            return self.run(Program.of(step.params.get("jaxpr") or step.params["call_jaxpr"]), operands)
        given = {atom: v.array for atom, v in zip(step.invars, operands, strict=True) if not isinstance(atom, Literal)}
        results = Program([], [step], step.outvars, given)()
        if not traits.reads or _only_tests_finiteness(step):
            return [_Value(result) for result in results]
        if parts := parts_of(step):
            traits = self._inside(step, parts, operands, traits)
        elif (margins := _margins_of(step, [value.array for value in operands])) is not None:
            crossings = 12 if name in _ROUNDINGS or name == "convert_element_type" else 2
            self.found.append(_Threshold(margins, traits.reads, name not in _KINKS, crossings))
            traits = traits._replace(thresholds=traits.thresholds | {len(self.found) - 1})
        elif name in _RANKINGS or name == "top_k":
            traits = traits._replace(hidden=True)
        one_way = "y" not in traits.reads or (_is_one_way(step, operands) and np.size(results[0]) == 1)
        one_sign = name in _POSITIVE or (name in {"mul", "div", *_COPIES} and all(v.traits.one_sign for v in operands))
        return [_Value(result, traits._replace(one_way=one_way, one_sign=one_sign)) for result in results]

    def _inside(self, step: JaxprEqn, parts: list[Program], operands: list[_Value], outer: _Traits) -> _Traits:
        """The traits of a branch, a loop or a function with a derivative of its own."""
        name, params = step.primitive.name, step.params
        if name == "cond":
            return _joined(operands + [value for part in parts for value in self.run(part, operands[1:])])
        if name == "call_hi_primitive":
            return _joined(operands + self.run(parts[0], operands))
        if name == "scan" and params["length"] <= _LONGEST:
            return _joined(operands + self._unrolled(step, operands))
        if name.startswith(("custom_jvp", "custom_vjp")):
            # Its author vouches for its derivative, so its comparisons only choose between formulas. Kinks may be real.
            inner = _joined(self.run(Program.of(params["call_jaxpr"]), operands))
            kinks = {index for index in inner.thresholds if not self.found[index].jumps}
            return outer._replace(thresholds=outer.thresholds | kinks, hidden=inner.hidden)
        return outer._replace(hidden=True)

    def _unrolled(self, step: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        body = Program.of(step.params["jaxpr"])

        def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
            return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

        carried, stop = unstacked(step.outvars, body.outputs), unstacked(step.invars, body.inputs)
        fixed, state = operands[: stop - carried], operands[stop - carried : stop]
        results: list[_Value] = []
        for index in range(step.params["length"])[:: -1 if step.params["reverse"] else 1]:
            latest = self.run(body, fixed + state + [v._replace(array=v.array[index]) for v in operands[stop:]])
            state, results = latest[:carried], results + latest
        return results


def _joined(values: Sequence[_Value]) -> _Traits:
    traits = [value.traits for value in values]
    reads, thresholds = (
        frozenset().union(*(t.reads for t in traits)),
        frozenset().union(*(t.thresholds for t in traits)),
    )
    return _Traits(reads, thresholds, any(t.hidden for t in traits))


def _only_tests_finiteness(step: JaxprEqn) -> bool:
    """As a pricer's input rules do, when a payoff calls one."""
    name = step.primitive.name
    if name in _ABOVE | _BELOW:
        return any(isinstance(atom, Literal) and bool(np.isinf(atom.val).all()) for atom in step.invars)
    return name == "is_finite"


def _margins_of(step: JaxprEqn, operands: list[Any]) -> Array | None:
    """Numbers that are positive on one side of each of the step's thresholds, and not on the other."""
    name = step.primitive.name
    if not jnp.issubdtype(step.invars[0].aval.dtype, jnp.floating):  # type: ignore[attr-defined]
        return None
    first = operands[0]
    if name in _ABOVE | {"max"}:
        return first - operands[1]
    if name in _BELOW | {"min"}:
        return operands[1] - first
    if name == "abs":
        return first
    if name == "sign":
        return jnp.stack([first, -first])
    if name == "clamp":
        return jnp.stack(jnp.broadcast_arrays(operands[1] - first, operands[1] - operands[2]))
    if name in _ROUNDINGS or (name == "convert_element_type" and jnp.issubdtype(step.params["new_dtype"], jnp.integer)):
        return jnp.sin(jnp.pi * (first / operands[1] if name == "rem" else first + 0.5 * (name == "round")))
    if name in _RANKINGS and first.size**2 <= 2 * _LONGEST:
        one, other = np.triu_indices(first.size, 1)
        return first.ravel()[one] - first.ravel()[other]
    return None


def _is_one_way(step: JaxprEqn, operands: list[_Value]) -> bool:
    """Whether y enters by one operand alone, which has one direction, and the step keeps or reverses its order."""
    name, moving = step.primitive.name, [index for index, value in enumerate(operands) if "y" in value.traits.reads]
    if len(moving) > 1 or not operands[moving[0]].traits.one_way:
        return False
    others = [value.traits for index, value in enumerate(operands) if index != moving[0]]
    if name == "mul" or (name == "div" and moving == [0]):
        return others[0].one_sign
    if name == "select_n":
        # Either a choice between two amounts, or one that the contract makes.
        return len(others) == 2 and not any(traits.reads for traits in (others if moving == [0] else others[:1]))
    if name == "convert_element_type":
        return bool(step.params["new_dtype"] != jnp.bool_)
    return name in _KEEPS_ORDER
