"""The summary of a sweep: its tables, and how they are printed and saved."""

import dataclasses
import os
from collections.abc import Container, Sequence

import pyarrow as pa

from sensorjax.core.text import percent, plural
from sensorjax.io import printable, write_csv, write_whole
from sensorjax.sweep import tables
from sensorjax.sweep.tables import Cells, Row
from sensorjax.sweep.text import aligned, latex

_MOST_PRINTED_ROWS = 60

_NOTABLE_STATUSES = ("optimal", "infeasible", "unknown", "invalid", "error")
"""Each of these is counted in a printed table, if any row has it."""


@dataclasses.dataclass(frozen=True, repr=False)
class Summary:
    """The statistics of one column of a sweep. Its tables have a column for each varied setting.

    Attributes:
        means: A row for each `method` and combination, with its `rows` and how many have each
            status. Over the `count` valid ones: the `mean`, and its interval from `low` to `high`.
            With a baseline, over the `paired` trials in which both are valid: the mean `ratio` to
            it, its interval from `ratio_low` to `ratio_high`, its extremes `ratio_min` and
            `ratio_max`, and the share of `ties`.
        gaps: A row for each `method`, earlier `baseline` and combination. Over the `count` trials
            in which both are valid: the `mean` of their difference, its interval, and how often
            the method's figure is `lower`, `equal` and `higher`.
        column, confidence, baseline: As given to `summarise`.
        varied: The names of the varied settings.
        rows, missing: How many rows are on disk, and how many are still to be computed.
        caveats: Sentences that say what the figures rest on, such as that a region was sampled.
    """

    means: pa.Table
    gaps: pa.Table
    column: str
    varied: tuple[str, ...]
    confidence: float
    rows: int
    missing: int
    baseline: str | None = None
    caveats: tuple[str, ...] = ()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `means` as a table, whole or not at all.

        Args:
            path: A `.csv` file gets every column. A `.tex` file gets a LaTeX `tabular` of what is
                printed, which needs no package.
        """
        extension = os.path.splitext(path)[1].lower()
        if extension not in tables.EXTENSIONS:
            choices = " or ".join(tables.EXTENSIONS)
            raise ValueError(f"{path}: a table's name must end in {choices}.")

        if extension == ".csv":
            write_csv(path, self.means.to_pydict())
        else:
            with write_whole(path) as file:
                file.write(_as_latex(self))

    def __str__(self) -> str:
        return _as_text(self)

    __repr__ = __str__


def baseline_column(name: str, varied: Container[str]) -> str:
    """The name for a column about the baseline, which a varied setting may have taken."""
    return f"baseline.{name}" if name in varied else name


def _as_text(summary: Summary) -> str:
    if summary.missing:
        lines = [f"{summary.rows:,} of {summary.rows + summary.missing:,} rows: unfinished."]
    else:
        lines = [f"{plural(summary.rows, 'row')}."]
    errors = sum(summary.means["error"].to_pylist())
    if errors:
        lines.append(f"{errors:,} of them failed: see their error column.")

    heading = f"Mean {summary.column} of the valid rows"
    if summary.baseline is not None:
        heading += f", and the ratio to {summary.baseline} where both are valid"
    lines += ["", printable(f"{heading}:")]
    lines += aligned(_cells_of_means(summary, _MOST_PRINTED_ROWS), len(summary.means))

    if len(summary.gaps) and summary.baseline is None:
        lines += ["", "Each method less a baseline, on the trials in which both are valid:"]
        lines += aligned(_cells_of_gaps(summary, _MOST_PRINTED_ROWS), len(summary.gaps))
    if summary.caveats:
        lines += ["", *map(printable, summary.caveats)]
    return "\n".join(lines)


def _as_latex(summary: Summary) -> str:
    heading = f"Mean {summary.column} of the valid rows"
    if summary.baseline is not None:
        heading += f", and the ratio to {summary.baseline}"
    if summary.missing:
        heading += f". {summary.missing:,} rows are still missing"
    return latex(_cells_of_means(summary), [f"{heading}.", *summary.caveats])


def _cells_of_means(summary: Summary, most_rows: int | None = None) -> Cells:
    statuses = [status for status in _NOTABLE_STATUSES if any(summary.means[status].to_pylist())]
    rows = summary.means.slice(0, most_rows).to_pylist()
    cells = _cells(summary, rows, labels=["method"], counts=["rows", *statuses])

    if summary.baseline is not None:
        header, *lines = cells.lines
        header += ["ratio", _margin_heading(summary), "min", "max", "ties"]
        for line, row in zip(lines, rows, strict=True):
            line += _cells_of_ratio(row, summary.varied)
    return cells


def _cells_of_gaps(summary: Summary, most_rows: int) -> Cells:
    rows = summary.gaps.slice(0, most_rows).to_pylist()
    return _cells(summary, rows, labels=["method", "baseline"], counts=["lower", "equal", "higher"])


def _cells(
    summary: Summary, rows: Sequence[Row], labels: Sequence[str], counts: Sequence[str]
) -> Cells:
    """Each row's varied settings and `labels`, its mean with a margin, and its `counts`."""
    names = [*summary.varied, *labels]
    lines = [[*map(printable, names), "mean", _margin_heading(summary), *counts]]
    for row in rows:
        line = [tables.shown(row[name]) for name in names]
        line += tables.estimate(row["mean"], row["high"])
        line += [f"{row[name]:,}" for name in counts]
        lines.append(line)
    return Cells(lines, len(names))


def _cells_of_ratio(row: Row, varied: Container[str]) -> list[str]:
    def figure(name: str) -> float | None:
        return row[baseline_column(name, varied)]

    cells = tables.estimate(figure("ratio"), figure("ratio_high"))
    for extreme in (figure("ratio_min"), figure("ratio_max")):
        cells.append(tables.MISSING if extreme is None else f"{extreme:.4g}")
    ties = figure("ties")
    cells.append(tables.MISSING if ties is None else percent(ties))
    return cells


def _margin_heading(summary: Summary) -> str:
    return f"± {percent(summary.confidence)}"
