"""What an H100 would have to do for a function, from XLA's CUDA compiler, which needs no GPU to run.

Nothing is executed, so these are counts and not times.
"""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

_H100 = """gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048 core_count: 132 fpus_per_core: 128
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535 clock_rate_ghz: 1.98
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 device_memory_size: 84929347584
  registers_per_core_limit: 65536 registers_per_block_limit: 65536 cuda_compute_capability { major: 9 } }
platform_name: "CUDA" dnn_version_info { major: 9 minor: 7 } runtime_version { major: 13 }"""

# These act after the kernels are chosen, so they change no count and only save time.
_UNPOLISHED = {"xla_gpu_disable_gpuasm_optimizations": True, "xla_backend_optimization_level": 0}

_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier", "after-all"}
_LINE = re.compile(r"\s*(?:ROOT )?(%\S+) = (\(.*?\)|\S+) ([a-z\-]+)\((.*?)\)(.*)")


class Cost(NamedTuple):
    launches: int = 0
    traffic: int = 0  # Bytes read and written.
    open_loops: int = 0  # Loops of unknown length, counted as one pass. Each pass waits for the host.

    def plus(self, other: "Cost", times: int = 1) -> "Cost":
        return Cost(*(mine + times * theirs for mine, theirs in zip(self, other, strict=True)))


def compile_for_h100(function: Callable[..., Any], *arguments: Any) -> Any:
    jax.devices()
    devices = topologies.get_topology_desc(platform="cuda", target_config=_H100, topology="1x1x1").devices
    place = jax.sharding.NamedSharding(jax.sharding.Mesh(devices, "device"), jax.sharding.PartitionSpec())
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), jax.typeof(x).dtype, sharding=place), arguments)
    with mock.patch("jax.default_backend", return_value="gpu"):
        return jax.jit(function).lower(*shapes).compile(_UNPOLISHED)


def _elements(shape: str) -> int:
    return sum(math.prod(int(n) for n in dims.split(",") if n) for dims in re.findall(r"\[([\d,]*)\]", shape))


def _bytes(shape: str) -> int:
    arrays = re.findall(r"(pred|[a-z]+(\d+))\[([\d,]*)\]", shape)
    return sum(int(bits or 8) // 8 * math.prod(int(n) for n in dims.split(",") if n) for _, bits, dims in arrays)


def _fused_traffic(lines: list[tuple[str, ...]]) -> int:
    """What one kernel writes, and the share of each input that it needs, found from its result backwards."""
    count = {name: max(_elements(shape), 1) for name, shape, *_ in lines}
    needed, moved = {lines[-1][0]: count[lines[-1][0]]}, _bytes(lines[-1][1])
    for name, shape, op, operands, _ in reversed(lines):
        used, need = re.findall(r"%[\w.\-]+", operands), needed.get(name, 0)
        if op == "parameter":
            moved += _bytes(shape) * need // count[name]
        elif op == "dynamic-update-slice":  # In place.
            moved -= _bytes(shape) * (count[name] - count[used[1]]) // count[name]
            used = used[1:]
        for operand in used:
            whole = op in ("tuple", "reduce", "reduce-window", "dot", "scatter")
            needed[operand] = max(needed.get(operand, 0), count[operand] if whole else min(need, count[operand]))
    return max(moved, 0)


def cost(compiled: Any, choose: Callable[..., Cost] = max) -> Cost:
    """The cost of one call. `choose` picks among the branches of a conditional, so `max` gives a ceiling."""
    bodies: dict[str, list[tuple[str, ...]]] = {}
    for line in compiled.as_text().splitlines():
        if header := re.match(r"(ENTRY )?(%\S+) \(.*\{$", line):
            body = bodies.setdefault("entry" if header[1] else header[2], [])
        elif found := _LINE.match(line):
            body.append(found.groups())

    def of(name: str) -> Cost:
        total, size = Cost(), {line[0]: _bytes(line[1]) for line in bodies[name]}
        for result, _, op, operands, rest in bodies[name]:
            if op == "while":
                trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                total = total.plus(of(re.search(r"body=(%[\w.\-]+)", rest)[1]), int(trips[1]) if trips else 1)
                total = total.plus(Cost(open_loops=not trips))
            elif op in ("conditional", "call"):
                total = total.plus(choose(of(callee) for callee in re.findall(r"%[\w.\-]+", rest) if callee in bodies))
            elif op not in _FREE and not op.endswith("-done"):
                if op in ("fusion", "fusion-start"):
                    moved = _fused_traffic(bodies[re.search(r"calls=(%[\w.\-]+)", rest)[1]])
                else:
                    moved = size[result] + sum(size.get(x, 0) for x in re.findall(r"%[\w.\-]+", operands))
                total = total.plus(Cost(1, moved))
        return total

    return of("entry")
