"""Tables with one case a row, in which every column is accounted for and no field is borrowed."""

from jaxprice.io.cases._cases import Cases, Reading, Rows, read_cases, read_rows
from jaxprice.io.cases._columns import LABELS, LIKELY, by_name, is_row_number, read_fields, suggestions
from jaxprice.io.cases._fields import Field, fields, is_schedule, read_defaults
