"""A summary as text."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sensorjax.core.text import plural
from sensorjax.io import printable
from sensorjax.sweep import tables

if TYPE_CHECKING:
    from sensorjax.sweep.summary import Summary

_MOST_LINES = 60


def described(summary: Summary) -> str:
    lines = [f"{plural(summary.rows, 'row')}."]
    if summary.missing:
        lines = [f"{summary.rows:,} of {summary.rows + summary.missing:,} rows: unfinished."]
    if errors := sum(summary.means["error"].to_pylist()):
        lines.append(f"{errors:,} of them failed: see their error column.")
    heading = f"Mean {summary.column} of the valid rows"
    if summary.baseline is not None:
        heading += f", and the ratio to {summary.baseline} where both are valid"
    lines += ["", printable(f"{heading}:")]
    lines += aligned(tables.means(summary, _MOST_LINES), len(summary.means))
    if len(summary.gaps) and summary.baseline is None:
        lines += ["", "Each method less a baseline, on the trials in which both are valid:"]
        lines += aligned(tables.gaps(summary, _MOST_LINES), len(summary.gaps))
    if summary.caveats:
        lines += ["", *map(printable, summary.caveats)]
    return "\n".join(lines)


def aligned(cells: tables.Cells, rows: int) -> list[str]:
    """`cells` holds the first of so many `rows`."""
    short = [[c if len(c) <= 40 else f"{c[:37]}..." for c in line] for line in cells.lines]
    widths = [max(map(len, column)) for column in zip(*short, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if place < cells.names else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        for line in short
    ]
    more = rows - (len(lines) - 1)
    return [*lines, f"and {more:,} more"] if more else lines
