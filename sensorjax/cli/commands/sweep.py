"""`sensorjax sweep`: run the rows that a folder lacks, and summarise it."""

import json
import os
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from sensorjax import plot, sweep
from sensorjax.cli import destinations, running
from sensorjax.cli.answers.output import finite
from sensorjax.cli.messages import say
from sensorjax.cli.tool_settings import SweepSettings
from sensorjax.core.progress import step
from sensorjax.core.text import plural
from sensorjax.io._messages import note, suggestion
from sensorjax.plot._worst import worst_figure
from sensorjax.plot.sweep import summary_figure
from sensorjax.sweep import tables
from sensorjax.sweep.growth import MethodsChanged
from sensorjax.sweep.summary import Summary
from sensorjax.sweep.text import aligned

Row = dict[str, Any]
"""The cells of one row of results, by column."""

_COLUMNS = ("objective", "bound", "cost", "seconds")
_WORST_LISTED = 3
_MOST_WORST_DRAWN = 12


def run(settings: SweepSettings) -> int:
    """Without `--out`, `SPEC` is a folder of rows, which is only summarised."""
    folder = _folder(settings)
    _check_destinations(settings, folder)
    _check_worst(settings)
    _note_silenced(settings)
    if settings.out is not None:
        _run_sweep(settings, folder)
    if settings.quiet and not (settings.json or settings.plot or settings.table):
        return 0

    with step("summarising the rows"):
        summary = sweep.summarise(folder, settings.column, baseline=settings.baseline)
        worst = None
        if settings.worst is not None and settings.baseline is not None:
            count = settings.count or _WORST_LISTED
            worst = sweep.worst(folder, settings.worst, baseline=settings.baseline, count=count)

    if settings.json:
        print(json.dumps(_json_record(summary, worst), allow_nan=False))
    elif not settings.quiet:
        say(str(summary))
        if worst is not None:
            say(f"\n{_worst_text(settings, summary, worst)}")

    if settings.table is not None:
        summary.save(settings.table)
    with step("drawing the picture"):
        _draw(settings, folder, summary, worst)
    return 0


def _folder(settings: SweepSettings) -> str:
    """The folder that holds the rows, or will."""
    if settings.out is not None:
        return settings.out

    how_to_run = (settings.workers, settings.scheduler, settings.chunk_size)
    means_to_run = settings.redo or any(option is not None for option in how_to_run)
    if means_to_run or not os.path.isdir(settings.spec):
        raise ValueError("--out is missing: name a folder for the rows.")
    return settings.spec


def _check_destinations(settings: SweepSettings, folder: str) -> None:
    """Refuse, before any work, a picture or a table that could not be written."""
    inside_folder = os.path.join(os.path.realpath(folder), "")
    for flag, path in (("--plot", settings.plot), ("--table", settings.table)):
        if path is not None and os.path.realpath(path).startswith(inside_folder):
            raise ValueError(f"{flag} {path}: only Parquet files may be in {folder}.")

    destinations.check_path("--plot", settings.plot, destinations.PICTURE_EXTENSIONS, inputs={})
    destinations.check_path("--table", settings.table, tables.EXTENSIONS, inputs={})


def _check_worst(settings: SweepSettings) -> None:
    """Refuse flags that do not fit `--worst`, or that need it."""
    count = settings.count
    if settings.worst is None:
        if count is not None:
            raise ValueError("--count says how many instances --worst lists: give that too.")
        return

    if settings.baseline in (None, settings.worst):
        raise ValueError("--worst needs another method as --baseline, such as --baseline exact.")
    if settings.column != "objective":
        raise ValueError("--worst goes by the objective: drop --column.")

    too_many = settings.plot and count is not None and count > _MOST_WORST_DRAWN
    if count == 0 or too_many:
        raise ValueError(
            f"--count {count}: give 1 or more, and at most {_MOST_WORST_DRAWN} to draw."
        )


