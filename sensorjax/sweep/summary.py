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

# A printed table has each of these counts, unless it is 0 throughout.
_NOTABLE_ROWS = ("optimal", "infeasible", "unknown", "invalid", "error", "not_finite")
_UNPAIRED = ("only_method", "only_baseline")


@dataclasses.dataclass(frozen=True, repr=False)
class Summary:
    """The statistics of one column of a sweep. Its tables have a column for each varied setting.

    Attributes:
        means: A row for each `method` and combination, with its `rows` and how many have each
            status. Some valid ones may have a figure that is `not_finite`. Over the `count` other
            valid ones: the `mean`, and its interval from `low` to `high`. With a baseline, of the
            `paired` trials in which both are valid: the share of `ties`, and how many have
            `no_ratio`, since only the baseline is 0. Over the others: the mean `ratio`, its
            interval from `ratio_low` to `ratio_high`, and its extremes `ratio_min` and `ratio_max`.
        gaps: A row for each `method`, earlier `baseline` and combination. Over the `count` trials
            in which both are valid: the `mean` of their difference, its interval, and how often
            the method's figure is `lower`, `equal` and `higher`. `only_method` and `only_baseline`
            count the trials in which just one of them has a figure.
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


def column_for(name: str, varied: Container[str]) -> str:
    """The column of a statistic, whose own name a varied setting may have taken."""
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
    lines += map(printable, _left_out(summary))

    # A difference has a value where a ratio has none.
    if len(summary.gaps) and (summary.baseline is None or _sum(summary, summary.means, "no_ratio")):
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
    return latex(_cells_of_means(summary), [f"{heading}.", *_left_out(summary), *summary.caveats])


def _sum(summary: Summary, table: pa.Table, name: str) -> int:
    return sum(table[column_for(name, summary.varied)].to_pylist())


def _left_out(summary: Summary) -> list[str]:
    """A sentence for each reason why the means or the ratios leave out some valid rows."""
    sentences = []
    if not_finite := _sum(summary, summary.means, "not_finite"):
        sentences.append(
            f"The means leave out {plural(not_finite, 'valid row')} whose {summary.column} is "
            "infinite or missing."
        )
    if summary.baseline is not None and (no_ratio := _sum(summary, summary.means, "no_ratio")):
        sentences.append(
            f"The ratio, its min and its max leave out {plural(no_ratio, 'trial')} in which "
            f"{summary.baseline} has 0 and the method does not."
        )
    return sentences


def _cells_of_means(summary: Summary, most_rows: int | None = None) -> Cells:
    means = summary.means
    notable = [name for name in _NOTABLE_ROWS if _sum(summary, means, name)]
    rows = means.slice(0, most_rows).to_pylist()
    cells = _cells(summary, rows, labels=["method"], counts=["rows", *notable])
    if summary.baseline is None:
        return cells

    counts = []
    if _sum(summary, means, "paired") < _sum(summary, means, "count"):
        counts.append("paired")
    if _sum(summary, means, "no_ratio"):
        counts.append("no_ratio")
    header, *lines = cells.lines
    header += ["ratio", _margin_heading(summary), "min", "max", "ties", *map(_heading, counts)]
    for line, row in zip(lines, rows, strict=True):
        line += _cells_of_ratio(row, summary.varied)
        line += _cells_of_counts(row, counts, summary.varied)
    return cells


def _cells_of_gaps(summary: Summary, most_rows: int) -> Cells:
    unpaired = [name for name in _UNPAIRED if _sum(summary, summary.gaps, name)]
    rows = summary.gaps.slice(0, most_rows).to_pylist()
    counts = ["lower", "equal", "higher", *unpaired]
    return _cells(summary, rows, labels=["method", "baseline"], counts=counts)


def _cells(
    summary: Summary, rows: Sequence[Row], labels: Sequence[str], counts: Sequence[str]
) -> Cells:
    """Each row's varied settings and `labels`, its mean with a margin, and its `counts`."""
    names = [*summary.varied, *labels]
    lines = [[*map(printable, names), "mean", _margin_heading(summary), *map(_heading, counts)]]
    for row in rows:
        line = [tables.shown(row[name]) for name in names]
        line += tables.estimate(row["mean"], row["high"])
        line += _cells_of_counts(row, counts, summary.varied)
        lines.append(line)
    return Cells(lines, len(names))


def _cells_of_counts(row: Row, counts: Sequence[str], varied: Container[str]) -> list[str]:
    return [f"{row[column_for(name, varied)]:,}" for name in counts]


def _heading(name: str) -> str:
    return name.replace("_", " ")


def _cells_of_ratio(row: Row, varied: Container[str]) -> list[str]:
    def figure(name: str) -> float | None:
        return row[column_for(name, varied)]

    cells = tables.estimate(figure("ratio"), figure("ratio_high"))
    for extreme in (figure("ratio_min"), figure("ratio_max")):
        cells.append(tables.MISSING if extreme is None else f"{extreme:.4g}")
    ties = figure("ties")
    cells.append(tables.MISSING if ties is None else percent(ties))
    return cells


def _margin_heading(summary: Summary) -> str:
    return f"± {percent(summary.confidence)}"
