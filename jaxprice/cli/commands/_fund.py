"""`jaxprice fund`: the fund that a scheme needs, and what each member brings to it."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import jax
import numpy as np
import polars as pl
import typer

from jaxprice import guaranty
from jaxprice.cli import products
from jaxprice.cli.commands._fields import blaming
from jaxprice.cli.commands._fund_plot import draw_fund
from jaxprice.cli.commands._job import Job, Request
from jaxprice.cli.commands._market import rate as typed_rate
from jaxprice.cli.commands._options import DEFAULTS_HELP
from jaxprice.cli.commands._output import TABLE_FILES, beside, check_outputs, check_room, report_missing, write
from jaxprice.cli.commands._price import inputs_of, mapped_columns
from jaxprice.cli.display import note
from jaxprice.montecarlo import PATHS, Estimate
from jaxprice.records import check, replace

_PRODUCT = products.load("guaranty")
_MEASURES = "fund_needed", "expected_shortfall", "mean_loss"
_RESULTS = "premium", "flat_levy", "subsidy", "expected_loss", "tail_contribution"


def _option(panel: str, doc: str, *flags: str, **settings: Any) -> Any:
    return typer.Option(*flags, help=doc, rich_help_panel=panel, **settings)


_general, _members, _reading = (functools.partial(_option, x) for x in ("Options", "The members", "Reading the table"))


def fund(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The members, as for `price guaranty`.")],
    level: Annotated[str, _general("The confidence level.", metavar="SHARE")] = "99.5%",
    risk_premium: Annotated[
        list[str] | None,
        _general(
            "Yearly return above cash, such as stocks=4%, or of a further class. Repeatable.", metavar="NAME=RATE"
        ),
    ] = None,
    greeks: Annotated[bool, _general("Add derivatives by the regulator's rules, as d_<field>.", "--greeks")] = False,
    summary: Annotated[bool, _general("Give the figures of the whole fund, and not the members.", "--summary")] = False,
    paths: Annotated[str, _general("Paths to simulate, rounded up to a power of two.", metavar="COUNT")] = str(PATHS),
    steps: Annotated[int | None, _general("Steps up to the audit. The default is 4.", metavar="COUNT")] = None,
    seed: Annotated[int, _general("The same seed gives the same result.", metavar="N", min=0, max=2**32 - 1)] = 0,
    output: Annotated[Path | None, _general(f"Write {TABLE_FILES}.", "--output", "-o", metavar="FILE")] = None,
    plot: Annotated[Path | None, _general("Draw the distribution of the loss.", metavar="PICTURE")] = None,
    changes: Annotated[
        list[str] | None, _members("Give a field one value. Repeatable.", "--set", metavar="NAME=VALUE")
    ] = None,
    rates: Annotated[Path | None, _members("A Vasicek model, from `jaxprice calibrate`.", metavar="FILE")] = None,
    asset_classes: Annotated[
        str | None, _members(_PRODUCT.options["asset_classes"].doc, metavar="NAME=VOLATILITY,...")
    ] = None,
    volatility_from: Annotated[str | None, _members(_PRODUCT.options["volatility_from"].doc, metavar="FIELD")] = None,
    defaults: Annotated[str | None, _members(DEFAULTS_HELP, metavar="FILE.toml|example")] = None,
    mapping: Annotated[
        list[str] | None, _reading("Read a field from this column. Repeatable.", "--map", metavar="FIELD=COLUMN")
    ] = None,
    keep: Annotated[
        list[str] | None, _reading("Pass a column of numbers through unread. Repeatable.", metavar="NAME")
    ] = None,
    sheet: Annotated[str | None, _reading("The sheet of a workbook.", metavar="NAME")] = None,
    decimal: Annotated[Literal[".", ","] | None, _reading("The decimal mark, where the file does not show it.")] = None,
    encoding: Annotated[str | None, _reading("The encoding, if it is not Unicode or cp1252.", metavar="NAME")] = None,
) -> None:
    """Size a guaranty fund, and share it among its members.

    Each member gets its premium, the flat levy on liabilities that raises as much, the subsidy (the first less the
    second), its expected loss, and its contribution to the expected shortfall. The figures of the whole fund go to
    standard error. `jaxprice price guaranty --help` lists the fields.
    """
    flags = {"set": changes, "rates": rates, "asset_classes": asset_classes, "volatility_from": volatility_from}
    request = Request(
        "guaranty", _PRODUCT, {name: x for name, x in (flags | {"defaults": defaults}).items() if x is not None}
    )
    check_outputs([output], [file, *request.inputs], plot)
    options = _options(level, paths, steps, risk_premium or [])
    reading: dict[str, Any] = {"keep": keep or (), "sheet": sheet, "decimal": decimal, "encoding": encoding}
    job, (cases, *_) = Job.of(request).with_table(file, map=mapped_columns(mapping or ()), results=_RESULTS, **reading)
    table, varying, notes = inputs_of(job, cases)
    if not summary:
        check_room(output, table.height, table)
    # The rows are the members, even if flags have replaced every column.
    case = replace(job.case, {"assets": np.full(table.height, job.case.assets)} | varying)
    key = jax.random.key(seed)
    with cases.locate_errors():
        check(case)
        members = _PRODUCT.resolve(case)
        result = jax.device_get(guaranty.fund(members, key, greeks=greeks, **options))
    totals, slopes = result if greeks else (result, {})
    levies = jax.device_get(guaranty.levies(members))

    note(*sorted([*notes, *job.notes(varying)], key=lambda text: text.startswith("Warning:")))
    note(*_in_words(totals, slopes, options, members), _on_the_levy(levies))
    assumptions = [*job.assumptions(dict.fromkeys(varying, str(file)))]
    assumptions = [row for row in assumptions if row[0] not in ("method", "quantities")]
    assumptions += [(name, str(value), "option") for name, value in (options | {"seed": seed}).items()]
    if summary:
        columns = _columns({"value": _measures(totals)} | {f"d_{name}": _measures(x) for name, x in slopes.items()})
        frame = pl.DataFrame({"measure": _MEASURES} | columns)
    else:
        estimates = {"expected_loss": totals.expected_losses, "tail_contribution": totals.tail_contributions}
        estimates |= {f"d_{name}": slope.tail_contributions for name, slope in slopes.items()}
        columns = {name: getattr(levies, name) for name in ("premium", "flat_levy", "subsidy")} | _columns(estimates)
        frame = beside(table, columns)
    write(frame, output, rounded=columns, assumptions=assumptions)
    if plot:
        draw_fund(plot, *guaranty.loss_distribution(members, key, **options), totals, options["level"])
    report_missing(columns)


def _options(level: str, paths: str, steps: int | None, premia: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = {"risk_premia": {}} | ({} if steps is None else {"steps": steps})
    with blaming("--level"):
        options["level"] = products.parse_number(level)
        if not 0 < options["level"] < 1:
            raise ValueError(f"it must be between 0 and 1, such as 99.5% or 0.995, got {level:.40}")
    with blaming("--paths"):
        options["paths"] = products.parse_count(paths)
    with blaming("--risk-premium"):
        for name, equals, rate in (text.strip().lower().partition("=") for text in premia):
            if not equals or name in options["risk_premia"]:
                raise ValueError(f"name each class once, like stocks=4%, got {name + equals + rate!r:.60}")
            options["risk_premia"][name] = typed_rate(name, rate, -1, 1)
    return options


def _measures(result: guaranty.Fund) -> Estimate:
    return Estimate(*np.transpose([getattr(result, name) for name in _MEASURES]))


def _columns(estimates: dict[str, Estimate]) -> dict[str, np.ndarray]:
    pairs = (zip((name, f"{name}_standard_error"), both, strict=True) for name, both in estimates.items())
    return {name: values + 0 for both in pairs for name, values in both}


def _figure(estimate: Estimate) -> str:
    """To the second digit of the error."""
    value, error = map(float, estimate)
    if not error > 1e-9 * abs(value):
        return f"{value:,.8g}"
    places = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:,.{places}f} ± {error:,.{places}f}"


def _in_words(
    totals: guaranty.Fund, slopes: dict[str, guaranty.Fund], options: dict[str, Any], members: guaranty.Case
) -> Iterator[str]:
    is_real = any(options["risk_premia"].values()) or np.any(members.rates.risk_premium)
    yield "Losses are in today's money, " + ("with the risk premia given." if is_real else "with no risk premia.")
    yield (
        f"Fund needed at {100 * options['level']:.10g}%: {_figure(totals.fund_needed)}. "
        f"Expected shortfall: {_figure(totals.expected_shortfall)}. Mean loss: {_figure(totals.mean_loss)}."
    )
    if slopes:
        each = (f"{name} {_figure(slope.fund_needed)}" for name, slope in slopes.items())
        yield f"Change in the fund needed, per unit of: {'; '.join(each)}."


def _on_the_levy(levies: guaranty.Levies) -> str:
    premium, levy, subsidy, rate = levies
    gains = np.where(np.isclose(premium, levy, rtol=1e-9, atol=0), 0, np.maximum(subsidy, 0))
    return (
        f"The premiums add up to {premium.sum():,.6g}. A flat levy of {100 * rate:.3g}% of liabilities raises as much, "
        f"and leaves the others to pay {gains.sum():,.6g} for {np.count_nonzero(gains):,} of {len(levy):,} members."
    )
