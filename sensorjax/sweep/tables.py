"""A summary's tables as cells of text, and as CSV and LaTeX files."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Container, Sequence
from typing import TYPE_CHECKING, NamedTuple

from sensorjax.core.text import number, percent
from sensorjax.io import printable, write_csv, write_whole
from sensorjax.sweep.specs.encoding import text
from sensorjax.sweep.specs.names import Settings

if TYPE_CHECKING:
    from sensorjax.sweep.summary import Summary

EXTENSIONS = (".csv", ".tex")
_NOTED = ("optimal", "infeasible", "unknown", "invalid", "error")
_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a line, these two would be read as part of the last `\\`
    "*": "{*}",
    "±": r"$\pm$",
}


class Cells(NamedTuple):
    lines: list[list[str]]
    """The header, and then the rows."""
    names: int
    """How many columns say which row it is. The others hold figures."""


def beside(name: str, varied: Container[str]) -> str:
    """The name for a column about the baseline, which a varied setting may have taken."""
    return f"baseline.{name}" if name in varied else name


def means(summary: Summary, most: int | None = None) -> Cells:
    counts = ["rows", *(s for s in _NOTED if any(summary.means[s].to_pylist()))]
    rows = summary.means.slice(0, most).to_pylist()
    cells = _cells(summary, rows, ["method"], counts)
    if summary.baseline is not None:
        cells.lines[0] += ["ratio", f"± {percent(summary.confidence)}", "min", "max", "ties"]
        for line, row in zip(cells.lines[1:], rows, strict=True):
            names = ("ratio", "ratio_high", "ratio_min", "ratio_max", "ties")
            ratio, high, *extremes, ties = (row[beside(name, summary.varied)] for name in names)
            line += [*_estimate(ratio, high), *("-" if e is None else f"{e:.4g}" for e in extremes)]
            line.append("-" if ties is None else percent(ties))
    return cells


def gaps(summary: Summary, most: int) -> Cells:
    rows = summary.gaps.slice(0, most).to_pylist()
    return _cells(summary, rows, ["method", "baseline"], ["lower", "equal", "higher"])


def shown(value: object) -> str:
    return printable(number(value) if isinstance(value, float) else text(value))


def _cells(
    summary: Summary, rows: list[Settings], labels: Sequence[str], counts: Sequence[str]
) -> Cells:
    who = [*summary.varied, *labels]
    lines = [[*map(printable, who), "mean", f"± {percent(summary.confidence)}", *counts]]
    for row in rows:
        figures = [*_estimate(row["mean"], row["high"]), *(f"{row[name]:,}" for name in counts)]
        lines.append([*(shown(row[name]) for name in who), *figures])
    return Cells(lines, len(who))


def _estimate(mean: float | None, high: float | None) -> tuple[str, str]:
    """The mean and its margin, both to the margin's second figure."""
    if mean is None or high is None:
        return "-" if mean is None else number(mean), "-"
    if (margin := high - mean) <= 1e-9 * abs(mean):
        return number(mean), "0"
    digits = max(1 - math.floor(math.log10(margin)), 0)
    return f"{mean:z,.{digits}f}", f"{margin:,.{digits}f}"


def save(summary: Summary, path: str | os.PathLike[str]) -> None:
    extension = os.path.splitext(path)[1].lower()
    if extension not in EXTENSIONS:
        raise ValueError(f"{path}: a table's name must end in {' or '.join(EXTENSIONS)}.")
    if extension == ".csv":
        return write_csv(path, summary.means.to_pydict())
    with write_whole(path) as file:
        file.write(_latex(summary))
    return None


def _latex(summary: Summary) -> str:
    lines, names = means(summary)
    special = re.compile("|".join(map(re.escape, _LATEX)))
    header, *rows = (
        " & ".join(special.sub(lambda match: _LATEX[match[0]], cell) for cell in line) + r" \\"
        for line in lines
    )
    about = f"% Mean {summary.column} of the valid rows"
    about += "" if summary.baseline is None else f", and the ratio to {summary.baseline}"
    about += f". {summary.missing:,} rows are still missing" if summary.missing else ""
    begin = rf"\begin{{tabular}}{{{'l' * names}{'r' * (len(lines[0]) - names)}}}"
    parts = [
        printable(f"{about}."),
        *(printable(f"% {c}") for c in summary.caveats),
        begin,
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
    ]
    return "\n".join([*parts, r"\end{tabular}", ""])
