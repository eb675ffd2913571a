"""What the commands on market data share: flags, and rates as they are typed."""

import re
from typing import Any

import typer

from jaxprice.cli.commands._fields import blaming
from jaxprice.cli.products import parse_number

READING, OUTPUT = "Reading the file", "Output"


def in_panel(panel: str | None, text: str, *names: str, **options: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **options)


def rate(flag: str, text: str, low: float, high: float) -> float:
    """`0.001`, `0.1%` or `10bp`, strictly between the limits."""
    with blaming(flag):
        points = re.fullmatch(r"(.*[\d.]) ?bps?", text.strip(), re.IGNORECASE)
        value = parse_number(f"{points[1]}e-4" if points else text)
    if not low < value < high:
        raise ValueError(f"{flag} is {100 * value:.4g}%, which is not plausible; write it like 0.015, 1.5% or 150bp")
    return value
