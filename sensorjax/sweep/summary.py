"""Means, confidence intervals and paired gaps, read from a folder a few shards at a time."""

import collections
import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from jaxtyping import Float

from sensorjax.core.solution import Status
from sensorjax.sweep import record
from sensorjax.sweep.engines.rows import STATUSES
from sensorjax.sweep.folder import Shard, shards_in
from sensorjax.sweep.moments import Moments
from sensorjax.sweep.specs.axes import column_of
from sensorjax.sweep.specs.names import Settings, is_number, unknown
from sensorjax.sweep.text import described

_WINDOW_ROWS = 2**16
_TIE = 1e-6  # relative: batched rows are rounded to float32, and rows from the host are not
_ABSENT = -1


@dataclasses.dataclass(frozen=True, repr=False)
class Summary:
    """One column of a sweep, over its trials. Both tables have a column for each varied setting."""

    means: pa.Table
    """For each `method` and combination: its `rows`, how many have each status, and over the
    `count` valid ones, the `mean` and its interval from `low` to `high`."""
    gaps: pa.Table
    """For each `method`, earlier `baseline` and combination: over the `count` trials in which both
    are valid, the `mean` of their difference, its interval, and how often the method's figure is
    `lower`, `equal` and `higher`."""
    column: str
    varied: tuple[str, ...]
    confidence: float
    rows: int
    """On disk."""
    missing: int

    def __str__(self) -> str:
        return described(self)

    __repr__ = __str__


def summarise(
    folder: str | os.PathLike[str], column: str = "objective", *, confidence: float = 0.95
) -> Summary:
    """Means, confidence intervals and paired gaps for one column of a sweep.

    Args:
        folder: The sweep's folder. It may be unfinished, or still running.
        column: `objective`, `bound`, `cost`, `seconds`, or a metric's name.
        confidence: The level of the intervals.

    Returns:
        A `Summary`, which prints as a table.
    """
    path = Path(folder)
    recorded, shards = record.read(path), shards_in(path)
    spec, names = recorded["spec"], list(recorded["columns"])
    varied, figures = names[2 : names.index("status")], names[names.index("status") + 1 : -1]
    if column not in figures:
        raise unknown("column", column, figures)
    if not is_number(confidence) or not 0 < confidence < 1:
        raise ValueError(f"confidence is {confidence!r:.40}: give a share, such as 0.95.")
    axes = dict(zip(varied, map(column_of, spec["vary"].values()), strict=True))
    labels, groups = [m["label"] for m in spec["methods"]], math.prod(map(len, axes.values()))
    pairs = [(later, first) for first, later in itertools.combinations(range(len(labels)), 2)]

    means, gaps = [Moments(groups) for _ in labels], [Moments(groups) for _ in pairs]
    statuses = np.zeros((len(STATUSES), len(labels), groups), np.int64)
    signs = np.zeros((3, len(pairs), groups), np.int64)
    for window in _windows(path, shards, column, groups):
        for method, (status, values) in window.items():
            means[method].add(values)
            for code in range(len(STATUSES)):
                statuses[code, method] += np.count_nonzero(status == code, axis=1)
        for index, (later, first) in enumerate(pairs):
            if later in window and first in window:
                gap = window[later][1] - window[first][1]
                gaps[index].add(gap)
                tie = _TIE * np.abs(window[first][1])
                for sign, which in enumerate((gap < -tie, np.abs(gap) <= tie, gap > tie)):
                    signs[sign, index] += np.count_nonzero(which, axis=1)

    table = functools.partial(_table, axes, confidence)
    rows = sum(shard.rows for shard in shards)
    both = {"method": [labels[a] for a, _ in pairs], "baseline": [labels[b] for _, b in pairs]}
    counts = {"rows": statuses.sum(0)} | dict(zip(STATUSES, statuses, strict=True))
    return Summary(
        means=table({"method": labels}, means, counts),
        gaps=table(both, gaps, dict(zip(("lower", "equal", "higher"), signs, strict=True))),
        column=column,
        varied=tuple(varied),
        confidence=float(confidence),
        rows=rows,
        missing=groups * sum(record.trials_of(spec, m) for m in range(len(labels))) - rows,
    )


def _table(
    axes: Settings, confidence: float, who: Settings, moments: list[Moments], counts: Settings
) -> pa.Table:
    """A row for each combination and, within it, for each of the `moments`. `axes`, `who` and
    `counts` hold columns by name: the varied settings, the methods' labels, and counts of rows."""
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
    return pa.table(columns | {name: column.T.reshape(-1) for name, column in counts.items()})


def _windows(
    path: Path, shards: list[Shard], column: str, groups: int
) -> Iterator[dict[int, tuple[np.ndarray, Float[np.ndarray, "groups trials"]]]]:
    """The statuses and valid values of a run of whole trials, by method. The runs are the same
    however the rows were cut into shards, and so is every digit of the summary."""
    width = max(_WINDOW_ROWS // groups, 1) * groups
    ahead = collections.defaultdict(collections.deque)
    for shard in shards:
        ahead[shard.method].append(shard)
    loaded: dict[Shard, tuple[np.ndarray, np.ndarray]] = {}
    for start in range(0, max((shard.stop for shard in shards), default=0), width):
        window = {}
        for method, waiting in ahead.items():
            if not waiting or waiting[0].start >= start + width:
                continue
            status, values = np.full(width, _ABSENT, np.int8), np.full(width, np.nan)
            while waiting and (shard := waiting[0]).start < start + width:
                if shard not in loaded:
                    loaded[shard] = _read(path / shard.name, column)
                low, high = max(shard.start, start), min(shard.stop, start + width)
                for whole, part in zip((status, values), loaded[shard], strict=True):
                    whole[low - start : high - start] = part[low - shard.start : high - shard.start]
                if shard.stop > high:
                    break
                del loaded[waiting.popleft()]
            window[method] = tuple(a.reshape(-1, groups).T.copy() for a in (status, values))
        yield window


def _read(file: Path, column: str) -> tuple[np.ndarray, np.ndarray]:
    with pq.ParquetFile(file, read_dictionary=["status"]) as reader:
        table = reader.read(["status", column], use_threads=False)
    words = table["status"].combine_chunks()
    codes = np.array([STATUSES.index(word) for word in words.dictionary.to_pylist()], np.int8)
    status = codes[words.indices.to_numpy()]
    values = table[column].to_numpy()
    return status, np.where((status <= Status.FEASIBLE) & np.isfinite(values), values, np.nan)
