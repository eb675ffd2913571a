"""Where the quotes of swaptions are: in a list with a row for each, or in a matrix of expiries by tenors."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from jaxprice.io.rates import is_maturity, parse_maturity, read_maturities, to_years
from jaxprice.io.tables import (
    HEADER_ROWS,
    Column,
    FileError,
    NoTableError,
    Numbers,
    Table,
    WrongTableError,
    columns_beside,
    is_number_like,
    matching,
    phrase,
    read_numbers,
    shown,
    the_one,
)

Rows = Literal["expiries", "tenors"]

_EXPIRY = r"\b(?:expir\w*|exp|exercise|option(?: (?:tenor|term|maturity|length))?|optionslaufzeit|verfall)\b"
_TENOR = r"\b(?:tenors?|tail|underlying|swap(?! rate)(?: (?:tenor|term|maturity|length))?|term|length|swaplaufzeit)\b"
_VOLATILITY = r"vol|sigma|\b(?:quotes?|values?|mid|atm|normal|lognormal|black|bachelier)\b"
_TOTAL = r"total|sum|summe|average|mean"
_SPREAD = r"\b(?:spreads?|offsets?|moneyness|relative)\b"
_OTHER_OPTIONS = r"\b(?:caps?|caplets?|floors?|floorlets?|capfloors?)\b"
_AWAY = re.compile(
    r"atmf? ?[+−-] ?\d*[1-9]|strike\W+[\d.,]*[1-9]|^[+−-]?[\d.,]*[1-9][\d.,]* ?(?:bps?|%)?$", re.IGNORECASE
)
_PAIR = re.compile(r"(\d[\d.]* ?[dwmy]|\d[\d.]*(?= ?[x×]))\s*(?:[x×/_-]|into)?\s*(\d[\d.]* ?[my]?)", re.IGNORECASE)


class Options(NamedTuple):
    column: str | None
    rows: Rows | None
    decimal: str | None


class Cells(NamedTuple):
    """The quotes, before any convention is applied."""

    column: Column  # The first of a matrix, for its words.
    table: Table
    expiries: np.ndarray
    tenors: np.ndarray
    numbers: Numbers
    places: np.ndarray  # The row and the column of each.
    name: str = ""
    strike: int | None = None
    shift: int | None = None

    def place(self, index: int) -> str:
        return self.table.place(*map(int, self.places[index]))


def locate(table: Table, options: Options) -> Cells:
    lines = table.top()
    for row, line in enumerate(lines[:-1]):
        titles = tuple(cell for above in lines[:row] for cell in above if cell)
        axes = [[j for j, cell in enumerate(line) if _axes_in(cell) == [axis]] for axis in ("expiries", "tenors")]
        if all(axes) and _heads_list(lines, row, axes[0][0], axes[1][0]):
            return _checked(_from_list(table.take(slice(row, None)), axes[0][0], axes[1][0], titles, options))
        pairs = [j for j, cell in enumerate(lines[row + 1]) if _pair(cell) and not _pair(line[j])]
        if pairs:
            return _checked(_from_list(table.take(slice(row, None)), pairs[0], None, titles, options))
        axis = next((j for j in range(min(len(line), HEADER_ROWS)) if _heads_matrix(lines, row, j)), None)
        if axis is not None:
            return _checked(_from_matrix(table.take(slice(row, None)), axis, titles, options))
    problem = "there is no matrix of expiries by tenors, such as 6M and 10Y, and no list under 'expiry' and 'tenor'"
    raise NoTableError(table.source, problem)


def _axes_in(text: str) -> list[str]:
    """The axes that a header names, in its order."""
    said = phrase(text)
    expiry = re.search(_EXPIRY, said)
    tenor = re.search(_TENOR, re.sub(_EXPIRY, lambda found: " " * len(found[0]), said))
    return [name for _, name in sorted((m.start(), name) for name, m in (("expiries", expiry), ("tenors", tenor)) if m)]


def _pair(text: str) -> tuple[float, float] | None:
    """The expiry and the tenor in a name such as 5Yx10Y, 6m2y or 5x10."""
    if not (found := _PAIR.fullmatch(text[:40])) or (parse_maturity(text) and text.lower().endswith("m")):
        return None
    expiry, tenor = (parse_maturity(part if part[-1].isalpha() else f"{part}y") for part in found.groups())
    return None if expiry is None or tenor is None else (expiry, tenor)


def _heads_list(lines: list[list[str]], row: int, expiry: int, tenor: int) -> bool:
    """The same two names may stand over a matrix, whose tenors then fill the next row.

    A first swaption with a bad expiry looks like that row, but in a list each of its cells has a name above it.
    """
    listed = [is_maturity(line[expiry]) and is_maturity(line[tenor]) for line in lines[row + 1 :]]
    names = [name for name, cell in zip(lines[row], lines[row + 1], strict=True) if cell]
    if all(names) and not all(map(_axes_in, names)):
        return any(listed)
    return any(listed[:2]) and not _heads_matrix(lines, row + 1, expiry)


def _heads_matrix(lines: list[list[str]], row: int, axis: int) -> bool:
    """A row of units may lie between the header and the quotes."""
    header, below = lines[row], [line for line in lines[row + 1 : row + 3] if any(map(is_number_like, line))]
    if not below or is_maturity(header[axis]) or not is_maturity(below[0][axis]):
        return False
    beside = header[axis + 1 :] + (header[:axis] if _axes_in(header[axis]) else [])
    heads = [cell for cell in beside if cell]
    return bool(heads) and is_maturity(heads[0]) and 2 * sum(map(is_maturity, heads)) > len(heads)


def _checked(cells: Cells) -> Cells:
    said = [phrase(text) for text in cells.column.texts]
    if any(re.search(_OTHER_OPTIONS, text) for text in said) and not any("swaption" in text for text in said):
        raise WrongTableError(cells.table.source, "these seem to be quotes of caps or floors; give those of swaptions")
    if any(re.search(r"\b(?:premiums?|prices?)\b", text) for text in said) and not any("vol" in text for text in said):
        raise WrongTableError(cells.table.source, "these seem to be the swaptions' prices; give their volatilities")
    for text in (*cells.column.labels, *(title for title in cells.column.titles if re.search("(?i)[a-z]{3}", title))):
        if _AWAY.search(text[:1000]):
            problem = f"{shown(text)} is away from the money; list such quotes with a column of their strikes"
            raise WrongTableError(cells.table.source, problem)
    return cells


def _columns(table: Table, axis: int, on_axis: Sequence[bool], what: str, titles: tuple[str, ...]) -> list[Column]:
    """The table starts with its header."""
    corner = table.line(0)[axis]
    columns = columns_beside(table, axis, np.array([False, *on_axis[1:]]), lambda text: text == corner, what)
    return [dataclasses.replace(column, titles=(*column.titles, *titles)) for column in columns]


def _numbers(table: Table, columns: list[int], decimal: str | None) -> tuple[Numbers, np.ndarray]:
    """Row by row, with the place of each."""
    parts = zip(*read_numbers(table, columns, decimal, gaps=True), strict=True)
    places = np.stack(np.meshgrid(np.arange(table.height), columns, indexing="ij"), axis=-1).reshape(-1, 2)
    return Numbers(*(np.stack(part, axis=1).ravel() for part in parts)), places


def _from_matrix(table: Table, axis: int, titles: tuple[str, ...], options: Options) -> Cells:
    columns = _columns(table, axis, [is_maturity(cell) for cell in table.text(axis)], "maturity", titles)
    for column in columns:
        if column.position > axis and not is_maturity(column.header):
            raise FileError(column.place, f"{shown(column.header)} is not a maturity; write it as in '6M' or '10Y'")
    columns = [column for column in columns if is_maturity(column.header)]
    if len({column.rows[0] for column in columns}) != 1:
        raise FileError(table.source, "the rows are not one matrix; give each its own sheet or file")

    body = columns[0].table
    across = to_years([column.header for column in columns], ["", *titles], body.source)
    down = read_maturities(body, axis, options.decimal, titles)
    rows = options.rows or _orientation(body, body.names[axis], down, across)
    terms = np.repeat(down, len(across)), np.tile(across, len(down))
    labels = tuple(label for column in columns for label in column.labels if not is_maturity(label))
    numbers = _numbers(body, [column.position for column in columns], options.decimal)
    body = body.noting(f"The {rows} run down the rows.")
    expiries, tenors = terms if rows == "expiries" else terms[::-1]
    return Cells(dataclasses.replace(columns[0], labels=labels), body, expiries, tenors, *numbers)


def _orientation(table: Table, corner: str, down: np.ndarray, across: np.ndarray) -> str:
    """A "Tenor" in the corner may head the column below it or the row beside it. Only expiries are under a year."""
    said = _axes_in(corner)
    short = {(True, False): "expiries", (False, True): "tenors"}.get((down.min() < 1, across.min() < 1))
    is_named = len(said) == 2 or said == ["expiries"]
    if is_named and short in (None, said[0]):
        return said[0]
    if short is not None and not is_named:
        return short
    raise FileError(table.source, "it is not clear what runs down the rows", "rows", ["expiries", "tenors"])


def _from_list(table: Table, expiry: int, tenor: int | None, titles: tuple[str, ...], options: Options) -> Cells:
    if re.fullmatch(_TOTAL, phrase(next((cell for cell in table.line(table.height - 1) if cell.isalpha()), ""))):
        table = table.take(slice(-1)).noting(f"Passed over {table.position(table.height - 1)}, which sums up the rest.")
    said = dict(enumerate(map(phrase, table.line(0))))
    plain = {j: text for j, text in said.items() if "vol" not in text and j not in (expiry, tenor)}
    strike = next(
        (j for j, text in plain.items() if re.search(rf"\bstrikes?\b|{_SPREAD}", text) and "atm" not in text), None
    )
    shift = next((j for j, text in plain.items() if re.search(r"\b(?:shift|displacement)\b", text)), None)

    # Its terms together name a swaption, so that only a column such as the currency parts the rows into sets.
    terms = [j for j in (expiry, tenor, strike) if j is not None]
    names = pl.select(pl.concat_str([table.text(j).alias(str(j)) for j in terms], separator=" ")).to_series()
    on_axis = [is_maturity(cell) if tenor is not None else _pair(cell) is not None for cell in table.text(expiry)]
    joined = names.zip_with(pl.Series(on_axis), table.text(expiry)).alias(table.cells.columns[expiry])
    blank = [pl.lit("").alias(table.cells.columns[j]) for j in (*terms[1:], shift) if j is not None]
    others = dataclasses.replace(table, cells=table.cells.with_columns(joined, *blank), separator="")
    columns = _columns(others, expiry, on_axis, "maturity" if tenor is not None else "swaption", titles)
    if options.column is None or not matching(columns, options.column):
        likely = [
            one for one in columns if re.search(_VOLATILITY, said[one.position]) and "strike" not in said[one.position]
        ]
        columns = [one for one in likely if "vol" in said[one.position]] or likely or columns
    column = the_one(columns, options.column, "set of volatilities")
    body = table.with_header(0).take(column.rows)
    body.check_alignment(r"^\s*-?\d")

    if strike is not None:
        relative = re.search(_SPREAD, said[strike]) is not None
        at_the_money = (
            body.text(strike).str.contains(r"(?i)^atmf?$" + relative * r"|^[+-]?0[.,]?0* ?(?:bps?|%)?$").to_numpy()
        )
        if relative and not at_the_money.any():
            raise FileError(body.place(column=strike), "no quote is at the money; give strikes, and not their spreads")
        if at_the_money.any():
            away = [f"Quotes away from the money, which were not read: {(~at_the_money).sum():,}."] * (
                not at_the_money.all()
            )
            body, strike = body.take(np.flatnonzero(at_the_money)).noting(*away), None
    if tenor is None:
        expiries, tenors = np.array([_pair(cell) for cell in body.text(expiry)]).T
    else:
        expiries, tenors = (read_maturities(body, j, options.decimal, titles) for j in (expiry, tenor))
    return Cells(
        column, body, expiries, tenors, *_numbers(body, [column.position], options.decimal), column.name, strike, shift
    )
