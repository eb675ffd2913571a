"""Whether a curve's values are zero rates, par yields or discount factors."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal

from jaxprice.io.tables import Column, named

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
_ORIGIN = re.compile(r"(?i)(?<=\w)[\s,(]+(?:(?:derived|bootstrapped|implied|fitted) (?:from|by|to)|based on)\b.*")


def kinds_in(texts: Iterable[str]) -> list[str]:
    """The kinds that some labels name. A zero-coupon price is a discount factor, and a par forward a forward rate."""
    found: set[str] = set()
    for text in dict.fromkeys(texts):
        for part in re.split(r"(?i)\b(?:and|und|et)\b", _ORIGIN.sub("", text[:1000])):
            said = set(named(_WORDS, part))
            found |= said & {"forward"} or said & {"discount"} or said
    if "swap" in found:
        found = found - {"swap"} or {"par"}
    return [kind for kind in KIND_NAMES if kind in found]


def kinds_of(column: Column) -> list[str]:
    """What the nearest of a column's labels to name a kind says."""
    return next(filter(None, (kinds_in([label]) for label in column.labels)), [])


def of_one_kind(columns: Sequence[Column], wanted: str | None) -> list[Column]:
    """Where columns are of different kinds, those of the kind that is wanted, or else that needs least work."""
    kinds = [kinds_of(column) for column in columns]
    if [wanted] in kinds:
        return [column for column, kind in zip(columns, kinds, strict=True) if kind == [wanted]]
    best = next(([kind] for kind in ("zero", "discount", "par") if [kind] in kinds), None)
    kept = [column for column, kind in zip(columns, kinds, strict=True) if len(kind) != 1 or kind == best]
    return kept or list(columns)
