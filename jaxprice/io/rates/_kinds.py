"""Whether a curve's values are zero rates, par yields or discount factors."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from jaxprice.io.tables import Column, named, phrase

Kind = Literal["zero", "par", "discount"]

KIND_NAMES = {"zero": "zero rates", "discount": "discount factors", "par": "par yields", "forward": "forward rates"}

# The ECB's codes are SR_10Y, PY_10Y and IF_10Y.
_WORDS = {
    "zero": r"\b(?:spot|zeros?|zc|nullkupon\w*|zerobond\w*|kassa\w*|cupon cero|sr \d+ [ym])\b",
    "par": r"\b(?:par(?! (?:an|annee|mois|jour|maturite|echeance|la|le|les|pays)\b)"
    r"|constant maturity|cmt|py \d+ [ym])\b",
    "swap": r"\bswaps?\b",
    "discount": r"\b(?:discount (?:factors?|function)|df|(?:diskont\w*|abzinsungs)faktor\w*"
    r"|facteurs? d actualisation)\b"
    r"|^discount$|(?<!market )(?<!closing )(?<!mid )\bprices?(?: \d+ \w+)?$",
    "forward": r"(?<!ultimate )\b(?:forwards?(?! looking)|fwds?|terminzins\w*|if \d+ [ym])\b",
}
# What follows these says where a curve came from, and not what it is.
_ORIGIN = re.compile(
    r"(?<=\w)[\s,(]+(?:(?:derived|bootstrapped|implied|fitted) (?:from|by|to)|based on)\b.*", re.IGNORECASE
)


def kinds_in(texts: Iterable[str]) -> list[str]:
    """The kinds that some labels name. The price of a zero-coupon bond is a discount factor, and no zero rate."""
    found: set[str] = set()
    for text in dict.fromkeys(texts):
        said = set(named(_WORDS, [_ORIGIN.sub("", text[:1000])]))
        if "discount" in said and not re.search(r"\b(?:and|und|et)\b", phrase(text)):
            said.discard("zero")
        found |= said
    if "swap" in found:
        found = found - {"swap"} or {"par"}
    return [kind for kind in KIND_NAMES if kind in found]


def kinds_of(column: Column) -> list[str]:
    """What a column's header says, or else what is written above it."""
    return kinds_in([column.name]) or kinds_in(column.labels)


def of_one_kind(columns: Sequence[Column], wanted: str | None) -> list[Column]:
    """Where columns are of different kinds, those of the kind that is wanted, or else that needs least work."""
    kinds = [kinds_of(column) for column in columns]
    if wanted is not None and [wanted] in kinds:
        return [column for column, kind in zip(columns, kinds, strict=True) if kind == [wanted]]
    best = next(([kind] for kind in ("zero", "discount", "par") if [kind] in kinds), None)
    kept = [c for c, kind in zip(columns, kinds, strict=True) if len(kind) != 1 or kind == best]
    return kept or list(columns)


def look_like_discount_factors(times: np.ndarray, values: np.ndarray) -> bool:
    """Whether the values fall from 1 at a steady and ordinary rate."""
    values, times = values[times > 0], times[times > 0]
    if len(values) < 3 or values.min() <= 0 or values.max() > 1.1 or values[-1] >= values[0]:
        return False
    rates = -np.log(values) / times
    return bool(abs(rates).max() < 0.2 and np.ptp(rates) < 0.05)
