"""How far a sweep has come: a bar on a terminal, and a line now and then in a log."""

from __future__ import annotations

import collections
import datetime
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from sensorjax.sweep.engines.backlog import Backlog

if TYPE_CHECKING:  # Rich is loaded only if progress is shown
    from rich.console import Console

Update = Callable[[], None]
"""A function that brings the display up to date."""

_LOG_SECONDS = 30.0
"""The time between the lines of a log."""
_MOST_CHECKPOINTS = 64
"""The rate is taken over no more than the last so many shards."""
_MOST_SECONDS_LEFT = 1e10
"""Any estimate is cut to this, which a `timedelta` can hold."""
_BAR_WIDTH = 24


class _Checkpoint(NamedTuple):
    time: float
    rows: int
    """How many had been done in this run."""
    work: float
    """The seconds that those had taken, summed over all workers."""


class Reading(NamedTuple):
    rows: int
    """How many are on disk."""
    line: str


class Meter:
    """Measures the rate of a run, and estimates the time that is left."""

    def __init__(self, backlog: Backlog) -> None:
        self._backlog = backlog
        start = _Checkpoint(time.monotonic(), rows=0, work=0.0)
        self._checkpoints = collections.deque([start], _MOST_CHECKPOINTS)

    def read(self) -> Reading:
        backlog = self._backlog
        work = backlog.work()
        now = _Checkpoint(time.monotonic(), backlog.finished, work.done)
        if now.rows != self._checkpoints[-1].rows:
            self._checkpoints.append(now)

        on_disk = backlog.total - backlog.wanted + now.rows
        line = f"{on_disk:,} of {backlog.total:,} rows"
        # The first checkpoints span the compiling, so the earlier half is left out.
        then = self._checkpoints[(len(self._checkpoints) - 1) // 2]
        if now.work > then.work and now.time > then.time:
            line += _rate_text(then, now, work.left)
        return Reading(on_disk, line)


def _rate_text(then: _Checkpoint, now: _Checkpoint, work_left: float) -> str:
    """Give the rate between two checkpoints and, if it is known, the time that is left."""
    elapsed = now.time - then.time
    rate = (now.rows - then.rows) / elapsed
    text = f", {rate:,.0f} a second" if rate >= 100 else f", {rate:.2g} a second"

    # The estimate goes by work and not by rows, since methods differ a millionfold.
    if 0 < work_left < math.inf:
        seconds = min(work_left * elapsed / (now.work - then.work), _MOST_SECONDS_LEFT)
        text += f", {datetime.timedelta(seconds=math.ceil(seconds))} left"
    return text


@contextmanager
def display(backlog: Backlog, shown: bool) -> Iterator[Update]:
    """Show the progress on standard error, unless it is not to be `shown`."""
    if not shown:
        yield lambda: None
        return

    from rich.console import Console

    console = Console(stderr=True)
    if console.is_terminal or console.is_jupyter:
        with _bar(backlog, console) as redraw:
            yield redraw
    else:
        yield _log(backlog)


@contextmanager
def _bar(backlog: Backlog, console: Console) -> Iterator[Update]:
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    meter = Meter(backlog)
    columns = (BarColumn(_BAR_WIDTH), TaskProgressColumn(), TextColumn("{task.description}"))
    with Progress(*columns, console=console, refresh_per_second=4) as bar:
        task = bar.add_task("", total=backlog.total)

        def redraw() -> None:
            reading = meter.read()
            bar.update(task, completed=reading.rows, description=reading.line)

        redraw()
        yield redraw


def _log(backlog: Backlog) -> Update:
    meter = Meter(backlog)
    last_printed = time.monotonic()

    def print_if_due() -> None:
        nonlocal last_printed
        reading = meter.read()
        is_finished = backlog.finished == backlog.wanted
        if is_finished or time.monotonic() - last_printed >= _LOG_SECONDS:
            print(reading.line, file=sys.stderr, flush=True)
            last_printed = time.monotonic()

    return print_if_due
