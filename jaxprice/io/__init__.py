"""Files to records, and back."""

from jaxprice.io._cases import Cases, read_cases
from jaxprice.io._curve import CurveQuotes, read_curve, read_curve_quotes
from jaxprice.io._errors import FileError
from jaxprice.io._grid_folder import scan_grid, write_grid
from jaxprice.io._life_table import read_life_table
from jaxprice.io._model_file import load_model, save_model
from jaxprice.io._series import RateSeries, read_series
from jaxprice.io._treasury_bills import treasury_bills

__all__ = [
    "Cases",
    "CurveQuotes",
    "FileError",
    "RateSeries",
    "load_model",
    "read_cases",
    "read_curve",
    "read_curve_quotes",
    "read_life_table",
    "read_series",
    "save_model",
    "scan_grid",
    "treasury_bills",
    "write_grid",
]
