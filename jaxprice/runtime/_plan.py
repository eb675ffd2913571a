"""How many rows to compute together, from the footprint of one and from the device."""

from jaxprice.runtime._device import device
from jaxprice.runtime._footprint import Footprint

# XLA does not vectorise a loop that its threads cannot share equally, and that costs a factor of four.
ALIGNMENT = 16
# Shared work that stays inside a loop, such as drawing paths, is repeated in each block. So many rows bury it.
_ROWS_FOR_SHARED_WORK = 16

_MOST_ROWS_IN_A_CALL = 2**16
# A grid of two rows pays for a whole call. A formula needs many rows to run at speed, and a solver or a simulation,
# whose every row is an array already, does not.
_FORMULA = 2**15
_FORMULA_WORK, _SOLVER_WORK = 2**29, 2**26
# With this many bytes in use, an accelerator's kernels take longer than their launches.
_FILLS_AN_ACCELERATOR = 2**30


def block_rows(row: Footprint, *, differentiated: bool = False, in_cache: bool = True) -> int:
    """The most rows to hold in memory together: what fits a CPU's cache, or an accelerator's memory."""
    machine, live = device(), max(row.live, 1)
    rows = (machine.cache if in_cache else machine.budget) // live
    rows = max(rows, min(_ROWS_FOR_SHARED_WORK * row.shared // max(row.work, 1), 8 * machine.cache // live))
    rows = min(rows, machine.budget // max(row.tape if differentiated else live, 1))
    return _power_of_two(rows) if machine.is_cpu else max(rows, 1)


def call_rows(row: Footprint) -> int:
    """How many rows a device gets in one call of a long job, such as a grid.

    It depends on the pricer alone, so jobs of every size share a compilation, and any number of devices gives the
    same digits.
    """
    if not device().is_cpu:
        return _power_of_two(min(block_rows(row), _FILLS_AN_ACCELERATOR // max(row.live, 2**8)))
    work = max(row.work + row.shared // _MOST_ROWS_IN_A_CALL, 1)
    return _power_of_two(min(_MOST_ROWS_IN_A_CALL, (_FORMULA_WORK if work <= _FORMULA else _SOLVER_WORK) // work))


def equal_blocks(size: int, most: int) -> tuple[int, int]:
    """How many blocks cover the rows, and their length. Equal ones are compiled once, with none for a remainder."""
    unit = ALIGNMENT if most % (16 * ALIGNMENT) == 0 else 1
    count = -(-size // most)
    return count, -(-size // (count * unit)) * unit


def _power_of_two(most: int) -> int:
    return 1 << (max(most, 1).bit_length() - 1)
