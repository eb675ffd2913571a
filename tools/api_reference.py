"""Print the API reference: `python tools/api_reference.py > docs/api.md`."""

import dataclasses
import importlib
import inspect
from collections.abc import Iterator
from typing import Any

PAGES = {
    "jaxprice": "[Greeks, grids, totals and solving](analysis.md), [rate models](rates.md)",
    "jaxprice.guaranty": "[Guaranty-fund premiums](guaranty.md)",
    "jaxprice.participating": "[Participating contracts](participating.md)",
    "jaxprice.cost_of_capital": "[Cost of capital](cost-of-capital.md)",
    "jaxprice.life": "[Life insurance](life.md)",
    "jaxprice.montecarlo": "[Monte Carlo](monte-carlo.md)",
    "jaxprice.book": "[A book of policies](book.md), and [its capital](capital.md)",
    "jaxprice.market": "[Today's market](market.md)",
    "jaxprice.calibration": "[Calibration](calibration.md)",
    "jaxprice.io": "[Files](files.md)",
}


def _arguments(function: Any) -> str:
    """Names only, with `=` after the optional ones."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self" and p.name[0] != "_"]
    names = []
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in names:
            names.append("*")
        stars = "**" * (parameter.kind is parameter.VAR_KEYWORD)
        names.append(stars + parameter.name + "=" * (parameter.default is not parameter.empty))
    return f"({', '.join(names)})"


def _summary(value: Any) -> str:
    return " ".join((inspect.getdoc(value) or "").split("\n\n")[0].split()).replace("|", "\\|")


def _row(name: str, value: Any) -> str:
    if name == "Real":
        return "| `Real` | The annotation of a numeric field of a record. |"
    if inspect.ismodule(value):
        return f"| `{name}` | {_summary(value)} |"
    if not callable(value) and len(repr(value)) > 100:
        return f"| `{name}` | A `{type(value).__name__}`. |"
    if not callable(value):
        return f"| `{name}` | `{value!r}` |"
    if not inspect.isclass(value):
        return f"| `{name}{_arguments(value)}` | {_summary(value)} |"
    has_fields = dataclasses.is_dataclass(value) or hasattr(value, "_fields")
    methods = [
        f"`{key}{_arguments(member)}`"
        for key, member in inspect.getmembers(value, inspect.isroutine)
        if key[0] != "_" and getattr(member, "__module__", None) and member.__module__.startswith("jaxprice")
    ]
    listed = f" Methods: {', '.join(methods)}." if methods else ""
    return f"| `{name}{_arguments(value) if has_fields else ''}` | {_summary(value)}{listed} |"


def lines() -> Iterator[str]:
    yield "# API reference\n"
    yield "These names are public, and all others are private. An argument followed by `=` is optional, and those after"
    yield "`*` go by keyword. `help(name)` gives the formula, the arguments and the source."
    for path, pages in PAGES.items():
        module = importlib.import_module(path)
        yield f"\n## `{path}`\n\nSee {pages}.\n\n| Name | Meaning |\n|---|---|"
        yield from (_row(name, getattr(module, name)) for name in module.__all__)


if __name__ == "__main__":
    print(*lines(), sep="\n")
