"""Derive the coefficients of `2^x` and of the normal tail in `jaxprice/numerics`, and print them with their errors."""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 60


def evaluate(coefficients: list[mp.mpf], x: mp.mpf) -> mp.mpf:
    return mp.fsum(c * x**k for k, c in enumerate(coefficients))


def fit(function: Callable[[mp.mpf], mp.mpf], points: list[mp.mpf], top: int, bottom: int) -> None:
    """A ratio of polynomials, exact at 0, by reweighted least squares (Sanathanan and Koerner, 1963)."""
    at_zero, values = function(mp.mpf(0)), [function(x) for x in points]
    denominator = [mp.mpf(1)]
    for _ in range(6):
        rows, targets = [], []
        for x, value in zip(points, values, strict=True):
            weight = 1 / (value * evaluate(denominator, x))
            rows.append([weight * x**k for k in range(1, top + 1)])
            rows[-1] += [-weight * value * x**k for k in range(1, bottom + 1)]
            targets.append(weight * (value - at_zero))
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(targets))[0])
        numerator, denominator = [at_zero, *solution[:top]], [mp.mpf(1), *solution[top:]]
    numerator, denominator = ([float(c) for c in part] for part in (numerator, denominator))
    error = max(abs(evaluate(numerator, x) / evaluate(denominator, x) / function(x) - 1) for x in points)
    print(tuple(numerator), tuple(denominator), f"error {float(error):.1e}", sep="\n")


def main() -> None:
    chebyshev = [mp.cos(mp.pi * (k + 0.5) / 80) for k in range(80)]
    fit(lambda x: 2**x, [u / 2 for u in chebyshev], 10, 0)
    # Crowd the points of [0, 40] toward 0, where the Mills ratio bends.
    stretched = [4 * t / (1 - t) for t in ((1 + u) * 5 / 11 for u in chebyshev)]
    fit(lambda x: mp.ncdf(-x) * mp.exp(x * x / 2), stretched, 9, 10)


if __name__ == "__main__":
    main()
