"""How a pricer runs: blocks, tiles, devices, what is stored, and compilation. Nothing else knows the backend."""

from jaxprice.runtime._cache import TROUBLE, absorb, cache_folder, enable_cache, programs_folder
from jaxprice.runtime._checks import Guarded, check_inputs_of, guard_of, obeys_rules, run_checked, spoil
from jaxprice.runtime._compile import COMPILER_OPTIONS, advice_on_memory, is_eager, tuned_jit
from jaxprice.runtime._device import Device, device, host_memory
from jaxprice.runtime._doubts import AccuracyWarning, Doubts, collect, doubt, pass_on, warn
from jaxprice.runtime._footprint import Footprint, footprint
from jaxprice.runtime._meshes import Devices, free_mesh
from jaxprice.runtime._plan import block_rows, call_rows
from jaxprice.runtime._pricer import PrecisionWarning, Pricer, checked, pricer, warn_if_single_precision
from jaxprice.runtime._program import trace
from jaxprice.runtime._rows import map_rows
from jaxprice.runtime._storage import computed_once, divided_once, hidden_one

__all__ = [
    "COMPILER_OPTIONS",
    "TROUBLE",
    "AccuracyWarning",
    "Device",
    "Devices",
    "Doubts",
    "Footprint",
    "Guarded",
    "PrecisionWarning",
    "Pricer",
    "absorb",
    "advice_on_memory",
    "block_rows",
    "cache_folder",
    "call_rows",
    "check_inputs_of",
    "checked",
    "collect",
    "computed_once",
    "device",
    "divided_once",
    "doubt",
    "enable_cache",
    "footprint",
    "free_mesh",
    "guard_of",
    "hidden_one",
    "host_memory",
    "is_eager",
    "map_rows",
    "obeys_rules",
    "pass_on",
    "pricer",
    "programs_folder",
    "run_checked",
    "spoil",
    "trace",
    "tuned_jit",
    "warn",
    "warn_if_single_precision",
]
