"""How a pricer runs: blocks, tiles, devices, what is stored, and compilation. Nothing else knows the backend."""

from jaxprice.runtime._accuracy import (
    AccuracyError,
    accuracy_check,
    explain_nan,
    has_nan,
    run_accurately,
    unchecked,
    with_reports,
)
from jaxprice.runtime._batches import Groups, in_batches, is_brief, row_footprint
from jaxprice.runtime._cache import cache_folder, enable_cache, mend_cache
from jaxprice.runtime._checks import Guarded, check_inputs_of, guard_of, obeys_rules, run_checked, spoil
from jaxprice.runtime._compile import COMPILER_OPTIONS, TunedJit, advice_on_memory, is_eager
from jaxprice.runtime._cores import side_by_side
from jaxprice.runtime._device import Device, device, host_memory
from jaxprice.runtime._effort import MOST_EFFORT
from jaxprice.runtime._even import EvenBatches
from jaxprice.runtime._footprint import Footprint, footprint
from jaxprice.runtime._groups import sum_by_group
from jaxprice.runtime._kept import kept
from jaxprice.runtime._meshes import Devices, Mesh, free_mesh
from jaxprice.runtime._paths import PathFunction, PathPlan, on_all_devices, plan_paths
from jaxprice.runtime._plan import block_rows, call_rows
from jaxprice.runtime._pricer import Pricer, checked, pricer
from jaxprice.runtime._program import Program, parts_of, trace
from jaxprice.runtime._rows import map_rows
from jaxprice.runtime._storage import computed_once, divided_once, hidden_one, unrolled
from jaxprice.runtime._sums import sum_blocks, sum_rows
from jaxprice.runtime._terms import for_all_choices, for_each, solve_tridiagonal, stored_terms, sum_of_terms
from jaxprice.runtime._warnings import AccuracyWarning, PrecisionWarning, warn, warn_if_single_precision

__all__ = [
    "COMPILER_OPTIONS",
    "MOST_EFFORT",
    "AccuracyError",
    "AccuracyWarning",
    "Device",
    "Devices",
    "EvenBatches",
    "Footprint",
    "Groups",
    "Guarded",
    "Mesh",
    "PathFunction",
    "PathPlan",
    "PrecisionWarning",
    "Pricer",
    "Program",
    "TunedJit",
    "accuracy_check",
    "advice_on_memory",
    "block_rows",
    "cache_folder",
    "call_rows",
    "check_inputs_of",
    "checked",
    "computed_once",
    "device",
    "divided_once",
    "enable_cache",
    "explain_nan",
    "footprint",
    "for_all_choices",
    "for_each",
    "free_mesh",
    "guard_of",
    "has_nan",
    "hidden_one",
    "host_memory",
    "in_batches",
    "is_brief",
    "is_eager",
    "kept",
    "map_rows",
    "mend_cache",
    "obeys_rules",
    "on_all_devices",
    "parts_of",
    "plan_paths",
    "pricer",
    "row_footprint",
    "run_accurately",
    "run_checked",
    "side_by_side",
    "solve_tridiagonal",
    "spoil",
    "stored_terms",
    "sum_blocks",
    "sum_by_group",
    "sum_of_terms",
    "sum_rows",
    "trace",
    "unchecked",
    "unrolled",
    "warn",
    "warn_if_single_precision",
    "with_reports",
]
