"""The part of `--help` that comes from a product's record: its fields and its quantities."""

from jaxprice.cli.commands._fields import written
from jaxprice.cli.commands._typer import Sections
from jaxprice.cli.products import Product
from jaxprice.io.cases import Field, fields
from jaxprice.records import bounds


def sections(product: Product) -> Sections:
    described = [(field.name, _describe(field, product)) for field in fields(product.example())]
    result = {"Fields": described}
    for name, method in product.methods.items():
        heading = f"Quantities of --method {name}" if len(product.methods) > 1 else "Quantities"
        result[heading] = [
            (column, quantity.doc + (" Reported by default." if column in method.defaults else ""))
            for column, quantity in method.quantities.items()
        ]
    return result


def _describe(field: Field, product: Product) -> str:
    parts = [field.spec.doc]
    if limits := [words for words, _, _ in bounds(field.spec)]:
        parts.append(f"Must be {' and '.join(limits)}.")
    if field.name in product.schedules:
        parts.append("A number, or with --set a schedule, TIME:VALUE,TIME:VALUE.")
    elif field.spec.rank or field.spec.static:
        parts.append("Only --set changes it.")
    return " ".join([*filter(None, parts), f"Example: {written(field.value)}."])
