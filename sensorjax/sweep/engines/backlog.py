"""The rows that are still to do, cut into shards as they are asked for."""

import collections
import dataclasses
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from sensorjax.sweep.layout import Series, Shard

MOST_ROWS = 2**17
"""The most rows in a shard, unless the user says otherwise. It is what keeps memory flat."""


@dataclasses.dataclass(frozen=True)
class ShardSizing:
    """How large shards are made. A kill loses those in flight, and each finished one is a file."""

    least_seconds: float = 1.0
    """A shard holds at least this much work, so that writing it takes little of the time."""
    most_seconds: float = 120.0
    """It holds no more work than this, so that a kill loses little."""
    share_at_risk: float = 0.02
    """Between those limits it holds this share of the time so far, so long runs make few files."""
    most_growth: int = 32
    """It has at most this many times the rows of the largest shard that has been timed."""
    speed_up: float = 1.5
    """A larger batch has paid if its rows were this many times as fast."""
    probe_growth: int = 4
    """After a batch that has paid, the next is at least this many times as large."""


_SIZING = ShardSizing()


class Work(NamedTuple):
    """Seconds of work in this run."""

    done: float
    left: float
    """It is infinite until every method has been timed."""


@dataclasses.dataclass
class _Queue:
    """The missing rows of one series, and what is known of their speed."""

    gaps: collections.deque[Shard]
    """The runs of rows that are yet to be handed out."""
    wanted: int
    """How many rows were missing at the start."""
    issued: int = 0
    finished: int = 0
    seconds: float = 0.0
    largest: int = 0
    """The rows of the largest shard that has been timed."""
    least: int = 1
    """The rows that it takes to fill a kernel's lanes, as far as is known."""
    pace: float = math.inf
    """The seconds that a row has taken of late."""

    def take(self, rows: int) -> Shard:
        """Cut a shard of at most so many rows from the first gap."""
        gap = self.gaps.popleft()
        shard = gap._replace(stop=min(gap.start + rows, gap.stop))
        if shard != gap:
            self.gaps.appendleft(gap._replace(start=shard.stop))
        self.issued += shard.rows
        return shard

    def rows_for(self, seconds: float) -> int:
        """How many rows a shard should have, to last about so long."""
        fitting = min(seconds / self.pace, _SIZING.most_growth * self.largest)
        return int(min(max(fitting, self.least), MOST_ROWS))

    def learn_pace(self, rows: int, seconds: float, *, batched: bool) -> None:
        pace = seconds / rows
        if rows <= self.largest:  # a moving average, in which a smaller shard counts for less
            self.pace += (pace - self.pace) * rows / self.largest / 2
            return

        # In a kernel, one row takes as long as all its lanes do, however long that is. So larger
        # shards are tried for as long as they pay.
        if batched and _SIZING.speed_up * pace < self.pace:
            self.least = _SIZING.probe_growth * rows
        elif batched:
            self.least = min(self.least, self.largest)
        self.pace = pace
        self.largest = rows


class Backlog:
    """Hands out each missing row once.

    Args:
        rows: A shard for all the rows that are wanted of each series.
        done: The finished shards, in order.
        chunk_size: The rows in each shard. By default, that follows their speed.

    Attributes:
        total: How many rows the sweep has.
        wanted: How many of them were missing at the start.
    """

    def __init__(
        self, rows: Sequence[Shard], done: Sequence[Shard], chunk_size: int | None
    ) -> None:
        self._chunk_size = chunk_size
        self._began = time.monotonic()
        self._retries: list[Shard] = []
        self._queues: dict[Series, _Queue] = {}
        for whole in rows:
            gaps = _gaps_in(whole, done)
            missing = sum(gap.rows for gap in gaps)
            self._queues[whole.series] = _Queue(collections.deque(gaps), missing)

        self.total = sum(whole.rows for whole in rows)
        self.wanted = sum(queue.wanted for queue in self._queues.values())

    @property
    def finished(self) -> int:
        """How many rows have been done in this run."""
        return sum(queue.finished for queue in self._queues.values())

    def take(self) -> Shard | None:
        """The next shard to work on, or `None` if all have been handed out."""
        if self._retries:
            return self._retries.pop()
        waiting = [queue for queue in self._queues.values() if queue.gaps]
        if not waiting:
            return None

        # The method that is furthest behind goes next, so that a sweep cut short still has pairs.
        queue = min(waiting, key=lambda queue: queue.issued / queue.wanted)
        if self._chunk_size is not None:
            return queue.take(self._chunk_size)
        at_risk = _SIZING.share_at_risk * (time.monotonic() - self._began)
        seconds = min(max(at_risk, _SIZING.least_seconds), _SIZING.most_seconds)
        return queue.take(queue.rows_for(seconds))

    def split(self, shard: Shard) -> None:
        """Offer a shard again, in halves."""
        middle = (shard.start + shard.stop) // 2
        self._retries += [shard._replace(start=middle), shard._replace(stop=middle)]

    def finish(self, shard: Shard, seconds: float, *, batched: bool) -> None:
        queue = self._queues[shard.series]
        queue.finished += shard.rows
        queue.seconds += seconds
        if seconds > 0:
            queue.learn_pace(shard.rows, seconds, batched=batched)

    def work(self) -> Work:
        queues = self._queues.values()
        unfinished = [queue for queue in queues if queue.finished < queue.wanted]
        return Work(
            done=sum(queue.seconds for queue in queues),
            left=sum((queue.wanted - queue.finished) * queue.pace for queue in unfinished),
        )


def _gaps_in(whole: Shard, done: Sequence[Shard]) -> list[Shard]:
    """The runs of rows in `whole` that no finished shard holds."""
    gaps = []
    start = 0
    for shard in done:
        if shard.series == whole.series:
            gaps.append(whole._replace(start=start, stop=min(shard.start, whole.stop)))
            start = shard.stop
    gaps.append(whole._replace(start=start))
    return [gap for gap in gaps if gap.rows > 0]
