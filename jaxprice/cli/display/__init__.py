"""What a person sees: notes, progress, tables and pictures. Importing it loads neither JAX nor a drawing library."""

from jaxprice.cli.display._console import begin_transcript, inert, note, show, transcript
from jaxprice.cli.display._grid_plot import check_drawable, draw_grid
from jaxprice.cli.display._plot import check_picture, picture
from jaxprice.cli.display._progress import progress
from jaxprice.cli.display._waiting import showing_compilation

__all__ = [
    "begin_transcript",
    "check_drawable",
    "check_picture",
    "draw_grid",
    "inert",
    "note",
    "picture",
    "progress",
    "show",
    "showing_compilation",
    "transcript",
]
