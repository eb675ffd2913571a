"""The guaranty premium in C, NumPy, Numba and QuantLib, for insurers that start above the closure level."""

import ctypes
import math
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import numba
import numpy as np
from scipy.special import ndtr, owens_t

Columns = Mapping[str, np.ndarray]

# The inputs on which the premium depends, in the order in which the peers unpack them.
NAMES = (
    "assets",
    "liabilities",
    "stock_weight",
    "bond_weight",
    "bond_maturity",
    "stock_bond_volatility",
    "stock_own_volatility",
    "rates.mean_reversion",
    "rates.volatility",
    "audit_time",
    "grace_period",
    "closure_ratio",
    "forbearance_ratio",
    "capital_ratio",
    "compensation_ratio",
)


_C_FLAGS = ("-O3", "-march=native", "-ffast-math", "-fopenmp", "-shared", "-fPIC")


class NoCompilerError(Exception):
    """The C peer cannot be built here with OpenMP. A build without it would flatter us."""


def _c_library() -> ctypes.CDLL:
    compiler = next(filter(shutil.which, (os.environ.get("CC", "gcc"), "cc", "clang")), None)
    if compiler is None:
        raise NoCompilerError("there is no C compiler")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source, library = Path(__file__).with_name("_guaranty_peer.c"), Path(folder) / "peer.so"
        for wide in (["-mprefer-vector-width=512"], []):  # Only x86 has the option.
            command = [compiler, *_C_FLAGS, *wide, str(source), "-lm", "-o", str(library)]
            built = subprocess.run(command, capture_output=True, text=True, check=False)
            if built.returncode == 0:
                return ctypes.CDLL(str(library))
    raise NoCompilerError(f"{compiler} failed: {built.stderr.strip()}")


def c_premium(columns: Columns) -> Callable[[], np.ndarray]:
    """Vectorised C on all cores. See `c_is_right` for where it holds."""
    function, inputs = _c_library().premium, np.array([columns[name] for name in NAMES])
    function.argtypes, function.restype = [ctypes.c_long] + [np.ctypeslib.ndpointer(float, flags="C")] * 4, None
    (nodes, weights), result = np.polynomial.legendre.leggauss(12), np.empty(inputs.shape[1])

    def run() -> np.ndarray:
        function(len(result), inputs, (nodes + 1) / 2, weights / 2, result)
        return result

    return run


def c_is_right(columns: Columns) -> np.ndarray:
    """The rows that the C peer prices accurately. It does the same work for the others."""
    correlation = np.sqrt(columns["audit_time"] / (columns["audit_time"] + columns["grace_period"]))
    return (correlation <= 0.95) & (columns["compensation_ratio"] >= columns["forbearance_ratio"])


