"""Warnings, given at the caller's own line."""

import sys
import warnings
from pathlib import Path

import jax

_LIBRARIES = (str(Path(__file__).parents[1]), str(Path(jax.__file__).parent))

_warned = False


class AccuracyWarning(UserWarning):
    """A result is right, but says less than it seems to, as a standard error that is only a bound does."""


class PrecisionWarning(UserWarning):
    """JAX is computing in float32."""


def warn_if_single_precision() -> None:
    global _warned
    if not _warned and not jax.config.read("jax_enable_x64"):
        _warned = True
        remedy = 'For float64, start with jax.config.update("jax_enable_x64", True).'
        warn(PrecisionWarning(f"JAX is in float32, so prices have about 6 correct digits. {remedy}"))


def warn(warning: Warning) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
