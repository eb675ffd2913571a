"""`model.json`: a fitted rate model with its uncertainty."""

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxprice.calibration import AR1, SWAPTION_TOLERANCE, Bootstrap, Fit, Status, SwaptionFit
from jaxprice.io.tables import atomic_path
from jaxprice.models import CIR, Curve, HullWhite, Vasicek
from jaxprice.records import batch_shape, check, unknown_name
from jaxprice.runtime import warn

FORMAT = 2  # Format 1 is the same without Hull-White, so it is read as it stands.

_MODELS: dict[str, Any] = {"vasicek": Vasicek, "cir": CIR, "ar1": AR1, "hull-white": HullWhite}
_LARGEST_FILE = 2_000_000


def save_model(fit: Fit[Any], path: str | os.PathLike[str]) -> None:
    """Write one converged fit of a Vasicek, CIR, AR(1) or Hull-White model as JSON, in full or not at all."""
    document = to_document(fit)
    if not document["converged"]:
        raise ValueError(f"only a fit that converged can be saved, and this one failed with {fit.cause}")
    write_document(document, path)


def write_document(document: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    if len(text := to_text(document)) > _LARGEST_FILE:
        raise ValueError(f"a model file is at most {_LARGEST_FILE:,} bytes; use a curve with fewer points")
    with atomic_path(path) as temporary:
        Path(temporary).write_bytes(text.encode())


def to_text(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def to_document(fit: Fit[Any]) -> dict[str, Any]:
    """The contents of the file. JSON has no NaN, so a number that is not known is null."""
    kinds = [name for name, cls in _MODELS.items() if isinstance(fit, Fit) and type(fit.model) is cls]
    if not kinds:
        raise TypeError(f"a model file holds a Fit of a Vasicek, CIR, AR1 or HullWhite model, got {fit!r:.60}")
    if np.ndim(fit.status) or batch_shape(fit.model):
        raise ValueError("a model file holds one fit, not a batch")
    document = {
        "format": FORMAT,
        "model": kinds[0],
        "converged": int(fit.status) == Status.CONVERGED,
        "cause": fit.cause or None,
        "parameters": _by_name(fit.model),
        "standard_errors": _by_name(fit.standard_errors),
        "covariance": {
            "names": list(fit.names),
            "matrix": [[_or_null(entry) for entry in row] for row in np.asarray(fit.covariance)],
        },
        "observations": None if fit.observations is None else int(fit.observations),
        "loss": _or_null(fit.loss),
        "steps": int(fit.steps),
    }
    if isinstance(fit, SwaptionFit):
        document |= {"root_mean_square": _or_null(fit.root_mean_square), "at_bound": bool(fit.at_bound)}
    if isinstance(fit.model, HullWhite):
        document["curve"] = {name: np.asarray(points, float).tolist() for name, points in vars(fit.model.curve).items()}
    if isinstance(fit, Bootstrap):
        document["bootstrap"] = {
            "samples": np.size(fit.samples.volatility),
            "failures": int(fit.failures),
            "level": fit.level,
            "uncorrected": _by_name(fit.uncorrected),
            "lower": _by_name(fit.lower),
            "upper": _by_name(fit.upper),
        }
    return document


def _or_null(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _by_name(model: Any) -> dict[str, float | None]:
    return {field.name: _or_null(getattr(model, field.name)) for field in _parameters(model)}


def _parameters(model: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(model) if field.name != "curve"]


def load_model(path: str | os.PathLike[str]) -> Fit[Any]:
    """Read the fit in a file from `save_model` or `jaxprice calibrate`.

    A file written by hand needs only `format`, `model` and `parameters`, and for Hull-White `curve`. Without
    `covariance`, the standard error of a price is NaN. A bootstrap or a fit to swaptions comes back as a plain `Fit`.

    Raises:
        ValueError: If the file is malformed, has a newer format, or records a fit that failed.

    Warns:
        UserWarning: If it records a fit to swaptions that misses their prices by over 10%.
    """
    with Path(path).open("rb") as file:
        content = file.read(_LARGEST_FILE + 1)
    try:
        if len(content) > _LARGEST_FILE:
            raise ValueError(f"a model file is at most {_LARGEST_FILE:,} bytes")
        fit = _from_document(document := _parse(content))
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    if isinstance(misfit := document.get("root_mean_square"), float) and misfit > SWAPTION_TOLERANCE:
        warn(UserWarning(f"{os.fspath(path)} holds a poor fit, which misses its swaptions' prices by {misfit:.0%}"))
    return fit


def _parse(content: bytes) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in pairs:
            if name in found:
                raise ValueError(f"{name!r:.60} appears twice")
            found[name] = value
        return found

    try:
        return json.loads(content, object_pairs_hook=without_repeats, parse_int=float)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"not valid JSON: {error}") from None


def _from_document(document: Any) -> Fit[Any]:
    if not isinstance(document, dict) or "format" not in document:
        raise ValueError('not a model file: it has no "format"; `jaxprice calibrate` writes one')
    version = _count(document["format"], "format", least=1)
    if version > FORMAT:
        raise ValueError(f"format {version} is newer than this jaxprice reads, which is {FORMAT}; upgrade jaxprice")
    kind = document.get("model")
    if not isinstance(kind, str) or kind not in _MODELS:
        raise ValueError(f"model must be one of {', '.join(_MODELS)}, got {kind!r:.60}")
    if document.get("converged", True) is not True:
        raise ValueError(f"the fit did not converge: {document.get('cause') or 'no cause is recorded'!r:.200}")

    cls = _MODELS[kind]
    curve = {"curve": _curve(document.get("curve"))} if cls is HullWhite else {}
    fields = [field.name for field in _parameters(cls)]
    parameters = _numbers(document.get("parameters"), "parameters", fields)
    for field in _parameters(cls):
        if field.name not in parameters and field.default is dataclasses.MISSING:
            raise ValueError(f"parameters has no {field.name}")
    model = cls(**parameters, **curve)
    check(model)

    stated = _numbers(document.get("standard_errors", {}), "standard_errors", fields)
    if document.get("covariance") is None:
        names, covariance = tuple(fields), np.full((len(fields), len(fields)), np.nan)
        errors = dict.fromkeys(fields, math.nan) | stated
    else:
        names, covariance = _covariance(document["covariance"], fields)
        errors = dict.fromkeys(fields, 0.0) | dict(zip(names, np.sqrt(np.diagonal(covariance)).tolist(), strict=True))
        for name, error in stated.items():
            if not np.isclose(error, errors[name], rtol=1e-3, atol=0, equal_nan=True):
                raise ValueError(f"the standard error of {name} is {error}, but covariance implies {errors[name]}")
    observations = document.get("observations")
    arrays: dict[str, Any] = {
        "covariance": covariance,
        "status": np.int32(Status.CONVERGED),
        "loss": np.float64(_number(document.get("loss"), "loss")),
        "observations": None if observations is None else np.int32(_count(observations, "observations")),
        "steps": np.int32(_count(document.get("steps", 0.0), "steps")),
    }
    exact = jax.tree.map(np.zeros_like, curve)
    return Fit(model=model, standard_errors=cls(**errors, **exact), names=names, **arrays)


def _curve(section: Any) -> Curve:
    names = ("times", "zero_rates")
    if not isinstance(section, dict) or not all(isinstance(section.get(name), list) for name in names):
        raise ValueError("curve must hold the lists times and zero_rates")
    times, rates = (np.array([_number(entry, f"each of curve.{name}") for entry in section[name]]) for name in names)
    if (abs(rates) >= 1).any():
        raise ValueError(f"curve.zero_rates must be decimals, such as 0.03 for 3%, got {rates[abs(rates) >= 1][0]:g}")
    return Curve(times=times, zero_rates=rates)


def _number(value: Any, name: str) -> float:
    if value is not None and not isinstance(value, float):
        raise ValueError(f"{name} must be a number, got {value!r:.60}")
    return math.nan if value is None else value


def _count(value: Any, name: str, least: int = 0) -> int:
    if not isinstance(value, float) or not value.is_integer() or not least <= value < 2**31:
        raise ValueError(f"{name} must be a whole number from {least}, got {value!r:.60}")
    return int(value)


def _numbers(section: Any, title: str, fields: list[str]) -> dict[str, float]:
    if not isinstance(section, dict):
        raise ValueError(f"{title} must map names to numbers, got {section!r:.60}")
    for name in section:
        if name not in fields:
            raise unknown_name(name[:60], fields)
    return {name: _number(value, f"{title}.{name}") for name, value in section.items()}


def _covariance(section: Any, fields: list[str]) -> tuple[tuple[str, ...], Any]:
    names, rows = (section.get("names"), section.get("matrix")) if isinstance(section, dict) else (None, None)
    if not isinstance(names, list) or not names or any(n not in fields or names.count(n) > 1 for n in names):
        raise ValueError(f"covariance.names must list some of {', '.join(fields)}, each once")
    size = len(names)
    if not isinstance(rows, list) or [isinstance(row, list) and len(row) for row in rows] != [size] * size:
        raise ValueError(f"covariance.matrix must have {size} rows of {size} numbers")
    matrix = np.array([[_number(entry, "each covariance") for entry in row] for row in rows])
    if not np.isnan(matrix).all() and not _is_covariance(matrix):
        raise ValueError("covariance.matrix must be finite, symmetric and positive semidefinite")
    return tuple(names), matrix


def _is_covariance(matrix: np.ndarray) -> bool:
    variances = np.diagonal(matrix)
    if not np.isfinite(matrix).all() or (variances < 0).any():
        return False
    deviations = np.sqrt(variances)
    products = np.outer(deviations, deviations)
    # The margins let through a matrix that was computed in float32, or rounded for print.
    if (np.abs(matrix) / 1.001 > products).any():
        return False
    correlation = matrix / np.where(products > 0, products, 1)
    return bool(np.allclose(correlation, correlation.T, atol=1e-6) and np.linalg.eigvalsh(correlation)[0] > -1e-3)
