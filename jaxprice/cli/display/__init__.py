"""What a person sees: notes, progress, tables and pictures. Importing it loads neither JAX nor a drawing library."""

from jaxprice.cli.display._console import begin_transcript, drop_notes, inert, note, release_notes, transcript
from jaxprice.cli.display._grid_plot import check_drawable, draw_grid
from jaxprice.cli.display._plot import check_picture, picture
from jaxprice.cli.display._progress import progress
from jaxprice.cli.display._show import show
from jaxprice.cli.display._waiting import showing_compilation
