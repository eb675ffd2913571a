"""A grid as lines or as a heat map."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxprice.cli.display._plot import check_picture, picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Panel

_MOST_LINES = 8
_MOST_MARKERS = 25
_MOST_POINTS = 4_000_000

Axes = Mapping[str, np.ndarray]


def check_drawable(path: Path, axes: Axes) -> None:
    check_picture(path)
    sizes = [values.size for values in axes.values() if values.size > 1]
    if len(sizes) not in (1, 2):
        raise ValueError(f"--plot draws one or two axes of several values, and this grid has {len(sizes)}")
    if np.prod(sizes) > _MOST_POINTS:
        raise ValueError(f"--plot draws at most {_MOST_POINTS:,} points; use smaller counts")
    if not all(np.isfinite(values).all() for values in axes.values() if values.size > 1):
        raise ValueError("--plot cannot draw an axis with an infinite value")


def draw_grid(path: Path, axes: Axes, results: Mapping[str, np.ndarray], title: str) -> None:
    """Over one axis, a line for each result. Over two, the first result: as lines if an axis is short."""
    fixed = [f"{name} = {values.item():g}" for name, values in axes.items() if values.size == 1]
    moving = {name: values.ravel() for name, values in axes.items() if values.size > 1}
    order = np.ix_(*(np.argsort(values) for values in moving.values()))
    shape = tuple(values.size for values in moving.values())
    results = {name: values.reshape(shape)[order] for name, values in results.items()}
    (across, x), *rest = ((name, np.sort(values)) for name, values in moving.items())
    name, surface = next(iter(results.items()))

    with picture(path) as figure:
        panel = figure.subplots()
        if not rest:
            _lines(panel, x, results)
            panel.set(xlabel=across, ylabel=name if len(results) == 1 else "")
        else:
            down, y = rest[0]
            if x.size <= _MOST_LINES < y.size:
                across, x, down, y, surface = down, y, across, x, surface.T
            if y.size <= _MOST_LINES:
                _lines(panel, x, {f"{value:.8g}": line for value, line in zip(y, surface.T, strict=True)}, down)
                panel.set(xlabel=across, ylabel=name)
            else:
                mesh = panel.pcolormesh(x, y, surface.T, shading="nearest", rasterized=True)
                figure.colorbar(mesh, label=name)
                panel.set(xlabel=across, ylabel=down)
        panel.set_title(", ".join([title, *fixed]), loc="left", wrap=True)


def _lines(panel: "Panel", x: np.ndarray, lines: Mapping[str, np.ndarray], legend: str | None = None) -> None:
    for label, values in lines.items():
        panel.plot(x, values, marker="o" if x.size <= _MOST_MARKERS else "", markersize=3.5, label=label)
    panel.grid(alpha=0.25)
    if len(lines) > 1:
        panel.legend(title=legend, loc="upper left", bbox_to_anchor=(1, 1))
