"""Pictures. Matplotlib is optional, and is loaded only when one is asked for."""

import contextlib
import importlib.util
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxprice.cli.display._console import note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_STYLE: Any = {
    # A dollar sign in a column's name is not the start of a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def check_picture(path: Path) -> None:
    """Refuse a picture that could not be made. Call it before a long computation."""
    if path.suffix[1:].lower() not in _FORMATS:
        raise ValueError(f"cannot draw {path}: the name must end in .png, .svg, .pdf or .jpg")
    if not path.parent.is_dir():
        raise ValueError(f"cannot draw {path}: there is no folder {path.parent}")
    if importlib.util.find_spec("matplotlib") is None:
        raise ValueError("--plot needs matplotlib: install it, or jaxprice with its extra, jaxprice[plot]")


@contextlib.contextmanager
def picture(path: Path, size: tuple[float, float] = (7.5, 4.8)) -> Iterator["Figure"]:
    """A figure, in inches, that is saved atomically when the block ends. Pass a file's text through `inert`."""
    check_picture(path)
    import matplotlib
    from matplotlib.figure import Figure

    from jaxprice.io.tables import atomic_path

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=size, dpi=150, layout="constrained")
        yield figure
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:].lower())
    note(f"Drew {path}.")
