"""How far a sweep has come: a bar on a terminal, and a line now and then in a log."""

import collections
import datetime
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sensorjax.sweep.engines.backlog import Backlog

_LOG_SECONDS = 30.0
_MEMORY = 64  # shards over which the rate is taken


class Meter:
    def __init__(self, backlog: Backlog) -> None:
        self._backlog = backlog
        self._marks = collections.deque([(time.monotonic(), 0, 0.0)], _MEMORY)

    def read(self) -> tuple[int, str]:
        """The rows on disk, and a line about them."""
        backlog = self._backlog
        now = time.monotonic()
        finished = backlog.finished
        (worked, left) = backlog.work()
        if finished != self._marks[-1][1]:
            self._marks.append((now, finished, worked))
        done = backlog.total - backlog.wanted + finished
        line = f"{done:,} of {backlog.total:,} rows"
        # The first marks span the compiling, so the earlier half is left out.
        then, rows_then, worked_then = self._marks[(len(self._marks) - 1) // 2]
        if worked > worked_then and now > then:
            rate = (finished - rows_then) / (now - then)
            line += f", {rate:,.0f} a second" if rate >= 100 else f", {rate:.2g} a second"
            if 0 < left < math.inf:  # by work, not by rows: methods differ a millionfold
                seconds = min(left * (now - then) / (worked - worked_then), 1e10)
                line += f", {datetime.timedelta(seconds=math.ceil(seconds))} left"
        return done, line


@contextmanager
def display(backlog: Backlog, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield a function that brings the display, on standard error, up to date."""
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    meter = Meter(backlog)
    console = Console(stderr=True)
    if console.is_terminal or console.is_jupyter:
        columns = (BarColumn(24), TaskProgressColumn(), TextColumn("{task.description}"))
        with Progress(*columns, console=console, refresh_per_second=4) as bar:
            task = bar.add_task("", total=backlog.total)

            def redraw() -> None:
                done, line = meter.read()
                bar.update(task, completed=done, description=line)

            redraw()
            yield redraw
        return
    logged = time.monotonic()

    def log() -> None:
        nonlocal logged
        line = meter.read()[1]
        if time.monotonic() - logged >= _LOG_SECONDS or backlog.finished == backlog.wanted:
            print(line, file=sys.stderr, flush=True)
            logged = time.monotonic()

    yield log