def _note_silenced(settings: SweepSettings) -> None:
    """Name the flags of a summary that `--quiet` leaves with nowhere to go."""
    if not settings.quiet or settings.json or settings.plot:
        return
    unused = {"--worst": settings.worst is not None}  # a table does not list them
    if settings.table is None:
        unused["--baseline"] = settings.baseline is not None
        unused["--column"] = settings.column != "objective"
    for flag, is_given in unused.items():
        if is_given:
            note(f"--quiet prints no summary, so {flag} changes nothing.")


def _run_sweep(settings: SweepSettings, folder: str) -> None:
    running.use_compilation_cache()
    spec = sweep.Spec.read(settings.spec)

    # A slip in these would otherwise show only after the whole sweep.
    labels = [method_spec.label for method_spec in spec._design.method_specs]
    _check_choice("--column", settings.column, _COLUMNS)
    _check_choice("--baseline", settings.baseline, labels)
    _check_choice("--worst", settings.worst, labels)
    for label in settings.redo:
        _check_choice("--redo", label, labels)

    try:
        sweep.run(
            spec,
            folder,
            workers=settings.workers,
            scheduler=settings.scheduler,
            chunk_size=settings.chunk_size,
            progress=not settings.quiet,
            redo=settings.redo,
        )
    except MethodsChanged as error:
        flags = " ".join(f"--redo {shlex.quote(label)}" for label in error.labels)
        raise ValueError(error.advice(f"add {flags}")) from None


def _check_choice(flag: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        hint = suggestion(value, choices)
        raise ValueError(f"{flag} {value}: choose from {', '.join(choices)}.{hint}")


def _worst_text(settings: SweepSettings, summary: Summary, worst: list[Row]) -> str:
    """A table of the problems on which the method is furthest behind the baseline."""
    left_out = _failures_left_out(settings, summary)
    if not worst:
        return "\n".join([f"{settings.worst} is never behind {settings.baseline}.", *left_out])

    keys = ["trial", *summary.varied]
    header = [*keys, settings.worst, settings.baseline]
    lines = [[tables.shown(cell) for cell in header]]
    for row in worst:
        result = row["status"] if row["objective"] is None else row["objective"]
        cells = [row[key] for key in keys] + [result, row["baseline"]]
        lines.append([tables.shown(cell) for cell in cells])

    heading = f"Where {settings.worst} is furthest behind {settings.baseline}:"
    table = aligned(tables.Cells(lines, len(keys)), len(worst))
    return "\n".join([heading, *table, *left_out])


def _failures_left_out(settings: SweepSettings, summary: Summary) -> list[str]:
    """A line on the rows that ended in an error, and so have no answer to compare."""
    compared = (settings.worst, settings.baseline)
    errors = sum(row["error"] for row in summary.means.to_pylist() if row["method"] in compared)
    if not errors:
        return []
    return [f"That leaves out {plural(errors, 'row')} of theirs that failed with an error."]


def _draw(settings: SweepSettings, folder: str, summary: Summary, worst: list[Row] | None) -> None:
    """Draw the worst problems if they were asked for, and otherwise the summary."""
    if settings.plot is None:
        return
    if worst is None:
        plot.save(summary_figure(summary), settings.plot)
        return
    if not worst:
        raise ValueError(f"--plot: there is nothing to draw, as {settings.worst} is never behind.")

    assert settings.baseline is not None
    running.use_compilation_cache()
    plot.save(worst_figure(folder, worst, settings.baseline, summary.varied), settings.plot)


def _json_record(summary: Summary, worst: list[Row] | None) -> dict[str, object]:
    """What `--json` prints."""
    record: dict[str, object] = {
        "column": summary.column,
        "confidence": summary.confidence,
        "rows": summary.rows,
        "missing": summary.missing,
    }
    if summary.baseline is not None:
        record["baseline"] = summary.baseline
    if summary.caveats:
        record["caveats"] = list(summary.caveats)
    record["means"] = [_json_row(row) for row in summary.means.to_pylist()]
    record["gaps"] = [_json_row(row) for row in summary.gaps.to_pylist()]
    if worst is not None:
        record["worst"] = [_json_row(row) for row in worst]
    return record


def _json_row(row: Mapping[str, object]) -> Row:
    """The row with `None` for each infinity and NaN, which JSON lacks."""
    return {key: finite(cell) if isinstance(cell, float) else cell for key, cell in row.items()}
