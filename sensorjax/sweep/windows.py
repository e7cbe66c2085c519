"""Reading one column of a folder, a *window* of trials at a time, so that memory stays flat.

The windows are the same however the rows were cut into shards and blocks. So a summary's digits are
the same too.
"""

import collections
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq
from jaxtyping import Float, Int

from sensorjax.core.solution import Status
from sensorjax.sweep.columns import STATUSES
from sensorjax.sweep.layout import FolderLayout, Series, Shard

_WINDOW_ROWS = 2**16
"""About how many rows of each method a window holds."""

_NO_ROW = -1


class Outcomes(NamedTuple):
    """The status of some rows, and their figures in one column."""

    status: Int[np.ndarray, " *rows"]
    """It is negative for a row that has not been computed."""
    values: Float[np.ndarray, " *rows"]
    """Each is NaN unless it is finite and its row is valid."""

    @staticmethod
    def blank(*shape: int) -> "Outcomes":
        return Outcomes(np.full(shape, _NO_ROW, np.int8), np.full(shape, np.nan))


class Window(NamedTuple):
    first_trial: int
    by_method: dict[int, Outcomes]
    """Arrays of combinations × trials, for each method that has any row here."""


def windows(
    folder: Path, layout: FolderLayout, shards: list[Shard], column: str
) -> Iterator[Window]:
    """Yield the windows that some shards span. The shards must be in order."""
    n_trials = max(_WINDOW_ROWS // layout.n_combinations, 1)
    readers: dict[Series, _SeriesReader] = {}
    last_trial = -1
    for shard in shards:
        if shard.series not in readers:
            readers[shard.series] = _SeriesReader(folder, layout, column)
        readers[shard.series].shards.append(shard)
        last_trial = max(last_trial, (shard.stop - 1) // len(layout.combinations[shard.block]))

    for first_trial in range(0, last_trial + 1, n_trials):
        by_method: dict[int, Outcomes] = {}
        for (method, block), reader in readers.items():
            combinations = layout.combinations[block]
            start = first_trial * len(combinations)
            rows = reader.read(start, start + n_trials * len(combinations))
            if rows is None:
                continue
            if method not in by_method:
                by_method[method] = Outcomes.blank(layout.n_combinations, n_trials)
            by_method[method].status[combinations] = rows.status.reshape(n_trials, -1).T
            by_method[method].values[combinations] = rows.values.reshape(n_trials, -1).T
        yield Window(first_trial, by_method)


class _SeriesReader:
    """Reads the rows of one series from first to last, with one shard in memory at a time."""

    def __init__(self, folder: Path, layout: FolderLayout, column: str) -> None:
        self.shards: collections.deque[Shard] = collections.deque()
        """Those that have not been read to their end."""
        self._folder = folder
        self._layout = layout
        self._column = column
        self._loaded: Outcomes | None = None
        """The rows of the first of `shards`, once they have been needed."""

    def read(self, start: int, stop: int) -> Outcomes | None:
        """The rows from `start` up to `stop`, or `None` if no shard holds any of them."""
        if not self.shards or self.shards[0].start >= stop:
            return None
        rows = Outcomes.blank(stop - start)
        while self.shards and self.shards[0].start < stop:
            shard = self.shards[0]
            if self._loaded is None:
                self._loaded = _read(self._folder / self._layout.name(shard), self._column)

            low = max(shard.start, start)
            high = min(shard.stop, stop)
            in_window = slice(low - start, high - start)
            in_shard = slice(low - shard.start, high - shard.start)
            rows.status[in_window] = self._loaded.status[in_shard]
            rows.values[in_window] = self._loaded.values[in_shard]

            if shard.stop > stop:  # the next window needs the rest of it
                break
            self.shards.popleft()
            self._loaded = None
        return rows


def _read(file: Path, column: str) -> Outcomes:
    with pq.ParquetFile(file, read_dictionary=["status"]) as reader:
        table = reader.read(["status", column], use_threads=False)
    words = table["status"].combine_chunks()
    codes = np.array([STATUSES.index(word) for word in words.dictionary.to_pylist()], np.int8)
    status = codes[words.indices.to_numpy()]

    values = table[column].to_numpy()
    is_usable = (status <= Status.FEASIBLE) & np.isfinite(values)
    return Outcomes(status, np.where(is_usable, values, np.nan))
