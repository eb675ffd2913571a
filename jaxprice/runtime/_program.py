"""A traced program as a flat list of steps, which the runtime can take apart and run."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
from jax import Array
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params

Atom = Var | Literal

_BODIES = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vmap_call": "call"}


class Program(NamedTuple):
    inputs: Sequence[Var]
    steps: Sequence[JaxprEqn]
    outputs: Sequence[Atom]
    constants: Mapping[Var, Any]

    @classmethod
    def of(cls, traced: Any) -> Self:
        """From what `jax.make_jaxpr` returns, or a step holds."""
        # JAX 0.10 wraps a program together with its constants. Later versions have one class for both.
        bare = traced if isinstance(traced, Jaxpr) else traced.jaxpr
        constants = dict(zip(bare.constvars, getattr(traced, "consts", ()), strict=False))
        return cls(bare.invars, bare.eqns, bare.outvars, constants)

    def __call__(self, *arguments: Any) -> list[Array]:
        return self.run(arguments, {})

    def run(self, arguments: Sequence[Any], changes: Mapping[Var, Callable[[Array], Array]]) -> list[Array]:
        """With some results passed through a function before they are used."""
        values = {**self.constants, **dict(zip(self.inputs, arguments, strict=True))}

        def read(atom: Atom) -> Any:
            return atom.val if isinstance(atom, Literal) else values[atom]

        for step in self.steps:
            with step.ctx.manager:
                result = step.primitive.bind(*map(read, step.invars), **step.primitive.get_bind_params(step.params))
            for name, value in zip(step.outvars, result if step.primitive.multiple_results else [result], strict=True):
                values[name] = changes[name](value) if name in changes else value
        return [read(atom) for atom in self.outputs]

    def pruned(self) -> Self:
        """Without the steps whose results nothing uses."""
        needed, kept = set(variables(self.outputs)), []
        for step in reversed(self.steps):
            if step.effects or not needed.isdisjoint(step.outvars):
                needed.update(variables(step.invars))
                kept.append(step)
        return self._replace(steps=kept[::-1])


def variables(atoms: Iterable[Atom]) -> list[Var]:
    return [atom for atom in atoms if not isinstance(atom, Literal)]


def among(atoms: Iterable[Atom], chosen: set[Var]) -> tuple[bool, ...]:
    return tuple(not isinstance(atom, Literal) and atom in chosen for atom in atoms)


def trace(function: Callable[..., Any], *arguments: Any) -> tuple[Program, Any]:
    """The program of a function, from the leaves of its arguments to those of its result, and that result's shapes."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    return Program.of(traced).pruned(), shapes


def parts_of(step: JaxprEqn) -> list[Program]:
    """The programs that a step runs."""
    if step.primitive.name != "call_hi_primitive":
        return [Program.of(part) for part in jaxprs_in_params(step.params)]
    # From JAX 0.12, a search or a root is one such step until it is lowered.
    lowered = functools.partial(step.primitive.to_lojax, **step.params)  # type: ignore[attr-defined]
    return [trace(lowered, *(atom.aval for atom in step.invars))[0]]


def shaped_like(leaf: Any, shape: tuple[Any, ...]) -> jax.ShapeDtypeStruct:
    kind = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(shape, kind.dtype, weak_type=kind.weak_type)


def inlined(program: Program, varying: Iterable[Var], opens: Callable[[JaxprEqn, tuple[bool, ...]], bool]) -> Program:
    """With the steps of some calls in their place. `opens` chooses those, given which of a call's arguments vary."""
    steps: list[JaxprEqn] = []
    constants: dict[Var, Any] = {}
    varying = set(varying)

    def place(part: Program, arguments: Sequence[Atom]) -> list[Atom]:
        # One function may be called twice, so each call's results get names of their own.
        names: dict[Var, Atom] = dict(zip(part.inputs, arguments, strict=True))
        constants.update(part.constants)

        def renamed(atoms: Iterable[Atom]) -> list[Atom]:
            return [atom if isinstance(atom, Literal) else names.get(atom, atom) for atom in atoms]

        for step in part.steps:
            operands = renamed(step.invars)
            varies = among(operands, varying)
            if step.primitive.name in _BODIES and opens(step, varies):
                names.update(zip(step.outvars, place(body_of(step), operands), strict=True))
                continue
            results = [Var(result.aval) for result in step.outvars]
            names.update(zip(step.outvars, results, strict=True))
            varying.update(results if any(varies) else ())
            steps.append(step.replace(invars=operands, outvars=results))
        return renamed(part.outputs)

    return Program(program.inputs, steps, place(program, program.inputs), constants).pruned()


def body_of(call: JaxprEqn) -> Program:
    return Program.of(call.params[_BODIES[call.primitive.name]])


def split(program: Program) -> tuple[Program, Program]:
    """The steps that need no input, and the rest. The second takes the results of the first, and then the inputs."""
    early, late, varying = [], [], set(program.inputs)
    for step in program.steps:
        if step.effects or any(among(step.invars, varying)):
            varying.update(step.outvars)
            late.append(step)
        else:
            early.append(step)
    used = variables([*(atom for step in late for atom in step.invars), *program.outputs])
    shared = [atom for atom in dict.fromkeys(used) if atom not in varying]
    return Program([], early, shared, program.constants), Program([*shared, *program.inputs], late, program.outputs, {})
