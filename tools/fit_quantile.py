"""Derive the coefficients in `jaxprice/numerics/_quantile.py`. Run it as `python -m tools.fit_quantile`."""

import mpmath as mp

from tools.fit_coefficients import fit


def slope(w: mp.mpf) -> mp.mpf:
    """`Φ⁻¹(p)/(2p − 1)` as a function of `w = −ln(4p(1 − p))`."""
    if not w:
        return mp.sqrt(mp.pi / 2)
    centred = mp.sqrt(-mp.expm1(-w))
    return mp.sqrt(2) * mp.erfinv(centred) / centred


def main() -> None:
    # Crowd the points of [0, 70] toward 0, where the function bends.
    unit = [(1 + mp.cos(mp.pi * (k + 0.5) / 80)) / 2 for k in range(80)]
    fit(slope, [7 * (mp.mpf(11) ** u - 1) for u in unit], 11, 11)


if __name__ == "__main__":
    main()
