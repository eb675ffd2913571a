"""What a traced program computes and holds, for each row and for all rows together."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jax.extend.core import JaxprEqn

from jaxprice.runtime._program import Atom, Program, among, parts_of, trace, variables

_PASSES_OF_A_WHILE_LOOP = 16
_RECOMPUTED = ("checkpoint", "remat2")


class Footprint(NamedTuple):
    """Estimates from before XLA fuses anything, so the bytes are more than a compiled program takes.

    Attributes:
        work: The numbers computed for each row.
        shared: The numbers computed once for all the rows that run together.
        live: The most bytes that a row holds at one time.
        kept: The bytes that a row's gradient keeps from the way forward.
        recomputed: The most bytes that it holds besides, while it repeats a checkpointed part.
    """

    work: int = 0
    shared: int = 0
    live: int = 0
    kept: int = 0
    recomputed: int = 0

    @property
    def tape(self) -> int:
        """The most bytes that a row's gradient holds at one time."""
        return self.live + self.kept + self.recomputed


def footprint(function: Callable[..., Any], *arguments: Any) -> Footprint:
    """Of a function of one row. The arguments, which may be mere shapes, vary by row; what it closes over does not."""
    program, _ = trace(function, *arguments)
    return Survey().of(program, (True,) * len(program.inputs))


def _size(atom: Atom) -> int:
    return math.prod(getattr(atom.aval, "shape", ()))


def _bytes(atoms: Sequence[Atom]) -> int:
    return sum(_size(atom) * getattr(getattr(atom.aval, "dtype", None), "itemsize", 0) for atom in atoms)


class Survey:
    """Measures programs, and remembers the functions that they call, which recur."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, tuple[bool, ...]], tuple[Program, Footprint, tuple[bool, ...]]] = {}

    def of(self, program: Program, varies: Sequence[bool]) -> Footprint:
        """`varies` says which inputs differ from row to row."""
        return self._measured(program, tuple(varies))[0]

    def _measured(self, program: Program, varies: tuple[bool, ...]) -> tuple[Footprint, tuple[bool, ...]]:
        key = id(program.steps), varies
        if key not in self._known:
            self._known[key] = program, *self._walk(program, varies)
        return self._known[key][1:]

    def _walk(self, program: Program, varies: tuple[bool, ...]) -> tuple[Footprint, tuple[bool, ...]]:
        """The footprint, and which outputs vary."""
        varying = {atom for atom, flag in zip(program.inputs, varies, strict=True) if flag}
        last_use = {atom: index for index, step in enumerate(program.steps) for atom in variables(step.invars)}
        last_use.update(dict.fromkeys(variables(program.outputs), len(program.steps)))
        work = shared = peak = held = kept = recomputed = 0
        alive = set()
        for index, step in enumerate(program.steps):
            own, flags = self._step(step, among(step.invars, varying))
            results = [result for result, flag in zip(step.outvars, flags, strict=True) if flag]
            varying.update(results)
            alive.update(results)
            work, shared, kept = work + own.work, shared + own.shared, kept + own.kept
            peak, recomputed = max(peak, held + max(own.live, _bytes(results))), max(recomputed, own.recomputed)
            done = {atom for atom in (*variables(step.invars), *results) if last_use.get(atom, index) == index} & alive
            held += _bytes(results) - _bytes(list(done))
        return Footprint(work, shared, peak, kept, recomputed), among(program.outputs, varying)

    def _step(self, step: JaxprEqn, varies: tuple[bool, ...]) -> tuple[Footprint, tuple[bool, ...]]:
        name, count = step.primitive.name, len(step.outvars)
        parts = parts_of(step)
        if not parts or name.startswith(("scatter", "reduce")):
            size = max(map(_size, step.outvars), default=0)
            if name == "dot_general":
                size *= math.prod(step.invars[0].aval.shape[axis] for axis in step.params["dimension_numbers"][0][0])  # type: ignore[attr-defined]
            # Linear steps keep nothing, and they are about half of all.
            own = Footprint(work=size, kept=_bytes(step.outvars) // 2) if any(varies) else Footprint(shared=size)
            return own, (any(varies),) * count
        if name == "scan":
            return self._scan(step, parts[0], varies)
        if len(parts) == 1 and len(parts[0].inputs) == len(varies) and len(parts[0].outputs) == count:
            own, flags = self._measured(parts[0], varies)
            return (own._replace(kept=0, recomputed=own.kept + own.recomputed) if name in _RECOMPUTED else own), flags
        # Under `vmap` every branch of a conditional runs, and a loop copies its whole state for each row.
        each = [self.of(part, (any(varies),) * len(part.inputs)) for part in parts]
        total = Footprint(*map(sum, zip(*each, strict=True)))
        if name == "while":
            passes = _PASSES_OF_A_WHILE_LOOP
            total = Footprint(
                passes * total.work, passes * total.shared, total.live + any(varies) * _bytes(step.outvars)
            )
        return total, (any(varies),) * count

    def _scan(self, step: JaxprEqn, body: Program, varies: tuple[bool, ...]) -> tuple[Footprint, tuple[bool, ...]]:
        def unstacked(outer: Sequence[Atom], inner: Sequence[Atom]) -> int:
            return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))  # type: ignore[attr-defined]

        carried, stop = unstacked(step.outvars, body.outputs), unstacked(step.invars, body.inputs)
        start = stop - carried
        while True:  # A part of the state that comes to vary does so from the first pass.
            own, flags = self._measured(body, varies)
            state = tuple(before or after for before, after in zip(varies[start:stop], flags, strict=False))
            if state == varies[start:stop]:
                break
            varies = (*varies[:start], *state, *varies[stop:])
        flags, length = (*state, *flags[carried:]), step.params["length"]
        results = _bytes([result for result, flag in zip(step.outvars, flags, strict=True) if flag])
        carry = _bytes([result for result, flag in zip(step.outvars, state, strict=False) if flag])
        kept = length * (own.kept + carry)
        return Footprint(length * own.work, length * own.shared, own.live + results, kept, own.recomputed), flags
