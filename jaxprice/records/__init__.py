"""What a case is: records of named inputs, dotted names, rows and input rules."""

from jaxprice.records._names import Input, inputs, join, lookup, replace, unknown_name, walk, with_inputs
from jaxprice.records._options import as_tolerance, whole_number
from jaxprice.records._record import Real, Spec, Unit, field, is_record, record, specs, to_real
from jaxprice.records._rows import as_arrays, batch_shape, flatten_rows, float_type, row_of, split_shape
from jaxprice.records._rules import InputError, Rule, Rules, bounds, check, check_field, is_traced, is_valid

__all__ = [
    "Input",
    "InputError",
    "Real",
    "Rule",
    "Rules",
    "Spec",
    "Unit",
    "as_arrays",
    "as_tolerance",
    "batch_shape",
    "bounds",
    "check",
    "check_field",
    "field",
    "flatten_rows",
    "float_type",
    "inputs",
    "is_record",
    "is_traced",
    "is_valid",
    "join",
    "lookup",
    "record",
    "replace",
    "row_of",
    "specs",
    "split_shape",
    "to_real",
    "unknown_name",
    "walk",
    "whole_number",
    "with_inputs",
]
