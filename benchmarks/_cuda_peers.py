"""The peers as CUDA kernels, in float64, with a thread for each row and the same arithmetic as on a CPU.

Their inputs are on the device before the clock starts, stored by column, and sorted so that a warp's rows end together.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numba import cuda, float64

from benchmarks._account_peers import policies_of
from benchmarks._book_peers import policy_value
from benchmarks._guaranty_peers import NAMES, insurer_premium
from benchmarks._life_peers import Market, loop_arguments, whole_life_value

_THREADS = 128
_NODES = 12
_PATHS_OF_A_THREAD = 8  # They share each month's survival and charges.


class Result:
    """It stays on the device, as ours does, until it is compared."""

    def __init__(self, values: Any, finish: Callable[[np.ndarray], np.ndarray]) -> None:
        self._values, self._finish = values, finish

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self._finish(self._values.copy_to_host())


def _on_device(argument: Any) -> Any:
    if isinstance(argument, tuple):
        return tuple(map(_on_device, argument))
    return cuda.to_device(argument) if isinstance(argument, np.ndarray) else argument


def _by_row(kernel: Any, order: np.ndarray, *arguments: Any) -> Callable[[], Result]:
    """The arguments have their rows in this `order`."""
    values, arguments = cuda.device_array(len(order)), _on_device(arguments)

    def run() -> Result:
        kernel[-(-len(order) // _THREADS), _THREADS](values, *arguments)
        cuda.synchronize()
        return Result(values, lambda values: values[np.argsort(order)])

    return run


@cuda.jit(fastmath=True)
def _premiums(values: Any, rows: Any, nodes: Any, weights: Any) -> None:
    row = cuda.grid(1)
    if row < len(values):
        values[row] = insurer_premium(rows[row], nodes, weights, cuda.local.array((3, _NODES), float64))


def premiums(columns: Mapping[str, np.ndarray]) -> Callable[[], Result]:
    order = np.argsort(columns["audit_time"] > columns["grace_period"])  # A warp then takes one branch.
    rows = np.asfortranarray(np.column_stack([columns[name][order] for name in NAMES]))
    return _by_row(_premiums, order, rows, *np.polynomial.legendre.leggauss(_NODES))


@cuda.jit(fastmath=True)
def _book_values(values: Any, points: Any, sexes: Any, basis: Any) -> None:
    row = cuda.grid(1)
    if row < len(values):
        values[row] = policy_value(points[row], sexes[row], basis)


def book_values(points: np.ndarray, sexes: np.ndarray, *basis: Any) -> Callable[[], Result]:
    order = np.argsort(points[:, 1] - 12 * points[:, 2])
    return _by_row(_book_values, order, np.asfortranarray(points[order]), sexes[order], basis)


@cuda.jit(fastmath=True)
def _whole_life(values: Any, columns: Any, shared: Any) -> None:
    row = cuda.grid(1)
    if row < len(values):
        values[row] = whole_life_value(row, columns, shared)


def whole_life(book: Mapping[str, np.ndarray], market: Market, nodes: int) -> Callable[[], Result]:
    order = np.argsort(-book["term"])
    return _by_row(_whole_life, order, *loop_arguments({name: x[order] for name, x in book.items()}, market, nodes))


@cuda.jit(fastmath=True)
def _accounts(sums: Any, policies: Any, mortality: Any, rates: Any, discounts: Any, step: float) -> None:
    """Adds up each policy's values over the paths, and their squares."""
    row, threads = cuda.blockIdx.x, rates.shape[1] // _PATHS_OF_A_THREAD
    first = cuda.blockIdx.y * cuda.blockDim.x + cuda.threadIdx.x
    term, opening, benefit, premium, expense_charge, expense, margin, floor, lapses, loading = policies[row]
    accounts, paid = cuda.local.array(_PATHS_OF_A_THREAD, float64), cuda.local.array(_PATHS_OF_A_THREAD, float64)
    for own in range(_PATHS_OF_A_THREAD):
        accounts[own], paid[own] = opening, 0.0

    in_force, months = 1.0, int(term / step + 0.5)
    for month in range(months):
        force = mortality[row, month]
        inflow, outgo = premium - expense_charge - loading * force * benefit, force * benefit + expense - premium
        for own in range(_PATHS_OF_A_THREAD):
            path, account = first + own * threads, accounts[own]
            change = account * (max(floor, rates[month, path] - margin) + loading * force) + inflow
            weight = step if account >= 0 else 0.0
            paid[own] += weight * in_force * discounts[month, path] * (outgo + lapses * account)
            accounts[own] = account + weight * change
        in_force *= math.exp(-step * (force + lapses))

    total = squares = 0.0
    for own in range(_PATHS_OF_A_THREAD):
        value = paid[own] + in_force * discounts[months, first + own * threads] * max(accounts[own], 0.0)
        total, squares = total + value, squares + value * value
    cuda.atomic.add(sums, (0, row), total)
    cuda.atomic.add(sums, (1, row), squares)


def universal_life(book: Mapping[str, np.ndarray], *given: Any) -> Callable[[], tuple[Result, Result]]:
    """As `_account_peers.on_the_cpu`, for a multiple of 1,024 paths."""
    policies, paths = policies_of(book), given[1].shape[1]
    arguments = _on_device((policies, *given))

    def run() -> tuple[Result, Result]:
        sums = cuda.to_device(np.zeros((2, len(policies))))
        _accounts[(len(policies), paths // (_THREADS * _PATHS_OF_A_THREAD)), _THREADS](sums, *arguments)
        cuda.synchronize()
        return Result(sums, lambda x: x[0] / paths), Result(sums, lambda x: np.sqrt(x[1] - x[0] ** 2 / paths) / paths)

    return run
