"""`jaxprice volatility`: an insurer's assets and volatility from its shares, and the premium that they imply."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import polars as pl
import typer

from jaxprice import calibration, guaranty
from jaxprice.cli import products
from jaxprice.cli.commands._fields import blaming, settings
from jaxprice.cli.commands._output import TABLE_FILES, check_outputs, report_missing, write
from jaxprice.cli.display import note
from jaxprice.guaranty import RULES
from jaxprice.io.cases import fields, read_defaults
from jaxprice.io.rates import read_share_values
from jaxprice.io.tables import DateOrder, shown
from jaxprice.records import check, replace


def _reading(doc: str, metavar: str | None = None) -> Any:
    return typer.Option(help=doc, metavar=metavar, rich_help_panel="Reading the file")


def volatility(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Dates, and columns equity and liabilities.")],
    horizon: Annotated[str, typer.Option(metavar="YEARS", help="The life of the call that the shares are.")] = "1",
    rules: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help=f"For the premium: {', '.join(RULES)}. Repeatable."),
    ] = None,
    defaults: Annotated[
        str | None, typer.Option(metavar="FILE.toml|example", help="The same rules in a TOML file, or the paper's.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help=f"Write {TABLE_FILES}.")] = None,
    column: Annotated[str | None, _reading("The column with the market value of all the shares.", "NAME")] = None,
    liabilities: Annotated[str | None, _reading("The column with the liabilities, in the same unit.", "NAME")] = None,
    dt: Annotated[float | None, _reading("Years between rows that have no dates.", "YEARS")] = None,
    date_order: Annotated[DateOrder | None, _reading("How to read 01/02/2020.")] = None,
    sheet: Annotated[str | None, _reading("The sheet of a workbook.", "NAME")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark, . or ,", "MARK")] = None,
    encoding: Annotated[str | None, _reading("The encoding of a text file.", "NAME")] = None,
) -> None:
    """Fit an insurer's assets and volatility to the market value of its shares, by Duan's likelihood.

    Several insurers may lie one below another, with their names in a column. Each gets a row. Given the scheme's
    rules, that has its guaranty premium and the standard error that the fit leaves in it. `price guaranty` and `fund`
    read the table with --volatility-from total_volatility. A fit that fails gives NaN, and the command exits with 1.
    """
    check_outputs([output], [file, Path(defaults or "")])
    with blaming("--horizon"):
        years = products.parse_number(horizon)
    changes = settings(rules or (), guaranty.example(), ())
    if idle := [name for name in changes if name not in RULES]:
        raise ValueError(f"--set {idle[0]} has no effect: the shares give the balance sheet and its volatility")
    if defaults not in (None, "example"):
        changes = read_defaults(str(defaults), list(fields(guaranty.example()))) | changes
    unstated = [name for name in RULES if name not in changes and defaults != "example"]
    case = replace(guaranty.example(), changes)
    check(case)
    reading: dict[str, Any] = {"column": column, "liabilities": liabilities, "dt": dt, "date_order": date_order}
    insurers, notes = read_share_values(file, **reading, sheet=sheet, decimal=decimal, encoding=encoding)

    names, times, equity, owed = zip(*insurers, strict=True)
    result = calibration.insurers(equity, owed, times=times, horizon=years, scheme=None if unstated else case)

    if unstated:
        notes.append(f"There is no premium, since nothing gives {', '.join(unstated)}; use --set or --defaults.")
    else:
        notes.append(f"The premium is for {', '.join(f'{name}={getattr(case, name):.12g}' for name in RULES)}.")
    causes = zip(names, result.fit.cause, strict=True)
    note(*notes, *(f"The fit of {shown(name)} failed with {cause}." for name, cause in causes if cause))

    columns = _columns(result)
    labels = {"insurer": names, "observations": np.asarray(result.fit.observations)}
    write(pl.DataFrame(labels | columns), output, rounded=columns)
    report_missing(columns)


def _columns(result: calibration.Insurers) -> dict[str, np.ndarray]:
    columns = {
        "assets": result.assets.value,
        "assets_standard_error": result.assets.standard_error,
        "liabilities": result.liabilities,
        "total_volatility": result.volatility.value,
        "total_volatility_standard_error": result.volatility.standard_error,
        "drift": result.drift.value,
        "drift_standard_error": result.drift.standard_error,
    }
    if result.premium is not None:
        columns |= {"premium": result.premium.value, "premium_fit_standard_error": result.premium.standard_error}
    return {name: np.asarray(values) for name, values in columns.items()}
