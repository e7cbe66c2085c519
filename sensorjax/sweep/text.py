"""A summary as text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sensorjax.core.text import number, percent, plural
from sensorjax.io import printable
from sensorjax.sweep.specs.encoding import text
from sensorjax.sweep.specs.names import Settings

if TYPE_CHECKING:
    from sensorjax.sweep.summary import Summary

_MOST_LINES = 60
_NOTED = ("optimal", "infeasible", "unknown", "invalid", "error")


def described(summary: Summary) -> str:
    means, gaps = summary.means.to_pylist(), summary.gaps.to_pylist()
    lines = [f"{plural(summary.rows, 'row')}."]
    if summary.missing:
        lines = [f"{summary.rows:,} of {summary.rows + summary.missing:,} rows: unfinished."]
    if errors := sum(row["error"] for row in means):
        lines.append(f"{errors:,} of them failed: see their error column.")
    interval = f"± {percent(summary.confidence)}"
    seen = [s for s in _NOTED if any(r[s] for r in means)]
    lines += ["", f"Mean {printable(summary.column)} of the valid rows:"]
    lines += _table(means, [*summary.varied, "method"], interval, ["rows", *seen])
    if gaps:
        lines += ["", "Each method less a baseline, on the trials in which both are valid:"]
        who = [*summary.varied, "method", "baseline"]
        lines += _table(gaps, who, interval, ["lower", "equal", "higher"])
    return "\n".join(lines)


def _table(
    rows: list[Settings], who: Sequence[str], interval: str, counts: Sequence[str]
) -> list[str]:
    cells = [[*map(printable, who), "mean", interval, *counts]]
    for row in rows[:_MOST_LINES]:
        names = [number(row[n]) if isinstance(row[n], float) else text(row[n]) for n in who]
        names = [printable(name if len(name) <= 40 else f"{name[:37]}...") for name in names]
        cells.append([*names, *_estimate(row), *(f"{row[name]:,}" for name in counts)])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if place < len(who) else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        for line in cells
    ]
    if len(rows) > _MOST_LINES:
        lines.append(f"and {len(rows) - _MOST_LINES:,} more")
    return lines


def _estimate(row: Settings) -> tuple[str, str]:
    """The mean and its margin, both to the margin's second figure."""
    if row["high"] is None:
        return "-" if row["mean"] is None else number(row["mean"]), "-"
    margin = row["high"] - row["mean"]
    if margin <= 1e-9 * abs(row["mean"]):
        return number(row["mean"]), "0"
    digits = max(1 - math.floor(math.log10(margin)), 0)
    return f"{row['mean']:z,.{digits}f}", f"{margin:,.{digits}f}"
