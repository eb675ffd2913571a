"""Columns that are named by a publisher's code, such as `SVENY05`, in words that the readers understand."""

import re
from collections.abc import Sequence

from jaxprice.io.tables import Column

# Each code, how many of its number make a year, and what it stands for.
_CODES = (
    (r"SVENY(\d\d)", 1, "zero-coupon yield, continuously compounded"),  # The Federal Reserve's fitted curve.
    (r"SVENPY(\d\d)", 1, "par yield"),
    (r"SVEN1?F(\d\d)", 1, "forward rate"),
    (r"(?:DGS|GS|WGS)(\d\d?)", 1, "constant maturity"),  # FRED.
    (r"RIFLGFCY(\d\d)_N\.\w+", 1, "constant maturity"),  # The H.15 release.
    (r"RIFLGFCM(\d\d)_N\.\w+", 12, "constant maturity"),
    (r"ZC(\d{3,4})YR", 100, "zero-coupon yield"),  # The Bank of Canada.
)
# What `jaxprice curve` writes.
_OURS = {
    "zero_rate": "zero rate in decimals, continuously compounded",
    "annual_rate": "zero rate in decimals, annually compounded",
    "discount_factor": "discount factor",
}


def decoded(column: Column, lines: Sequence[Sequence[str]] = ()) -> tuple[Column, float | None]:
    """The column with the meaning of its code among its labels, and the maturity that the code gives.

    A legend among `lines` may explain a code, in a row such as `Par yield, SVENPYXX`.
    """
    if match := re.fullmatch(r"(\w*\D)(\d\d)", column.name):
        for line in lines:
            if f"{match[1]}XX" in map(str.upper, line):
                return column._replace(labels=(*column.labels, *filter(None, line))), float(match[2])
    for pattern, per_year, meaning in _CODES:
        if match := re.fullmatch(pattern, column.name, re.IGNORECASE):
            return column._replace(labels=(*column.labels, meaning)), int(match[1]) / per_year
    return column, None


def as_we_wrote(columns: list[Column]) -> list[Column]:
    """The columns of a curve that this library wrote, labelled with their conventions."""
    if [column.name for column in columns] != list(_OURS):
        return columns
    return [column._replace(labels=(*column.labels, _OURS[column.name])) for column in columns]
