"""Running a sweep: hand out what is missing, and write what comes back."""

import contextlib
import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sensorjax.core.memory import release_freed_memory, require_memory
from sensorjax.core.progress import step
from sensorjax.sweep import folder, record, replaying
from sensorjax.sweep.engines.backlog import Backlog
from sensorjax.sweep.engines.engine import Done, Engine, Lost
from sensorjax.sweep.engines.local import Local
from sensorjax.sweep.engines.shard_rows import failed
from sensorjax.sweep.layout import Shard
from sensorjax.sweep.notes import Teller
from sensorjax.sweep.progress import Update, display
from sensorjax.sweep.record import Record
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.names import as_whole, unknown
from sensorjax.sweep.specs.rehearsal import rehearse
from sensorjax.sweep.specs.spec import Spec

_MOST_LOST = 64
"""So many shards may be lost with none finished between. That can halve any down to one row."""
_POLL_SECONDS = 0.5
"""The longest wait for a shard, before the display is brought up to date."""
_BYTES_PER_ROW = 256


class _Options(NamedTuple):
    """The arguments of `run` that say how it is done, once they have been checked."""

    workers: int | None
    scheduler: object
    chunk_size: int | None
    redo: list[str]


def run(
    spec: Spec | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: object = None,
    chunk_size: int | None = None,
    progress: bool = True,
    redo: str | Sequence[str] = (),
) -> int:
    """Write the rows of `spec` that the folder `out` lacks.

    Args:
        spec: A `Spec`, or the name of a TOML file.
        out: A new folder, or that of an earlier run. The spec may have gained trials, methods and
            values of its varied settings since then.
        workers: Start so many Dask workers on this machine, on loopback.
        scheduler: Use a Dask cluster: its scheduler's address, the cluster, or a `Client` of it.
        chunk_size: Rows in a shard. By default, a second's work at first. It changes no row.
        progress: Whether to show the rate and the time left, on standard error.
        redo: The labels of methods whose rows are deleted first, as they must be once the methods
            have changed.

    Returns:
        How many rows were written.
    """
    if not isinstance(spec, Spec | str | os.PathLike):
        raise ValueError(f"spec is a {type(spec).__name__}: give a Spec, or a TOML file's name.")
    if not isinstance(spec, Spec):
        spec = Spec.read(spec)
    design = spec._design
    options = _checked_options(design, workers, scheduler, chunk_size, redo)
    if not os.fspath(out):
        raise ValueError("out is empty: name a folder.")
    path = Path(out)

    teller = Teller()
    with teller.without_repeats(), step("trying the spec"):
        wanted = _rehearsed_record(design)

    with folder.locked(path, wanted, options.redo) as contents:
        design = dataclasses.replace(design, layout=contents.layout)
        replaying.remember(path, design)
        backlog = Backlog(design.all_rows(), contents.shards, options.chunk_size)
        if backlog.wanted:
            with step("starting the workers"):
                engine = _engine(design, options)
            with contextlib.closing(engine), display(backlog, progress) as update:
                _Driver(design, backlog, path, teller).drain(engine, update)
    return backlog.wanted


def _checked_options(
    design: Design,
    workers: int | None,
    scheduler: object,
    chunk_size: int | None,
    redo: str | Sequence[str],
) -> _Options:
    if workers is not None and scheduler is not None:
        raise ValueError("workers starts a cluster and scheduler names one: give one of the two.")
    if workers is not None:
        workers = as_whole("workers", workers, 1)

    labels = [redo] if isinstance(redo, str) else list(redo)
    for label in labels:
        if label not in design.labels:
            raise unknown("method to redo", label, design.labels)

    if chunk_size is not None:
        chunk_size = as_whole("chunk_size", chunk_size, 1)
        most_rows = min(chunk_size, design.trials * design.combinations)
        require_memory(_BYTES_PER_ROW * most_rows, "Such a shard", "lower chunk_size")
    return _Options(workers, scheduler, chunk_size, labels)


def _rehearsed_record(design: Design) -> Record:
    """The record for an empty folder, with what a rehearsal finds."""
    wanted = record.new(design)
    rehearsal = rehearse(design)
    wanted["maximise"] = rehearsal.maximise
    if rehearsal.caveats:
        wanted["caveats"] = rehearsal.caveats
    return wanted


def _engine(design: Design, options: _Options) -> Engine:
    if options.workers is None and options.scheduler is None:
        return Local(design)
    from sensorjax.sweep.engines.cluster import Cluster  # Dask is an extra

    return Cluster(design, options.workers, options.scheduler)


@dataclasses.dataclass
class _Driver:
    """Keeps an engine busy, and is the only one to write shards."""

    design: Design
    backlog: Backlog
    path: Path
    teller: Teller
    lost_in_a_row: int = 0

    def drain(self, engine: Engine, update: Update) -> None:
        """Work until the backlog is finished."""
        while self.backlog.finished < self.backlog.wanted:
            self._feed(engine)
            ended = engine.collect(timeout=_POLL_SECONDS)
            if isinstance(ended, Lost):
                self._recover(ended.shard)
            elif isinstance(ended, Done):
                self.lost_in_a_row = 0
                self._write(ended)
            update()

    def _feed(self, engine: Engine) -> None:
        while engine.room() > 0:
            shard = self.backlog.take()
            if shard is None:
                return
            engine.submit(shard)

    def _recover(self, shard: Shard) -> None:
        """Close in on the row that kills its process, and write that one as an error."""
        self.lost_in_a_row += 1
        if self.lost_in_a_row > _MOST_LOST:
            raise ValueError(
                "The workers die on every shard: see their logs, and check their memory. "
                "Every finished shard is kept."
            )
        if shard.rows > 1:
            self.backlog.split(shard)
        else:
            self._write(failed(self.design, shard, "The process died while solving this row."))

    def _write(self, done: Done) -> None:
        file = self.path / self.design.layout.name(done.shard)
        folder.write_shard(file, done.parquet, done.answers)
        release_freed_memory()
        self.backlog.finish(done.shard, done.seconds, batched=done.batched)
        self.teller.tell(done.notes)