def numpy_premium(columns: Columns) -> np.ndarray:
    """Owen's (1956) formula for the bivariate distribution. Terms that cancel across a strip are left out."""
    assets, liabilities, w1, w2, maturity, s1, s2, speed, sr, audit, grace, eta, beta, alpha, gamma = (
        columns[name] for name in NAMES
    )
    rate = (w1 * s1 - w2 * sr * np.expm1(-speed * maturity) / speed) ** 2 + (w1 * s2) ** 2
    first, second = np.sqrt(rate * audit), np.sqrt(rate * (audit + grace))
    rho, complement = first / second, np.sqrt(grace / (audit + grace))
    ratio = assets / liabilities
    barrier, lower, upper, level = (np.log(x / ratio) for x in (eta, beta, alpha, gamma))
    top = np.minimum(lower, level)

    def corner(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        sectors = owens_t(x, (y - rho * x) / (x * complement)) + owens_t(y, (x - rho * y) / (y * complement))
        return 0.5 * (ndtr(x) - (x * y < 0)) - sectors

    def strip(start: np.ndarray | float, drift: float) -> np.ndarray:
        y, shift = (level - start) / second - drift * second, start / first + drift * first
        return corner(upper / first - shift, y) - corner(lower / first - shift, y)

    def probability(drift: float, image: np.ndarray) -> np.ndarray:
        by_audit = ndtr(top / first - drift * first) + image * ndtr((2 * barrier - top) / first + drift * first)
        return np.where(gamma > eta, by_audit, 0) + strip(0.0, drift) - image * strip(2 * barrier, drift)

    return gamma * liabilities * probability(-0.5, ratio / eta) - assets * probability(0.5, eta / ratio)


def _scalar_premium(strip: Callable[..., float], cdf: Callable[[float], float]) -> Callable[..., float]:
    """The premium of one insurer, given `strip(lower, upper, y, shared)` for the bivariate probability."""

    def premium(row: np.ndarray, shared: object) -> float:
        assets, liabilities, w1, w2, maturity, s1, s2, speed, sr, audit, grace, eta, beta, alpha, gamma = row
        rate = (w1 * s1 - w2 * sr * math.expm1(-speed * maturity) / speed) ** 2 + (w1 * s2) ** 2
        first, second = math.sqrt(rate * audit), math.sqrt(rate * (audit + grace))
        ratio = assets / liabilities
        barrier, lower = math.log(eta / ratio), math.log(beta / ratio)
        upper, level = math.log(alpha / ratio), math.log(gamma / ratio)
        top, total = min(lower, level), 0.0
        for drift, amount, image in ((-0.5, gamma * liabilities, ratio / eta), (0.5, -assets, eta / ratio)):
            if gamma > eta:
                total += amount * cdf(top / first - drift * first)
                total += amount * image * cdf((2 * barrier - top) / first + drift * first)
            for start, weight in ((0.0, 1.0), (2 * barrier, -image)):
                y, shift = (level - start) / second - drift * second, start / first + drift * first
                total += amount * weight * strip(lower / first - shift, upper / first - shift, y, shared)
        return total

    return premium


def quantlib_premium(columns: Columns) -> np.ndarray:
    import QuantLib as ql  # The other peers do without it.

    premium = _scalar_premium(lambda a, b, y, cdf: cdf(b, y) - cdf(a, y), ql.CumulativeNormalDistribution())
    correlations = np.sqrt(columns["audit_time"] / (columns["audit_time"] + columns["grace_period"])).tolist()
    rows = np.column_stack([columns[name] for name in NAMES]).tolist()
    laws = map(ql.BivariateCumulativeNormalDistributionWe04DP, correlations)
    return np.array([premium(row, law) for row, law in zip(rows, laws, strict=True)])


_compile = numba.njit(fastmath=True, error_model="numpy")


@_compile
def _cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@_compile
def _integral(x: float, y: float, table: np.ndarray) -> float:
    product, squares, total = x * y, 0.5 * (x * x + y * y), 0.0
    if squares > 200:  # It spares the slow underflow of `exp`.
        return total
    for node in range(table.shape[1]):
        total += table[2, node] * math.exp((table[0, node] * product - squares) * table[1, node])
    return total


@_compile
def _numba_strip(lower: float, upper: float, y: float, shared: tuple[float, float, np.ndarray]) -> float:
    rho, complement, table = shared
    if rho <= complement:
        return (_cdf(upper) - _cdf(lower)) * _cdf(y) + _integral(upper, y, table) - _integral(lower, y, table)
    at_y, total = _cdf(y), 0.0
    for x, sign in ((upper, 1.0), (lower, -1.0)):
        z = (y - rho * x) / complement
        total += sign * (_cdf(z) * (_cdf(x) - at_y) - _integral(y, z, table))
    return total


_numba_row = _compile(_scalar_premium(_numba_strip, _cdf))


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def insurer_premium(row: np.ndarray, nodes: np.ndarray, weights: np.ndarray, table: np.ndarray) -> float:
    """`table` is room for three numbers a node."""
    audit, grace = row[9], row[10]
    rho, complement = math.sqrt(audit / (audit + grace)), math.sqrt(grace / (audit + grace))
    angle = math.asin(min(rho, complement))
    for node in range(len(nodes)):
        sine = math.sin(angle * (nodes[node] + 1) / 2)
        table[0, node], table[1, node] = sine, 1 / (1 - sine * sine)
        table[2, node] = weights[node] * angle / (4 * math.pi)
    return _numba_row(row, (rho, complement, table))


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def _numba_rows(rows: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    result, block = np.empty(len(rows)), 1024
    for first in numba.prange((len(rows) + block - 1) // block):
        table = np.empty((3, len(nodes)))
        for index in range(first * block, min((first + 1) * block, len(rows))):
            result[index] = insurer_premium(rows[index], nodes, weights, table)
    return result


def numba_premium(columns: Columns, nodes: int) -> Callable[[], np.ndarray]:
    """The quadrature of Genz (2004), in parallel, with the nodes shared by a row's eight terms.

    High correlations are turned into low ones by `Φ2(x, y; ρ) = Φ(x)Φ(z) + Φ2(y, −z; −q)`.
    """
    rows, rule = np.column_stack([columns[name] for name in NAMES]), np.polynomial.legendre.leggauss(nodes)
    return lambda: _numba_rows(rows, *rule)
