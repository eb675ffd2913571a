"""The two formats of the Society of Actuaries' table database: XTbML, and its CSV export."""

import itertools
import re
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from jaxprice.io.tables import FileError, Table, key, read_numbers, shown, to_utf8

# The largest published table is a small fraction of this, and a parsed document takes many times its size.
_MAX_XML_BYTES = 2**25


class Block(NamedTuple):
    """One of the tables in a document."""

    description: str
    axes: tuple[str, ...]
    scaling: str
    values: dict[tuple[int, ...], float]  # By one index for each axis. Blank cells are left out.


class Document(NamedTuple):
    source: str
    name: str
    content: str
    blocks: list[Block]


def is_xml(data: bytes) -> bool:
    return re.match(rb"\W{0,100}<(?:\?xml|XTbML|!--|!DOCTYPE XTbML)", data[:400].replace(b"\0", b"")) is not None


def read_xtbml(data: bytes, source: str, encoding: str | None) -> Document:
    if len(data) > _MAX_XML_BYTES:
        raise FileError(source, f"the document is over the limit of {_MAX_XML_BYTES // 2**20} MiB for XML")
    text = to_utf8(data, source, encoding)[0].decode()
    # Entities can only be declared in a document type, so without one there are none to expand.
    if "<!DOCTYPE" in text or "\0" in text:
        raise FileError(source, "XTbML has no document type, entities or NUL characters, and this document does")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise FileError(source, f"the XML is damaged: {error}") from None
    if root.tag.rpartition("}")[2] != "XTbML":
        raise FileError(source, f"this XML document is {shown(root.tag)}, not XTbML")
    blocks = [_xml_block(table, f"{source}, table {i}") for i, table in enumerate(root.findall("{*}Table"), 1)]
    return Document(source, _text(root, "TableName"), _text(root, "ContentType"), blocks)


def _text(element: ElementTree.Element, tag: str) -> str:
    return element.findtext(f".//{{*}}{tag}", "").strip()


def _xml_block(table: ElementTree.Element, place: str) -> Block:
    values: dict[tuple[int, ...], float] = {}
    for axis in table.iterfind("{*}Values/{*}Axis"):
        for cell in axis.iterfind(".//{*}Y"):
            if text := (cell.text or "").strip():
                labels = [*([axis.attrib["t"]] if "t" in axis.attrib else []), cell.get("t", "")]
                _add(values, labels, text, f"{place}, t={shown(', '.join(labels))}")
    axes = tuple(_text(axis, "AxisName") for axis in table.iterfind("{*}MetaData/{*}AxisDef"))
    return Block(_text(table, "TableDescription"), axes, _text(table, "ScalingFactor"), values)


def _number(text: str | float) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _add(values: dict[tuple[int, ...], float], labels: list[str], value: str | float, place: str) -> None:
    numbers = [_number(label) for label in labels]
    if not all(number.is_integer() and abs(number) < 10_000 for number in numbers):
        raise FileError(place, f"{shown(', '.join(labels))} is not a whole age, duration or year")
    index = tuple(map(int, numbers))
    if index in values:
        raise FileError(place, f"there are two values for {', '.join(labels)}")
    values[index] = _number(value)
    if not np.isfinite(values[index]):
        raise FileError(place, f"{shown(value)} is not a number")


def is_soa_export(table: Table) -> bool:
    return any(key(line[0]) == "rowcolumn" for line in table.top())


def read_soa_export(table: Table, decimal: str | None) -> Document:
    """The export has `name:,value` lines, and after each `Row\\Column` line a grid of values."""
    labels = [key(label) for label in table.text(0)]
    starts = [row for row, label in enumerate(labels) if label == "rowcolumn"]
    blocks = []
    facts: dict[str, list[str]] = {}
    top = 0
    for start, following in itertools.pairwise([*starts, table.height]):
        facts |= {labels[row]: [cell for cell in table.line(row)[1:] if cell] for row in range(top, start)}
        top = next((row for row in range(start + 1, following) if labels[row] == "table"), following)
        axes = tuple(facts.get("rowcolumnifapplicableaxisname", ["Age"]))
        values = _grid(table.with_header(start).take(slice(start + 1, top)), len(axes) > 1, decimal)
        blocks.append(
            Block(" ".join(facts.get("tabledescription", [])), axes, "".join(facts.get("scalingfactor", [])), values)
        )
    return Document(table.source, " ".join(facts.get("tablename", [])), " ".join(facts.get("contenttype", [])), blocks)


def _grid(body: Table, has_columns: bool, decimal: str | None) -> dict[tuple[int, ...], float]:
    body.check_alignment()
    columns = [j for j, name in enumerate(body.names) if j and name]
    rows = body.text(0).to_list()
    values: dict[tuple[int, ...], float] = {}
    for j, numbers in zip(columns, read_numbers(body, columns, decimal, gaps=True), strict=True):
        for i in map(int, np.flatnonzero(~np.isnan(numbers.values))):
            _add(values, [rows[i], body.names[j]] if has_columns else [rows[i]], numbers.values[i], body.place(i, j))
    return values
