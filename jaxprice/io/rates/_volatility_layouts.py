"""Where the quotes of swaptions are: in a list with a row for each, or in a matrix of expiries by tenors."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from jaxprice.io.rates._maturities import in_years, is_maturity, is_plain, parse_maturity, read_maturities
from jaxprice.io.tables import (
    HEADER_ROWS,
    Choice,
    Column,
    FileError,
    NoTableError,
    Numbers,
    Panel,
    Table,
    WrongTableError,
    choose,
    error_like,
    first,
    is_number_like,
    matching,
    no_effect,
    notes_on_numbers,
    phrase,
    read_numbers,
    shown,
    split_panel,
    unstacked,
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

    table: Table
    expiries: np.ndarray
    tenors: np.ndarray
    numbers: Numbers
    places: np.ndarray  # The row and the column of each.
    name: str
    labels: tuple[str, ...]  # What is said of these numbers alone.
    remarks: tuple[str, ...]
    strike: Column | None = None
    shift: Column | None = None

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
    said = [phrase(text) for text in (*cells.labels, *cells.remarks, cells.table.sheet)]
    if any(re.search(_OTHER_OPTIONS, text) for text in said) and not any("swaption" in text for text in said):
        raise WrongTableError(cells.table.source, "these seem to be quotes of caps or floors; give those of swaptions")
    for text in (*cells.labels, *(remark for remark in cells.remarks if re.search("[a-z]{3}", remark, re.IGNORECASE))):
        if _AWAY.search(text[:1000]):
            problem = f"{shown(text)} is away from the money; list such quotes with a column of their strikes"
            raise WrongTableError(cells.table.source, problem)
    return cells


def _panel(table: Table, axis: int, on_axis: Sequence[bool], what: str) -> Panel:
    """The table starts with its header."""
    corner = table.line(0)[axis]
    return split_panel(table, axis, np.array([False, *on_axis[1:]]), lambda text: text == corner, what)


def _numbers(table: Table, columns: list[int], decimal: str | None) -> tuple[Table, Numbers, np.ndarray]:
    """Row by row. `#N/A` is how a workbook says that there is no quote, and any other error is a failed formula."""
    for j in columns:
        if (row := first(error_like(table.text(j)) & (table.text(j) != "#N/A").to_numpy())) is not None:
            raise FileError(table.place(row, j), f"the cell holds the error {table.text(j)[row]}; mend it or empty it")
    parts = zip(*read_numbers(table, columns, decimal, gaps=True), strict=True)
    places = np.stack(np.meshgrid(np.arange(table.height), columns, indexing="ij"), axis=-1).reshape(-1, 2)
    numbers = Numbers(*(np.stack(part, axis=1).ravel() for part in parts))
    return table.noting(*notes_on_numbers(table, columns, decimal)), numbers, places


def _from_matrix(table: Table, axis: int, titles: tuple[str, ...], options: Options) -> Cells:
    panel = _panel(table, axis, [is_maturity(cell) for cell in table.text(axis)], "maturity")
    body, corner = panel.table, panel.table.names[axis]
    columns = [j for j, name in enumerate(body.names) if j != axis and is_maturity(name)]
    for column in panel.columns:
        if column.position > axis and column.position not in columns:
            problem = f"{shown(body.names[column.position])} is not a maturity; write it as in '6M' or '10Y'"
            raise FileError(body.place(column=column.position), problem)
    names = [body.names[j] for j in columns]
    across = np.array([parse_maturity(name) for name in names], float)
    if (plain := np.array([is_plain(name) for name in names])).any():
        counts = np.array([float(name.replace(",", ".")) for name in names if is_plain(name)])
        across[plain] = in_years(counts, ["", *titles], body.source)
    down = read_maturities(body, axis, options.decimal, titles)
    rows = Choice(options.rows, "as given") if options.rows else _orientation(body, corner, down, across)
    body, numbers, places = _numbers(body.noting(rows.line("rows")), columns, options.decimal)
    if options.column is not None:
        body = body.noting(no_effect("column", "the file is a matrix"))
    terms = np.repeat(down, len(across)), np.tile(across, len(down))
    expiries, tenors = terms if rows.value == "expiries" else terms[::-1]
    labels = tuple(label for column in panel.columns for label in column.labels if not is_maturity(label))
    return Cells(body, expiries, tenors, numbers, places, "", labels, (*titles, *panel.about(*panel.columns)))


def _orientation(table: Table, corner: str, down: np.ndarray, across: np.ndarray) -> Choice:
    """A "Tenor" in the corner may head the column below it or the row beside it. Only expiries are under a year."""
    said = _axes_in(corner)
    short = {(True, False): "expiries", (False, True): "tenors"}.get((down.min() < 1, across.min() < 1))
    if (len(said) == 2 or said == ["expiries"]) and short in (None, said[0]):
        return Choice(said[0], "as the file says")
    if short is not None and len(said) < 2 and said != ["expiries"]:
        return Choice(short, "since expiries start below a year")
    if not said:
        return Choice("expiries", "as is usual")
    raise FileError(table.source, "it is not clear what runs down the rows; say expiries or tenors", "rows")


def _from_list(table: Table, expiry: int, tenor: int | None, titles: tuple[str, ...], options: Options) -> Cells:
    if re.fullmatch(_TOTAL, phrase(next((cell for cell in table.line(table.height - 1) if cell.isalpha()), ""))):
        table = table.take(slice(-1)).noting(f"Passed over {table.position(table.height - 1)}, which sums up the rest.")
    on_axis = [is_maturity(cell) if tenor is not None else _pair(cell) is not None for cell in table.text(expiry)]
    panel = _panel(table, expiry, on_axis, "maturity" if tenor is not None else "swaption")
    body = panel.table
    if tenor is None:
        expiries, tenors = np.array([_pair(cell) for cell in body.text(expiry)]).T
    else:
        expiries, tenors = (read_maturities(body, j, options.decimal, titles) for j in (expiry, tenor))
    said = {j: phrase(name) for j, name in enumerate(body.names) if j not in (expiry, tenor)}
    plain = {j: text for j, text in said.items() if "vol" not in text}
    strike = next(
        (j for j, text in plain.items() if re.search(rf"\bstrikes?\b|{_SPREAD}", text) and "atm" not in text), None
    )
    shift = next((j for j, text in plain.items() if re.search(r"\b(?:shift|displacement)\b", text)), None)

    columns = [column for column in panel.columns if column.position not in (tenor, strike, shift)]
    if not columns:
        raise NoTableError(table.source, "there are no volatilities beside the expiries and tenors")
    if options.column is None or not matching(columns, options.column):
        likely = [c for c in columns if re.search(_VOLATILITY, said[c.position]) and "strike" not in said[c.position]]
        columns = [c for c in likely if "vol" in said[c.position]] or likely or columns
    terms = [
        f"{e} {t} {'' if strike is None else body.text(strike)[row]}"
        for row, (e, t) in enumerate(zip(expiries, tenors, strict=True))
    ]
    keys = [j for j in panel.tags if j not in (tenor, strike)]
    column = choose(table.source, unstacked(body, np.array(terms), columns, keys), options.column, "volatilities")
    kept, remarks = np.arange(body.height) if column.rows is None else column.rows, (*titles, *panel.about(column))

    if strike is not None:
        text = body.text(strike).gather(kept).str.to_lowercase()
        relative = re.search(_SPREAD, said[strike]) is not None
        at_the_money = text.str.contains(r"^atmf?$" + relative * r"|^[+-]?0[.,]?0* ?(?:bps?|%)?$").to_numpy()
        if relative and not at_the_money.any():
            raise FileError(body.place(column=strike), "no quote is at the money; give strikes, and not their spreads")
        if at_the_money.any():
            away = int((~at_the_money).sum())
            body = body.noting(*[f"Quotes away from the money, which were not read: {away:,}."] * bool(away))
            kept, strike = kept[at_the_money], None
    body, numbers, places = _numbers(body.take(kept), [column.position], options.decimal)
    if options.rows is not None:
        body = body.noting(no_effect("rows", "the file is a list"))
    beside = (None if j is None else Column(j, body.names[j], (body.names[j],)) for j in (strike, shift))
    return Cells(body, expiries[kept], tenors[kept], numbers, places, column.name, column.labels, remarks, *beside)
