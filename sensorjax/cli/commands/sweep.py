"""`sensorjax sweep`."""

import argparse
import json
import os
import shlex

from sensorjax import plot, sweep
from sensorjax.cli import output, plotting, running
from sensorjax.cli.messages import say
from sensorjax.cli.output import finite
from sensorjax.io._messages import suggestion
from sensorjax.plot.sweep import summary_figure, worst_figure
from sensorjax.sweep import tables
from sensorjax.sweep.growth import MethodsChanged
from sensorjax.sweep.specs.names import Settings
from sensorjax.sweep.summary import Summary
from sensorjax.sweep.text import aligned

_MOST_DRAWN = 12


def run(args: argparse.Namespace) -> int:
    options = {name: getattr(args, name) for name in ("workers", "scheduler", "chunk_size", "redo")}
    options = {name: value for name, value in options.items() if value is not None}
    if args.out is None and (options or not os.path.isdir(args.spec)):
        raise ValueError("--out is missing: name a folder for the rows.")
    folder = args.spec if args.out is None else args.out
    _check(args, folder)
    if args.out is not None:
        _sweep(args, options)
    if args.quiet and not (args.json or args.plot or args.table):
        return 0
    summary = sweep.summarise(folder, args.column, baseline=args.baseline)
    rows = None
    if args.worst is not None:
        rows = sweep.worst(folder, args.worst, baseline=args.baseline, count=args.count or 3)
    if args.json:
        print(json.dumps(_record(summary, rows), allow_nan=False))
    elif not args.quiet:
        say("\n".join([str(summary), *_worst_lines(args, summary, rows)]))
    if args.table is not None:
        summary.save(args.table)
    if args.plot is not None and rows is None:
        plot.save(summary_figure(summary), args.plot)
    elif args.plot is not None and rows:
        running.use_compilation_cache()
        plot.save(worst_figure(folder, rows, args.baseline, summary.varied), args.plot)
    elif args.plot is not None:
        raise ValueError(f"--plot: there is nothing to draw, as {args.worst} is never behind.")
    return 0


def _check(args: argparse.Namespace, folder: str) -> None:
    """Refuse before any work."""
    for flag in ("plot", "table"):
        if (path := getattr(args, flag)) is not None and _within(path, folder):
            raise ValueError(f"--{flag} {path}: only Parquet files may be in {folder}.")
    plotting.check(args)
    output.check_destination(args, "table", tables.EXTENSIONS)
    if args.worst is not None and args.baseline in (None, args.worst):
        raise ValueError("--worst needs another method as --baseline, such as --baseline exact.")
    if args.worst is not None and args.column != "objective":
        raise ValueError("--worst goes by the objective: drop --column.")
    if args.count is not None and args.worst is None:
        raise ValueError("--count says how many instances --worst lists: give that too.")
    if args.count == 0 or (args.plot and (args.count or 0) > _MOST_DRAWN):
        raise ValueError(
            f"--count {args.count}: give 1 or more, and at most {_MOST_DRAWN} to draw."
        )


def _within(file: str, folder: str) -> bool:
    return os.path.realpath(file).startswith(os.path.join(os.path.realpath(folder), ""))


def _sweep(args: argparse.Namespace, options: Settings) -> None:
    running.use_compilation_cache()
    spec = sweep.Spec.read(args.spec)
    labels = [method_spec.label for method_spec in spec._design.method_specs]
    named = [("column", args.column, ["objective", "bound", "cost", "seconds"])]
    named += [("baseline", args.baseline, labels), ("worst", args.worst, labels)]
    for flag, value, choices in (*named, *(("redo", label, labels) for label in args.redo or ())):
        if value is not None and value not in choices:
            hint = suggestion(value, choices)
            raise ValueError(f"--{flag} {value}: choose from {', '.join(choices)}.{hint}")
    try:
        sweep.run(spec, args.out, progress=not args.quiet, **options)
    except MethodsChanged as error:
        flags = " ".join(f"--redo {shlex.quote(label)}" for label in error.labels)
        raise ValueError(error.advice(f"add {flags}")) from None


def _worst_lines(
    args: argparse.Namespace, summary: Summary, rows: list[Settings] | None
) -> list[str]:
    if rows is None:
        return []
    if not rows:
        return ["", f"{args.worst} is never behind {args.baseline}."]
    who = ["trial", *summary.varied]
    lines = [[*map(tables.shown, (*who, args.worst, args.baseline))]]
    for row in rows:
        objective = row["status"] if row["objective"] is None else row["objective"]
        lines.append([*map(tables.shown, (*(row[n] for n in who), objective, row["baseline"]))])
    heading = f"Where {args.worst} is furthest behind {args.baseline}:"
    return ["", heading, *aligned(tables.Cells(lines, len(who)), len(rows))]


def _record(summary: Summary, worst: list[Settings] | None) -> dict[str, object]:
    record = {name: getattr(summary, name) for name in ("column", "confidence", "rows", "missing")}
    lists = {"means": summary.means.to_pylist(), "gaps": summary.gaps.to_pylist(), "worst": worst}
    if summary.baseline is not None:
        record["baseline"] = summary.baseline
    for name, rows in lists.items():
        if rows is not None:
            record[name] = [
                {
                    key: finite(cell) if isinstance(cell, float) else cell
                    for key, cell in row.items()
                }
                for row in rows
            ]
    return record
