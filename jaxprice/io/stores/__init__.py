"""What the library stores and opens again: fitted models and grid folders."""

from jaxprice.io.stores._grid_folder import scan_grid, stream_grid, write_grid
from jaxprice.io.stores._model_file import load_model, save_model, to_document, to_text, write_document
