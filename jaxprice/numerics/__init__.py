"""Special functions and numerical methods that the products share."""

from jaxprice.numerics._bessel import log_square_root_density
from jaxprice.numerics._bivariate import bivariate_normal_cdf, standardise
from jaxprice.numerics._black import black_call, black_put
from jaxprice.numerics._branch import in_any_row, replace_where
from jaxprice.numerics._chi_square import bessel_ratio, noncentral_gamma_quantile
from jaxprice.numerics._decay import decay, decay_integral, mean_decay, unit_decay
from jaxprice.numerics._draws import normal_from_bits
from jaxprice.numerics._elementary import exp2_moderate, log_positive
from jaxprice.numerics._few_divisions import log, log1p, reciprocal, sqrt
from jaxprice.numerics._jumps import find_jumps
from jaxprice.numerics._kernels import capped_exp, growth_integral, stored_decay
from jaxprice.numerics._loops import fused_scan, scan_while, short_scan
from jaxprice.numerics._normal import FAR, normal_cdf, normal_mass, normal_parts, normal_pdf
from jaxprice.numerics._parabolic import (
    MIDPOINT,
    STAGES,
    Differences,
    Equation,
    Slice,
    centred_grid,
    damped_step,
    interpolate,
    midpoint_step,
)
from jaxprice.numerics._passage import Passage, is_negligible
from jaxprice.numerics._pieces import Cells, Constant, Line, Pieces, Points, count, cut, one_cell
from jaxprice.numerics._polynomials import Polynomial, chebyshev
from jaxprice.numerics._quantile import normal_quantile, smallest_probability
from jaxprice.numerics._radau import Radau, nodes_and_weights, radau
from jaxprice.numerics._roots import Survey, find_root, search_root
from jaxprice.numerics._stable import floor_rounding, nan_unless, polynomial, positive_part, running_sum, safe_sqrt
from jaxprice.numerics._staged_put import staged_put
from jaxprice.numerics._sums import march, sum_over_nodes, sum_over_steps, with_rows_of
from jaxprice.numerics._take import entry_at, take
from jaxprice.numerics._walk import InPieces, Position, Stride

__all__ = [
    "FAR",
    "MIDPOINT",
    "STAGES",
    "Cells",
    "Constant",
    "Differences",
    "Equation",
    "InPieces",
    "Line",
    "Passage",
    "Pieces",
    "Points",
    "Polynomial",
    "Position",
    "Radau",
    "Slice",
    "Stride",
    "Survey",
    "bessel_ratio",
    "bivariate_normal_cdf",
    "black_call",
    "black_put",
    "capped_exp",
    "centred_grid",
    "chebyshev",
    "count",
    "cut",
    "damped_step",
    "decay",
    "decay_integral",
    "entry_at",
    "exp2_moderate",
    "find_jumps",
    "find_root",
    "floor_rounding",
    "fused_scan",
    "growth_integral",
    "in_any_row",
    "interpolate",
    "is_negligible",
    "log",
    "log1p",
    "log_positive",
    "log_square_root_density",
    "march",
    "mean_decay",
    "midpoint_step",
    "nan_unless",
    "nodes_and_weights",
    "noncentral_gamma_quantile",
    "normal_cdf",
    "normal_from_bits",
    "normal_mass",
    "normal_parts",
    "normal_pdf",
    "normal_quantile",
    "one_cell",
    "polynomial",
    "positive_part",
    "radau",
    "reciprocal",
    "replace_where",
    "running_sum",
    "safe_sqrt",
    "scan_while",
    "search_root",
    "short_scan",
    "smallest_probability",
    "sqrt",
    "staged_put",
    "standardise",
    "stored_decay",
    "sum_over_nodes",
    "sum_over_steps",
    "take",
    "unit_decay",
    "with_rows_of",
]
