"""The rates behind a regulatory curve, and what their file says of liquid maturities and weights."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxprice.io.rates._conventions import DIVISORS, PERIODS_A_YEAR
from jaxprice.io.rates._curve import CurveQuotes, read_curve_quotes
from jaxprice.io.rates._maturities import maturity_panel, read_maturities
from jaxprice.io.tables import Choice, FileError, FilePath, NoTableError, Table, find_table, phrase, read_numbers
from jaxprice.market import RateQuotes


class Liquidity(NamedTuple):
    weights: dict[float, float] | None = None  # Of the last liquid forward rate.
    illiquid: tuple[float, ...] = ()
    column: str | None = None  # The one column of numbers beside those, if there is just one.


def read_liquidity(path: FilePath, *, sheet: str | None, decimal: str | None, encoding: str | None) -> Liquidity:
    """From the columns that EIOPA calls `LLFR weight` and `DLT`. A file without them says nothing."""

    def find(table: Table) -> Liquidity:
        panel = maturity_panel(table.as_text())
        weights, flags = (
            [column for column in panel.columns if re.search(pattern, phrase(column.name))]
            for pattern in (r"\bweights?\b", r"^(?:dlt|liquid)(?: flag)?$")
        )
        if panel.axis is None or not weights + flags:
            raise NoTableError(table.source, "there are no weights")
        if len(weights) > 1 or len(flags) > 1:
            raise FileError(table.source, "there is more than one column of weights or of liquid maturities; keep one")
        years = read_maturities(panel.table, panel.axis, decimal, panel.headings)
        read = {c.name: read_numbers(panel.table, [c.position], decimal, gaps=True)[0].values for c in weights + flags}
        found, others = None, [column.name for column in panel.columns if column.name not in read]
        if weights:
            shares = np.nan_to_num(read[weights[0].name])
            shares = shares / 100 if np.isclose(shares.sum(), 100) else shares
            found = {float(year): float(share) for year, share in zip(years, shares, strict=True) if share}
        illiquid = tuple(years[np.nan_to_num(read[flags[0].name]) == 0].tolist()) if flags else ()
        return Liquidity(found, illiquid, others[0] if len(others) == 1 else None)

    try:
        return find_table(path, find, sheet=sheet, encoding=encoding)
    except NoTableError:
        return Liquidity()


def read_swaps(path: FilePath, reading: Mapping[str, Any], *, any_par: bool) -> CurveQuotes:
    """A curve whose par rates pay once a year unless the file or the user says otherwise.

    Without `any_par`, that holds only if they are called swap rates: other par yields are those of half-yearly bonds.
    With it, the file is the input of a regulatory curve, so rates of no stated kind are as likely to be swaps as zeros.
    """
    quotes = read_curve_quotes(path, **reading)
    if any_par and Choice("zero", "assumed").line("kind") in quotes.notes:
        raise FileError(str(path), "the file does not say what the rates are; say zero or par", "kind")
    assumed = quotes.kind == "par" and any(note.startswith("Compounding: semiannual, assumed") for note in quotes.notes)
    if not assumed or not (any_par or "swap" in f"{quotes.name} {quotes.sheet} {Path(path).stem}".lower()):
        return quotes
    quotes = read_curve_quotes(path, **{**reading, "compounding": "annual"})
    usual = "Compounding: annual, as is usual for swaps; --compounding changes it."
    notes = tuple(usual if note.startswith("Compounding:") else note for note in quotes.notes)
    return dataclasses.replace(quotes, notes=notes)


def rate_quotes(found: CurveQuotes, liquidity: Liquidity, parameters: dict[str, Any]) -> tuple[RateQuotes, list[str]]:
    """The liquid quotes with the regulator's parameters, and notes for the user."""
    used = (found.maturities > 0) & ~np.isin(found.maturities, liquidity.illiquid)
    rates: dict[str, Any] = {"zero_rates": np.asarray(found.curve.zero_rates)[used]}
    if found.kind == "par":
        rates = {
            "swap_rates": found.quoted[used] / DIVISORS[found.unit],
            "frequency": PERIODS_A_YEAR[found.compounding],
        }
    left_out = int(np.isin(found.maturities, liquidity.illiquid).sum())
    notes = [f"Quotes that the file marks as not liquid, which were left out: {left_out}."] * bool(left_out)
    adjustments = (1e4 * parameters.get(f"{name}_adjustment", 0) for name in ("credit", "volatility"))
    notes.append("The credit adjustment is {:g} basis points, and the volatility adjustment {:g}.".format(*adjustments))
    return RateQuotes(maturities=found.maturities[used], **rates | parameters), notes
