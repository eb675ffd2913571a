"""What headers and titles say of a column, and how a reader reports what it chose."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from jaxprice.io.tables._table import words

# As in "85% of the standard table" or "shifted by 25 bp", which name no unit of a column.
_QUANTITY = re.compile(
    r"(?<![\w.,])(?!(?:19|20)\d\d\s)\d+(?:[.,]\d+)?[-\s]?"
    r"(?:[%％‰]|per ?cent|prozent|pct|bps?\b|basis points?|per mille)",
    re.IGNORECASE,
)
_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[A-Z])(?=[0-9])|(?<=[0-9])(?=[A-Za-z])")

PERCENT = (
    r"(?:%|\b(?:per ?cent(?:age|uale|o)?|pct|prozent|procent|pour ?cent(?:age)?|porcentaje|por ciento)\b)"
    r"(?! (?:of|der|des|du|de|del|di|van)\b)"
)


class Choice(NamedTuple):
    """A convention, and how it was arrived at."""

    value: str
    reason: str

    def line(self, name: str) -> str:
        change = "" if self.reason == "as given" else f"; --{name} changes it"
        return f"{name.capitalize()}: {self.value}, {self.reason}{change}."


def phrase(text: str) -> str:
    """The words of a label in lower case, with `qxMale` and `ZC10` taken apart and quantities such as 85% left out."""
    text = _QUANTITY.sub(" ", text[:1000]).replace("‰", " per mille ")
    return " ".join(words(_JOINT.sub(" ", text)))


def named(patterns: Mapping[str, str], texts: Iterable[str]) -> list[str]:
    """The conventions whose pattern is in the `phrase` of one of the texts."""
    phrases = [phrase(text) for text in dict.fromkeys(texts)]
    return [name for name, pattern in patterns.items() if any(re.search(pattern, said) for said in phrases)]


def stated(patterns: Mapping[str, str], *texts: Iterable[str]) -> Choice | None:
    """The one convention that is named by the first group of texts to name any."""
    for group in texts:
        if found := named(patterns, group):
            return Choice(found[0], "as the file says") if len(found) == 1 else None
    return None
