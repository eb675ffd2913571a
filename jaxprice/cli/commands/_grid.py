"""`jaxprice grid`."""

import math
import os
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
import typer

from jaxprice import analysis
from jaxprice.cli.commands._fields import assignments, blaming, plausible
from jaxprice.cli.commands._job import Job, Request
from jaxprice.cli.commands._output import TABLE_FILES, check_outputs, check_room, report_missing, write
from jaxprice.cli.commands._pricers import Together
from jaxprice.cli.display import check_drawable, draw_grid, note, progress
from jaxprice.cli.products import parse_count, parse_numbers
from jaxprice.io.stores import stream_grid
from jaxprice.records import replace


def _large(doc: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=doc, metavar=metavar, rich_help_panel="Large grids")


def grid(
    request: Request,
    axis: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=VALUES",
            help="A field and its values, as START:STOP:COUNT or a list such as 1,2,5. Repeatable.",
        ),
    ],
    greeks: Annotated[bool, typer.Option("--greeks", help="Add the derivative by each field, as d_<field>.")] = False,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="OUT", help=f"Write {TABLE_FILES}, or stream to a FOLDER/."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PICTURE", help="Draw lines or a heat map, as .png, .svg or .pdf.")
    ] = None,
    summary: Annotated[bool, _large("Keep only the mean, the extremes and quantiles.", "--summary")] = False,
    quantile: Annotated[
        list[str] | None, _large("For --summary. Repeatable; the default is 0.5%, 50% and 99.5%.", metavar="LEVEL")
    ] = None,
    rows_per_part: Annotated[str | None, _large("The size of each file in a folder.", metavar="COUNT")] = None,
    coordinator: Annotated[
        str | None, _large("Share the work with other processes: the address of process 0.", metavar="HOST:PORT")
    ] = None,
    processes: Annotated[int | None, _large("How many processes share the work.", metavar="COUNT")] = None,
    process_id: Annotated[int | None, _large("Which of them this is, from 0.", metavar="INDEX")] = None,
) -> None:
    path = None if output is None else Path(output)
    folder = path if path and output and (output.endswith(("/", os.sep)) or path.is_dir()) else None
    hosts = (coordinator, processes, process_id)
    _refuse(
        (hosts.count(None) in (1, 2), "--coordinator, --processes and --process-id go together"),
        (coordinator and not (summary or folder), "several processes need -o FOLDER/ or --summary"),
    )
    if coordinator is not None and processes is not None and process_id is not None:
        analysis.connect(coordinator, processes, process_id)

    with analysis.all_or_none("with --summary" if summary else "with -o FOLDER/"):
        _refuse(
            (summary and folder, "--summary makes one small table, so -o must name a file"),
            (plot and (summary or folder), "--plot needs the grid in memory, so not with --summary or -o FOLDER/"),
            (quantile and not summary, "--quantile needs --summary; to choose what is priced, use --quantity"),
            (rows_per_part and not folder, "--rows-per-part needs -o FOLDER/"),
        )
        if not folder and not process_id:
            check_outputs([path], request.inputs, plot)
        with blaming("--quantile"):
            levels = [level for text in quantile or () for level in parse_numbers(text)]
            _refuse(*((not 0 <= x <= 1, f"a level must be from 0 to 1, such as 99.5%, got {x}") for x in levels))
        with blaming("--rows-per-part"):
            part_rows = None if rows_per_part is None else parse_count(rows_per_part)
        job = Job.of(request)
        job.questions.check()
        case, axes = _axes(job, axis)
        job.check_whole(replace(case, {name: values.max(0) for name, values in axes.items()}))
        total = math.prod(map(len, axes.values()))
        if plot:
            check_drawable(plot, axes)
        if not (folder or summary):
            check_room(path, total)
        sweep = (
            _pricer(job, greeks),
            job.in_precision(case),
            {name: job.in_precision(values) for name, values in axes.items()},
        )
    assumptions = job.assumptions(dict.fromkeys(axes, "--axis"))
    # Notes wait for the first report, so that input that is refused gets its one line and no more.
    with progress(delay=0 if folder else 2, preface=job.notes(axes)) as report:
        if folder:
            computed, missing = stream_grid(folder, *sweep, greeks, part_rows, report)
        elif summary:
            asked: dict[str, Any] = {"quantiles": levels} if levels else {}
            statistics = analysis.summarize_grid(*sweep, greeks=greeks, progress=report, **asked)
        else:
            table = analysis.grid(*sweep, greeks=greeks, progress=report).to_dataframe()

    if folder:
        note(f"{folder} holds all {total:,} rows, of which this process computed {computed:,}.")
    elif summary:
        if jax.process_index() == 0:
            write(analysis.summary_frame(statistics), path, rounded=["value", "error"], assumptions=assumptions)
        missing = max(one.missing for one in statistics.values())
    else:
        results = {name: table[name].to_numpy() for name in table.columns[len(axes) :]}
        if plot:
            drawn = job.pricers if job.names_quantities else job.pricers[:1]
            chosen = {n: v for n, v in results.items() if any(f"{n}.".startswith(f"{p.name}.") for p in drawn)}
            draw_grid(plot, axes, chosen, job.name)
        write(table, path, rounded=results, assumptions=assumptions)
        report_missing(results)
        return
    if missing:
        note(f"There is no value in {missing:,} rows, which hold NaN or infinity.")
        raise typer.Exit(1)


def _refuse(*conflicts: tuple[object, str]) -> None:
    for holds, cause in conflicts:
        if holds:
            raise ValueError(cause)


def _axes(job: Job, texts: list[str]) -> tuple[Any, dict[str, np.ndarray]]:
    """The case to start from, and the values of each axis."""
    axes = {}
    for field, text in assignments("--axis", texts, job.case):
        with blaming(f"--axis {field.name}"):
            _refuse(
                (field.name in job.settings, "--set gives this field too"),
                (field.spec.static, "this is an option and not a number; give it with --set"),
                (field.spec.rank and np.size(field.value) > 1, "this field holds several numbers"),
            )
            axes[field.name] = plausible(field, text, parse_numbers(text)).reshape(-1, *[1] * field.spec.rank)
    # A number takes the place of a schedule.
    return replace(job.case, {name: values[0] for name, values in axes.items()}), axes


def _pricer(job: Job, greeks: bool) -> Together:
    if not greeks:
        return Together(job.pricers)
    if job.names_quantities and len(job.pricers) > 1:
        raise ValueError("a grid with --greeks takes one --quantity at a time")
    return Together((job.pricers[0].single("--greeks"),))
