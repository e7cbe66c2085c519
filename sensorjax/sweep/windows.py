"""Reading a folder a run of trials at a time, so that memory stays flat."""

import collections
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from sensorjax.core.solution import Status
from sensorjax.sweep.engines.rows import STATUSES
from sensorjax.sweep.layout import Layout, Shard

TIE = 1e-6
"""Relative: batched rows are rounded to float32, and rows from the host are not."""

_WINDOW_ROWS = 2**16
_ABSENT = -1

Columns = tuple[np.ndarray, ...]
"""The statuses, and then each figure, which is NaN unless it is finite and its row is valid."""


def windows(
    path: Path, layout: Layout, shards: list[Shard], columns: Sequence[str]
) -> Iterator[tuple[int, dict[int, Columns]]]:
    """The first trial of each run, and by method its arrays of combinations × trials. The runs are
    the same however the rows were cut into shards and blocks, and so are a summary's digits."""
    groups = math.prod(layout.shape)
    sizes = [len(block) for block in layout.combinations]
    trials = max(_WINDOW_ROWS // groups, 1)
    ahead = collections.defaultdict(collections.deque)
    for shard in shards:
        ahead[shard.series].append(shard)
    loaded: dict[Shard, Columns] = {}

    def blank(*shape: int) -> Columns:
        return np.full(shape, _ABSENT, np.int8), *(np.full(shape, np.nan) for _ in columns)

    end = max((-(-shard.stop // sizes[shard.block]) for shard in shards), default=0)
    for first in range(0, end, trials):
        window: dict[int, Columns] = {}
        for (method, block), waiting in ahead.items():
            start = first * sizes[block]
            stop = (first + trials) * sizes[block]
            if not waiting or waiting[0].start >= stop:
                continue
            rows = blank(stop - start)
            while waiting and (shard := waiting[0]).start < stop:
                if shard not in loaded:
                    loaded[shard] = _read(path / layout.name(shard), columns)
                low = max(shard.start, start)
                high = min(shard.stop, stop)
                for whole, part in zip(rows, loaded[shard], strict=True):
                    whole[low - start : high - start] = part[low - shard.start : high - shard.start]
                if shard.stop > high:
                    break
                del loaded[waiting.popleft()]
            window[method] = window.get(method) or blank(groups, trials)
            for whole, part in zip(window[method], rows, strict=True):
                whole[layout.combinations[block]] = part.reshape(trials, -1).T
        yield first, window


def _read(file: Path, columns: Sequence[str]) -> Columns:
    with pq.ParquetFile(file, read_dictionary=["status"]) as reader:
        table = reader.read(["status", *columns], use_threads=False)
    words = table["status"].combine_chunks()
    codes = np.array([STATUSES.index(word) for word in words.dictionary.to_pylist()], np.int8)
    status = codes[words.indices.to_numpy()]
    figures = (table[column].to_numpy() for column in columns)
    valid = status <= Status.FEASIBLE
    return status, *(np.where(valid & np.isfinite(values), values, np.nan) for values in figures)
