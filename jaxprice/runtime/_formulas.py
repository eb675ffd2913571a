"""Running a function that takes all its rows at once, as a closed form does."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
from jax import Array
from jax.extend.core import jaxprs_in_params
from jax.sharding import Mesh

from jaxprice.records import batch_shape, flatten_rows, inputs
from jaxprice.runtime._blocks import aligned, in_blocks
from jaxprice.runtime._footprint import Footprint, Survey
from jaxprice.runtime._meshes import spread
from jaxprice.runtime._plan import block_rows
from jaxprice.runtime._program import Program, shaped_like, trace
from jaxprice.runtime._tiles import in_tiles

_T = TypeVar("_T")

# Fewer rows fit any cache, so the function is measured as it is. For more, it is measured on this many.
_PROBE = 4096
# A formula with this much arithmetic, and no large array in a row, is worth a derivative rule of its own.
_LONG, _NARROW = 1000, 2**14

_ELEMENTWISE = frozenset(
    """abs acos acosh add and asin asinh atan atan2 atanh bessel_i0e bessel_i1e bitcast_convert_type broadcast_in_dim
    cbrt ceil clamp convert_element_type copy cos cosh digamma div eq erf erf_inv erfc exp exp2 expm1 floor ge gt
    igamma igammac integer_pow is_finite le lgamma log log1p logistic lt max min mul ne neg not optimization_barrier or
    pow rem round rsqrt select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh sqrt square
    stop_gradient sub tan tanh xor""".split()  # noqa: SIM905
)
_CALLS = ("jit", "custom_jvp_call", "custom_vjp_call")
# These name the axes that they work along, and leave the others alone.
_ALONG = {"concatenate": "dimension", "cumsum": "axis", "cumprod": "axis", "squeeze": "dimensions"} | {
    f"reduce_{kind}": "axes" for kind in ("and", "max", "min", "or", "prod", "sum")
}


def on_all_rows(function: Callable[[Any], _T], case: Any, *, separable: bool, mesh: Mesh | None = None) -> _T:
    """`function(case)`, in blocks and on several devices where that is safe and pays.

    `separable` promises that each row of the result depends on that row of the case alone. Without the promise,
    the traced program must show it.
    """
    shape = batch_shape(case)
    size = math.prod(shape)
    if not size or not (separable or (size > _PROBE and _keeps_rows_apart(function, case))):
        return function(case)
    compiled = jax.jit(function, inline=True)
    columns, rebuild = flatten_rows(case)
    probe = case if size <= _PROBE else rebuild([shaped_like(x, (_PROBE, *x.shape[1:])) for x in columns])
    program, shapes = trace(compiled, probe)
    varies = [not shape or item.value.ndim > item.spec.rank for item in inputs(case)]
    whole = Survey().of(program, varies)
    row = Footprint(*(-(-amount // min(size, _PROBE)) for amount in whole))._replace(shared=0)

    results = jax.tree.leaves(shapes)
    is_formula = row.work >= _LONG and row.live <= _NARROW and not any(item.spec.rank for item in inputs(case))
    tiled = is_formula and len(results) == 1 and results[0].shape == batch_shape(probe)
    if size <= _PROBE or (len(shape) > 1 and mesh is None):
        # Fields that vary along different axes share work, which flattening them would repeat.
        return in_tiles(compiled, case, block_rows(row)) if tiled else compiled(case)

    # The case goes in as arguments, because a derivative rule cannot close over what is traced.
    leaves, structure = jax.tree.flatten(case)

    def on_block(shared: Sequence[Array], columns: Sequence[Array]) -> Sequence[Array]:
        fixed, moving = iter(shared), iter(columns)
        part = jax.tree.unflatten(structure, [next(moving if flag else fixed) for flag in varies])
        return jax.tree.leaves(in_tiles(compiled, part, block_rows(row)) if tiled else compiled(part))

    def on_device(shared: Sequence[Array], columns: Sequence[Array]) -> Sequence[Array]:
        if tiled:
            return on_block(shared, columns)
        # XLA fuses a short formula into a few loops, which share the cores only if they are long.
        rows = block_rows(row, in_cache=row.work >= _LONG)
        whole = functools.partial(aligned, on_block)
        return in_blocks(whole, shared, columns, rows, block_rows(row, in_cache=row.work >= _LONG, differentiated=True))

    shared = [leaf for leaf, flag in zip(leaves, varies, strict=True) if not flag]
    flat = spread(on_device, shared, columns, mesh, row.work)
    return jax.tree.unflatten(jax.tree.structure(shapes), [leaf.reshape(shape + leaf.shape[1:]) for leaf in flat])


def _keeps_rows_apart(function: Callable[[Any], Any], case: Any) -> bool:
    """Whether the function takes any number of rows, and is made of steps that never mix them or count them."""
    columns, rebuild = flatten_rows(case)
    if len(batch_shape(case)) > 1:
        return False
    [rows] = jax.export.symbolic_shape("rows")
    try:
        program, shapes = trace(function, rebuild([shaped_like(x, (rows, *x.shape[1:])) for x in columns]))
    except Exception:  # A user's code may refuse an unknown length in any way. A real fault shows in the real call.
        return False
    return all(_row_axes(leaf) == [0] for leaf in jax.tree.leaves(shapes)) and _never_mixes(program)


def _row_axes(array: object) -> list[int]:
    return [axis for axis, length in enumerate(getattr(array, "shape", ())) if jax.export.is_symbolic_dim(length)]


def _never_mixes(program: Program) -> bool:
    for step in program.steps:
        name, axes = step.primitive.name, [_row_axes(atom.aval) for atom in (*step.invars, *step.outvars)]
        if name == "dim_as_value" or step.effects or any(len(found) > 1 for found in axes):
            return False
        if name in _CALLS or not any(axes):
            safe = all(_never_mixes(Program.of(part)) for part in jaxprs_in_params(step.params))
        elif name in _ALONG:
            along = step.params[_ALONG[name]]
            safe = set(axes[0]).isdisjoint(along if isinstance(along, Sequence) else [along])
        else:
            safe = name in _ELEMENTWISE
        if not safe:
            return False
    return True
