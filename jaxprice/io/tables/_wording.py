"""What headers and titles say of a column."""

import functools
import re
from collections.abc import Iterable, Mapping

from jaxprice.io.tables._errors import FileError, listed
from jaxprice.io.tables._table import words

# As in "85% of the standard table" or "shifted by 25 bp", which name no unit of a column.
_QUANTITY = re.compile(
    r"(?<![\w.,])(?!(?:19|20)\d\d\s)\d+(?:[.,]\d+)?[-\s]?"
    r"(?:[%％‰]|per ?cent|prozent|pct|bps?\b|basis points?|per mille)",
    re.IGNORECASE,
)
_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[A-Z])(?=[0-9])|(?<=[0-9])(?=[A-Za-z])")
_CURRENCY = r"(?:eur|usd|gbp|chf|jpy)\b"
_SCALES = {
    "thousands": rf"(?<!\d )\b(?:000 ?s?|thousands?|k(?: ?{_CURRENCY}|$)|tsd)\b",
    "millions": rf"\b(?:millions?|m(?: ?{_CURRENCY}|$)|mn|mm|mio)\b",
    "billions": r"\b(?:billions?|bn|mrd)\b",
}

PERCENT = (
    r"(?:%|\b(?:per ?cent(?:age|uale|o)?|pct|prozent|procent|pour ?cent(?:age)?|porcentaje|por ciento)\b)"
    r"(?! (?:of|der|des|du|de|del|di|van)\b)"
)


@functools.lru_cache(4096)
def phrase(text: str) -> str:
    """The words of a label in lower case, with `qxMale` and `ZC10` taken apart and quantities such as 85% left out."""
    text = _QUANTITY.sub(" ", text[:1000]).replace("‰", " per mille ")
    return " ".join(words(_JOINT.sub(" ", text)))


def scale_in(text: str) -> str:
    """The multiple of money that a text names, such as thousands, or nothing."""
    return "".join(named(_SCALES, text))


def check_one_unit(source: str, headers: Iterable[str]) -> None:
    """Refuse columns of money whose headers name different multiples or currencies."""
    headers = list(dict.fromkeys(headers))
    currencies = {code for header in headers for code in re.findall(_CURRENCY, phrase(header))}
    if len(set(map(scale_in, headers))) > 1 or len(currencies) > 1:
        raise FileError(source, f"{listed(headers)} are in different units; give all amounts of money in one")


def named(patterns: Mapping[str, str], text: str) -> list[str]:
    """The conventions whose pattern is in the `phrase` of a text."""
    return [name for name, pattern in patterns.items() if re.search(pattern, phrase(text))]


def stated(patterns: Mapping[str, str], texts: Iterable[str]) -> str | None:
    """The convention in the first of some texts, nearest first, to name any. One that names two states none."""
    said = next(filter(None, (named(patterns, text) for text in texts)), [])
    return said[0] if len(said) == 1 else None
