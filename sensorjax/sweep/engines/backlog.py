"""The rows that are still to do, cut into shards as they are asked for."""

import collections
import dataclasses
import math
import time
from collections.abc import Sequence

from sensorjax.sweep.layout import Shard

MOST_ROWS = 2**17
"""In a shard, unless the user says otherwise. It is what keeps memory flat."""

_GROWTH = 32
_LEAST_SECONDS = 1.0
_MOST_SECONDS = 120.0
_SHARE_AT_RISK = 0.02  # of the time so far: shards lengthen, so that long runs make few files


@dataclasses.dataclass
class _Queue:
    """One method's share of one block."""

    gaps: collections.deque[Shard]
    wanted: int
    """Rows that were missing at the start."""
    issued: int = 0
    finished: int = 0
    seconds: float = 0.0
    largest: int = 0
    least: int = 1
    """Rows that it takes to fill the lanes, as far as is known."""
    pace: float = math.inf
    """Seconds a row, of late."""


class Backlog:
    def __init__(
        self, rows: Sequence[Shard], done: Sequence[Shard], chunk_size: int | None
    ) -> None:
        """`rows` has all that is wanted of each method and block, and `done` is in order."""
        self._chunk_size = chunk_size
        self._began = time.monotonic()
        self._again: list[Shard] = []
        self._queues: dict[tuple[int, int], _Queue] = {}
        for whole in rows:
            ends = (end for s in done if s.series == whole.series for end in (s.start, s.stop))
            edges = [0, *ends, whole.stop]
            gaps = [
                whole._replace(start=a, stop=min(b, whole.stop))
                for a, b in zip(edges[::2], edges[1::2], strict=True)
            ]
            gaps = collections.deque(gap for gap in gaps if gap.rows > 0)
            self._queues[whole.series] = _Queue(gaps, sum(gap.rows for gap in gaps))
        self.total = sum(whole.rows for whole in rows)
        self.wanted = sum(queue.wanted for queue in self._queues.values())

    @property
    def finished(self) -> int:
        """Rows done in this run."""
        return sum(queue.finished for queue in self._queues.values())

    def take(self) -> Shard | None:
        """From the method that is furthest behind, so that a sweep cut short still has pairs."""
        if self._again:
            return self._again.pop()
        waiting = [queue for queue in self._queues.values() if queue.gaps]
        if not waiting:
            return None
        queue = min(waiting, key=lambda queue: queue.issued / queue.wanted)
        gap = queue.gaps.popleft()
        shard = gap._replace(stop=min(gap.start + self._size(queue), gap.stop))
        if shard != gap:
            queue.gaps.appendleft(gap._replace(start=shard.stop))
        queue.issued += shard.rows
        return shard

    def split(self, shard: Shard) -> None:
        """Offer a shard again, in halves."""
        middle = (shard.start + shard.stop) // 2
        self._again += [shard._replace(start=middle), shard._replace(stop=middle)]

    def finish(self, shard: Shard, seconds: float, *, batched: bool) -> None:
        queue = self._queues[shard.series]
        queue.finished += shard.rows
        queue.seconds += seconds
        if not seconds > 0:
            return
        pace = seconds / shard.rows
        if shard.rows <= queue.largest:
            queue.pace += (pace - queue.pace) * shard.rows / queue.largest / 2
            return
        # One row takes as long as a block of them, however long that is. So try larger shards for
        # as long as they pay.
        if batched:
            pays = 1.5 * pace < queue.pace
            queue.least = 4 * shard.rows if pays else min(queue.least, queue.largest)
        queue.pace = pace
        queue.largest = shard.rows

    def work(self) -> tuple[float, float]:
        """Seconds of work done in this run, and still to do: infinite until all are timed."""
        queues = self._queues.values()
        left = sum((q.wanted - q.finished) * q.pace for q in queues if q.finished < q.wanted)
        return sum(queue.seconds for queue in queues), left

    def _size(self, queue: _Queue) -> int:
        if self._chunk_size is not None:
            return self._chunk_size
        at_risk = _SHARE_AT_RISK * (time.monotonic() - self._began)
        fitting = min(max(at_risk, _LEAST_SECONDS), _MOST_SECONDS) / queue.pace
        return int(min(max(min(fitting, _GROWTH * queue.largest), queue.least), MOST_ROWS))
