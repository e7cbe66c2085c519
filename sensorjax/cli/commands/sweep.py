"""`sensorjax sweep`."""

import argparse
import json
import os

from sensorjax import plot, sweep
from sensorjax.cli import plotting, running
from sensorjax.cli.messages import say
from sensorjax.cli.output import finite
from sensorjax.io._messages import suggestion
from sensorjax.sweep.summary import Summary


def run(args: argparse.Namespace) -> int:
    options = {name: getattr(args, name) for name in ("workers", "scheduler", "chunk_size")}
    to_run = not os.path.isdir(args.spec) or any(v is not None for v in options.values())
    if args.out is None and to_run:
        raise ValueError("--out is missing: name a folder for the rows.")
    folder = args.spec if args.out is None else args.out
    if args.plot is not None and _within(args.plot, folder):
        raise ValueError(f"--plot {args.plot}: only Parquet files may be in {folder}.")
    plotting.check(args)
    if args.out is not None:
        if args.column not in (figures := ("objective", "bound", "cost", "seconds")):
            hint = suggestion(args.column, figures)
            raise ValueError(f"--column {args.column}: choose from {', '.join(figures)}.{hint}")
        running.use_compilation_cache()
        sweep.run(args.spec, args.out, progress=not args.quiet, **options)
    if args.quiet and not (args.json or args.plot):
        return 0
    summary = sweep.summarise(folder, args.column)
    if args.json:
        print(json.dumps(_record(summary), allow_nan=False))
    elif not args.quiet:
        say(str(summary))
    if args.plot is not None:
        _draw(summary, args.plot)
    return 0


def _within(file: str, folder: str) -> bool:
    return os.path.realpath(file).startswith(os.path.join(os.path.realpath(folder), ""))


def _record(summary: Summary) -> dict[str, object]:
    record = {name: getattr(summary, name) for name in ("column", "confidence", "rows", "missing")}
    for name in ("means", "gaps"):
        record[name] = [
            {key: finite(cell) if isinstance(cell, float) else cell for key, cell in row.items()}
            for row in getattr(summary, name).to_pylist()
        ]
    return record


def _draw(summary: Summary, path: str) -> None:
    from matplotlib.figure import Figure

    methods = list(dict.fromkeys(summary.means["method"].to_pylist()))
    baselines = [None, methods[0]][: len(methods)]
    width = 7.5 if summary.varied[1:] else 5.5  # a second setting puts the legend beside the axes
    figure = Figure(figsize=(width * len(baselines), 4.2), layout="constrained")
    for index, baseline in enumerate(baselines):
        ax = figure.add_subplot(1, len(baselines), index + 1)
        plot.sweep_summary(summary, ax, baseline=baseline)
    plot.save(figure, path)
