"""Means, confidence intervals and paired gaps, read from a folder a few shards at a time."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sensorjax.sweep import record
from sensorjax.sweep.columns import STATUSES
from sensorjax.sweep.folder import checked_shards
from sensorjax.sweep.specs.names import is_number, unknown
from sensorjax.sweep.statistics import Gaps, Moments, Ratios, Statistics
from sensorjax.sweep.summary import Summary, column_for
from sensorjax.sweep.windows import Window, windows

Axes = Mapping[str, pa.Array]
"""The values of each varied setting, by the name of its column."""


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
    labels = record.labels(recorded)
    layout = record.layout_of(recorded)
    shards = checked_shards(path, layout)
    if column not in record.figure_columns(recorded):
        raise unknown("column", column, record.figure_columns(recorded))
    if not is_number(confidence) or not 0 < confidence < 1:
        raise ValueError(f"confidence is {confidence!r:.40}: give a share, such as 0.95.")
    if baseline is not None and baseline not in labels:
        raise unknown("baseline", baseline, labels)

    axes = record.axes(recorded)
    tally = _Tally(labels, baseline, axes)
    for window in windows(path, layout, shards, column):
        tally.add(window)

    trials = sum(record.trials_of(recorded["spec"], method) for method in range(len(labels)))
    rows = sum(shard.rows for shard in shards)
    return Summary(
        means=tally.means(confidence),
        gaps=tally.gaps(confidence),
        column=column,
        varied=tuple(axes),
        confidence=float(confidence),
        rows=rows,
        missing=trials * layout.n_combinations - rows,
        baseline=baseline,
        caveats=tuple(map(str, recorded.get("caveats", ()))),
    )


class _Pair(NamedTuple):
    """A method, and an earlier one that it is compared with."""

    method: int
    baseline: int


class _Tally:
    """All the statistics of a summary, while the windows are read."""

    def __init__(self, labels: Sequence[str], baseline: str | None, axes: Axes) -> None:
        self._labels = labels
        self._baseline = None if baseline is None else labels.index(baseline)
        self._axes = axes
        self._size = math.prod(map(len, axes.values()))

        self._moments = [Moments(self._size) for _ in labels]
        self._ratios = [Ratios(self._size) for _ in labels]
        self._statuses = np.zeros((len(labels), len(STATUSES), self._size), np.int64)
        self._gaps = {
            _Pair(later, earlier): Gaps(self._size)
            for earlier, later in itertools.combinations(range(len(labels)), 2)
        }

    def add(self, window: Window) -> None:
        outcomes = window.by_method
        for method, (status, values) in outcomes.items():
            self._moments[method].add(values)
            for code in range(len(STATUSES)):
                self._statuses[method, code] += np.count_nonzero(status == code, axis=1)
            if self._baseline is not None and self._baseline in outcomes:
                self._ratios[method].add(values, outcomes[self._baseline].values)

        for (method, baseline), gaps in self._gaps.items():
            if method in outcomes and baseline in outcomes:
                gaps.add(outcomes[method].values, outcomes[baseline].values)

    def means(self, confidence: float) -> pa.Table:
        entries = [self._of_method(method, confidence) for method in range(len(self._labels))]
        return _table(self._axes, {"method": self._labels}, entries, example=entries[0])

    def _of_method(self, method: int, confidence: float) -> Statistics:
        statistics = self._moments[method].statistics(confidence)
        statistics["rows"] = self._statuses[method].sum(0)
        statistics.update(zip(STATUSES, self._statuses[method], strict=True))
        valid = statistics["optimal"] + statistics["feasible"]
        statistics["not_finite"] = valid - statistics["count"]
        if self._baseline is not None:
            statistics |= self._ratios[method].statistics(confidence)
        return statistics

    def gaps(self, confidence: float) -> pa.Table:
        labels = {
            "method": [self._labels[pair.method] for pair in self._gaps],
            "baseline": [self._labels[pair.baseline] for pair in self._gaps],
        }
        entries = [self._of_pair(pair, gaps, confidence) for pair, gaps in self._gaps.items()]
        example = self._of_pair(_Pair(0, 0), Gaps(self._size), confidence)
        return _table(self._axes, labels, entries, example)

    def _of_pair(self, pair: _Pair, gaps: Gaps, confidence: float) -> Statistics:
        statistics = gaps.statistics(confidence)
        statistics["only_method"] = self._moments[pair.method].count - gaps.count
        statistics["only_baseline"] = self._moments[pair.baseline].count - gaps.count
        return statistics


def _table(
    axes: Axes,
    labels: Mapping[str, Sequence[str]],
    entries: Sequence[Statistics],
    example: Statistics,
) -> pa.Table:
    """A table with a row for each combination and, within it, for each of the `entries`.

    Args:
        axes: The varied settings.
        labels: Columns of text, each with a word for each of `entries`.
        entries: The statistics of each method, or of each pair of methods.
        example: Any statistics of that kind. They give the columns, even with no entries.
    """
    shape = [*map(len, axes.values()), len(entries)]
    *places, which_entry = np.indices(shape).reshape(len(shape), -1)

    columns = {}
    for name, words in labels.items():
        columns[name] = pa.array(words, pa.string()).take(which_entry)
    for (name, values), place in zip(axes.items(), places, strict=True):
        columns[name] = values.take(place)
    for name, like in example.items():
        by_entry = np.array([statistics[name] for statistics in entries], like.dtype)
        column = pa.array(by_entry.T.reshape(-1), from_pandas=True)  # NaN becomes null
        columns[column_for(name, axes)] = column
    return pa.table(columns)
