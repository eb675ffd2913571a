"""`jaxprice capital`."""

import dataclasses
import functools
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from jaxprice import book
from jaxprice.capital import Assessment
from jaxprice.cli.commands._capital_plot import draw_capital
from jaxprice.cli.commands._capital_run import Tables
from jaxprice.cli.commands._output import (
    TABLE_FILES,
    beside,
    check_outputs,
    check_room,
    report_missing,
    write,
    write_new,
    write_workbook,
)
from jaxprice.cli.display import inert, note, progress
from jaxprice.io.books import (
    REGIMES,
    Book,
    BookReader,
    RiskFree,
    example_book,
    read_assets,
    read_regime,
    read_risk_free,
    regime_text,
)
from jaxprice.io.tables import Questions, output_format, shown
from jaxprice.records import inputs

_FEW_ROWS = 20_000  # Their run is all compilation, so it has no pace to report.


def capital(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="Model points: CSV, xlsx or Parquet.")] = None,
    *,
    basis: Annotated[Path | None, typer.Option(metavar="FILE", help="The assumptions, in TOML.")] = None,
    products: Annotated[
        Path | None, typer.Option(metavar="FILE.py", help="Your own products, in Python. The file is run.")
    ] = None,
    regime: Annotated[
        list[str] | None,
        typer.Option(
            metavar="2016|2027|FILE", help="Repeat it to compare regimes. By default, each that suits the curve."
        ),
    ] = None,
    write_regime: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Only write the regime's figures, in TOML, to read or change.")
    ] = None,
    assets: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Cash flows: a column amount, and one of years, months or date.")
    ] = None,
    by: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="Each group's share. Repeatable.")] = None,
    each: Annotated[bool, typer.Option("--each", help="Each model point's share.")] = False,
    run_off: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the stresses of every year.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help=f"Write {TABLE_FILES}.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="PICTURE", help="Draw the stresses and the run-off.")] = None,
) -> None:
    """Find the Solvency II life and interest capital and the risk margin of a book, or of a small made-up one.

    The risk margin repeats every life stress in every future year. Shares add up to the whole. A terminal gets a table
    and a pipe gets CSV. An xlsx file holds the capital, any shares, the run-off and the basis, each on a sheet.
    """
    regimes, sources = _regimes(regime or ["both"])
    if write_regime is not None:
        if len(regimes) > 1 or any((file, basis, products, assets, by, each, run_off, output, plot)):
            raise ValueError("--write-regime goes with one --regime, such as --regime 2027, and with nothing else")
        write_new(regime_text(*regimes.values()), write_regime, "Change what you need, and give it to --regime.")
        return
    if (file is None) != (basis is None):
        raise ValueError("a FILE of model points and --basis go together; `jaxprice book --write-basis` starts a basis")
    if products and file is None:
        raise ValueError("--products needs a FILE of model points and a --basis")
    if each and by:
        raise ValueError("--each cannot go with --by")
    reader = None if file is None or basis is None else BookReader(file, basis, by or (), products or ())
    questions, risk_free, flows, of_assets = reader.questions if reader else Questions(), RiskFree(), None, list[str]()
    with questions.gathering():
        risk_free = read_risk_free(reader.basis) if reader else risk_free
    check_outputs(
        [output, run_off],
        [file, products, assets, *sources, *risk_free.paths, *(reader.basis.paths if reader else ())],
        plot,
    )
    with questions.gathering():
        flows, of_assets = (None, []) if assets is None else read_assets(assets, reader.basis if reader else None)
    if reader is None:
        questions.check()
    regimes = _suited(regimes, risk_free, is_chosen=bool(regime))

    insurers = {name: functools.partial(risk_free.insurer, regime=one, assets=flows) for name, one in regimes.items()}
    parts = _Parts(reader, by or [], output if each else None)
    passes = len({dataclasses.astuple(one.stresses) for one in regimes.values()}) + len(regimes) * bool(by or each)
    passes, done = passes * (1 + (risk_free.basic_curve is not None)), 0
    with progress() as report:

        def tick(rows: int) -> None:
            nonlocal done
            if reader and reader.rows > _FEW_ROWS:
                report((done := done + rows) // passes, reader.rows)

        assessment = Assessment((part.case for part in parts), insurers, tick)
        tables = Tables(assessment, parts)
        groups = tables.groups(by) if by else None
        shares = tables.by_group(*groups) if groups else tables.each() if each else None
    note(*parts.notes, *risk_free.notes, *of_assets, *_remarks(assessment, regimes, risk_free, has_assets=bool(assets)))
    if each and (held := ", ".join(f"{name} {share:,.2f}" for name, share in tables.of_assets().items() if share)):
        note(f"The assets have shares too: {held}.")

    table = tables.totals() if shares is None else shares
    if output is not None and str(output) != "-" and output_format(output) == "xlsx":
        sheets = {
            "Capital": tables.totals(),
            **({} if shares is None else {"Shares": shares}),
            "Run-off": tables.years(),
        }
        entries = [(key, text, reader.basis.name) for key, text in reader.basis.entries()] if reader else []
        entries += [(key, text, f"regime {name}") for name, one in regimes.items() for key, text in _entries(one)]
        write_workbook(sheets, output, "Basis", entries)
    elif groups and output is None and sys.stdout.isatty():
        for name in regimes:
            print(f"\nShares under the regime {inert(name)}")
            write(beside(groups[0], tables.of_regime(name, groups[1])), None, rounded=book.Capital._fields)
    elif str(run_off) != "-" or str(output or "-") != "-":
        write(table, output, rounded=table.columns[parts.width if each else 0 :])
    if run_off is not None:
        write(tables.years(), run_off)
    if plot is not None:
        draw_capital(plot, file.name if file else "The example", tables.capital, tables.run_off)
    report_missing(tables.totals(), table[:, parts.width if each else 0 :])


class _Parts:
    """The parts of a book, which can be gone through again. A file that has only one is read once."""

    def __init__(self, reader: BookReader | None, by: list[str], lines_to: Path | None) -> None:
        self._reader, self._by, self._lines_to, self.width = reader, by, lines_to, 0
        self._whole = [] if reader else [example_book()]

    def __iter__(self) -> Iterator[Book]:
        parts: Iterable[Book] = self._whole or self._reader or ()
        for part in parts:
            rows, self.width = self._reader.rows if self._reader else len(part), part.table.width
            self._whole = [part] if rows == len(part) else []
            # What would stop the shares stops the run before it is long.
            part._labels(self._by)
            check_room(self._lines_to, rows, part.table)
            yield part

    @property
    def notes(self) -> Iterable[str]:
        return self._reader.notes if self._reader else self._whole[0].notes


def _regimes(names: list[str]) -> tuple[dict[str, book.Regime], list[Path]]:
    """By the name that their columns get, and the files that they come from."""
    found, paths = {}, []
    for name in dict.fromkeys(one for given in names for one in (REGIMES if given == "both" else [given])):
        if name not in REGIMES:
            if not (path := Path(name)).exists():
                raise ValueError(f"--regime takes 2016, 2027 or a TOML file, and there is no file {shown(name)}")
            paths.append(path)
        if (label := Path(name).stem) in found:
            raise ValueError(f"two regimes are called {shown(label)}; rename a file")
        found[label] = REGIMES[name] if name in REGIMES else read_regime(name)
    return found, paths


def _suited(regimes: dict[str, book.Regime], risk_free: RiskFree, *, is_chosen: bool) -> dict[str, book.Regime]:
    """Those that build their curve as the basis does."""
    suited = {name: one for name, one in regimes.items() if risk_free.suits(one)}
    for name in regimes.keys() - suited.keys():
        cause = (
            f"the basis builds its curve by {' and '.join(sorted(risk_free.methods))}, which the regime {name} does not"
        )
        if is_chosen or not suited:
            raise ValueError(f"--regime: {cause}; value each regime on a basis with its own method")
        note(f"There are no figures for {name}, since {cause}.")
    return suited


def _entries(regime: book.Regime) -> Iterator[tuple[str, str]]:
    return ((name, str(np.asarray(value).tolist())) for name, value, _ in inputs(regime))


def _remarks(
    assessment: Assessment, regimes: Mapping[str, book.Regime], risk_free: RiskFree, *, has_assets: bool
) -> Iterator[str]:
    if not has_assets:
        yield "There is no interest capital, since it depends on the --assets."
    for name, exposure in assessment.exposures.items() if has_assets else ():
        if not exposure.rises:
            yield f"Warning: there are no interest stresses under the regime {name}, since {risk_free.lacking}"
            continue
        up, down = (f"{float(rise):+,.2f}" for rise in exposure.rises)
        value, *changes = map(float, exposure.assets)
        other = f"The assets are worth {value:,.2f}, and change by {changes[0]:+,.2f} and {changes[1]:+,.2f}."
        yield (
            f"Under the regime {name}, the best estimate changes by {up} with rates up, and by {down} with rates "
            f"down. {other}"
        )
    if "2027" in regimes and regimes["2027"] is book.SOLVENCY_II_2027:
        yield "The 2027 interest shocks and the weights of its risk margin come from secondary sources."
    years = next(iter(assessment.run_off.values()))
    if years.life[0] and (years.best_estimate[0] <= 0 or (years.best_estimate[years.life > 0] < 0).any()):
        yield "The best estimate is not above 0 in every year, so proportional_risk_margin means little."
