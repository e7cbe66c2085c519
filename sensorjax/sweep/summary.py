"""Means, confidence intervals and paired gaps, read from a folder a few shards at a time."""

import dataclasses
import functools
import itertools
import math
import os
from pathlib import Path

import numpy as np
import pyarrow as pa
from jaxtyping import Float

from sensorjax.sweep import record, tables
from sensorjax.sweep.engines.rows import STATUSES
from sensorjax.sweep.folder import shards_in
from sensorjax.sweep.moments import Moments
from sensorjax.sweep.specs.names import Settings, is_number, unknown
from sensorjax.sweep.text import described
from sensorjax.sweep.windows import TIE, windows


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
        tables.save(self, path)

    def __str__(self) -> str:
        return described(self)

    __repr__ = __str__


def summarise(
    folder: str | os.PathLike[str],
    column: str = "objective",
    *,
    confidence: float = 0.95,
    baseline: str | None = None,
) -> Summary:
    """Means, confidence intervals and paired gaps for one column of a sweep. No code is imported.

    Args:
        folder: The sweep's folder. It may be unfinished, or still running.
        column: `objective`, `bound`, `cost`, `seconds`, or a metric's name.
        confidence: The level of the intervals.
        baseline: A method's label. Each method then has its ratio to that one, and its ties.

    Returns:
        A `Summary`, which prints as a table.
    """
    path = Path(folder)
    recorded = record.read(path)
    spec = recorded["spec"]
    names = list(recorded["columns"])
    labels = record.labels(recorded)
    shards = shards_in(path, layout := record.layout_of(recorded))
    if column not in (figures := names[names.index("status") + 1 : -1]):
        raise unknown("column", column, figures)
    if not is_number(confidence) or not 0 < confidence < 1:
        raise ValueError(f"confidence is {confidence!r:.40}: give a share, such as 0.95.")
    if baseline is not None and baseline not in labels:
        raise unknown("baseline", baseline, labels)
    axes = record.axes(recorded)
    groups = math.prod(layout.shape)
    pairs = [(later, first) for first, later in itertools.combinations(range(len(labels)), 2)]
    base = None if baseline is None else labels.index(baseline)

    means = [Moments(groups) for _ in labels]
    gaps = [Moments(groups) for _ in pairs]
    ratios = [_Ratios(groups) for _ in labels]
    statuses = np.zeros((len(STATUSES), len(labels), groups), np.int64)
    signs = np.zeros((3, len(pairs), groups), np.int64)
    for _, window in windows(path, layout, shards, [column]):
        for method, (status, values) in window.items():
            means[method].add(values)
            for code in range(len(STATUSES)):
                statuses[code, method] += np.count_nonzero(status == code, axis=1)
            if base in window:
                ratios[method].add(values, window[base][1])
        for index, (later, first) in enumerate(pairs):
            if later in window and first in window:
                gap = window[later][1] - window[first][1]
                gaps[index].add(gap)
                tie = TIE * np.abs(window[first][1])
                for sign, which in enumerate((gap < -tie, np.abs(gap) <= tie, gap > tie)):
                    signs[sign, index] += np.count_nonzero(which, axis=1)

    table = functools.partial(_table, axes, confidence)
    rows = sum(shard.rows for shard in shards)
    both = {"method": [labels[a] for a, _ in pairs], "baseline": [labels[b] for _, b in pairs]}
    more = {"rows": statuses.sum(0)} | dict(zip(STATUSES, statuses, strict=True))
    if baseline is not None:
        each = [ratio.columns(confidence) for ratio in ratios]
        for name in each[0]:
            more[tables.beside(name, axes)] = np.stack([columns[name] for columns in each])
    return Summary(
        means=table({"method": labels}, means, more),
        gaps=table(both, gaps, dict(zip(("lower", "equal", "higher"), signs, strict=True))),
        column=column,
        varied=tuple(axes),
        confidence=float(confidence),
        rows=rows,
        missing=groups * sum(record.trials_of(spec, m) for m in range(len(labels))) - rows,
        baseline=baseline,
        caveats=tuple(map(str, recorded.get("caveats", ()))),
    )


class _Ratios:
    """A method's figures over the baseline's, trial by trial."""

    def __init__(self, groups: int) -> None:
        self._moments = Moments(groups)
        self._paired, self._ties = np.zeros((2, groups), np.int64)
        self._least, self._most = np.full((2, groups), np.nan)

    def add(
        self, values: Float[np.ndarray, "groups trials"], base: Float[np.ndarray, "groups trials"]
    ) -> None:
        """0 over 0 is 1, and anything else over 0 has no ratio."""
        ties = np.abs(values - base) <= TIE * np.abs(base)
        ratios = np.divide(values, base, out=np.full(values.shape, np.nan), where=base != 0)
        ratios[ties] = 1
        self._moments.add(ratios)
        self._paired += np.count_nonzero(~np.isnan(values + base), axis=1)
        self._ties += np.count_nonzero(ties, axis=1)
        self._least = np.fmin(self._least, np.fmin.reduce(ratios, axis=1))
        self._most = np.fmax(self._most, np.fmax.reduce(ratios, axis=1))

    def columns(self, confidence: float) -> dict[str, np.ndarray]:
        low, high = self._moments.interval(confidence)
        return {
            "paired": self._paired,
            "ratio": self._moments.mean,
            "ratio_low": low,
            "ratio_high": high,
            "ratio_min": self._least,
            "ratio_max": self._most,
            "ties": np.where(self._paired > 0, self._ties / self._paired.clip(1), np.nan),
        }


def _table(
    axes: Settings, confidence: float, who: Settings, moments: list[Moments], more: Settings
) -> pa.Table:
    """A row for each combination and, within it, for each of the `moments`. `axes`, `who` and
    `more` hold columns by name: the varied settings, the methods' labels, and further figures."""
    shape = [*map(len, axes.values()), len(moments)]
    *places, which = np.indices(shape).reshape(len(shape), -1)
    columns = {name: pa.array(labels, pa.string()).take(which) for name, labels in who.items()}
    columns |= {name: axes[name].take(place) for name, place in zip(axes, places, strict=True)}
    figures = [(m.count, m.mean, *m.interval(confidence)) for m in moments]
    figures = np.reshape(figures, (len(moments), 4, math.prod(shape[:-1])))
    count, *estimates = figures.transpose(1, 2, 0).reshape(4, -1)
    columns["count"] = pa.array(count.astype(np.int64))
    for name, values in zip(("mean", "low", "high"), estimates, strict=True):
        columns[name] = pa.array(values, from_pandas=True)
    for name, column in more.items():
        columns[name] = pa.array(column.T.reshape(-1), from_pandas=True)
    return pa.table(columns)
