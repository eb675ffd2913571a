"""What a publisher's own layout says of a column, in words that the readers understand."""

import dataclasses
import re

from jaxprice.io.rates._kinds import kinds_in
from jaxprice.io.rates._maturities import maturity_in, parse_maturity
from jaxprice.io.tables import Column

_ZERO = "zero rate, continuously compounded"
_TREASURY = "par yield in percent, semiannually compounded"
_BILL = "rate in percent, on the discount basis"

# Each code, the maturity in it, and what it stands for.
_CODES = (
    (r"SVENY(\d\d)", r"\1Y", _ZERO),  # The Federal Reserve's fitted curve.
    (r"SVENPY(\d\d)", r"\1Y", _TREASURY),
    (r"SVEN1?F(\d\d)", r"\1Y", "forward rate"),
    (r"[DW]?GS(\d\d?)", r"\1Y", _TREASURY),  # FRED.
    (r"[DW]?GS(\d)MO?", r"\1M", _TREASURY),
    (r"[DW]TB(\d)|TB(\d)MS", r"\1\2M", _BILL),
    (r"RIFLGFC([YM])(\d\d)_N\.\w+", r"\2\1", _TREASURY),  # The H.15 release.
    (r"ZC(\d\d?)(\d\d)YR", r"\1.\2Y", "zero rate"),  # The Bank of Canada.
    (r".*\bSV_C_YM\.SR_(\w+)\)?", r"\1", _ZERO),  # The European Central Bank.
    (r".*\b(?:IUDSOIA|SONIA\) rate.*)|SONIA|SOFR|ESTR|€STR|EONIA|DFF|EFFR", "0Y", _ZERO),  # Overnight rates.
)
_OURS = {
    "zero_rate": "zero rate in decimals, continuously compounded",
    "annual_rate": "zero rate in decimals, annually compounded",
    "discount_factor": "discount factor",
}


def published(column: Column) -> tuple[float, str] | None:
    """The maturity and the meaning of a column that has a publisher's code."""
    for label in column.labels:
        for pattern, maturity, meaning in _CODES:
            if (match := re.fullmatch(pattern, label[:1000], re.IGNORECASE)) and (
                years := parse_maturity(match.expand(maturity))
            ) is not None:
                return years, meaning
    if code := re.fullmatch(r"(\w*\D)(\d\d)", column.header):  # A legend may explain it, as "Par yield, SVENPYXX".
        for title in (title for title in column.titles if f"{code[1]}XX".upper() in title.upper().split()):
            return float(code[2]), title
    if re.fullmatch(r"(?i)[\d.]+ (?:Mo|Month|Yr)", column.header) and kinds_in(column.texts) in ([], ["par"]):
        return parse_maturity(column.header) or 0, _TREASURY
    return None


def maturity_of(column: Column) -> float | None:
    """By its publisher's code, or else by its labels."""
    return code[0] if (code := published(column)) else maturity_in(column.labels)


def explained(columns: list[Column]) -> list[Column]:
    """The columns, with what their publisher means by each as its first label."""
    is_ours = [column.header for column in columns[:3]] == list(_OURS)

    def meaning(column: Column) -> str:
        if is_ours:
            return _OURS.get(column.header, "")
        if {"ufr", "llp"} <= column.facts.keys():  # EIOPA.
            return "zero rate, annually compounded"
        return code[1] if (code := published(column)) else ""

    return [dataclasses.replace(one, labels=(said, *one.labels)) if (said := meaning(one)) else one for one in columns]
